"""How the classes differ, and any signs that they come from the filming or the fit and not from the cells.

These functions run after the classes have been found, and never change them. They return warnings, and the
numbers from which `qc.verdict` writes its sentences. Their thresholds therefore only decide what is worth
telling the user, and all were set by hand.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import ndtr

from cellclassify.clustering.coordinates import is_of_gle, paper_coordinates, paper_parameters
from cellclassify.clustering.gap_statistic import MAX_P, MAX_VALLEY
from cellclassify.clustering.mixture import MIN_CLASS, NO_CLASS, Bools, Ints, fit_mixture, predict_membership
from cellclassify.clustering.splitting import MIN_CELLS, NEAR_VALLEY, NOTABLE_RATIO, Sample, find_groups
from cellclassify.clustering.summary import Basis, Contrast, Difference, Outcome, SplitEvidence
from cellclassify.features import Analysis
from cellclassify.features.columns import IMMOTILE, STUCK
from cellclassify.qc import Finding
from cellclassify.qc.messages import classes as messages
from cellclassify.recording import Floats

# This lenient significance level decides whether a rejected gap is mentioned as a hint, and whether the order
# of two classes by speed is trusted.
_HINT_P = 0.05
_FEW_CELLS = 20  # With fewer cells, even a distinct class is often missed.
# A subset of the coordinates is enough to tell the classes apart if it reaches this balanced accuracy.
_SUFFICIENT_ACCURACY = 0.9
_LOW_CONFIDENCE = 0.5  # Below this, a track is more likely to be in the wrong class than in the right one.
_NOTABLE_LOSS = 0.1  # Leaving out this share of the moving tracks, or more, can bias the classes.
# The spread of a class's beat frequencies is their interquartile range divided by their median. A vibration
# of the apparatus gives less than the first of these spreads, and living cells give more than the second.
_VIBRATION_SPREAD, _LIVING_SPREAD = 0.015, 0.06
_MOST_NAMED = 3  # The verdict compares at most this many pairs of classes, in at most this many measures.
_SHAPE_MEASURES = ("beat_amplitude", "turning_rate", "straightness", "speed_variation")


def mann_whitney(lower: Floats, higher: Floats) -> tuple[float, float]:
    """Pair each value of `lower` with each of `higher`. Return the share of pairs that rise, and a p-value.

    This is the normal approximation of Mann and Whitney's two-sided test, and NaNs are ignored. It is written
    out here because scipy.stats is slow to import.
    """
    lower, higher = np.sort(lower[~np.isnan(lower)]), higher[~np.isnan(higher)]
    if not (pairs := len(lower) * len(higher)):
        return 0.5, 1.0
    share = np.sum(lower.searchsorted(higher, "left") + lower.searchsorted(higher, "right")) / (2 * pairs)
    error = np.sqrt((len(lower) + len(higher) + 1) / (12 * pairs))
    return float(share), float(2 * ndtr(-abs(share - 0.5) / error))


def weigh_evidence(counts: Sequence[int], n_outliers: int, splits: Sequence[SplitEvidence]) -> Outcome:
    """Summarise the tests for a gap, for a clustering whose classes have these `counts` of cells."""
    max_p = _HINT_P if len(counts) == 1 else MAX_P
    misses = [s for s in splits if not s.kept and s.p_value <= max_p and s.valley <= NEAR_VALLEY]
    return Outcome(
        "clustering",
        tuple(counts),
        n_outliers,
        near_miss=max(misses, key=lambda split: min(split.sizes), default=None),
        has_shallow_gap=any((split.held_out_valley or 0) > MAX_VALLEY for split in splits),
        could_hide_class=sum(counts) < _FEW_CELLS,
    )


def find_basis(points: Floats, coordinates: Sequence[str], groups: Ints) -> Basis:
    """Find out whether the fitted GLE alone, or the statistics of the path alone, tell these classes
    apart."""
    points, groups = points[groups != NO_CLASS], groups[groups != NO_CLASS]

    def recall(columns: Bools) -> float:
        mixture = fit_mixture(points[:, columns], groups)
        is_right = predict_membership(mixture, points[:, columns]).likeliest == groups
        return float(np.mean(np.bincount(groups, is_right) / np.bincount(groups)))

    of_gle = np.array([is_of_gle(name) for name in coordinates])
    gle, path = recall(of_gle), None if of_gle.all() else recall(~of_gle)
    if path is not None and path >= _SUFFICIENT_ACCURACY:
        return Basis("either" if gle >= _SUFFICIENT_ACCURACY else "path", gle, path)
    return Basis("gle" if path is None or gle >= _SUFFICIENT_ACCURACY else "both", gle, path)


def contrast_classes(classes: Sequence[tuple[str, pd.DataFrame]]) -> tuple[Contrast, ...]:
    """Compare each class with the one before it, given the label and the cells of each."""
    contrasts = tuple(
        Contrast(label, other, _differences(own, theirs)[:_MOST_NAMED])
        for (other, theirs), (label, own) in pairwise(classes)
    )
    return contrasts if len(contrasts) <= _MOST_NAMED else ()


def _differences(own: pd.DataFrame, theirs: pd.DataFrame) -> tuple[Difference, ...]:
    """List the measures in which two classes clearly differ.

    Speed and beat come first, because readers ask for them first. The rest follow in order of their p-values.
    """
    found, p_values = {}, {}
    for name in ("speed", "beat_frequency", *_SHAPE_MEASURES):
        new, old = own[name].dropna().to_numpy(float), theirs[name].dropna().to_numpy(float)
        share, p_values[name] = mann_whitney(old, new)
        # Very small classes cannot reach significance, so it is enough that their values do not overlap.
        is_apart = share in (0, 1) and min(len(new), len(old)) >= MIN_CLASS
        if (is_apart or p_values[name] <= MAX_P) and _differ_notably(new, old):
            found[name] = Difference(name, float(np.median(new)), float(np.median(old)))
    beating = [float(cells["beat_frequency"].notna().mean()) for cells in (own, theirs)]
    if abs(beating[0] - beating[1]) > 0.5:
        found["has_beat"] = Difference("has_beat", *beating)
    order = ["speed", "has_beat", "beat_frequency", *sorted(_SHAPE_MEASURES, key=lambda name: p_values[name])]
    return tuple(found[name] for name in order if name in found)


def _differ_notably(one: Floats, other: Floats) -> bool:
    """Whether the larger of the two medians is at least NOTABLE_RATIO times the smaller."""
    low, high = sorted([np.median(one), np.median(other)])
    return bool(high >= NOTABLE_RATIO * low)


def check_order(
    names: Sequence[str], groups: "pd.Series[int]", speeds: "pd.Series[float]"
) -> Iterator[Finding]:
    """The user's names go to the classes in order of their `speeds`. Warn where that order may be chance."""
    by_class = {name: speeds[groups.index[groups == number]].to_numpy() for number, name in enumerate(names)}
    for slow, fast in pairwise(names):
        share, p_value = mann_whitney(by_class[slow], by_class[fast])
        if share < 0.5 or p_value / 2 > _HINT_P:
            medians = [np.median(by_class[slow]), np.median(by_class[fast])]
            yield messages.names_order(slow, fast, str(speeds.name), medians)


