"""Telling the tracks of cells from those of dirt, debris and noise.

`filter_tracks` applies five filters in turn. It drops detections that the border cuts, very short tracks,
stationary objects that are unlike the cells, debris that only diffuses, and appendages of larger cells. It
counts what each filter removes, so that the user can be told. A stationary object that looks like the
swimmers could be a dead cell, so it is kept, and the analysis decides about it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cellclassify.tracking.detection.detector import LOOKALIKE_FACTOR, MIN_LOOKALIKE_SIZE, Detector
from cellclassify.tracking.detections import Detections, Flags, Integers, Positions, Reals, Tracks
from cellclassify.tracking.images import MAD_TO_DEVIATION, NEARLY_ALL
from cellclassify.tracking.linking.assembly import Assembly
from cellclassify.tracking.linking.contact import gap_between, mark_contact
from cellclassify.tracking.parameters import TrackingParameters

# A track with fewer frames than this is dropped.
MIN_TRACK_FRAMES = 3
# An object is stationary if it strays by less than STILL_PX pixels, which allows for vibration, and is seen
# for at least MIN_STILL_FRAMES frames. A cell may well rest for a shorter time.
STILL_PX = 0.1
MIN_STILL_FRAMES = 20
# Cells are assumed to vary in size and contrast by this fraction. The more swimmers there are, the more their
# measured variation replaces this prior.
PRIOR_VARIETY = 0.15
# A track swims if its square displacement is this many times that expected of a random walk. From theory: in
# the plane that ratio is exponentially distributed, so exp(-6), or 1 in 400 random walks, passes.
MIN_DIRECTEDNESS = 6
# A track also swims if the correlation of its steps exceeds both this value and four standard errors.
MIN_STEP_CORRELATION = 0.15
# The gap between an appendage and its cell is below this fraction of the narrower one's width. For a faint
# appendage, the gap may be up to one such width larger.
APPENDAGE_GAP = 0.3


@dataclass(frozen=True)
class FilteredTracks:
    """The tracks of the cells, and what was removed from among them."""

    tracks: Tracks
    is_still: Flags  # This marks the tracks that never move, and were kept because they look like cells.
    dirt: Tracks  # These are the other stationary objects.
    left_out: dict[str, int]  # This counts the detections that are in no track, by reason.


def filter_tracks(assembly: Assembly, parameters: TrackingParameters) -> FilteredTracks:
    """Keep the tracks of cells that are wholly in view, last for some frames, and swim or look like cells."""
    tracks, n_frames = assembly.tracks, len(parameters.clip.frames)
    left_out = {"in_contact": len(assembly.merged)}

    def without(unwanted: Flags, reason: str) -> Tracks:
        left_out[reason] = int(tracks.lengths[unwanted].sum())
        return tracks.keep(~unwanted)

    left_out["at_border"] = int(tracks.detections.cut.sum())
    tracks = _without_border(tracks)
    tracks = without(tracks.lengths < min(MIN_TRACK_FRAMES, n_frames), "fleeting")
    # Label images already say what is a cell, so the remaining filters do not apply to them.
    if not parameters.detectors or not parameters.cell_size_px or not len(tracks):
        left_out |= {"still": 0, "small": 0, "attached": 0}
        return FilteredTracks(tracks, np.zeros(len(tracks), bool), Tracks.join([]), left_out)

    is_still = _is_stationary(tracks, min(MIN_STILL_FRAMES, n_frames)) & (not parameters.keep_still)
    is_dirt = is_still & ~_resemble_swimmers(tracks, ~is_still, parameters.detectors[0])
    is_small = ~is_still & _is_debris(tracks, parameters)
    dirt, is_still = tracks.keep(is_dirt), is_still[~is_dirt & ~is_small]
    tracks = without(is_dirt, "still")
    tracks = without(is_small[~is_dirt], "small")
    is_attached = find_appendages(tracks)
    tracks = without(is_attached, "attached")
    tracks = replace(tracks, detections=mark_contact(tracks.detections, assembly.found_in))
    return FilteredTracks(tracks, is_still[~is_attached], dirt, left_out)


def _without_border(tracks: Tracks) -> Tracks:
    """Drop the detections that the border cuts.

    A track also ends where much of its cell is out of view, since the cell that enters there may be another.
    """
    cut = tracks.detections.cut
    if not cut.any():
        return tracks
    size = tracks.detections.size
    whole = np.repeat(tracks.mean(size * ~cut) / np.maximum(tracks.mean(~cut), 1e-9), tracks.lengths)
    tracks = tracks.split_at(cut & (size < NEARLY_ALL * whole))
    return tracks.keep_rows(~tracks.detections.cut)


def _resemble_swimmers(tracks: Tracks, moves: Flags, detector: Detector) -> Flags:
    """Mark the tracks whose length, width and contrast lie in the range of those of the moving cells."""
    found = tracks.detections
    looks = [tracks.mean(trait) for trait in (found.major, found.minor, found.contrast)]
    is_alike, logs = detector.resembles(*looks), np.log(np.abs(looks))
    examples = logs[:, is_alike & moves]
    if not examples.size:  # If nothing moves, nothing shows what a cell looks like.
        return is_alike & moves.any()
    # The prior counts as one more example, so that a few swimmers that happen to be alike exclude nothing.
    middle, count = np.median(examples, axis=1, keepdims=True), examples.shape[1]
    spread = MAD_TO_DEVIATION * np.median(np.abs(examples - middle), axis=1, keepdims=True)
    spread = np.sqrt((count * spread**2 + PRIOR_VARIETY**2) / count)
    return is_alike & (np.abs(logs - middle) < 4 * spread).all(axis=0)


def _is_debris(tracks: Tracks, parameters: TrackingParameters) -> Flags:
    """Mark the tracks that are unlike the main kind of cell, and do not move as a cell would."""
    detections, stage, extent = tracks.detections, parameters.stage, tracks.extent()
    size, minor, contrast = map(tracks.mean, (detections.size, detections.minor, detections.contrast))
    is_slight = look_like_debris(size, contrast, parameters)
    is_bulky = (size > LOOKALIKE_FACTOR * parameters.detectors[0].size) & (extent < minor / 2)
    is_odd = is_slight | (is_bulky & (not parameters.keep_still))
    in_fluid = detections.centre - stage.drift_at(detections.frame) if stage.drift else detections.centre
    return is_odd & ~swims(tracks, in_fluid, is_odd)


def look_like_debris(size: Reals, contrast: Reals, parameters: TrackingParameters) -> Flags:
    """Mark the objects that are much smaller or fainter than the cells. They are kept only if they swim."""
    if not parameters.detectors or not parameters.cell_size_px:
        return np.zeros(len(size), bool)
    usual = parameters.detectors[0]
    is_small = size < MIN_LOOKALIKE_SIZE * min(parameters.cell_size_px, usual.length)
    return is_small | (np.abs(contrast) < usual.contrast / LOOKALIKE_FACTOR)


def _is_stationary(tracks: Tracks, least_frames: int) -> Flags:
    """Mark the tracks that last at least `least_frames` frames, and stay in one place."""
    stays = np.zeros(len(tracks), bool)
    for index in np.flatnonzero(tracks.lengths >= least_frames):
        path = tracks.detections.centre[tracks.first[index] :][: tracks.lengths[index]]
        offset = path - complex(_median(path.real), _median(path.imag))
        # This is a robust lag-1 autocovariance of the position. Unlike the variance, it is not biased by
        # white localization noise, and the median ignores the frames in which a passing halo disturbs it.
        stays[index] = _median((offset[1:] * offset[:-1].conj()).real) < STILL_PX**2
    # A cell that swam before it stopped is not stationary.
    return stays & (tracks.extent() < tracks.mean(tracks.detections.major))


def _median(values: Reals) -> float:
    """Return the median. This is faster than `np.median`."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def swims(tracks: Tracks, centre: Positions, among: Flags) -> Flags:
    """Mark the tracks that are not random walks. Only those that are marked in `among` are tested.

    Such a track either travels much farther than a random walk would, or has correlated steps.
    """
    swimming = np.zeros(len(tracks), bool)
    for index in np.flatnonzero(among):
        steps = np.diff(centre[tracks.first[index] :][: tracks.lengths[index]])
        if power := np.vdot(steps, steps).real:
            # Lag 1 is left out, because localization error alone correlates successive steps.
            memory = max(abs(np.vdot(steps[lag:], steps[:-lag]).real) for lag in (2, 3, 4)) / power
            # Localization error lengthens the steps, but does not carry the object anywhere. Adding twice the
            # lag-1 covariance removes it (Vestergaard et al., Phys. Rev. E 2014). That estimate is noisy, so
            # at least a quarter of the squared steps is kept.
            spread = np.clip(power + 2 * np.vdot(steps[1:], steps[:-1]).real, power / 4, power)
            is_directed = abs(steps.sum()) ** 2 > MIN_DIRECTEDNESS * spread
            swimming[index] = is_directed or memory > max(MIN_STEP_CORRELATION, 4 / np.sqrt(2 * len(steps)))
    return swimming


