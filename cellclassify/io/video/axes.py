"""Choosing one series of frames from a file that also has channels, depths or positions."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cellclassify.io.video.footage import Unusable, check_size
from cellclassify.qc import Finding
from cellclassify.settings.video import VideoSettings

# Axes go by the letters that tifffile and nd2 give them. Q and I stand for an axis without a name.
_OPTIONS = {"C": "channel", "Q": "channel", "Z": "depth", "P": "position", "R": "position"}
_MAX_CHANNELS = 8  # more so-called channels are time points


def number_planes(shape: Sequence[int]) -> NDArray[np.int64]:
    """Each plane's place in the order of the file."""
    check_size(frames=math.prod(shape))
    return np.arange(math.prod(shape)).reshape(shape)


def choose_planes(planes: NDArray[np.int64], axes: str, settings: VideoSettings) -> NDArray[np.int64]:
    """The line through `planes` that runs along time, where the settings put it."""
    axes = "".join(letter for letter, size in zip(axes, planes.shape, strict=True) if size != 1)
    planes = planes.squeeze()
    time = time_axis(axes, planes.shape)
    options = [_OPTIONS.get(letter, "") if axis != time else "time" for axis, letter in enumerate(axes)]
    if "" in options or len(set(options)) < len(options):
        raise Unusable(f"has axes that cannot be told apart ({axes}: {planes.shape}). Save one time series.")
    sizes = {option: size for option, size in zip(options, planes.shape, strict=True) if option != "time"}
    chosen = choose(sizes, settings)
    return np.atleast_1d(planes[tuple(chosen.get(option, slice(None)) for option in options)])


def time_axis(axes: str, shape: Sequence[int]) -> int | None:
    """Programs that know nothing of time store it without a name, as slices or even as channels."""
    for candidate in "TIQZC":
        for axis, (letter, size) in enumerate(zip(axes, shape, strict=True)):
            if letter == candidate and size > (_MAX_CHANNELS if letter == "C" else 1):
                return axis
    return None


def choose(sizes: dict[str, int], settings: VideoSettings) -> dict[str, int]:
    """The user's choice for each option in `sizes`. A choice that the file cannot honour is an error."""
    given = {option: getattr(settings, option) for option in _OPTIONS.values()}
    if needed := [option for option in sizes if given[option] is None]:
        has = " and ".join(f"{size} {option}s" for option, size in sizes.items())
        flags = " and ".join(f"--{option} (0 to {sizes[option] - 1})" for option in needed)
        raise Unusable(Finding("choose_axis", f"has {has}. Choose with {flags}."))
    for option, choice in given.items():
        if choice and choice >= (size := sizes.get(option, 1)):
            remedy = f"Choose from 0 to {size - 1}" if size > 1 else f"It has only one; leave out --{option}"
            raise Unusable(Finding("choose_axis", f"has no {option} {choice}. {remedy}."))
    return {option: given[option] for option in sizes}
