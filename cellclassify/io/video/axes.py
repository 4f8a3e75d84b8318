"""Choosing one time series from a file that also has channels, depths or stage positions.

Such a file is a grid of 2-D planes. One axis of the grid is time, and the user must choose an index along
each of the others. A missing choice is an error, so that channels are never mixed or picked silently.
In a colour video without channels, --channel chooses a colour instead.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from cellclassify.io.video.index import FrameGetter, FrameIndex, Opener, UnreadableVideo, check_size
from cellclassify.qc.messages import video as messages
from cellclassify.settings.groups import VideoSettings

# This gives the flag that chooses along each axis. The letters are those of tifffile and nd2. Q and I stand
# for an axis without a name.
_OPTIONS = {"C": "channel", "Q": "channel", "Z": "depth", "P": "position", "R": "position"}
_MAX_CHANNELS = 8  # A channel axis that is longer than this may really be time.


def number_planes(shape: Sequence[int]) -> NDArray[np.int64]:
    """Return a grid of this shape that numbers the planes in the order of the file."""
    check_size(frames=math.prod(shape))
    return np.arange(math.prod(shape)).reshape(shape)


def choose_planes(planes: NDArray[np.int64], axes: str, settings: VideoSettings) -> NDArray[np.int64]:
    """Return the numbers of the planes along the time axis, at the chosen channel, depth and position."""
    axes = "".join(letter for letter, size in zip(axes, planes.shape, strict=True) if size != 1)
    planes = planes.squeeze()
    time = time_axis(axes, planes.shape)
    options = [_OPTIONS.get(letter, "") if axis != time else "time" for axis, letter in enumerate(axes)]
    if "" in options or len(set(options)) < len(options):
        raise UnreadableVideo(
            f"has axes that cannot be told apart ({axes}: {planes.shape}). Save one time series."
        )
    sizes = {option: size for option, size in zip(options, planes.shape, strict=True) if option != "time"}
    chosen = choose(sizes, settings)
    return np.atleast_1d(planes[tuple(chosen.get(option, slice(None)) for option in options)])


def choose_indices(shape: Sequence[int], axes: str, settings: VideoSettings) -> NDArray[np.int64]:
    """Like `choose_planes` for a whole grid, but return each frame's index along every axis."""
    return np.column_stack(np.unravel_index(choose_planes(number_planes(shape), axes, settings), shape))


def time_axis(axes: str, shape: Sequence[int]) -> int | None:
    """Find the axis that is most likely to be time.

    Programs that have no time axis store time as an unnamed axis, as depth slices or even as channels, so
    those are tried in that order.
    """
    for candidate in "TIQZC":
        for axis, (letter, size) in enumerate(zip(axes, shape, strict=True)):
            if letter == candidate and size > (_MAX_CHANNELS if letter == "C" else 1):
                return axis
    return None


def choose_position(names: Sequence[str], settings: VideoSettings) -> tuple[int, VideoSettings]:
    """Choose among the named recordings of one file. The returned settings have --position cleared."""
    sizes = {"position": len(names)}
    if len(names) > 1 and settings.position is None:
        raise UnreadableVideo(messages.choose_axis(sizes, needed=["position"], names=names))
    chosen = choose(sizes, VideoSettings(position=settings.position or 0))
    return chosen["position"], replace(settings, position=None)


def choose(sizes: dict[str, int], settings: VideoSettings) -> dict[str, int]:
    """Return the user's index for each axis in `sizes`.

    A choice that is missing, or that the file does not have, is an error. A format without such axes passes
    no sizes, so that a stray --channel is refused.
    """
    given = {option: getattr(settings, option) for option in _OPTIONS.values()}
    if needed := [option for option in sizes if given[option] is None]:
        raise UnreadableVideo(messages.choose_axis(sizes, needed=needed))
    for option, choice in given.items():
        if choice and choice >= sizes.get(option, 1):
            raise UnreadableVideo(messages.choose_axis(sizes, wrong=(option, choice)))
    return {option: given[option] for option in sizes}


def index_channel(index: Callable[[VideoSettings], FrameIndex], settings: VideoSettings) -> FrameIndex:
    """Call a reader, and apply --channel to the colours if the video turns out to have no channels."""
    if settings.channel is None or settings.masks:
        return index(settings)
    try:
        whole = index(replace(settings, channel=None))
    # Usually this means that the video needs a channel. Any other error is raised again by the second call.
    except UnreadableVideo:
        return index(settings)
    if whole.count < 2:
        return whole
    open_colours = whole.open_colours or whole.open_frames
    with open_colours() as get_frame:
        first = get_frame(0)
    has_colours = first.ndim == 3 and first.shape[2] >= 3
    choose({"channel": 3 if has_colours else 1}, VideoSettings(channel=settings.channel))
    # Most movies store even grey pictures as colour. For such a movie, channel 0 is read as the brightness,
    # which is quicker and more exact.
    if not has_colours or (settings.channel == 0 and (first[..., :3] == first[..., :1]).all()):
        return whole
    return replace(whole, open_frames=partial(_open_colour, open_colours, settings.channel))


@contextmanager
def _open_colour(open_colours: Opener, colour: int) -> Iterator[FrameGetter]:
    """Give access to one colour of the frames."""
    with open_colours() as get_frame:
        yield lambda index: np.ascontiguousarray(get_frame(index)[..., colour])
