"""Counts and typical values of cells and classes, which the console, the report and the viewer share."""

from collections.abc import Sequence

import pandas as pd

from cellclassify.clustering.summary import ClassInfo
from cellclassify.features.motility import share_of
from cellclassify.features.pieces import one_per_cell
from cellclassify.features.summary import AnalysisSummary

LEADING_MEASURES = ("speed", "straightness", "turning_rate", "beat_frequency", "beat_amplitude")
_MIN_MEASURED_SHARE = 0.2  # A median is shown only if more than this share of the cells have it. Set by hand.


def counted_cells(cells: pd.DataFrame, analysis: AnalysisSummary) -> pd.DataFrame:
    """Keep one track for each cell. With the paper's features, every track counts as a cell."""
    return cells if analysis.compared_by == "paper" else one_per_cell(cells)


def motile_cells(cells: pd.DataFrame) -> pd.DataFrame:
    """Keep one track for each motile cell. Their measures are reported even if there are no classes."""
    return one_per_cell(cells[cells["motile"].fillna(False)])


def typical_measures(cells: pd.DataFrame) -> dict[str, float]:
    """The median of each leading measure that enough of these cells have."""
    return {
        name: float(cells[name].median())
        for name in LEADING_MEASURES
        if name in cells and cells[name].count() > _MIN_MEASURED_SHARE * len(cells)
    }


def describe_classes(
    cells: pd.DataFrame, names: Sequence[str], analysis: AnalysisSummary
) -> tuple[ClassInfo, ...]:
    """Give each class's number of cells, their median confidence, and its share of the cells in view."""
    classed = cells[cells["cluster"].notna()]
    counted, classes = counted_cells(classed, analysis), []
    for number, name in enumerate(names):
        own = counted.loc[counted["cluster"] == number, "confidence"]
        share = share_of(classed["cluster"] == number, classed) if len(classed) else None
        classes.append(ClassInfo(number, name, len(own), float(own.median()) if own.count() else None, share))
    return tuple(classes)
