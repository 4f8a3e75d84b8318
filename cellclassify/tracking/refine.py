"""The second pass over a video: from outlines good to a few tenths of a pixel, to a hundredth.

Each track is cut into pieces with their own mean picture, so that a cell's appearance may change slowly.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, pairwise

import numpy as np

from cellclassify.tracking.assemble import Tracks
from cellclassify.tracking.clip import Array, Clip, usable_type
from cellclassify.tracking.detect import Detector
from cellclassify.tracking.filters import quantile
from cellclassify.tracking.orient import continuous_axis
from cellclassify.tracking.outline import Blobs
from cellclassify.tracking.register import register
from cellclassify.tracking.threads import Threads
from cellclassify.video import Video

SHORTEST, LONGEST = 10, 200  # frames in a piece
BYTES_HELD = 64e6  # by one worker, in windows around cells


@dataclass(frozen=True)
class _Piece:
    """The rows `first` to `last` of one track. The last is also the first of the track's next piece."""

    first: int
    last: int
    box: tuple[float, float]  # the width and length of the cell, with a margin


def refine_tracks(video: Video, clip: Clip, detector: Detector, tracks: Tracks, threads: Threads) -> Tracks:
    blobs = tracks.blobs
    crowding = np.bincount(blobs.frame, _with_margin(blobs.major) ** 2).max(initial=1)
    length = int(np.clip(BYTES_HELD / usable_type(video.dtype).itemsize / crowding, 3 * SHORTEST, LONGEST))
    long_enough = [rows for rows in tracks.rows() if rows.stop - rows.start >= SHORTEST]
    pieces = [_cut_track(blobs, rows, length) for rows in long_enough]
    by_span = defaultdict(list)
    for piece in chain.from_iterable(pieces):
        by_span[blobs.frame[(piece.first + piece.last) // 2] // length].append(piece)
    work = partial(_register_pieces, video, clip, detector, blobs)
    found = threads.map("Refining positions", work, [by_span[span] for span in sorted(by_span)])
    registered = {piece: result for part in found for piece, result in part.items()}

    refined = blobs.take(np.arange(len(blobs)))  # a copy
    for rows, own in zip(long_enough, pieces, strict=True):
        joined = Blobs.join([registered.pop(piece) for piece in own])
        joined = replace(joined, angle=continuous_axis(joined.angle))  # a piece may take either end as 0
        seams = np.cumsum([piece.last + 1 - piece.first for piece in own])[:-1]
        for name in ("centre", "angle", "major", "minor"):
            getattr(refined, name)[rows] = _stitch(np.split(getattr(joined, name), seams))
    longer, shorter = np.maximum(refined.major, refined.minor), np.minimum(refined.major, refined.minor)
    return replace(tracks, blobs=replace(refined, major=longer, minor=shorter))


def _with_margin(length: Array) -> Array:
    return 1.1 * length + 7


def _cut_track(blobs: Blobs, rows: slice, length: int) -> list[_Piece]:
    """Cut at multiples of `length` frames, so that all cells' pieces need the same frames."""
    frames, cuts = blobs.frame[rows], [0]
    for cut in (np.flatnonzero(np.diff(frames // length)) + 1).tolist():
        if min(cut - cuts[-1], len(frames) - cut) >= length // 3:
            cuts.append(cut)
    width, span = (quantile(_with_margin(axis[rows]), 0.9) for axis in (blobs.minor, blobs.major))
    return [
        _Piece(rows.start + a, rows.start + b, (width, span)) for a, b in pairwise([*cuts, len(frames) - 1])
    ]


def _register_pieces(
    video: Video, clip: Clip, detector: Detector, blobs: Blobs, pieces: list[_Piece]
) -> dict[_Piece, Blobs]:
    """The better ellipses of each piece, from one reading of the frames that they share."""
    wanted, held = defaultdict(list), []
    for piece in pieces:
        own = blobs.take(slice(piece.first, piece.last + 1))
        side = int(np.hypot(piece.box[0] / 2, piece.box[1])) + 2
        height, width = min(side, len(clip.rows)), min(side, len(clip.columns))
        top = np.clip(own.centre.imag + 1 - height / 2, 0, len(clip.rows) - height).astype(int)
        left = np.clip(own.centre.real + 1 - width / 2, 0, len(clip.columns) - width).astype(int)
        windows = np.empty((len(own), height, width), usable_type(video.dtype))
        for index, *place in zip(own.frame.tolist(), top.tolist(), left.tolist(), windows, strict=True):
            wanted[index].append(place)
        held.append((piece, own, left + 1j * top, windows))

    span = range(min(wanted), max(wanted) + 1)
    for index, frame in zip(span, clip.read(video, span), strict=True):
        for y, x, window in wanted[index]:
            window[:] = frame[y : y + window.shape[0], x : x + window.shape[1]]

    registered, sign = {}, float(np.sign(detector.contrast))
    for piece, own, corner, windows in held:
        if shading := detector.background.shading:
            windows = shading.even_out(windows, corner, detector.grid.step)
        own = register(windows, replace(own, centre=own.centre - corner), piece.box, sign, detector.threshold)
        registered[piece] = replace(own, centre=own.centre + corner)
    return registered


def _stitch(pieces: Sequence[Array]) -> Array:
    """Join series that share their end points. Where two disagree, they lean to meet: a step is a kick."""
    halves = [0, *((after[0] - before[-1]) / 2 for before, after in pairwise(pieces)), 0]
    leaning = [
        piece + np.linspace(-start, end, len(piece))
        for piece, (start, end) in zip(pieces, pairwise(halves), strict=True)
    ]
    return np.concatenate([leaning[0][:1], *(piece[1:] for piece in leaning)])
