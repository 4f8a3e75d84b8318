"""OME-Zarr stores up to version 0.5, read with the zarr library.

An image is a group whose metadata names the axes and gives their scales. It holds an array for each
resolution, of which the first is the full one. A store may also be a plate or a collection of images, which
then count as positions.
"""

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellclassify.io.stores import is_zarr
from cellclassify.io.video.axes import choose_indices, choose_position
from cellclassify.io.video.formats.array import open_chunked
from cellclassify.io.video.index import (
    SINGLE_PICTURE,
    FrameIndex,
    Metadata,
    UnreadableVideo,
    check_size,
    import_library,
)
from cellclassify.settings.groups import VideoSettings
from cellclassify.units import micrometres, seconds

_METADATA_FILES = (".zattrs", "zarr.json")  # Zarr 2 uses .zattrs, and Zarr 3 uses zarr.json.
_MAX_METADATA_BYTES = 2**26
_OME_KEYS = {"multiscales", "plate", "well", "bioformats2raw.layout"}
_LETTERS = {"time": "T", "channel": "C"}  # Any other axis gets the first letter of its name.


def is_ome_zarr(path: Path) -> bool:
    """Whether this folder is an OME-Zarr image, or a collection of them."""
    return is_zarr(path) and bool(_OME_KEYS & set(_attributes(path)))


def index_store(path: Path, settings: VideoSettings) -> FrameIndex:
    """Choose an image, and find each frame's index in the image's full-resolution array."""
    if not (images := list(_find_images(path))):
        raise UnreadableVideo("is an OME-Zarr store without any image. Copy the whole folder again.")
    position, settings = choose_position([one.relative_to(path).as_posix() for one in images], settings)
    image = images[position]
    description = _attributes(image)["multiscales"][0]
    level = image / description["datasets"][0]["path"]
    if not level.resolve().is_relative_to(image.resolve()):
        raise UnreadableVideo("refers to pixels outside its own folder. Save it again.")
    array = import_library("zarr", "OME-Zarr").open_array(level, mode="r")
    axes = _axes(description)
    if len(axes) != array.ndim or list(axes)[-2:] != ["Y", "X"]:
        raise UnreadableVideo("does not name its axes as OME-Zarr 0.5 does, ending in y and x. Use TIFF.")
    if array.ndim == 2:
        raise UnreadableVideo(SINGLE_PICTURE)
    check_size(pixels=math.prod(array.shape[-2:]))
    indices = choose_indices(array.shape[:-2], "".join(axes)[:-2], settings)
    count = len(indices) if settings.masks else _count_written(array, indices)
    files = tuple(filter(Path.is_file, [*map(image.joinpath, _METADATA_FILES), *sorted(level.rglob("*"))]))
    # A Zarr array keeps no file open, and can be pickled.
    open_frames = partial(open_chunked, array, indices)
    return FrameIndex(open_frames, count, _header(description, axes), len(indices), files)


def _attributes(group: Path) -> dict[str, Any]:
    """Return a group's OME metadata. It is read as plain JSON, so that a search does not need zarr."""
    for name in _METADATA_FILES:
        with suppress(OSError, ValueError, TypeError, AttributeError, RecursionError):
            with (group / name).open("rb") as file:
                content = json.loads(file.read(_MAX_METADATA_BYTES))
            attributes = content.get("attributes", content)
            return dict(attributes.get("ome", attributes))
    return {}


def _find_images(group: Path) -> Iterator[Path]:
    """Yield the images in a group and in the groups below it, in natural order."""
    from natsort import natsorted

    if "multiscales" in _attributes(group):
        yield group
        return
    for child in natsorted(group.iterdir(), key=lambda child: child.name):
        if child.name != "labels" and is_zarr(child):
            yield from _find_images(child)


def _axes(description: dict[str, Any]) -> dict[str, str]:
    """Return the letter and the unit of each axis. Early versions give only names, or not even those."""
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in description.get("axes", "tczyx")]
    return {_LETTERS.get(one.get("type", ""), one["name"][:1].upper()): one.get("unit", "") for one in axes}


def _header(description: dict[str, Any], axes: dict[str, str]) -> Metadata:
    """Read the calibration. Both the full resolution and the image as a whole may have a scale."""
    steps = np.ones(len(axes))
    for holder in description["datasets"][0], description:
        for transformation in holder.get("coordinateTransformations") or ():
            steps *= transformation.get("scale", 1)
    scales = {letter: (step, unit) for (letter, unit), step in zip(axes.items(), steps, strict=True)}
    return Metadata(
        source="OME-Zarr metadata",
        interval=seconds(*scales["T"]) if "T" in scales else None,
        pixel_width=micrometres(*scales["X"]),
        pixel_height=micrometres(*scales["Y"]),
    )


def _count_written(array: Any, indices: NDArray[np.int64]) -> int:
    """Count the frames, leaving out any blank frames at the end.

    Zarr fills in missing chunks, so a recording that stopped early, or a partial copy, ends in blank frames.
    """
    with open_chunked(array, indices) as get_frame:
        for index in reversed(range(len(indices))):
            frame = get_frame(index)
            if np.nan_to_num(frame).any() and (frame != array.fill_value).any():
                return index + 1
    return 0
