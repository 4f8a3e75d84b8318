"""The second pass over a video: from outlines good to a tenth of a pixel, to poses good to a hundredth.

Each track is cut into pieces with their own mean picture, so that a cell's appearance may change slowly.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from cellclassify.progress import Progress
from cellclassify.tracking.clip import Array, Clip
from cellclassify.tracking.detect import Detector
from cellclassify.tracking.outline import Blobs
from cellclassify.tracking.register import Poses, cut_out, cutting_matrices, register
from cellclassify.tracking.threads import map_spans
from cellclassify.video import Video

SHORTEST, LONGEST = 16, 200  # frames in a piece
PIXELS_HELD = 30e6  # by one worker, in pictures of cells


@dataclass(frozen=True)
class _Piece:
    """Some rows of one track. The last is also the first of the track's next piece."""

    rows: slice
    shape: tuple[int, int]  # of its pictures


def refine_tracks(
    video: Video,
    clip: Clip,
    detector: Detector,
    blobs: Blobs,
    tracks: list[slice],
    workers: int,
    progress: Progress,
) -> tuple[Blobs, Array]:
    """The blobs with better centres and angles, and which of them could be registered."""
    crowding = np.bincount(blobs.frame, _side(blobs.major) * _side(blobs.minor)).max(initial=1)
    length = int(np.clip(PIXELS_HELD / crowding, 2 * SHORTEST, LONGEST))
    pieces = [_cut_track(blobs, track, length) for track in tracks if track.stop - track.start >= SHORTEST]
    by_span = defaultdict(list)
    for piece in (piece for track in pieces for piece in track):
        by_span[blobs.frame[(piece.rows.start + piece.rows.stop) // 2] // length].append(piece)
    jobs = [by_span[span] for span in sorted(by_span)]
    results = map_spans(
        partial(_register_pieces, video, clip, detector, blobs), jobs, workers, progress, "Refining"
    )
    poses = {
        piece.rows.start: pose
        for job, result in zip(jobs, results, strict=True)
        for piece, pose in zip(job, result, strict=True)
    }

    centre, angle, registered = blobs.centre.copy(), blobs.angle.copy(), np.zeros(len(blobs), bool)
    for track in pieces:
        rows = slice(track[0].rows.start, track[-1].rows.stop)
        found = [poses[piece.rows.start] or _unmoved(piece) for piece in track]
        centre[rows] += _stitch([pose.shift for pose in found]) * np.exp(1j * angle[rows])
        angle[rows] += _stitch([pose.turn for pose in found])
        for piece in track:
            registered[piece.rows] = poses[piece.rows.start] is not None
    return replace(blobs, centre=centre, angle=angle), registered


def _side(length: Array) -> Array:
    """The side of a picture that holds a cell of this length and some background."""
    return (1.1 * length + 7).astype(int)


def _cut_track(blobs: Blobs, track: slice, length: int) -> list[_Piece]:
    """Cut at multiples of `length` frames, so that all cells' pieces need the same frames."""
    frames = blobs.frame[track]
    cuts = [0]
    for cut in np.flatnonzero(np.diff(frames // length)) + 1:
        if min(cut - cuts[-1], len(frames) - cut) >= length // 3:
            cuts.append(cut)
    height, width = (int(_side(np.quantile(axis[track], 0.9))) for axis in (blobs.minor, blobs.major))
    return [
        _Piece(slice(track.start + first, track.start + last + 1), (height, width))
        for first, last in pairwise([*cuts, len(frames) - 1])
    ]


def _register_pieces(
    video: Video, clip: Clip, detector: Detector, blobs: Blobs, pieces: list[_Piece]
) -> list[Poses | None]:
    dtype = clip.crop(np.zeros((0, 0), video.dtype)).dtype
    stacks, wanted = [], defaultdict(list)
    for piece in pieces:
        own = blobs.take(piece.rows)
        stacks.append(np.empty((len(own), *piece.shape), dtype))
        matrices = cutting_matrices(own.centre, own.angle, piece.shape)
        for index, matrix, picture in zip(own.frame.tolist(), matrices, stacks[-1], strict=True):
            wanted[index].append((matrix, picture))
    span = range(min(wanted), max(wanted) + 1)
    for index, frame in zip(span, clip.read(video, span), strict=True):
        for matrix, picture in wanted[index]:
            cut_out(frame, matrix, picture)
    return [register(stack, float(np.sign(detector.contrast)), detector.threshold) for stack in stacks]


def _unmoved(piece: _Piece) -> Poses:
    count = piece.rows.stop - piece.rows.start
    return Poses(np.zeros(count, complex), np.zeros(count))


def _stitch(pieces: list[Array]) -> Array:
    """Join series that share their end points. Where two disagree, both lean to meet: a step would be a kick."""
    halves = [0, *((after[0] - before[-1]) / 2 for before, after in pairwise(pieces)), 0]
    leaning = [
        piece + np.linspace(-start, end, len(piece))
        for piece, (start, end) in zip(pieces, pairwise(halves), strict=True)
    ]
    return np.concatenate([leaning[0][:1], *(piece[1:] for piece in leaning)])
