"""Counting the cells of a run and of its classes, as the console, the report and the viewer all do."""

from collections.abc import Sequence

import pandas as pd

from cellclassify.clustering.summary import ClassInfo
from cellclassify.features.motility import share_of
from cellclassify.features.pieces import one_per_cell
from cellclassify.features.summary import AnalysisSummary

LEADING_MEASURES = ("speed", "straightness", "turning_rate", "beat_frequency", "beat_amplitude")
_FEW = 0.2  # A measure that a smaller share of a group's cells have is not typical of it. Set by hand.


def counted_cells(cells: pd.DataFrame, analysis: AnalysisSummary) -> pd.DataFrame:
    """A row for each cell, out of these tracks. The paper's features take every track for a cell."""
    return cells if analysis.compared_by == "paper" else one_per_cell(cells)


def motile_cells(cells: pd.DataFrame) -> pd.DataFrame:
    """A row for each motile cell. Their measures are a result even where there are no classes."""
    return one_per_cell(cells[cells["motile"].fillna(False)])


def typical_measures(cells: pd.DataFrame) -> dict[str, float]:
    """The median of each leading measure that enough of these cells have."""
    return {
        name: float(cells[name].median())
        for name in LEADING_MEASURES
        if name in cells and cells[name].count() > _FEW * len(cells)
    }


def describe_classes(
    cells: pd.DataFrame, names: Sequence[str], analysis: AnalysisSummary
) -> tuple[ClassInfo, ...]:
    """Each class's number of cells, median confidence, and share of the classed cells in view."""
    classed = cells[cells["cluster"].notna()]
    counted, classes = counted_cells(classed, analysis), []
    for number, name in enumerate(names):
        own = counted.loc[counted["cluster"] == number, "confidence"]
        share = share_of(classed["cluster"] == number, classed) if len(classed) else None
        classes.append(ClassInfo(number, name, len(own), float(own.median()) if own.count() else None, share))
    return tuple(classes)
