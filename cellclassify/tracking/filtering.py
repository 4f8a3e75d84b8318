"""Telling the tracks of cells from those of dirt, debris and noise.

`filter_tracks` applies five filters in turn. It drops detections that the border cuts, very short tracks,
stationary objects, small or faint objects that only diffuse, and appendages of larger cells. It counts what
each filter removes, so that the user can be told.
"""

from dataclasses import dataclass, replace

import numpy as np

from cellclassify.tracking.detections import Flags, Positions, Reals, Tracks, near_pairs
from cellclassify.tracking.linking.assembly import Assembly
from cellclassify.tracking.linking.contact import gap_between, mark_contact
from cellclassify.tracking.linking.thresholds import MAX_HOST_DISTANCE
from cellclassify.tracking.parameters import TrackingParameters
from cellclassify.tracking.thresholds import (
    APPENDAGE_SAMPLES,
    CORRELATION_LAGS,
    DEBRIS_CONTRAST,
    DEBRIS_SIZE,
    DRIFT_ERROR,
    FEW_DRIFTING,
    MAX_APPENDAGE_SIZE,
    MIN_CORRELATION_Z,
    MIN_DIRECTEDNESS,
    MIN_STEP_CORRELATION,
    MIN_STILL_FRAMES,
    MIN_TRACK_FRAMES,
    NEARLY_ALL,
    STILL_PX,
    STRONG_APPENDAGE_CONTRAST,
    STRONG_APPENDAGE_GAP,
)


@dataclass(frozen=True)
class FilteredTracks:
    """The tracks of the cells, and what was removed from among them."""

    tracks: Tracks
    dirt: Tracks  # These are the stationary objects.
    left_out: dict[str, int]  # This counts the detections that are in no track, by reason.


def filter_tracks(assembly: Assembly, parameters: TrackingParameters) -> FilteredTracks:
    """Keep the tracks of cells that are wholly in view, last for some frames, and move."""
    tracks, left_out, n_frames = assembly.tracks, {"in_contact": assembly.merged}, len(parameters.clip.frames)

    def without(unwanted: Flags, reason: str) -> Tracks:
        left_out[reason] = int(tracks.lengths[unwanted].sum())
        return tracks.keep(~unwanted)

    left_out["at_border"] = int(tracks.detections.cut.sum())
    tracks = tracks.keep_rows(~tracks.detections.cut)
    tracks = without(tracks.lengths < min(MIN_TRACK_FRAMES, n_frames), "fleeting")
    # Label images already say what is a cell, so the remaining filters do not apply to them.
    if not parameters.detectors or not parameters.cell_size_px or not len(tracks):
        return FilteredTracks(tracks, Tracks.join([]), left_out | {"still": 0, "small": 0, "attached": 0})

    drift = parameters.drift

    def in_fluid() -> Positions:
        """Return the positions relative to the drifting fluid, for the tracks that are left."""
        detections = tracks.detections
        return detections.centre - drift.at(detections.frame) if drift else detections.centre

    lasts = (tracks.lengths >= min(MIN_STILL_FRAMES, n_frames)) & (not parameters.keep_still)
    still = _is_stationary(tracks, tracks.detections.centre, lasts, STILL_PX)
    if drift:
        drifts = _is_stationary(
            tracks, in_fluid(), lasts, STILL_PX + DRIFT_ERROR * abs(drift.velocity) * n_frames
        )
        # Objects that move with the drift could also be cells that glide side by side. They are taken for
        # dirt only if other objects swim past them.
        still |= drifts & ((lasts & ~still & ~drifts).sum() >= (1 if drifts.sum() > FEW_DRIFTING else 2))
    dirt, tracks = tracks.keep(still), without(still, "still")

    odd = look_like_debris(
        tracks.mean(tracks.detections.size), tracks.mean(np.abs(tracks.detections.contrast)), parameters
    )
    tracks = without(odd & ~swims(tracks, in_fluid(), odd), "small")
    tracks = without(find_appendages(tracks), "attached")
    return FilteredTracks(
        replace(tracks, detections=mark_contact(tracks.detections, assembly.found_in)), dirt, left_out
    )


