"""Choosing one series of frames from a file that also has channels, depths or positions."""

import math
from collections.abc import Sequence

from cellclassify.settings.video import VideoSettings
from cellclassify.video.footage import Unusable, check_size

# Axes go by the letters that tifffile and nd2 give them. Q and I stand for an axis without a name.
OPTIONS = {"C": "channel", "Q": "channel", "Z": "depth", "P": "position", "R": "position"}
MAX_CHANNELS = 8


def choose_planes(axes: Sequence[tuple[str, int]], settings: VideoSettings) -> range:
    """The numbers of the planes that make up the video, given the file's axes, slowest first."""
    axes = [(letter, size) for letter, size in axes if size != 1]
    check_size(frames=math.prod(size for _, size in axes))
    time = _time_axis(axes)
    others = {index: axis for index, axis in enumerate(axes) if index != time}
    sizes = {OPTIONS.get(letter, letter): size for letter, size in others.values()}
    if len(sizes) < len(others) or not set(sizes) <= set(OPTIONS.values()):
        listed = ", ".join(f"{letter} = {size}" for letter, size in axes)
        raise Unusable(f"has axes that cannot be chosen from ({listed}). Save one time series of it.")
    chosen = _choices(sizes, settings)

    strides = [math.prod(size for _, size in axes[index + 1 :]) for index in range(len(axes))]
    first = sum(chosen[OPTIONS[letter]] * strides[index] for index, (letter, _) in others.items())
    if time is None:
        return range(first, first + 1)
    return range(first, first + axes[time][1] * strides[time], strides[time])


def _time_axis(axes: list[tuple[str, int]]) -> int | None:
    """Programs that know nothing of time store it without a name, as slices or even as channels."""
    for candidate in "TIQZC":
        for index, (letter, size) in enumerate(axes):
            if letter == candidate and (letter != "C" or size > MAX_CHANNELS):
                return index
    return None


def _choices(sizes: dict[str, int], settings: VideoSettings) -> dict[str, int]:
    given = {option: getattr(settings, option) for option in OPTIONS.values()}
    if needed := [option for option in sizes if given[option] is None]:
        has = " and ".join(f"{size} {option}s" for option, size in sizes.items())
        flags = " and ".join(f"--{option} (0 to {sizes[option] - 1})" for option in needed)
        raise Unusable(f"has {has} besides time. Choose with {flags}.")
    for option, choice in given.items():
        if choice and choice >= (size := sizes.get(option, 1)):
            remedy = f"Choose from 0 to {size - 1}" if size > 1 else f"It has only one; leave out --{option}"
            raise Unusable(f"has no {option} {choice}. {remedy}.")
    return given
