"""The classes in words: how many there are, how sure that is, and what parts them."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from cellclassify.clustering.clustering import MAX_P
from cellclassify.clustering.splits import MAX_VALLEY, NEAR_VALLEY
from cellclassify.clustering.summary import SplitEvidence
from cellclassify.recording import Floats

FEW_CELLS = 20  # below this, even distinct classes are often missed
HINT_P = 0.05
CLEAR_ORDER = 1.64  # standard errors: one-sided 95%

_CLEAR_DIFFERENCE = 3.0  # standard errors; several measures are looked at
_NOTABLE_RATIO = 1.15
_MOST_DIFFERENCES = 3  # named for one class
_MOST_CONTRASTED = 4  # classes; with more, the table says it better


def describe_evidence(counts: Sequence[int], splits: Sequence[SplitEvidence], where: str = "") -> str:
    """The verdict of a clustering into classes of these numbers of cells."""
    misses = [split for split in splits if _is_near_miss(split, HINT_P if len(counts) == 1 else MAX_P)]
    miss = _describe_miss(max(misses, key=lambda split: min(split.sizes))) if misses else ""
    if len(counts) > 1:
        kept = [split for split in splits if split.kept]
        weakest = max(split.p_value for split in kept)
        gap = f"so clear a gap{where} (p = " if len(kept) == 1 else f"any of the gaps{where} (each p ≤ "
        return (
            f"{len(counts)} classes, of {', '.join(map(str, counts[:-1]))} and {counts[-1]} cells: a single "
            f"population would rarely show {gap}{weakest:.2g}).{_describe_shallow_gap(kept)}"
            + (f" There is also {miss}." if miss else "")
        )
    verdict = f"One class: the {counts[0]} cells show no clear gap{where} that would divide them"
    if miss:
        return f"{verdict}, though there is {miss}."
    return (
        f"{verdict}, though so few cells could hide a second class."
        if counts[0] < FEW_CELLS
        else f"{verdict}."
    )


def has_shallow_gap(splits: Sequence[SplitEvidence]) -> bool:
    """Whether a cut passed, although its valley does not under cross-validation."""
    return any((split.held_out_valley or 0) > MAX_VALLEY for split in splits)


def _describe_shallow_gap(kept: Sequence[SplitEvidence]) -> str:
    """A caution about these cuts, if one is shallow."""
    if not has_shallow_gap(kept):
        return ""
    return (
        f" But {'the' if len(kept) == 1 else 'a'} gap is shallow, so classes may be the two ends of one "
        "range: check that they come out again in another recording."
    )


def _is_near_miss(split: SplitEvidence, max_p: float) -> bool:
    """Whether a rejected cut is worth a mention."""
    return not split.kept and split.p_value <= max_p and split.valley <= NEAR_VALLEY


def _describe_miss(split: SplitEvidence) -> str:
    """What a rejected cut lacked, as the end of a sentence."""
    groups = f"groups of {split.sizes[0]} and {split.sizes[1]}"
    if split.like_noise:
        return f"a gap between {groups} that tracking noise would explain, as it fades at longer time scales"
    if split.valley <= MAX_VALLEY:
        return f"a hint of {groups} (p = {split.p_value:.2g}) that more cells would settle"
    return (
        f"a near miss: {groups} (p = {split.p_value:.2g}) overlap too much to be parted (the valley between "
        f"them is {split.valley:.2f} of a peak, and {MAX_VALLEY} would do)"
    )


def describe_differences(classes: Sequence[tuple[str, pd.DataFrame]], verb: str) -> str:
    """A sentence on each class against the one before it, from the label and the cells of each."""
    if len(classes) > _MOST_CONTRASTED:
        return ""
    sentences = []
    for (other, theirs), (label, own) in pairwise(classes):
        ranked = sorted(_differences(own, theirs, verb), key=lambda found: -found[0])[:_MOST_DIFFERENCES]
        if phrases := [phrase for _, phrase in ranked]:
            listed = f"{', '.join(phrases[:-1])} and {phrases[-1]}" if phrases[1:] else phrases[0]
            sentences.append(f"Compared with {other}, {label} {listed}.")
        else:
            sentences.append(f"No single measure tells {label} from {other}: only their combination does.")
    return " ".join(sentences)


def _differences(own: pd.DataFrame, theirs: pd.DataFrame, verb: str) -> Iterator[tuple[float, str]]:
    """Each clear difference in words, after its rank. Speed always leads, as it is what readers ask first."""
    beating = [cells["beat_frequency"].notna().mean() for cells in (own, theirs)]
    if abs(beating[0] - beating[1]) > 0.5:
        yield 1e3, "shows a beat" if beating[0] > beating[1] else "shows no beat"
    for name in (
        "speed",
        "beat_frequency",
        "beat_amplitude",
        "turning_rate",
        "straightness",
        "speed_variation",
    ):
        mine, other = own[name].dropna().to_numpy(float), theirs[name].dropna().to_numpy(float)
        if not (len(mine) and len(other)) or (clarity := abs(rank_excess(other, mine))) < _CLEAR_DIFFERENCE:
            continue
        new, old = float(np.median(mine)), float(np.median(other))
        if max(new, old) < _NOTABLE_RATIO * min(new, old):
            continue
        times = f"{new / old:.2g} times" if old and new else "many times" if new else "hardly"
        phrases = {
            "speed": f"{verb} {times} as fast",
            "beat_frequency": f"beats {abs(new - old):.2g} Hz {'faster' if new > old else 'slower'}",
            "beat_amplitude": f"swings {times} as far with each beat",
            "turning_rate": f"turns {times} as much",
            "straightness": "goes straighter" if new > old else "goes less straight",
            "speed_variation": f"keeps a {'less' if new > old else 'more'} even pace",
        }
        yield {"speed": 1e4, "beat_frequency": 1e2}.get(name, clarity), phrases[name]


def rank_excess(lower: Floats, higher: Floats) -> float:
    """By how many standard errors `higher` is higher (Mann and Whitney). scipy.stats is slow to import."""
    ordered, pairs = np.sort(lower), len(lower) * len(higher)
    in_order = (
        np.searchsorted(ordered, higher, "left") + np.searchsorted(ordered, higher, "right")
    ).sum() / 2
    return float((in_order - pairs / 2) / np.sqrt(pairs * (len(lower) + len(higher) + 1) / 12))


def count_sentence(count: int, what: str) -> str:
    """As " 3 cells are ...", or nothing for none."""
    return f" {count_cells(count)} {'is' if count == 1 else 'are'} {what}." if count else ""


def count_cells(count: int) -> str:
    """As "1 cell" or "2 cells"."""
    return f"{count} cell{'s' * int(count != 1)}"