def look_like_debris(size: Reals, contrast: Reals, parameters: TrackingParameters) -> Flags:
    """Mark the objects that are much smaller or fainter than the cells. They are kept only if they swim."""
    if not parameters.detectors or not parameters.cell_size_px:
        return np.zeros(len(size), bool)
    usual = parameters.detectors[0]
    is_small = size < DEBRIS_SIZE * min(parameters.cell_size_px, usual.length)
    return is_small | (np.abs(contrast) < DEBRIS_CONTRAST * usual.contrast)


def _is_stationary(tracks: Tracks, centre: Positions, among: Flags, limit: float) -> Flags:
    """Mark the tracks `among` these whose positions `centre` stray by less than `limit` pixels."""
    stays = np.zeros(len(tracks), bool)
    for index in np.flatnonzero(among):
        path = centre[tracks.first[index] :][: tracks.lengths[index]]
        offset = path - complex(_median(path.real), _median(path.imag))
        # This is a robust lag-1 autocovariance of the position. Unlike the variance, it is not biased by
        # white localization noise, and the median ignores the frames in which a passing halo disturbs it.
        stays[index] = _median((offset[1:] * offset[:-1].conj()).real) < limit**2
    return stays


def _median(values: Reals) -> float:
    """Return the median. This is faster than `np.median`."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def swims(tracks: Tracks, centre: Positions, among: Flags) -> Flags:
    """Mark the tracks `among` these that are not random walks.

    Such a track either travels much farther than a random walk would, or has correlated steps.
    """
    swimming = np.zeros(len(tracks), bool)
    for index in np.flatnonzero(among):
        steps = np.diff(centre[tracks.first[index] :][: tracks.lengths[index]])
        if power := np.vdot(steps, steps).real:
            memory = max(abs(np.vdot(steps[lag:], steps[:-lag]).real) for lag in CORRELATION_LAGS) / power
            is_directed = abs(steps.sum()) ** 2 > MIN_DIRECTEDNESS * power
            swimming[index] = is_directed or memory > max(
                MIN_STEP_CORRELATION, MIN_CORRELATION_Z / np.sqrt(2 * len(steps))
            )
    return swimming


def find_appendages(tracks: Tracks) -> Flags:
    """Mark the tracks that never leave the side of one larger cell, as a flagellum does."""
    detections, size = tracks.detections, tracks.mean(tracks.detections.size)
    small = np.flatnonzero(size < MAX_APPENDAGE_SIZE * size.max(initial=0))
    if not len(small):
        return np.zeros(len(tracks), bool)
    along = (np.arange(APPENDAGE_SAMPLES) + 0.5) / APPENDAGE_SAMPLES
    rows = (tracks.first[small, None] + tracks.lengths[small, None] * along).astype(int).ravel()
    hosts, owner = np.flatnonzero(np.isin(detections.frame, detections.frame[rows])), tracks.owner
    reach = MAX_HOST_DISTANCE * float(detections.major[hosts].max())
    i, j = near_pairs(
        detections.frame[rows],
        detections.centre[rows],
        detections.frame[hosts],
        detections.centre[hosts],
        reach,
    )
    i, j = rows[i], hosts[j]
    is_larger = size[owner[i]] < MAX_APPENDAGE_SIZE * size[owner[j]]
    i, j = i[is_larger], j[is_larger]
    # Flagella and halos are faint. An object with nearly its neighbour's contrast counts as an appendage only
    # if the two almost touch.
    is_strong = detections.contrast[i] / detections.contrast[j] > STRONG_APPENDAGE_CONTRAST
    attached = (
        gap_between(detections.take(i), detections.take(j))
        < np.where(is_strong, STRONG_APPENDAGE_GAP, 1) * detections.minor[j]
    )
    pairs, counts = np.unique(
        owner[i[attached]].astype(np.int64) * len(tracks) + owner[j[attached]], return_counts=True
    )
    return np.isin(np.arange(len(tracks)), pairs[counts > NEARLY_ALL * APPENDAGE_SAMPLES] // len(tracks))
