"""The one pass over a video, in which the follower holds what it can and the finder sees to the rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from cellclassify.progress import Progress
from cellclassify.tracking.arrays import Flags, Image, Reals
from cellclassify.tracking.choose import Choice
from cellclassify.tracking.filters import batches, quantile
from cellclassify.tracking.finder import Finder, belongs_to
from cellclassify.tracking.objects import Objects, Tracks
from cellclassify.tracking.pace import REPEAT, find_repeats, mean_square_change
from cellclassify.tracking.samples import Pyramid
from cellclassify.tracking.shading import fit_light
from cellclassify.tracking.threads import Threads
from cellclassify.tracking.trial import STEADY
from cellclassify.video import Video

if TYPE_CHECKING:
    from cellclassify.tracking.follower import Follower

BLOCK_BYTES = 64e6
BLOCK_FRAMES = (12, 64)
BLOCK_TRAVEL = 2  # cell sizes that the faster cells swim within a block
SMALL_STEP = 0.15  # of a cell's width: up to this usual step, following is tried
WATCHED_ROWS = 6  # of pixels, through as many cells, that show whether a frame is a repeat


@dataclass(frozen=True)
class Scan:
    followed: Tracks
    found: Objects  # what the follower did not hold, in order of frame
    is_repeat: Flags  # of each frame of the video


def scan_video(video: Video, choice: Choice, threads: Threads, progress: Progress) -> Scan:
    """Find or follow the objects in every frame of the clip."""
    clip, finder, follower = choice.clip, choice.finder, None
    if finder is None:
        return Scan(Tracks.join([]), Objects.join([]), np.zeros(len(video), bool))
    length = int(np.clip(BLOCK_BYTES / video.dtype.itemsize / np.prod(video.shape[1:]), *BLOCK_FRAMES))
    if (step := _step_if_followable(choice)) is not None:
        from cellclassify.tracking.cell import Block
        from cellclassify.tracking.follower import Follower

        follower = Follower(
            clip.shape, fit_light(choice.looks[0].background.lamp, choice.looks[0].level), threads
        )
        length = int(np.clip(BLOCK_TRAVEL / max(step, 1e-9), BLOCK_FRAMES[0], length))
    frames = clip.read(video, clip.frames)
    spans = [
        range(part[0], part[-1] + 1) for part in np.array_split(clip.frames, -(-len(clip.frames) // length))
    ]

    def read(span: range) -> tuple[list[Image], Objects | None]:
        block = list(islice(frames, len(span)))
        return block, finder.find(Pyramid(block[-1:])) if follower else None

    found, changes, previous = [], [], list[Image]()
    coming = threads.start(partial(read, spans[0]))
    for number, span in enumerate(spans, 1):
        block, last = coming.result()
        if number < len(spans):
            coming = threads.start(partial(read, spans[number]))
        held: Objects | None = Objects.join([])
        if follower and last is not None:
            held = follower.advance(
                span.start, Block.of(block), finder.find(Pyramid(block[:1])) if number == 1 else None, last
            )
        if held is not None:
            objects = _find_in_all(finder, block, threads)
            found.append(objects.take(~belongs_to(objects, held)).later(span.start))
        changes.append(_change(previous + block, follower)[len(previous) :])
        previous = [block[-1].copy()]  # a view would keep its whole part of the file mapped
        progress("Finding cells", number, len(spans))
    followed, rest = follower.finish() if follower else Tracks.join([]), Objects.join(found)
    # A lone cell that halts looks like a repeat, unless the copy is exact.
    tolerance = REPEAT if len(followed.objects) + len(rest) >= 2 * len(clip.frames) else 0
    is_repeat = find_repeats(np.concatenate(changes), tolerance)
    return Scan(followed, rest, np.pad(is_repeat, (clip.frames.start, len(video) - clip.frames.stop)))


def _step_if_followable(choice: Choice) -> float | None:
    """The faster cells' step, as a share of their size, if most cells move little and keep their looks."""
    if choice.stretch is None or choice.polarity == "mixed":
        return None
    tracks, objects = choice.stretch, choice.stretch.objects
    is_cell = objects.size > choice.looks[0].size / 2
    linked = is_cell & ~objects.cut & (np.diff(tracks.owner, append=-1) == 0)
    if not linked.any() or choice.steadiness < STEADY:
        return None
    steps = np.abs(np.diff(objects.centre, append=0))[linked]
    if quantile(steps / objects.minor[linked], 0.75) > SMALL_STEP:
        return None
    return quantile(steps / objects.size[linked], 0.95)


def _find_in_all(finder: Finder, block: list[Image], threads: Threads) -> Objects:
    jobs = batches(block)
    parts = [Objects.join([])] * len(jobs)

    def find(job: int) -> None:
        parts[job] = finder.find(Pyramid(block[jobs[job]])).later(jobs[job].start)

    threads.each(find, len(jobs))
    return Objects.join(parts)


def _change(frames: Sequence[Image], follower: "Follower | None") -> Reals:
    """Each frame's change. With a follower, only in rows that it has read anyway."""
    if follower is None or not len(places := follower.places.centre[:WATCHED_ROWS]):
        return mean_square_change([frame[::4] for frame in frames])
    rows = np.clip(places.imag, 0, len(frames[0]) - 1).astype(int)
    return mean_square_change([frame[rows] for frame in frames])
