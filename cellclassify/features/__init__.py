"""From the tracks of a run to their measures. The mathematics is in `cellclassify.gle`."""

from typing import TYPE_CHECKING

from cellclassify.features.summary import AnalysisSummary, SharedLine
from cellclassify.lazy import import_on_use

if TYPE_CHECKING:
    from cellclassify.features.analyse import Analysis, analyse_cells
    from cellclassify.features.curves import average_curves
    from cellclassify.features.tracks import cell_velocities

__all__ = ["Analysis", "AnalysisSummary", "SharedLine", "analyse_cells", "average_curves", "cell_velocities"]

__getattr__ = import_on_use(
    __name__,
    {
        "analyse": ["Analysis", "analyse_cells"],
        "curves": ["average_curves"],
        "tracks": ["cell_velocities"],
    },
)
