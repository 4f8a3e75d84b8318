"""Nikon ND2 files."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import nd2
import numpy as np
from nd2.structures import TimeLoop
from numpy.typing import NDArray

from cellclassify.io.video.axes import choose_planes, number_planes
from cellclassify.io.video.footage import (
    Footage,
    Frame,
    FrameGetter,
    Metadata,
    aspect_of,
    check_size,
    count_leading,
    cut_short,
)
from cellclassify.settings.video import VideoSettings


def index_file(path: Path, settings: VideoSettings) -> Footage:
    """Find the picture and channel of each frame."""
    with warnings.catch_warnings(action="ignore"), nd2.ND2File(path) as file:
        check_size(pixels=file.sizes.get("Y", 1) * file.sizes.get("X", 1))
        sizes = {axis: size for axis, size in file.sizes.items() if axis not in "YXS"}
        planes = choose_planes(number_planes(list(sizes.values())), "".join(sizes), settings)
        # The channel comes last, and all channels of a moment are stored as one picture.
        pictures, channels = np.divmod(planes, sizes.get("C", 1))
        count = count_leading(pictures < file.attributes.sequenceCount)
        return Footage(
            connect=partial(_connect, path, pictures, channels if "C" in sizes else None),
            count=count,
            header=_header(file, pictures[:count]),
            warnings=cut_short(count, len(planes)),
        )


def _header(file: nd2.ND2File, pictures: NDArray[np.int64]) -> Metadata:
    """The period, the stamps and the pixel size."""
    # An uncalibrated file reports pixels of 1 µm.
    channels = None if file.is_legacy else file.metadata.channels
    is_calibrated = channels[0].volume.axesCalibrated[0] if channels else file.voxel_size().x != 1
    width, height, _ = file.voxel_size() if is_calibrated else (None, None, None)
    periods = [loop.parameters.periodMs for loop in file.experiment if isinstance(loop, TimeLoop)]
    return Metadata(
        source="ND2 metadata",
        interval=periods[0] / 1000 if periods else None,
        times=_time_stamps(file, pictures),
        pixel_width=width,
        aspect=aspect_of(width, height),
    )


def _time_stamps(file: nd2.ND2File, pictures: NDArray[np.int64]) -> NDArray[np.float64] | None:
    """Each picture's time in seconds. None if any has none."""
    # Among the events are also some, such as a stimulus, that are not pictures.
    stamps = {event.get("Index"): event.get("Time [s]") for event in file.events()}
    times = np.array([stamps.get(picture) for picture in pictures.tolist()], float)
    return times if np.isfinite(times).all() else None


@contextmanager
def _connect(
    path: Path, pictures: NDArray[np.int64], channels: NDArray[np.int64] | None
) -> Iterator[FrameGetter]:
    """Frames through the nd2 library."""
    with nd2.ND2File(path) as file:

        def get_frame(index: int) -> Frame:
            picture = file.read_frame(pictures[index])
            # A copy, because the picture views a memory map that closes with the file.
            return (picture if channels is None else picture[channels[index]]).copy()

        yield get_frame
