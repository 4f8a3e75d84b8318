"""Searching for the looks that find a video's cells: the best, then the best for what is left, and so on."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cellclassify.tracking.arrays import Flags
from cellclassify.tracking.background import SMOOTHING
from cellclassify.tracking.filters import blur, spread
from cellclassify.tracking.finder import SMALLEST, IntensityFinder, belongs_to, footprints
from cellclassify.tracking.look import FAINTEST, Look, Polarity
from cellclassify.tracking.objects import Objects, Tracks
from cellclassify.tracking.parts import are_parts_of, huddle
from cellclassify.tracking.trial import EDGE, STEADY, Samples, Trial, link_stretch, steadiness, try_looks

SMALLEST_LEVEL = 10  # points that a level of the pyramid must have each way
CHEAP = 100_000  # points: a level with no more is always tried
TINY, DOUBLED = 3.5, 1_500_000  # px: so narrow cells are tried in doubled frames, up to so many pixels
COARSE = 7  # points: cells narrower than this are better measured at the next finer level
SAME_LENGTH, SOME_PROMISE = 0.85, 0.15  # the shares that they must keep there
FLAWLESS, SLIGHTLY = 0.95, 0.01  # the steadiness that they need there, and by how much it may fall
FINE_DETAIL, CLEAR = 0.04, 7  # what makes a level worth trying: of the cells' peak, and in deviations
COUNTERPART = 0.05  # of the best promise: with so much of the other sign, the cells may be mixed
MOST_LOOKS = 3
FOLLOWABLE, WELL_FOLLOWED = 0.05, 0.55  # the steadiness that the first look needs, and its share for others
FURTHER_KIND = 0.002  # of the first look's promise: as many cells of a third the sharpness and half the size
ATTACHED = 2 / 3  # a look with more of its promise in the halos of known cells shows nothing new
ALIVE = 0.2  # the liveliness from which left-out things are worth a word
NOTABLE = 0.12  # and their least share of the usual peak
ROUGHLY = 1.5  # the factor by which --cell-size may miss both a cell's width and its length


@dataclass(frozen=True)
class OtherKind:
    """Moving things that could be followed, but are too unlike the cells to be taken for some."""

    size: float  # px
    count: float  # in a frame


@dataclass(frozen=True)
class Outcome:
    """What a trial's look adds to the tracks of the successive frames."""

    trial: Trial
    tracks: Tracks
    steadiness: float

    @property
    def score(self) -> float:
        """What looks are ranked by."""
        return self.trial.promise * self.steadiness**2


def survey_looks(
    samples: Samples, size: float | None, polarity: Polarity | None
) -> tuple[list[Outcome], OtherKind | None]:
    """The outcome of each look to use, the main one first, and the chief kind that they leave out."""
    trials = _try_levels(samples, size, [polarity] if polarity else ["bright", "dark"])
    if (first := _main_kind(samples, trials, size, may_be_mixed=not polarity)) is None:
        return [], None
    if first.trial.look.polarity == "mixed":  # any further look would find its parts
        return [first], None
    chosen, usual, as_well = [first], first.trial.look, WELL_FOLLOWED * first.steadiness
    while True:
        looks = tuple(outcome.trial.look for outcome in chosen)
        found = IntensityFinder(looks, EDGE, samples.threads).find(samples.spread)
        rest = [_unexplained(trial.among(_could_be_cell(trial, usual)), found) for trial in trials]
        rest = [trial for trial in rest if trial.promise > FURTHER_KIND * first.trial.promise]
        if len(chosen) == MOST_LOOKS or not (further := _best(samples, looks, rest, as_well)):
            break
        chosen.append(further)
    rest = [_unexplained(trial.among(_is_notable(trial, usual)), found) for trial in trials]
    other = _best(samples, looks, [t for t in rest if len(t.objects) >= len(samples.spread)], as_well)
    if other is None:
        return chosen, None
    return chosen, OtherKind(other.trial.look.size, len(other.trial.objects) / len(samples.spread))


def _try_levels(samples: Samples, size: float | None, polarities: list[Polarity]) -> list[Trial]:
    """From coarse to fine. The fine levels are costly, and are skipped if they have nothing to add."""
    shape, trials = samples.spread.images[0].shape, list[Trial]()

    def leading() -> Look | None:
        best = max((_of_size(trial, size) for trial in trials), key=lambda trial: trial.promise, default=None)
        return best.look if best and best.promise else None

    for level in reversed(levels_of(shape)):
        look = leading() if np.prod(shape) / 4**level > CHEAP else None
        if look is None or _has_more_to_show(samples, level, look):
            trials += try_looks(samples, level, polarities)
    if (look := leading()) and look.level == 0 and look.width < TINY and np.prod(shape) < DOUBLED:
        trials += try_looks(samples, -1, polarities)
    return trials


def levels_of(shape: tuple[int, ...]) -> range:
    """The levels of the pyramid that frames of this shape have."""
    return range(max(0, int(np.log2(min(shape) / SMALLEST_LEVEL))) + 1)


