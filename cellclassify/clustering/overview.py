"""The first things to say about a run, which the console and the report share."""

import pandas as pd

from cellclassify.features.pieces import one_per_cell
from cellclassify.features.summary import AnalysisSummary

LEADING_MEASURES = ("speed", "straightness", "turning_rate", "beat_frequency", "beat_amplitude")
_FEW = 0.2  # of a group's cells; what fewer of them show is not typical of it


def counted_cells(cells: pd.DataFrame, analysis: AnalysisSummary) -> pd.DataFrame:
    """A row for each cell, out of these tracks. The paper's features take every track for a cell."""
    return one_per_cell(cells) if analysis.compared_by == "motion" else cells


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


def describe_motility(cells: pd.DataFrame, analysis: AnalysisSummary) -> str:
    """The share of motile cells in a sentence, with its range over the recordings; empty if it is unknown."""
    if "motile" not in cells or not len(motile := one_per_cell(cells.dropna(subset="motile"))["motile"]):
        return ""
    shares = analysis.motile_share.values()
    spread = f"; {min(shares):.0%} to {max(shares):.0%} by recording" if len(set(shares)) > 1 else ""
    return f"{motile.sum():,} of {len(motile):,} cells are motile ({motile.mean():.0%}{spread})."
