"""The one pass over a video, in which the follower holds what it can and the finder sees to the rest."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from cellclassify.io.video import Video
from cellclassify.progress import Progress
from cellclassify.tracking.arrays import Flags, Image, Integers, Reals
from cellclassify.tracking.choose import Choice
from cellclassify.tracking.filters import batches, quantile
from cellclassify.tracking.finder import Finder, belongs_to
from cellclassify.tracking.objects import Objects, Tracks
from cellclassify.tracking.pace import REPEAT, find_repeats, mean_square_change
from cellclassify.tracking.samples import Pyramid
from cellclassify.tracking.shading import fit_light
from cellclassify.tracking.threads import Threads
from cellclassify.tracking.trial import STEADY

if TYPE_CHECKING:
    from cellclassify.tracking.follower import Follower

BLOCK_BYTES = 84e6  # of the frames of one block, which bounds the memory
SHORTEST_BLOCK, LONGEST_BLOCK = 12, 64  # frames
BLOCK_TRAVEL = 2  # cell sizes that the faster cells swim within a block
SMALL_STEP = 0.15  # of a cell's width: up to this usual step, following is tried
WATCHED_CELLS = 6  # whose rows of pixels show whether a frame is a repeat
WATCHED_ROWS = np.s_[::4]  # the same without a follower
WITNESSES, MASK_WITNESSES = 2, 5  # objects in a frame: fewer may well all stand still at once


@dataclass(frozen=True)
class Scan:
    """Everything that was seen in a video."""

    followed: Tracks
    found: Objects  # what the follower did not hold, in order of frame
    is_repeat: Flags  # of each frame of the video


def scan_video(video: Video, choice: Choice, threads: Threads, progress: Progress) -> Scan:
    """Find or follow the objects in every frame of the clip."""
    clip, finder = choice.clip, choice.finder
    if finder is None:
        return Scan(Tracks.join([]), Objects.join([]), np.zeros(len(video), bool))
    follower, longest = _follower(choice, threads)
    length = max(SHORTEST_BLOCK, min(longest, BLOCK_BYTES / video.dtype.itemsize / np.prod(video.shape[1:])))
    spans = np.array_split(clip.frames, np.ceil(len(clip.frames) / length))
    blocks = _read_ahead(
        clip.read(video, clip.frames), list(map(len, spans)), finder if follower else None, threads
    )

    found, changes, previous = [], [], list[Image]()
    for number, (frames, last) in enumerate(blocks):
        start, first = (
            int(spans[number][0]),
            None if number or not follower else finder.find(Pyramid(frames[:1])),
        )
        held = follower.advance(start, frames, first, last) if follower else Objects.join([])
        if held is not None:
            objects = _find_in_all(finder, frames, threads)
            found.append(objects.take(~belongs_to(objects, held)).later(start))
        changes.append(
            threads.start(partial(_change, previous, frames, _watched_rows(follower, clip.shape[0])))
        )
        previous = [frames[-1].copy()]  # a view would keep its whole part of the file mapped
        progress("Finding cells", number + 1, len(spans))

    followed, rest = follower.finish() if follower else Tracks.join([]), Objects.join(found)
    change = np.concatenate([each.result() for each in changes])
    is_repeat = _repeats(change, len(followed.objects) + len(rest), bool(choice.looks))
    return Scan(followed, rest, np.pad(is_repeat, (clip.frames.start, len(video) - clip.frames.stop)))


def _follower(choice: Choice, threads: Threads) -> tuple["Follower | None", float]:
    """A follower, if most cells move little and keep their looks, and the longest block that suits it."""
    if choice.stretch is None or choice.polarity == "mixed" or choice.steadiness < STEADY:
        return None, LONGEST_BLOCK
    look, objects = choice.looks[0], choice.stretch.objects
    linked = (objects.size > look.size / 2) & ~objects.cut & (np.diff(choice.stretch.owner, append=-1) == 0)
    steps = np.abs(np.diff(objects.centre, append=0))[linked]
    if not len(steps) or quantile(steps / objects.minor[linked], 0.75) > SMALL_STEP:
        return None, LONGEST_BLOCK
    from cellclassify.tracking.follower import Follower  # numba takes a third of a second to load

    fast = max(quantile(steps / objects.size[linked], 0.95), BLOCK_TRAVEL / LONGEST_BLOCK)
    return Follower(
        choice.clip.shape, fit_light(look.background.lamp, look.level), threads
    ), BLOCK_TRAVEL / fast


def _read_ahead(
    frames: Iterator[Image], lengths: list[int], finder: Finder | None, threads: Threads
) -> Iterator[tuple[list[Image], Objects]]:
    """Blocks of frames, each with the objects in its last. The next is prepared in the background."""

    def read(length: int) -> tuple[list[Image], Objects]:
        block = list(islice(frames, length))
        return block, finder.find(Pyramid(block[-1:])) if finder else Objects.join([])

    coming = threads.start(partial(read, lengths[0]))
    for length in lengths[1:]:
        ready, coming = coming.result(), threads.start(partial(read, length))
        yield ready
    yield coming.result()


def _find_in_all(finder: Finder, frames: list[Image], threads: Threads) -> Objects:
    """The objects in each of these frames."""
    return Objects.join(
        threads.map(lambda part: finder.find(Pyramid(frames[part])).later(part.start), batches(frames))
    )


def _watched_rows(follower: "Follower | None", height: int) -> Integers | slice:
    """The rows of pixels in which to look for change. With a follower, some that it has read anyway."""
    if follower is None or not len(places := follower.places.centre[:WATCHED_CELLS]):
        return WATCHED_ROWS
    return np.clip(places.imag, 0, height - 1).astype(int)


def _change(previous: list[Image], frames: list[Image], rows: Integers | slice) -> Reals:
    """Each frame's change from the one before. `previous` holds the last of the block before, if any."""
    return mean_square_change([frame[rows] for frame in previous + frames])[len(previous) :]


def _repeats(change: Reals, n_objects: int, has_noise: bool) -> Flags:
    """Which frames are repeats. A cell that halts looks like a near copy, and in masks like an exact one."""
    if has_noise:
        return find_repeats(change, REPEAT if n_objects >= WITNESSES * len(change) else 0)
    return find_repeats(change, 0) & (n_objects >= MASK_WITNESSES * len(change))
