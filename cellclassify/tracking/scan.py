"""The single pass over a video, which detects or registers the cells in every frame.

The video is read in blocks, and the next block is read in the background. If the cells move little between
frames, a `TemplateTracker` follows them, and only the last frame of each block is segmented. Otherwise every
frame is segmented, as is every frame of a block in which the template tracker lost something. Those
detections are linked afterwards.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from cellclassify.io.video import Video
from cellclassify.progress import Progress
from cellclassify.tracking.detection.background import fit_light
from cellclassify.tracking.detection.detector import Segmenter, belongs_to
from cellclassify.tracking.detections import Detections, Flags, Image, Integers, Reals, Tracks
from cellclassify.tracking.frames import Pyramid
from cellclassify.tracking.images import batches, quantile
from cellclassify.tracking.parameters import TrackingParameters
from cellclassify.tracking.threads import Threads
from cellclassify.tracking.thresholds import (
    BLOCK_TRAVEL,
    MAX_BLOCK_FRAMES,
    MAX_REGISTRATION_STEP,
    MIN_BLOCK_FRAMES,
    MIN_LABELS_FOR_REPEAT,
    MIN_OBJECTS_FOR_REPEAT,
    MIN_REPEATABILITY,
    REPEAT_TOLERANCE,
)
from cellclassify.tracking.timeline import find_repeats, mean_square_change

if TYPE_CHECKING:
    from cellclassify.tracking.registration.tracker import TemplateTracker


# The frames of a block take about this many bytes at most, which bounds the memory.
BLOCK_BYTES = 84e6
# Repeated frames are recognised from the pixel rows through this many registered cells, or else from these
# rows.
WATCHED_CELLS = 6
WATCHED_ROWS = np.s_[::4]


@dataclass(frozen=True)
class Scan:
    """Everything that was seen in a video.

    `registered` holds the tracks of the template tracker. `found` holds all other detections in order of
    frame, and they are not linked yet. `is_repeat` has an entry for each frame of the whole video.
    """

    registered: Tracks
    found: Detections
    is_repeat: Flags


def scan_video(video: Video, parameters: TrackingParameters, threads: Threads, progress: Progress) -> Scan:
    """Detect or register the objects in every frame of the clip."""
    clip, segmenter = parameters.clip, parameters.segmenter
    if segmenter is None:
        return Scan(Tracks.join([]), Detections.join([]), np.zeros(len(video), bool))
    tracker, longest = _template_tracker(parameters, threads)
    length = max(
        MIN_BLOCK_FRAMES, min(longest, BLOCK_BYTES / video.dtype.itemsize / np.prod(video.shape[1:]))
    )
    spans = np.array_split(clip.frames, np.ceil(len(clip.frames) / length))
    blocks = _read_ahead(clip.read(video, clip.frames), spans, segmenter if tracker else None, threads)

    found, changes, previous = [], [], list[Image]()
    for number, (frames, last) in enumerate(blocks):
        start = int(spans[number][0])
        first = segmenter.find(Pyramid(frames[:1], spans[0][:1])) if tracker and number == 0 else None
        tracked = tracker.advance(start, frames, first, last) if tracker else Detections.join([])
        if tracked is not None:
            detections = _find_in_all(segmenter, frames, spans[number], threads)
            found.append(detections.take(~belongs_to(detections, tracked)).later(start))
        changes.append(
            threads.start(partial(_change, previous, frames, _watched_rows(tracker, clip.shape[0])))
        )
        previous = [frames[-1].copy()]  # A view would keep its whole part of the file mapped in memory.
        progress("Finding cells", number + 1, len(spans))

    registered, rest = tracker.finish() if tracker else Tracks.join([]), Detections.join(found)
    change = np.concatenate([each.result() for each in changes])
    per_frame = parameters.main_kind.per_frame if parameters.main_kind else 0  # This includes the specks.
    n_objects = max(len(registered.detections) + len(rest), per_frame * len(change))
    is_repeat = _repeats(change, n_objects, bool(parameters.detectors))
    return Scan(registered, rest, np.pad(is_repeat, (clip.frames.start, len(video) - clip.frames.stop)))


def _template_tracker(
    parameters: TrackingParameters, threads: Threads
) -> tuple["TemplateTracker | None", float]:
    """Return a template tracker, and the longest block of frames that suits it.

    There is no tracker unless most cells move little between frames and keep their appearance.
    """
    main = parameters.main_kind
    if (
        main is None
        or main.has_parts
        or parameters.polarity == "mixed"
        or main.repeatability < MIN_REPEATABILITY
    ):
        return None, MIN_BLOCK_FRAMES
    detector, tracks, detections = main.detector, main.tracks, main.tracks.detections
    linked = (detections.size > detector.size / 2) & ~detections.cut & (np.diff(tracks.owner, append=-1) == 0)
    steps = np.abs(np.diff(detections.centre, append=0))[linked]
    if not len(steps) or quantile(steps / detections.minor[linked], 0.75) > MAX_REGISTRATION_STEP:
        return None, MIN_BLOCK_FRAMES
    # The tracker is imported late because numba takes a third of a second to load.
    from cellclassify.tracking.registration.tracker import TemplateTracker

    fast = max(quantile(steps / detections.size[linked], 0.95), BLOCK_TRAVEL / MAX_BLOCK_FRAMES)
    light = fit_light(detector.background.flicker, detector.level)
    return TemplateTracker(parameters.clip.shape, light, threads), BLOCK_TRAVEL / fast


def _read_ahead(
    frames: Iterator[Image], spans: list[Integers], segmenter: Segmenter | None, threads: Threads
) -> Iterator[tuple[list[Image], Detections]]:
    """Yield blocks of frames, each with the detections of its last frame, while the next block is read."""

    def read(span: Integers) -> tuple[list[Image], Detections]:
        block = list(islice(frames, len(span)))
        return block, segmenter.find(Pyramid(block[-1:], span[-1:])) if segmenter else Detections.join([])

    coming = threads.start(partial(read, spans[0]))
    for span in spans[1:]:
        ready, coming = coming.result(), threads.start(partial(read, span))
        yield ready
    yield coming.result()


def _find_in_all(
    segmenter: Segmenter, frames: list[Image], indices: Integers, threads: Threads
) -> Detections:
    """Segment every one of these frames."""
    return Detections.join(
        threads.map(
            lambda part: segmenter.find(Pyramid(frames[part], indices[part])).later(part.start),
            batches(frames),
        )
    )


def _watched_rows(tracker: "TemplateTracker | None", height: int) -> Integers | slice:
    """Choose the rows of pixels that are compared to find repeated frames.

    Rows through registered cells cost least, because they have been read from the file already.
    """
    if tracker is None or not len(places := tracker.places.centre[:WATCHED_CELLS]):
        return WATCHED_ROWS
    return np.clip(places.imag, 0, height - 1).astype(int)


def _change(previous: list[Image], frames: list[Image], rows: Integers | slice) -> Reals:
    """Measure each frame's change from the one before.

    `previous` holds the last frame of the block before.
    """
    return mean_square_change([frame[rows] for frame in previous + frames])[len(previous) :]


def _repeats(change: Reals, n_objects: float, has_noise: bool) -> Flags:
    """Mark the repeated frames, if enough objects are in view to tell a repeat from a pause.

    A cell that pauses makes a camera's frame a near copy, and makes a label image an exact copy.
    """
    if has_noise:
        return find_repeats(
            change, REPEAT_TOLERANCE if n_objects >= MIN_OBJECTS_FOR_REPEAT * len(change) else 0
        )
    return find_repeats(change, 0) & (n_objects >= MIN_LABELS_FOR_REPEAT * len(change))
