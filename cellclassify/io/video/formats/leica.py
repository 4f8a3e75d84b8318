"""Leica LIF files, read with the liffile library.

A LIF file is a project that may hold many images. Single snapshots are ignored. Each of the other images, and
each tile of a tile scan, counts as a position.
"""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellclassify.io.video.axes import choose_indices, choose_position
from cellclassify.io.video.index import (
    SINGLE_PICTURE,
    FrameGetter,
    FrameIndex,
    Metadata,
    UnreadableVideo,
    check_size,
    import_library,
)
from cellclassify.settings.groups import VideoSettings
from cellclassify.units import micrometres, seconds

_X, _Y, _TIME = 1, 2, 4  # The metadata numbers the dimensions in this way.
_TILE = "M"


def index_file(path: Path, settings: VideoSettings) -> FrameIndex:
    """Choose an image, and find each frame's index along its axes."""
    with import_library("liffile", "LIF").LifFile(path) as lif:
        number, tile, settings = _choose_image(list(lif.images), settings)
        image = lif.images[number]
        check_size(pixels=image.sizes["Y"] * image.sizes["X"])
        across, down = (int(_dimension(image, axis).get("BytesInc")) for axis in (_X, _Y))
        if down != across * image.sizes["X"]:  # liffile would shear such frames.
            raise UnreadableVideo("has rows that are padded or interleaved. In LAS X, export it as TIFF.")
        sizes = {axis: size for axis, size in image.sizes.items() if axis not in ("Y", "X", "S", _TILE)}
        axes = "".join(axis if axis in ("T", "C", "Z") else "?" for axis in sizes)
        planes = choose_indices(list(sizes.values()), axes, settings)
        indices = dict(zip(sizes, planes.T, strict=True))
        if _TILE in image.sizes:
            indices[_TILE] = np.full(len(planes), tile)
        count = bisect_left(range(len(planes)), True, key=lambda index: _is_lost(image, indices, index))
        return FrameIndex(partial(_open_frames, path, number, indices), count, _header(image), len(planes))


def _choose_image(images: list[Any], settings: VideoSettings) -> tuple[int, int, VideoSettings]:
    """Return the numbers of the chosen image and of its tile, and the settings without that choice."""
    planar = {n: one for n, one in enumerate(images) if not one.is_flim and {"X", "Y"} <= set(one.sizes)}
    # As in other formats, depth stands in for time only if nothing has a time axis.
    videos = [n for n in planar if "T" in planar[n].sizes] or [n for n in planar if "Z" in planar[n].sizes]
    if not videos:
        raise UnreadableVideo(SINGLE_PICTURE)
    check_size(frames=sum(planar[number].sizes.get(_TILE, 1) for number in videos))
    names = {
        (number, tile): planar[number].path + (f" (tile {tile})" if _TILE in planar[number].sizes else "")
        for number in videos
        for tile in range(planar[number].sizes.get(_TILE, 1))
    }
    position, settings = choose_position(list(names.values()), settings)
    return *list(names)[position], settings


def _dimension(image: Any, number: int) -> Any:
    """The XML element that describes a dimension, or None."""
    return image.xml_element.find(f"./Data/Image//DimensionDescription[@DimID='{number}']")


def _header(image: Any) -> Metadata:
    """Read the frame interval, the time stamps and the pixel size."""
    stamps, n_times, times = image.timestamps, image.sizes.get("T"), None
    # Every plane has a stamp, and the first of each time point is used. The stamps of a tile scan are
    # ignored, because they do not show which tile each belongs to.
    if stamps is not None and n_times and len(stamps) and not (len(stamps) % n_times or _TILE in image.sizes):
        times = (np.sort(stamps)[:: len(stamps) // n_times] - stamps.min()) / np.timedelta64(1, "s")
    return Metadata(
        source="LIF metadata",
        interval=seconds(*_step(image, _TIME)),
        times=times,
        pixel_width=micrometres(*_step(image, _X)),
        pixel_height=micrometres(*_step(image, _Y)),
    )


def _step(image: Any, dimension: int) -> tuple[float | None, str]:
    """Return the step along a dimension, and its unit. The stated length runs from first to last element."""
    found = _dimension(image, dimension)
    if found is None or (n_steps := int(found.get("NumberOfElements")) - 1) < 1:
        return None, ""
    return abs(float(found.get("Length"))) / n_steps, found.get("Unit")


def _read_frame(image: Any, indices: dict[str, NDArray[np.intp]], index: int) -> Any:
    """Read the pixels of one frame."""
    return image.frame(**{axis: int(along[index]) for axis, along in indices.items()})


def _is_lost(image: Any, indices: dict[str, NDArray[np.intp]], index: int) -> bool:
    """Whether a frame lies beyond the end of the file."""
    try:
        _read_frame(image, indices, index)
    except (OSError, ValueError):  # Which of the two is raised depends on the release of liffile.
        return True
    return False


@contextmanager
def _open_frames(path: Path, number: int, indices: dict[str, NDArray[np.intp]]) -> Iterator[FrameGetter]:
    """Give access to the frames through liffile."""
    with import_library("liffile", "LIF").LifFile(path) as lif:
        yield partial(_read_frame, lif.images[number], indices)
