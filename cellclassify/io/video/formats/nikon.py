"""Nikon ND2 files, read with the nd2 library.

The file is a sequence of pictures, each of which holds all the channels of one moment. A frame is therefore
located by a picture and a channel.
"""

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
from cellclassify.io.video.index import Frame, FrameGetter, FrameIndex, Metadata, check_size, count_leading
from cellclassify.settings.groups import VideoSettings


def index_file(path: Path, settings: VideoSettings) -> FrameIndex:
    """Find the picture and channel of each frame."""
    with warnings.catch_warnings(action="ignore"), nd2.ND2File(path) as file:
        check_size(pixels=file.sizes.get("Y", 1) * file.sizes.get("X", 1))
        sizes = {axis: size for axis, size in file.sizes.items() if axis not in "YXS"}
        planes = choose_planes(number_planes(list(sizes.values())), "".join(sizes), settings)
        # The channel is the last axis, so dividing by its length separates the picture from the channel.
        pictures, channels = np.divmod(planes, sizes.get("C", 1))
        count = count_leading(pictures < file.attributes.sequenceCount)
        open_frames = partial(_open_frames, path, pictures, channels if "C" in sizes else None)
        return FrameIndex(open_frames, count, _header(file, pictures[:count]), declared=len(planes))


def _header(file: nd2.ND2File, pictures: NDArray[np.int64]) -> Metadata:
    """Read the frame interval, the time stamps and the pixel size."""
    # An uncalibrated file reports pixels of 1 µm.
    channels = None if file.is_legacy else file.metadata.channels
    is_calibrated = channels[0].volume.axesCalibrated[0] if channels else file.voxel_size().x != 1
    width, height, _ = file.voxel_size() if is_calibrated else (None, None, None)
    periods = [loop.parameters.periodMs for loop in file.experiment if isinstance(loop, TimeLoop)]
    # Some events, such as a stimulus, are not pictures.
    stamps = {event.get("Index"): event.get("Time [s]") for event in file.events()}
    times = np.array([stamps.get(picture) for picture in pictures.tolist()], float)
    return Metadata(
        source="ND2 metadata",
        interval=periods[0] / 1000 if periods else None,
        times=times if np.isfinite(times).all() else None,
        pixel_width=width,
        pixel_height=height,
    )


@contextmanager
def _open_frames(
    path: Path, pictures: NDArray[np.int64], channels: NDArray[np.int64] | None
) -> Iterator[FrameGetter]:
    """Give access to the frames through the nd2 library."""
    with nd2.ND2File(path) as file:

        def get_frame(index: int) -> Frame:
            picture = file.read_frame(pictures[index])
            # Copy the picture, because it is a view of a memory map that closes with the file.
            return (picture if channels is None else picture[channels[index]]).copy()

        yield get_frame
