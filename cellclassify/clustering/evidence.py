"""What the classes rest on, and the signs that they come from the filming or the fit and not from the cells.

These functions run after the classes are found. They return numbers for the verdict, and findings.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from cellclassify.clustering import thresholds as limits
from cellclassify.clustering.coordinates import is_of_gle, paper_coordinates, paper_parameters
from cellclassify.clustering.mixture import NO_CLASS, Ints, fit_mixture, predict_membership
from cellclassify.clustering.splitting import Sample, find_groups
from cellclassify.clustering.summary import Basis, Contrast, Difference, Outcome, SplitEvidence
from cellclassify.clustering.thresholds import MIN_CELLS, MIN_CLASS
from cellclassify.features import Analysis
from cellclassify.features.columns import IMMOTILE, STUCK
from cellclassify.qc import Finding
from cellclassify.qc.messages import classes as messages
from cellclassify.recording import Floats

_SHAPE_MEASURES = ("beat_amplitude", "turning_rate", "straightness", "speed_variation")
_DIFFERENCES_NAMED = 3  # for each class
_CLASSES_CONTRASTED = 4  # With more classes than this, the table says it better.


def weigh_evidence(counts: Sequence[int], n_outliers: int, splits: Sequence[SplitEvidence]) -> Outcome:
    """The outcome of a clustering into classes with these numbers of cells."""
    max_p = limits.HINT_P if len(counts) == 1 else limits.MAX_P
    misses = [s for s in splits if not s.kept and s.p_value <= max_p and s.valley <= limits.NEAR_VALLEY]
    return Outcome(
        "clustering",
        tuple(counts),
        n_outliers,
        near_miss=max(misses, key=lambda split: min(split.sizes), default=None),
        has_shallow_gap=has_shallow_gap(splits),
        could_hide_class=sum(counts) < limits.FEW_CELLS,
    )


def has_shallow_gap(splits: Sequence[SplitEvidence]) -> bool:
    """Whether a cut passed, although its valley fills in under cross-validation."""
    return any((split.held_out_valley or 0) > limits.MAX_VALLEY for split in splits)


def find_basis(points: Floats, coordinates: Sequence[str], groups: Ints) -> Basis:
    """Whether the fitted GLE or the statistics of the path carry these classes, each being tried alone."""
    points, groups = points[groups != NO_CLASS], groups[groups != NO_CLASS]

    def recall(columns: list[bool]) -> float | None:
        if not any(columns):
            return None
        mixture = fit_mixture(points[:, columns], groups)
        is_right = predict_membership(mixture, points[:, columns]).probabilities.argmax(axis=1) == groups
        return float(np.mean(np.bincount(groups, is_right) / np.bincount(groups).clip(1)))

    of_gle = [is_of_gle(name) for name in coordinates]
    gle, path = recall(of_gle), recall([not flag for flag in of_gle])
    if (gle or 0) >= limits.CARRIES:
        return Basis("either" if (path or 0) >= limits.CARRIES else "gle", gle, path)
    return Basis("gle" if path is None else "path" if path >= limits.CARRIES else "both", gle, path)


def contrast_classes(classes: Sequence[tuple[str, pd.DataFrame]]) -> tuple[Contrast, ...]:
    """Compare each class with the one before it, given the label and the cells of each."""
    if len(classes) > _CLASSES_CONTRASTED:
        return ()
    return tuple(
        Contrast(label, other, tuple(_differences(own, theirs))[:_DIFFERENCES_NAMED])
        for (other, theirs), (label, own) in pairwise(classes)
    )


def _differences(own: pd.DataFrame, theirs: pd.DataFrame) -> Iterator[Difference]:
    """The clear differences. Speed and beat lead, since readers ask for them first, and then the clearest."""
    found, clarity = {}, {}
    for name in ("speed", "beat_frequency", *_SHAPE_MEASURES):
        mine, other = own[name].dropna().to_numpy(float), theirs[name].dropna().to_numpy(float)
        clarity[name] = abs(mann_whitney_z(other, mine)) if len(mine) and len(other) else 0.0
        # Small classes cannot reach that many standard errors, even where they do not overlap at all.
        is_apart = min(len(mine), len(other)) >= MIN_CLASS and (
            mine.min() > other.max() or mine.max() < other.min()
        )
        if is_apart or clarity[name] >= limits.CLEAR_DIFFERENCE:
            new, old = float(np.median(mine)), float(np.median(other))
            if max(new, old) >= limits.NOTABLE_RATIO * min(new, old):
                found[name] = Difference(name, new, old)
    beating = [float(cells["beat_frequency"].notna().mean()) for cells in (own, theirs)]
    if abs(beating[0] - beating[1]) > 0.5:
        found["has_beat"] = Difference("has_beat", *beating)
    order = ["speed", "has_beat", "beat_frequency", *sorted(_SHAPE_MEASURES, key=lambda name: -clarity[name])]
    return (found[name] for name in order if name in found)


def mann_whitney_z(lower: Floats, higher: Floats) -> float:
    """By how many standard errors `higher` ranks above `lower`. scipy.stats would be slow to import."""
    ordered, pairs = np.sort(lower), len(lower) * len(higher)
    in_order = (
        np.searchsorted(ordered, higher, "left") + np.searchsorted(ordered, higher, "right")
    ).sum() / 2
    return float((in_order - pairs / 2) / np.sqrt(pairs * (len(lower) + len(higher) + 1) / 12))


def check_classes(cells: pd.DataFrame, is_clustered: bool) -> Iterator[Finding]:
    """Findings on a table of cells that has their classes."""
    classed = cells[cells["cluster"].notna()]
    if is_clustered and _follow_recordings(classed):
        yield messages.classes_follow_recordings()
    if is_clustered and (tone := _class_of_one_tone(classed)):
        yield messages.class_of_one_tone(*tone)
    yield from _compare_left_out(cells)
    if doubtful := int((cells["confidence"] < limits.LOW_CONFIDENCE).sum()):
        yield messages.low_confidence(doubtful, limits.LOW_CONFIDENCE, classed["cluster"].nunique())


def _compare_left_out(cells: pd.DataFrame) -> Iterator[Finding]:
    """A finding if the moving tracks without a class are faster or slower than those with one."""
    moving = cells[~cells["status"].isin([STUCK, IMMOTILE])].dropna(subset="step_speed")
    has_class = moving["cluster"].notna()
    kept, lost = moving["step_speed"][has_class].to_numpy(), moving["step_speed"][~has_class].to_numpy()
    if not len(kept) or len(lost) < limits.NOTABLE_LOSS * len(moving):
        return
    ratio = float(np.median(lost) / np.median(kept))
    is_similar = 1 / limits.NOTABLE_BIAS < ratio < limits.NOTABLE_BIAS
    if not is_similar and abs(mann_whitney_z(kept, lost)) >= limits.CLEAR_DIFFERENCE:
        yield messages.left_out_differ(len(lost), len(kept), ratio)


def check_paper_fit(outcome: Outcome, analysis: Analysis, classed: pd.DataFrame) -> Outcome:
    """Add any sign that the direct fit's parameters mislead about these classes."""
    if "a" not in analysis.features:  # The classes rest on B or the measured kernel, and not on a fit.
        return outcome
    poor = classed.groupby("label")["poor_fit"].mean()
    if misfits := tuple(poor.index[poor > 0.5]):
        return replace(outcome, misfit_classes=misfits)
    # A fit of one frequency to a kernel that has two can jump between them, and so tear one population apart
    # while fitting both parts well. The measured kernels have no such jump.
    if outcome.kind == "clustering" and len(poor) > 1 and "omega" in analysis.features:
        fps = analysis.summary.fps
        assert fps is not None
        values = paper_parameters(analysis.kernels.loc[classed.index], fps).sort_values("B")
        groups, _ = find_groups(Sample(paper_coordinates(values, fps), is_paper=True))
        return replace(outcome, kernels_disagree=bool(groups.max() + 1 < len(poor)))
    return outcome


def _class_of_one_tone(classed: pd.DataFrame) -> tuple[str, float] | None:
    """The label and frequency of a class whose beats hardly differ, although another class's do."""
    beats = classed.groupby("label")["beat_frequency"]
    tones = beats.median()[beats.count() >= MIN_CLASS]
    spreads = ((beats.quantile(0.75) - beats.quantile(0.25)) / tones).dropna()
    if len(spreads) and spreads.min() < limits.ONE_TONE and spreads.max() > limits.LIVING_TONES:
        return str(spreads.idxmin()), float(tones[spreads.idxmin()])
    return None


def _follow_recordings(classed: pd.DataFrame) -> bool:
    """Whether no recording holds two classes, although enough cells share a recording for that to show."""
    kinds = classed.groupby("source")["cluster"].nunique()
    return classed["cluster"].nunique() > 1 and kinds.max() == 1 and len(classed) - len(kinds) >= MIN_CELLS
