"""Signs that classes come from the fit or from the filming, and not from the cells."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cellclassify.clustering.clustering import split_while_supported
from cellclassify.clustering.gaps import MIN_CLASS
from cellclassify.clustering.paper_features import paper_coordinates, paper_parameters
from cellclassify.clustering.splits import MIN_CELLS, Sample
from cellclassify.clustering.summary import ClassSummary
from cellclassify.clustering.wording import rank_excess
from cellclassify.features import Analysis
from cellclassify.features.cell import IMMOTILE, STUCK
from cellclassify.qc import Finding

_LOW_CONFIDENCE = 0.5
_NOTABLE_SHARE = 0.1  # of the tracks; leaving out fewer cannot bias the rest much
_ONE_TONE, _LIVING_TONES = 0.015, 0.06  # the interquartile range of a class's beats, over their median
_NOTABLE_RATIO = 1.25
_CLEAR = 3.0  # standard errors


def doubts_about(cells: pd.DataFrame, is_clustered: bool) -> Iterator[Finding]:
    """Warnings on a table of cells with their classes."""
    classed = cells[cells["cluster"].notna()]
    if is_clustered and _follow_recordings(classed):
        yield Finding(
            "classes_follow_recordings",
            "cells.csv: no recording holds more than one class, so a difference in focus, lighting or "
            "calibration could have made the classes. Check that the recordings were made alike.",
        )
    if is_clustered and (tone := _class_of_one_tone(classed)):
        yield Finding(
            "class_of_one_tone",
            f"cells.csv: all of {tone[0]} beat at {tone[1]:.3g} Hz, more alike than living cells do, so "
            f"this class may be vibration of the apparatus. Try --vibration-frequencies {tone[1]:.3g}.",
        )
    if bias := _compare_left_out(cells):
        yield Finding("left_out_differ", bias)
    if doubtful := int((cells["confidence"] < _LOW_CONFIDENCE).sum()):
        yield Finding(
            "low_confidence",
            f"cells.csv: the confidence is below {_LOW_CONFIDENCE} for {doubtful} of the tracks, which lie "
            "between classes or far from their own. Sort by that column, and look at them before you rely on "
            "their labels.",
        )


def doubt_the_tracking(summary: ClassSummary, n_poor: int, n_recordings: int) -> ClassSummary:
    """The summary of a run of which much was tracked poorly. It does not claim one class, or any number."""
    which = "" if n_poor == n_recordings else f" in {n_poor} of {n_recordings} recordings"
    as_tracked = summary.verdict.removeprefix("One class: ")
    verdict = (
        f"Unreliable: the tracking is poor{which}, so these tracks may not be the cells. Mend that first. "
        f"As they are: {as_tracked[:1].lower()}{as_tracked[1:]}"
    )
    return replace(summary, verdict=verdict, poor_tracking=True)


def _class_of_one_tone(classed: pd.DataFrame) -> tuple[str, float] | None:
    """The label and frequency of a class whose beats hardly differ, although another class's do."""
    beats = classed.groupby("label")["beat_frequency"]
    tones = beats.median()[beats.count() >= MIN_CLASS]
    spreads = ((beats.quantile(0.75) - beats.quantile(0.25)) / tones).dropna()
    if len(spreads) and spreads.min() < _ONE_TONE and spreads.max() > _LIVING_TONES:
        return str(spreads.idxmin()), float(tones[spreads.idxmin()])
    return None


def _compare_left_out(cells: pd.DataFrame) -> str:
    """A warning if the moving tracks without a class are faster or slower than those with one."""
    moving = cells[~cells["status"].isin([STUCK, IMMOTILE])].dropna(subset="step_speed")
    kept, lost = (
        moving.loc[moving["cluster"].notna() == has, "step_speed"].to_numpy() for has in (True, False)
    )
    if not len(kept) or len(lost) < _NOTABLE_SHARE * len(moving) or abs(rank_excess(kept, lost)) < _CLEAR:
        return ""
    if 1 / _NOTABLE_RATIO < (ratio := np.median(lost) / np.median(kept)) < _NOTABLE_RATIO:
        return ""
    return (
        f"cells.csv: the {len(lost):,} moving tracks that were left out move {ratio:.2g} times as fast as "
        f"the {len(kept):,} with a class, so the classes lack many of the {'fast' if ratio > 1 else 'slow'} "
        "cells. See their status, and compare step_speed, which every track has."
    )


def doubt_the_fit(analysis: Analysis, classed: pd.DataFrame, is_clustered: bool) -> str:
    """A sentence on why the fitted parameters may mislead about these classes, or nothing."""
    if "a" not in analysis.features:  # the classes rest on no fit
        return ""
    poor = classed.groupby("label")["poor_fit"].mean()
    if misfits := list(poor.index[poor > 0.5]):
        return f"The model fails for most cells of {' and '.join(misfits)}."
    # A fit of one frequency to a kernel that has two can jump between them, and so tear one population apart
    # while fitting both parts well. The measured kernels have no such jump.
    if is_clustered and len(poor) > 1 and "omega" in analysis.features:
        fps = analysis.summary.fps
        assert fps is not None
        values = paper_parameters(analysis.kernels.loc[classed.index], fps).sort_values("B")
        groups, _ = split_while_supported(Sample(paper_coordinates(values, fps)))
        if groups.max() + 1 < len(poor):
            return "The measured kernels, with no model fitted, show fewer classes."
    return ""


def _follow_recordings(classed: pd.DataFrame) -> bool:
    """Whether no recording holds two classes, although enough cells share a recording for that to show."""
    kinds = classed.groupby("source")["cluster"].nunique()
    return classed["cluster"].nunique() > 1 and kinds.max() == 1 and len(classed) - len(kinds) >= MIN_CELLS
