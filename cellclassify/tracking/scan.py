"""The single pass over a video, which detects or registers the cells in every frame.

The video is read in blocks, and the next block is read in the background. If the cells move little between
frames, a `TemplateTracker` follows them by aligning each cell's mean image with every frame (registration).
Only the last frame of each block is then segmented. If the tracker loses a cell, every frame of that block is
segmented. If the cells move faster, all frames of the video are segmented. The detections from segmented
frames are linked afterwards.
"""

from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from cellclassify.io.video import Video
from cellclassify.progress import Progress
from cellclassify.tracking.detection.detector import belongs_to
from cellclassify.tracking.detection.kinds import MIN_REPEATABILITY
from cellclassify.tracking.detections import Detections, Image, Integers, Tracks
from cellclassify.tracking.frames import Pyramid
from cellclassify.tracking.images import quantile
from cellclassify.tracking.light import fit_vignetting
from cellclassify.tracking.parameters import TrackingParameters
from cellclassify.tracking.threads import Threads
from cellclassify.tracking.timeline import REPEAT_TOLERANCE, Timeline, find_repeats, mean_square_change

if TYPE_CHECKING:
    from cellclassify.tracking.registration.tracker import TemplateTracker

# Template registration is used if three quarters of the steps are below this fraction of a cell's width.
MAX_REGISTRATION_STEP = 0.15
# These limit the length of a block, in frames.
MIN_BLOCK_FRAMES = 12
MAX_BLOCK_FRAMES = 64
# Within those limits, a block ends when the faster cells have swum this many cell sizes.
BLOCK_TRAVEL = 2
# The frames of a block take about this many bytes at most, which bounds the memory.
BLOCK_BYTES = 84e6
# A few cells may all pause at once, which looks like a repeated frame. So a near copy of a camera frame
# counts as a repeat only if at least MIN_OBJECTS_FOR_REPEAT objects are in view. An exact copy of a label
# image needs MIN_LABELS_FOR_REPEAT objects.
MIN_OBJECTS_FOR_REPEAT = 2
MIN_LABELS_FOR_REPEAT = 5


@dataclass(frozen=True)
class Scan:
    """Everything that was seen in a video."""

    registered: Tracks  # These are the tracks of the template tracker.
    found: Detections  # These are all other detections, in order of frame. They are not linked yet.
    timeline: Timeline


def scan_video(video: Video, parameters: TrackingParameters, threads: Threads, progress: Progress) -> Scan:
    """Detect or register the objects in every frame of the clip."""
    clip, segmenter, is_repeat = parameters.clip, parameters.segmenter, np.zeros(len(video), bool)
    if segmenter is None:
        return Scan(Tracks.join([]), Detections.join([]), Timeline(video.ticks, is_repeat))
    tracker, longest = _template_tracker(parameters, threads)
    longest = min(longest, BLOCK_BYTES / video.dtype.itemsize / np.prod(video.shape[1:]))
    spans = np.array_split(clip.frames, np.ceil(len(clip.frames) / max(longest, MIN_BLOCK_FRAMES)))
    reader, found, changes, previous = clip.read(video, clip.frames), [], [], list[Image]()

    def read(span: Integers) -> tuple[list[Image], Detections]:
        """Read a block, and segment its last frame if the tracker will need that."""
        frames = list(islice(reader, len(span)))
        return frames, segmenter.find(Pyramid(frames[-1:], span[-1:])) if tracker else Detections.join([])

    coming = threads.pool.submit(read, spans[0])
    for number, span in enumerate(spans):
        frames, last = coming.result()
        if number + 1 < len(spans):
            coming = threads.pool.submit(read, spans[number + 1])
        first = segmenter.find(Pyramid(frames[:1], span[:1])) if tracker and number == 0 else None
        tracked = tracker.advance(int(span[0]), frames, first, last) if tracker else Detections.join([])
        if tracked is not None:
            detections = segmenter.find(Pyramid(frames, span), threads)
            found.append(detections.take(~belongs_to(detections, tracked)).later(int(span[0])))
        # Repeated frames are recognised from a few rows of pixels. Rows through registered cells are
        # quickest, because they have been read already.
        cells = tracker.places.centre[:6] if tracker else np.empty(0)
        rows = np.clip(cells.imag, 0, clip.shape[0] - 1).astype(int) if len(cells) else np.s_[::4]
        changes.append(mean_square_change([frame[rows] for frame in previous + frames])[len(previous) :])
        previous = [frames[-1].copy()]  # A view would keep its whole part of the file mapped in memory.
        progress("Finding cells", number + 1, len(spans))

    registered, rest = tracker.finish() if tracker else Tracks.join([]), Detections.join(found)
    per_frame = (len(registered.detections) + len(rest)) / len(clip.frames)
    if main := parameters.main_kind:
        tolerance = REPEAT_TOLERANCE if max(per_frame, main.per_frame) >= MIN_OBJECTS_FOR_REPEAT else 0
        is_repeat[clip.frames] = find_repeats(np.concatenate(changes), tolerance)
    elif per_frame >= MIN_LABELS_FOR_REPEAT:
        is_repeat[clip.frames] = find_repeats(np.concatenate(changes), 0)
    return Scan(registered, rest, Timeline(video.ticks, is_repeat))


def _template_tracker(
    parameters: TrackingParameters, threads: Threads
) -> tuple["TemplateTracker | None", float]:
    """Return a template tracker, and the longest block of frames that suits it.

    There is no tracker unless most cells move little between frames and keep their appearance.
    """
    main = parameters.main_kind
    if not main or main.has_parts or parameters.polarity == "mixed" or main.repeatability < MIN_REPEATABILITY:
        return None, 0
    detector, tracks, detections = main.detector, main.tracks, main.tracks.detections
    linked = (detections.size > detector.size / 2) & ~detections.cut & (np.diff(tracks.owner, append=-1) == 0)
    steps = np.abs(main.steps)[linked]
    if not len(steps) or quantile(steps / detections.minor[linked], 0.75) > MAX_REGISTRATION_STEP:
        return None, 0
    # The tracker is imported late because numba takes a third of a second to load.
    from cellclassify.tracking.registration.tracker import TemplateTracker

    flicker, fast = detector.background.flicker, quantile(steps / detections.size[linked], 0.95)
    light = fit_vignetting(flicker.reference, flicker.level, detector.level)
    longest_block = BLOCK_TRAVEL / max(fast, BLOCK_TRAVEL / MAX_BLOCK_FRAMES)
    sizes = np.array([one.size for one in parameters.detectors])
    return TemplateTracker(parameters.clip.shape, light, sizes, threads), longest_block
