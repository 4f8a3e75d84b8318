"""What the classes rest on, and the signs that they come from the filming or the fit and not from the cells.

These functions run after the classes are found, and change none of them. They return numbers for the verdict,
and findings. So their thresholds only decide what is worth telling the user, and all were set by hand.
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

_HINT_P = 0.05  # Up to this p-value a rejected cut is mentioned, and an order of two classes is believed.
_FEW_CELLS = 20  # With fewer cells, even a distinct class is often missed.
_CARRIES = 0.9  # The fitted GLE or the path carries the classes if it alone gets this share of each right.
_LOW_CONFIDENCE = 0.5  # Such a track is more likely to be in the wrong class than in the right one.
_NOTABLE_LOSS = 0.1  # The tracks that were left out can bias the classes if they are this share of all.
# These are the interquartile range of a class's beats over their median, for a machine and for living cells.
_ONE_TONE, _LIVING_TONES = 0.015, 0.06
_MOST_NAMED = 3  # The verdict has room for so many contrasts, each with so many differences.
_SHAPE_MEASURES = ("beat_amplitude", "turning_rate", "straightness", "speed_variation")


def mann_whitney(lower: Floats, higher: Floats) -> tuple[float, float]:
    """The share of pairs in which `higher` is higher, and the two-sided p-value. NaN counts as no value.

    This is the normal approximation of Mann and Whitney's test. scipy.stats would be slow to import.
    """
    lower, higher = np.sort(lower[~np.isnan(lower)]), higher[~np.isnan(higher)]
    if not (pairs := len(lower) * len(higher)):
        return 0.5, 1.0
    share = np.sum(lower.searchsorted(higher, "left") + lower.searchsorted(higher, "right")) / (2 * pairs)
    error = np.sqrt((len(lower) + len(higher) + 1) / (12 * pairs))
    return float(share), float(2 * ndtr(-abs(share - 0.5) / error))


def weigh_evidence(counts: Sequence[int], n_outliers: int, splits: Sequence[SplitEvidence]) -> Outcome:
    """The outcome of a clustering into classes with these numbers of cells."""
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
    """Whether the fitted GLE or the statistics of the path carry these classes, each being tried alone."""
    points, groups = points[groups != NO_CLASS], groups[groups != NO_CLASS]

    def recall(columns: Bools) -> float:
        mixture = fit_mixture(points[:, columns], groups)
        is_right = predict_membership(mixture, points[:, columns]).likeliest == groups
        return float(np.mean(np.bincount(groups, is_right) / np.bincount(groups)))

    of_gle = np.array([is_of_gle(name) for name in coordinates])
    gle, path = recall(of_gle), None if of_gle.all() else recall(~of_gle)
    if path is not None and path >= _CARRIES:
        return Basis("either" if gle >= _CARRIES else "path", gle, path)
    return Basis("gle" if path is None or gle >= _CARRIES else "both", gle, path)


def contrast_classes(classes: Sequence[tuple[str, pd.DataFrame]]) -> tuple[Contrast, ...]:
    """Compare each class with the one before it, given the label and the cells of each."""
    contrasts = tuple(
        Contrast(label, other, _differences(own, theirs)[:_MOST_NAMED])
        for (other, theirs), (label, own) in pairwise(classes)
    )
    return contrasts if len(contrasts) <= _MOST_NAMED else ()


def _differences(own: pd.DataFrame, theirs: pd.DataFrame) -> tuple[Difference, ...]:
    """The clear differences. Speed and beat lead, since readers ask for them first, and then the clearest."""
    found, p_values = {}, {}
    for name in ("speed", "beat_frequency", *_SHAPE_MEASURES):
        new, old = own[name].dropna().to_numpy(float), theirs[name].dropna().to_numpy(float)
        share, p_values[name] = mann_whitney(old, new)
        # The smallest classes cannot reach the p-value, even where they do not overlap at all.
        is_apart = share in (0, 1) and min(len(new), len(old)) >= MIN_CLASS
        if (is_apart or p_values[name] <= MAX_P) and _differ_notably(new, old):
            found[name] = Difference(name, float(np.median(new)), float(np.median(old)))
    beating = [float(cells["beat_frequency"].notna().mean()) for cells in (own, theirs)]
    if abs(beating[0] - beating[1]) > 0.5:
        found["has_beat"] = Difference("has_beat", *beating)
    order = ["speed", "has_beat", "beat_frequency", *sorted(_SHAPE_MEASURES, key=lambda name: p_values[name])]
    return tuple(found[name] for name in order if name in found)


def _differ_notably(one: Floats, other: Floats) -> bool:
    """Whether the medians of a measure differ by enough to matter."""
    low, high = sorted([np.median(one), np.median(other)])
    return bool(high >= NOTABLE_RATIO * low)


def check_order(
    names: Sequence[str], groups: "pd.Series[int]", pace: "pd.Series[float]"
) -> Iterator[Finding]:
    """Names go to the classes in order of `pace`. Warn wherever that order may be chance."""
    paces = {name: pace[groups.index[groups == number]].to_numpy() for number, name in enumerate(names)}
    for slow, fast in pairwise(names):
        share, p_value = mann_whitney(paces[slow], paces[fast])
        if share < 0.5 or p_value / 2 > _HINT_P:
            medians = [np.median(paces[slow]), np.median(paces[fast])]
            yield messages.names_order(slow, fast, str(pace.name), medians)


def check_classes(cells: pd.DataFrame, is_clustered: bool) -> Iterator[Finding]:
    """Findings on a table of cells that has their classes."""
    classed = cells[cells["cluster"].notna()]
    n_classes = classed["cluster"].nunique()
    if is_clustered and n_classes > 1:
        yield from _check_recordings(classed)
        yield from _check_tones(classed)
    yield from _check_left_out(cells)
    if n_doubtful := int((cells["confidence"] < _LOW_CONFIDENCE).sum()):
        yield messages.low_confidence(n_doubtful, _LOW_CONFIDENCE, n_classes)


def _check_recordings(classed: pd.DataFrame) -> Iterator[Finding]:
    """Warn if no recording holds two classes, although enough cells share a recording for that to show."""
    kinds = classed.groupby("source")["cluster"].nunique()
    if kinds.max() == 1 and len(classed) - len(kinds) >= MIN_CELLS:
        yield messages.classes_follow_recordings()


def _check_tones(classed: pd.DataFrame) -> Iterator[Finding]:
    """Warn of a class whose beats hardly differ, although another class's do."""
    beats = classed.groupby("label")["beat_frequency"]
    tones = beats.median()[beats.count() >= MIN_CLASS]
    spreads = ((beats.quantile(0.75) - beats.quantile(0.25)) / tones).dropna()
    if spreads.min() < _ONE_TONE and spreads.max() > _LIVING_TONES:
        yield messages.class_of_one_tone(str(spreads.idxmin()), float(tones[spreads.idxmin()]))