def check_classes(cells: pd.DataFrame, is_clustered: bool) -> Iterator[Finding]:
    """Yield the warnings about the classes, given the table of cells with their classes."""
    classed = cells[cells["cluster"].notna()]
    n_classes = classed["cluster"].nunique()
    if is_clustered and n_classes > 1:
        yield from _check_recordings(classed)
        yield from _check_vibration(classed)
    yield from _check_left_out(cells)
    if n_doubtful := int((cells["confidence"] < _LOW_CONFIDENCE).sum()):
        yield messages.low_confidence(n_doubtful, _LOW_CONFIDENCE, n_classes)


def _check_recordings(classed: pd.DataFrame) -> Iterator[Finding]:
    """Warn if no recording holds two classes, because the filming may then have made the classes.

    A recording of a single cell cannot hold two classes, so enough cells must share their recording.
    """
    kinds = classed.groupby("source")["cluster"].nunique()
    if kinds.max() == 1 and len(classed) - len(kinds) >= MIN_CELLS:
        yield messages.classes_follow_recordings()


def _check_vibration(classed: pd.DataFrame) -> Iterator[Finding]:
    """Warn if the cells of one class all beat at the same frequency, while those of another class vary."""
    beats = classed.groupby("label")["beat_frequency"]
    medians = beats.median()[beats.count() >= MIN_CLASS]
    spreads = ((beats.quantile(0.75) - beats.quantile(0.25)) / medians).dropna()
    if spreads.min() < _VIBRATION_SPREAD and spreads.max() > _LIVING_SPREAD:
        yield messages.class_of_one_tone(str(spreads.idxmin()), float(medians[spreads.idxmin()]))


def _check_left_out(cells: pd.DataFrame) -> Iterator[Finding]:
    """Warn if the moving tracks that got no class are faster or slower than the classified tracks."""
    moving = cells[~cells["status"].isin([STUCK, IMMOTILE])].dropna(subset="step_speed")
    speeds, has_class = moving["step_speed"].to_numpy(float), moving["cluster"].notna().to_numpy()
    kept, lost = speeds[has_class], speeds[~has_class]
    _, p_value = mann_whitney(kept, lost)
    if p_value <= MAX_P and len(lost) >= _NOTABLE_LOSS * len(moving) and _differ_notably(kept, lost):
        yield messages.left_out_differ(len(lost), len(kept), float(np.median(lost) / np.median(kept)))


def check_paper_fit(outcome: Outcome, analysis: Analysis, cells: pd.DataFrame) -> Outcome:
    """Add to the outcome any sign that the classes are an artefact of the paper's fit to the memory
    kernel."""
    if "a" not in analysis.features:  # The classes rest on B or the measured kernel, and not on a fit.
        return outcome
    classed = cells[cells["cluster"].notna()]
    poor = classed.groupby("label")["poor_fit"].mean()
    if misfits := tuple(poor.index[poor > 0.5]):
        return replace(outcome, misfit_classes=misfits)
    # If the kernels have two frequencies, the fit may pick one in some cells and the other in the rest. That
    # splits one population in two, although every fit looks good. So the measured kernels, which involve no
    # such choice, are clustered as a check.
    fps = analysis.summary.fps
    if fps and outcome.kind == "clustering" and len(poor) > 1 and "omega" in analysis.features:
        values = paper_parameters(analysis.kernels.loc[classed.index], fps).sort_values("B")
        groups, _ = find_groups(Sample(paper_coordinates(values, fps), is_paper=True))
        return replace(outcome, kernels_disagree=bool(groups.max() + 1 < len(poor)))
    return outcome
