"""From recordings to tables with a row per cell. The science is in `cellclassify.gle`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cellclassify.analysis.summary import AnalysisSummary, SharedLine

if TYPE_CHECKING:
    from cellclassify.analysis.analyse import Analysis, analyse_cells
    from cellclassify.analysis.curves import average_curves
    from cellclassify.analysis.observable import cell_velocities

__all__ = ["Analysis", "AnalysisSummary", "SharedLine", "analyse_cells", "average_curves", "cell_velocities"]

# Reading a summary must not cost the import of pandas and scipy.
_LATE = {
    "Analysis": "analyse",
    "analyse_cells": "analyse",
    "average_curves": "curves",
    "cell_velocities": "observable",
}


def __getattr__(name: str) -> Any:
    if name not in _LATE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LATE[name]}"), name)