def _check_left_out(cells: pd.DataFrame) -> Iterator[Finding]:
    """Warn if the moving tracks without a class are faster or slower than those with one."""
    moving = cells[~cells["status"].isin([STUCK, IMMOTILE])].dropna(subset="step_speed")
    speeds, has_class = moving["step_speed"].to_numpy(float), moving["cluster"].notna().to_numpy()
    kept, lost = speeds[has_class], speeds[~has_class]
    _, p_value = mann_whitney(kept, lost)
    if p_value <= MAX_P and len(lost) >= _NOTABLE_LOSS * len(moving) and _differ_notably(kept, lost):
        yield messages.left_out_differ(len(lost), len(kept), float(np.median(lost) / np.median(kept)))


def check_paper_fit(outcome: Outcome, analysis: Analysis, cells: pd.DataFrame) -> Outcome:
    """Add any sign that the direct fit's parameters mislead about the classes of these cells."""
    if "a" not in analysis.features:  # The classes rest on B or the measured kernel, and not on a fit.
        return outcome
    classed = cells[cells["cluster"].notna()]
    poor = classed.groupby("label")["poor_fit"].mean()
    if misfits := tuple(poor.index[poor > 0.5]):
        return replace(outcome, misfit_classes=misfits)
    # A fit of one frequency to a kernel that has two can jump between them, and so tear one population apart
    # while fitting both parts well. The measured kernels have no such jump.
    fps = analysis.summary.fps
    if fps and outcome.kind == "clustering" and len(poor) > 1 and "omega" in analysis.features:
        values = paper_parameters(analysis.kernels.loc[classed.index], fps).sort_values("B")
        groups, _ = find_groups(Sample(paper_coordinates(values, fps), is_paper=True))
        return replace(outcome, kernels_disagree=bool(groups.max() + 1 < len(poor)))
    return outcome