def _main_kind(
    samples: Samples, trials: list[Trial], size: float | None, may_be_mixed: bool
) -> Outcome | None:
    """The look that gives the best tracks of whole cells."""
    trials = [_of_size(trial, size) for trial in trials]
    best = _best(samples, (), trials, FOLLOWABLE)
    may_be_parts = best is not None and not size and huddle(best.trial.lively)
    is_doubtful = not best or best.steadiness < STEADY or _has_counterpart(best.trial, trials)
    if may_be_mixed and (may_be_parts or is_doubtful):
        for level in levels_of(samples.spread.images[0].shape)[
            max(best.trial.look.level, 0) if best else 0 :
        ]:
            trials += [_of_size(trial, size) for trial in try_looks(samples, level, ["mixed"])]
        best = _best(samples, (), [t for t in trials if t.untuned.polarity == "mixed"], FOLLOWABLE, best)
    if best and may_be_parts:
        parts, area = best.trial.lively, len(samples.spread) * samples.spread.images[0].size
        wholes = [trial for trial in trials if trial.promise and are_parts_of(parts, trial.peers, area)]
        if whole := _best(samples, (), wholes, WELL_FOLLOWED * best.steadiness):
            return whole
    return best and _sharpened(samples, best, trials)


def _has_more_to_show(samples: Samples, level: int, look: Look) -> bool:
    """Whether the look's cells would gain from this level, or anything small changes there away from them."""
    if look.width / 2 ** (level + 1) < COARSE:
        return True
    stack = samples.spread.at(level)
    swing = blur(stack.max(axis=0).astype(np.float32) - stack.min(axis=0), SMOOTHING)
    detail = swing - blur(swing, 2 * SMOOTHING)
    detail = detail[
        ~footprints(IntensityFinder((look,), EDGE, samples.threads).find(samples.spread), detail.shape, level)
    ]
    return not detail.size or detail.max() > max(FINE_DETAIL * look.peak, CLEAR * spread(detail))


def _sharpened(samples: Samples, best: Outcome, trials: list[Trial]) -> Outcome:
    """The same cells at finer levels, as long as they need that and do not fall apart there."""
    for trial in trials:
        look = best.trial.look
        is_next = (trial.untuned.level, trial.untuned.polarity) == (look.level - 1, look.polarity)
        if (
            is_next
            and look.width < COARSE * 2**look.level
            and trial.promise > SOME_PROMISE * best.trial.promise
        ):
            finer = _best(samples, (), [trial], max(FLAWLESS, best.steadiness - SLIGHTLY))
            if finer and trial.look.length > SAME_LENGTH * look.length:
                best = finer
    return best


def _has_counterpart(best: Trial, trials: list[Trial]) -> bool:
    """Whether much moves with the other sign too."""
    return any(t.untuned.sign != best.untuned.sign and t.promise > COUNTERPART * best.promise for t in trials)


def _of_size(trial: Trial, size: float | None) -> Trial:
    """Only the objects that someone might say are `size` pixels across."""
    objects = trial.objects
    return trial.among((size > objects.minor / ROUGHLY) & (size < objects.major * ROUGHLY)) if size else trial


def _could_be_cell(trial: Trial, usual: Look) -> Flags:
    """Which objects are near enough to the usual cell in contrast and size."""
    ratio = trial.objects.size / usual.size
    return (trial.peak > FAINTEST * usual.peak) & (ratio > SMALLEST) & (ratio < 1 / SMALLEST)


def _is_notable(trial: Trial, usual: Look) -> Flags:
    """Which objects are lively, but unlike the usual cell. Faint ones of the other sign are shadows."""
    faintest = NOTABLE if trial.untuned.sign == usual.sign else FAINTEST
    return ~_could_be_cell(trial, usual) & (trial.liveliness > ALIVE) & (trial.peak > faintest * usual.peak)


def _unexplained(trial: Trial, found: Objects) -> Trial:
    """The objects of a trial that are no part of those `found`: none, if it mostly shows their halos."""
    rest = trial.among(~belongs_to(trial.objects, found))
    is_new_sign = not (found.contrast * trial.untuned.sign > 0).any()
    apart = trial.among(~belongs_to(trial.objects, found, rival=1))
    is_halo = is_new_sign and apart.promise < (1 - ATTACHED) * trial.promise
    return rest.among(np.full(len(rest.objects), not is_halo))


def _best(
    samples: Samples,
    looks: tuple[Look, ...],
    trials: Iterable[Trial],
    least: float,
    best: Outcome | None = None,
) -> Outcome | None:
    """The trial that adds the best tracks to those of `looks`, by branch and bound on its promise."""
    known = None
    for trial in sorted(trials, key=lambda trial: -trial.promise):
        if trial.promise <= (best.score if best else 0):
            break
        known = known or IntensityFinder(looks, EDGE, samples.threads).find(samples.stretch)
        objects = IntensityFinder((trial.look,), EDGE, samples.threads).find(samples.stretch)
        tracks = link_stretch(samples, objects.take(~belongs_to(objects, known)))
        outcome = Outcome(trial, tracks, steadiness(tracks, len(samples.stretch)))
        if outcome.steadiness >= least and outcome.score > (best.score if best else 0):
            best = outcome
    return best