def find_appendages(tracks: Tracks) -> Flags:
    """Mark the tracks that never leave the side of one larger cell, as a flagellum does."""
    size = tracks.mean(tracks.detections.size)

    def is_attached(own: Integers, other: Integers, part: Detections, cell: Detections) -> Flags:
        is_near = gap_between(part, cell) < APPENDAGE_GAP + np.clip(1 - part.contrast / cell.contrast, 0, 1)
        return is_near & (size[own] < MIN_LOOKALIKE_SIZE * size[other])

    return stay_beside(tracks, size < MIN_LOOKALIKE_SIZE * size.max(initial=0), 1, is_attached)


def stay_beside(
    tracks: Tracks,
    among: Flags,
    widths: float,
    is_beside: Callable[[Integers, Integers, Detections, Detections], Flags],
) -> Flags:
    """Mark the tracks that stay beside one and the same neighbour nearly all the time.

    Only the tracks that are marked in `among` are tested. A neighbour is considered if its distance is
    within about `widths` times its own width. `is_beside` then decides, given the indices of the two tracks
    and their detections.
    """
    if not among.any():
        return among
    detections, owner = tracks.detections, tracks.owner
    along = np.linspace(0.05, 0.95, 10)  # Ten detections of each track are tested.
    rows = (tracks.first[among, None] + tracks.lengths[among, None] * along).astype(int).ravel()
    hosts = np.flatnonzero(np.isin(detections.frame, detections.frame[rows]))
    i, j = detections.take(rows).near(detections.take(hosts), 0, widths * detections.minor[hosts])
    own, other = owner[rows[i]].astype(np.int64), owner[hosts[j]]
    beside = is_beside(own, other, detections.take(rows[i]), detections.take(hosts[j]))
    pairs, counts = np.unique((own * len(tracks) + other)[beside], return_counts=True)
    return np.isin(np.arange(len(tracks)), pairs[counts > NEARLY_ALL * len(along)] // len(tracks))
