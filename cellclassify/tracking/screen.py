"""Telling the tracks of cells from those of dirt, debris and noise, and counting what is left out."""

from dataclasses import dataclass, replace

import numpy as np

from cellclassify.tracking.arrays import Flags, Positions, Reals
from cellclassify.tracking.assemble import Assembly
from cellclassify.tracking.choose import Choice
from cellclassify.tracking.contact import mark_contact
from cellclassify.tracking.objects import Tracks
from cellclassify.tracking.parts import find_appendages

SHORTEST = 3  # frames of a track
STILL_PX = 0.1  # what strays less is dirt on an apparatus that shakes
DRIFT_ERROR = 0.02  # of the whole drift: how well it is known
FEW_DRIFTING = 5  # things, which need two swimmers as witnesses
SURELY_STILL = 20  # frames: in fewer, a cell may seem to rest
ODD_SIZE, ODD_CONTRAST = 0.65, 0.5  # of the usual: what is smaller or fainter must swim
DIRECTED = 6  # times the square distance of a random walk with the same steps; by chance once in 400
MEMORY_LAGS = (2, 3, 4)  # frames; at one frame, the noise of the positions feigns a memory
MEMORY, SIGNIFICANT = 0.15, 4  # the least correlation of steps, in itself and in standard errors


@dataclass(frozen=True)
class Screened:
    """The tracks of cells, and what was taken from among them."""

    tracks: Tracks
    dirt: Tracks  # the still things
    left_out: dict[str, int]  # the rows that are in no track, by reason


def screen_tracks(assembly: Assembly, choice: Choice) -> Screened:
    """Keep the whole, lasting and moving cells."""
    tracks, left_out, n_frames = assembly.tracks, {"in_contact": assembly.merged}, len(choice.clip.frames)

    def without(unwanted: Flags, reason: str) -> Tracks:
        left_out[reason] = int(tracks.lengths[unwanted].sum())
        return tracks.keep(~unwanted)

    left_out["at_border"] = int(tracks.objects.cut.sum())
    tracks = tracks.keep_rows(~tracks.objects.cut)
    tracks = without(tracks.lengths < min(SHORTEST, n_frames), "fleeting")
    if not choice.looks or not choice.cell_size_px or not len(tracks):  # a segmenter has said what a cell is
        return Screened(tracks, Tracks.join([]), left_out | {"still": 0, "small": 0, "attached": 0})

    drift = choice.drift

    def in_fluid() -> Positions:
        return tracks.objects.centre - drift.at(tracks.objects.frame) if drift else tracks.objects.centre

    lasts = (tracks.lengths >= min(SURELY_STILL, n_frames)) & (not choice.keep_still)
    still = _stays(tracks, tracks.objects.centre, lasts, STILL_PX)
    if drift:
        drifts = _stays(tracks, in_fluid(), lasts, STILL_PX + DRIFT_ERROR * abs(drift.velocity) * n_frames)
        # Unless others swim past them, they may as well be cells that glide side by side.
        still |= drifts & ((lasts & ~still & ~drifts).sum() >= (1 if drifts.sum() > FEW_DRIFTING else 2))
    dirt, tracks = tracks.keep(still), without(still, "still")

    odd = look_like_debris(
        tracks.mean(tracks.objects.size), tracks.mean(np.abs(tracks.objects.contrast)), choice
    )
    tracks = without(odd & ~swims(tracks, in_fluid(), odd), "small")
    tracks = without(find_appendages(tracks), "attached")
    return Screened(replace(tracks, objects=mark_contact(tracks.objects, assembly.found_in)), dirt, left_out)


def look_like_debris(size: Reals, contrast: Reals, choice: Choice) -> Flags:
    """Which things are much smaller or fainter than the cells, and so count only if they swim."""
    if not choice.looks or not choice.cell_size_px:
        return np.zeros(len(size), bool)
    usual = choice.looks[0]
    is_small = size < ODD_SIZE * min(choice.cell_size_px, usual.length)
    return is_small | (np.abs(contrast) < ODD_CONTRAST * usual.contrast)


def _stays(tracks: Tracks, centre: Positions, among: Flags, limit: float) -> Flags:
    """Which of these tracks stray by less than `limit` pixels, going by these positions."""
    stays = np.zeros(len(tracks), bool)
    for index in np.flatnonzero(among):
        path = centre[tracks.first[index] :][: tracks.lengths[index]]
        offset = path - complex(_middle(path.real), _middle(path.imag))
        # The median ignores the pull of a passing halo, and the product of neighbours ignores the noise.
        stays[index] = _middle((offset[1:] * offset[:-1].conj()).real) < limit**2
    return stays


def _middle(values: Reals) -> float:
    """The median, faster than `np.median`."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def swims(tracks: Tracks, centre: Positions, among: Flags) -> Flags:
    """Which of these tracks are no random walk: they get somewhere, or their steps have a memory."""
    swimming = np.zeros(len(tracks), bool)
    for index in np.flatnonzero(among):
        steps = np.diff(centre[tracks.first[index] :][: tracks.lengths[index]])
        if power := np.vdot(steps, steps).real:
            memory = max(abs(np.vdot(steps[lag:], steps[:-lag]).real) for lag in MEMORY_LAGS) / power
            is_directed = abs(steps.sum()) ** 2 > DIRECTED * power
            swimming[index] = is_directed or memory > max(MEMORY, SIGNIFICANT / np.sqrt(2 * len(steps)))
    return swimming
