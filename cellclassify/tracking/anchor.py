"""From a cell's poses to its track: registration gives the motion, and the outline says where the centre is.

A template is aligned only with its own past. So the point that it calls the centre is arbitrary, and creeps
as the cell's interior changes. The outline of the cell's mean picture, which has next to no noise, shows
both. The finder's sightings give the size and the axis, and the centre of a cell that is never alone.
"""

import numpy as np

from cellclassify.tracking.arrays import Flags, Integers, Positions, Reals
from cellclassify.tracking.cell import MARGIN_PX, FollowedCell, Passage
from cellclassify.tracking.objects import Objects, is_cut

SIGHTINGS = 5  # that are averaged
ROUND = 1.05  # length over width: a rounder outline does not show how the cell is turned


def anchored_track(
    cell: FollowedCell, all_poses: Reals, all_contact: Flags, shape: tuple[int, int]
) -> Objects:
    """The rows of a followed cell in frames of this shape, from the follower's record of all cells."""
    own = [slice(passage.row, passage.row + passage.length) for passage in cell.passages]
    poses = np.concatenate([all_poses[rows] for rows in own])
    frame = cell.passages[0].start + np.flatnonzero(seen := ~np.isnan(poses[:, 0]))
    centre, angle = (poses[:, 0] + 1j * poses[:, 1])[seen], poses[seen, 2]
    when, found_centre, major, minor, found_angle = map(np.array, zip(*cell.sightings, strict=True))
    at = np.minimum(np.searchsorted(frame, when), len(frame) - 1)

    at_border = frame[is_cut(centre, major.mean(), minor.mean(), angle, shape, MARGIN_PX)]
    clear = [passage for passage in cell.passages if _shows_outline(passage, at_border)]
    if clear:
        middles = [passage.start + passage.length / 2 for passage in clear]
        offset, stretch = np.array([passage.outline for passage in clear]).T
        centre += np.interp(frame, middles, _trend(offset)) * _direction(angle)
        if cell.major > ROUND * cell.minor:
            angle += np.interp(frame, middles, _trend(np.unwrap(np.angle(stretch)) / 2).real)
    else:
        centre += np.mean((found_centre - centre[at]) * np.exp(-1j * angle[at])) * _direction(angle)
    angle += np.angle(np.sum((major / minor - 1) * np.exp(2j * (found_angle - angle[at])))) / 2
    major, minor = (np.interp(frame, when, _running_mean(axis)).astype(np.float32) for axis in (major, minor))
    angle = (angle % np.pi).astype(np.float32)
    return Objects(
        frame=frame.astype(np.int32),
        centre=centre,
        major=major,
        minor=minor,
        angle=angle,
        contrast=np.full(len(frame), cell.contrast, np.float32),
        precision=np.repeat(
            np.array([passage.precision for passage in cell.passages], np.float32),
            [passage.length for passage in cell.passages],
        )[seen],
        cut=is_cut(centre, major, minor, angle, shape),
        clump=np.zeros(len(frame), bool),
        contact=np.concatenate([all_contact[rows] for rows in own])[seen],
    )


def _shows_outline(passage: Passage, at_border: Integers) -> bool:
    """Whether the cell was clear of others and of the border, which it was near in the frames `at_border`."""
    if passage.outline is None or not np.isfinite(passage.outline[0]):
        return False
    return not len(at_border) or not np.isin(at_border - passage.start, range(passage.length)).any()


def _direction(angle: Reals) -> Positions:
    """exp(i angle), in single precision, which is many times as fast and enough for a small offset."""
    angle = angle.astype(np.float32)
    return np.cos(angle) + 1j * np.sin(angle)


def _trend(values: Positions) -> Positions:
    """Their running mean, less the share of its changes that noise explains (James-Stein shrinkage)."""
    trend = _running_mean(values) - values.mean()
    noise = np.mean(np.abs(np.diff(values, prepend=values[0])) ** 2) / 2
    return values.mean() + trend * max(0, 1 - noise / (np.mean(np.abs(trend) ** 2) + 1e-30))


def _running_mean(values: Positions) -> Positions:
    """Centred, and over fewer values at the ends."""
    total, index = np.append(0, np.cumsum(values)), np.arange(len(values))
    low, high = np.maximum(index - SIGHTINGS // 2, 0), np.minimum(index + SIGHTINGS // 2 + 1, len(values))
    return (total[high] - total[low]) / (high - low)
