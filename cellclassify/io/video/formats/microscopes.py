"""The files of microscopes: Nikon ND2, Zeiss CZI, Leica LIF and OME-Zarr.

Each holds a grid of planes with named axes, and a library reads its pixels. The readers here only pass the
axes to the user's `Selection`, and find the calibration. Scenes, series and tiles all count as positions.
"""

import json
import math
import warnings
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellclassify.errors import missing_extra
from cellclassify.io.stores import is_zarr
from cellclassify.io.video.formats.array import open_chunked
from cellclassify.io.video.index import (
    SINGLE_PICTURE,
    Frame,
    FrameGetter,
    FrameIndex,
    Metadata,
    Selection,
    Series,
    UnreadableVideo,
    check_size,
    count_leading,
)
from cellclassify.units import micrometres, seconds

# Each of our axes is made from these CZI dimensions. Blocks, scenes and mosaic tiles all count as positions.
_CZI_AXES = {"T": "T", "C": "C", "Z": "Z", "P": "BSM"}
_CZI_ZSTD, _CZI_ZSTD_WITH_HEADER = 5, 6  # These are codes of compression.
_LIF_X, _LIF_Y, _LIF_TIME = 1, 2, 4  # The metadata numbers the dimensions in this way.
_LIF_TILE = "M"
_ZARR_METADATA = (".zattrs", "zarr.json")  # Zarr 2 uses .zattrs, and Zarr 3 uses zarr.json.
_MAX_METADATA_BYTES = 2**26


def _import_library(name: str) -> Any:
    """Import an optional library, or refuse the file with advice on how to install it."""
    try:
        return import_module(name)
    except ImportError:
        raise UnreadableVideo(str(missing_extra("reading this format", "microscopy"))) from None


def index_nd2(path: Path, selection: Selection) -> FrameIndex:
    """Index an ND2 file. It is a sequence of pictures, each of which holds all the channels of one moment."""
    import nd2

    with warnings.catch_warnings(action="ignore"), nd2.ND2File(path) as file:
        check_size(pixels=file.sizes.get("Y", 1) * file.sizes.get("X", 1))
        sizes = {axis: size for axis, size in file.sizes.items() if axis not in "YXS"}
        series = selection.choose_series("".join(sizes), list(sizes.values()))
        planes = np.ravel_multi_index(series.at(np.arange(series.n_frames)), list(sizes.values()))
        # The channel is the last axis, so dividing by its length separates the picture from the channel.
        pictures, channels = np.divmod(planes, sizes.get("C", 1))
        count = count_leading(pictures < file.attributes.sequenceCount)
        header = _nd2_header(file, pictures[:count])
    return FrameIndex(partial(_open_nd2, path, pictures, channels), count, header, declared=len(planes))


def _nd2_header(file: Any, pictures: NDArray[np.int64]) -> Metadata:
    """Read the frame interval, the time stamps and the pixel size."""
    # An uncalibrated file reports pixels of 1 µm.
    channels = None if file.is_legacy else file.metadata.channels
    is_calibrated = channels[0].volume.axesCalibrated[0] if channels else file.voxel_size().x != 1
    width, height, _ = file.voxel_size() if is_calibrated else (None, None, None)
    periods = [loop.parameters.periodMs for loop in file.experiment if loop.type == "TimeLoop"]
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
def _open_nd2(path: Path, pictures: NDArray[np.int64], channels: NDArray[np.int64]) -> Iterator[FrameGetter]:
    """Give access to the frames through the nd2 library."""
    import nd2

    with nd2.ND2File(path) as file:

        def get_frame(index: int) -> Frame:
            picture = file.read_frame(pictures[index])
            # Copy the picture, because it is a view of a memory map that closes with the file.
            return (picture[channels[index]] if "C" in file.sizes else picture).copy()

        yield get_frame


def index_czi(path: Path, selection: Selection) -> FrameIndex:
    """Index a CZI file. It is a directory of subblocks, each of which holds one plane and gives its place."""
    # czifile warns of every optional part that a file lacks.
    with warnings.catch_warnings(action="ignore"), _import_library("czifile").CziFile(str(path)) as czi:
        grid = _czi_grid(czi.subblock_directory)
        planes = grid[selection.choose_series("".join(_CZI_AXES), grid.shape).at(slice(None))]
        entries = planes[: count_leading(planes >= 0)]
        header = _czi_header(czi, entries, n_times=len(grid))
    return FrameIndex(partial(_open_czi, path, entries), len(entries), header, declared=len(planes))


def _czi_grid(directory: Any) -> NDArray[np.int64]:
    """Return the number of the subblock at each place along `_CZI_AXES`, or -1 where there is none."""
    # Leave out the low-resolution copies of an image pyramid, and any subblocks that lie in another file.
    numbers = [n for n, one in enumerate(directory) if one.shape == one.stored_shape and not one.file_part]
    if not numbers:
        raise ValueError("it holds no image")
    places = [_place_of(directory[number]) for number in numbers]
    along = ([[place.get(name, 0) for name in names] for place in places] for names in _CZI_AXES.values())
    indices = [np.unique(values, axis=0, return_inverse=True)[1].ravel() for values in along]
    shape = [int(index.max()) + 1 for index in indices]
    check_size(frames=math.prod(shape))
    grid = np.full(shape, -1)
    grid[tuple(indices)] = numbers
    if np.count_nonzero(grid >= 0) < len(numbers):
        raise UnreadableVideo(
            "has several images for one time, channel, depth and scene, such as phases or views. In ZEN, "
            "process it or save one time series."
        )
    return grid


def _has_new_api(entry: Any) -> bool:
    """Whether an entry comes from czifile's new API. On Python 3.11, pip installs the version of 2019."""
    return hasattr(entry, "dims")


def _place_of(entry: Any) -> dict[str, int]:
    """Return a subblock's index along each of its dimensions."""
    check_size(pixels=math.prod(map(int, entry.shape[:-1])))
    if _has_new_api(entry):
        scene = {"S": entry.scene_index, "M": entry.mosaic_index}
        return dict(zip(entry.dims, entry.start, strict=True)) | scene
    return {dimension.dimension: dimension.start for dimension in entry.dimension_entries}


def _subblock(czi: Any, number: int) -> Any:
    """Return the subblock of an entry in the directory."""
    entry = czi.subblock_directory[number]
    return entry.read_segment_data(czi) if _has_new_api(entry) else entry.data_segment()


def _czi_header(czi: Any, entries: NDArray[np.int64], n_times: int) -> Metadata:
    """Read the frame interval, the time stamps and the pixel size."""
    from defusedxml.ElementTree import fromstring

    root = fromstring(czi.metadata() or "<none/>")
    x, y = (micrometres(root.findtext(f".//Scaling/Items/Distance[@Id='{one}']/Value"), "m") for one in "XY")
    interval = seconds(root.findtext(".//Image/Dimensions/T/Positions/Interval/Increment"), "s")
    lists = (one.data() for one in czi.attachments() if one.attachment_entry.name == "TimeStamps")
    times = next((np.asarray(stamps, float) for stamps in lists if len(stamps) == n_times > 1), None)
    # A program that rewrites a CZI stamps each subblock anew, so the subblocks' stamps are the last resort.
    if times is None and not interval:
        times = _subblock_times(czi, entries)
    return Metadata(source="CZI metadata", interval=interval, times=times, pixel_width=x, pixel_height=y)


def _subblock_times(czi: Any, entries: NDArray[np.int64]) -> NDArray[np.float64] | None:
    """Return the seconds since the first of these subblocks was acquired, or None if one has no stamp."""
    moments = []
    for number in entries:
        subblock = _subblock(czi, number)
        xml = subblock.metadata() if _has_new_api(subblock.directory_entry) else subblock.metadata(raw=True)
        if not (text := xml.partition("<AcquisitionTime>")[2].partition("<")[0]):
            return None
        moments.append(datetime.fromisoformat(text))
    return np.array([(moment - moments[0]).total_seconds() for moment in moments])


@contextmanager
def _open_czi(path: Path, entries: NDArray[np.int64]) -> Iterator[FrameGetter]:
    """Give access to the frames through czifile."""
    with _import_library("czifile").CziFile(str(path)) as czi:
        yield lambda index: _decode_subblock(_subblock(czi, entries[index]))


def _decode_subblock(subblock: Any) -> Frame:
    """Decode a plane. ZEN now compresses with zstd by default, which the czifile of 2019 does not know."""
    from imagecodecs import zstd_decode

    entry = subblock.directory_entry
    if _has_new_api(entry) or entry.compression not in (_CZI_ZSTD, _CZI_ZSTD_WITH_HEADER):
        return subblock.data().reshape(entry.shape[-3:])
    content, dtype = subblock.data(raw=True), np.dtype(entry.dtype).base
    header = content[: content[0]] if entry.compression == _CZI_ZSTD_WITH_HEADER else b""
    size = math.prod(entry.shape) * dtype.itemsize
    stored = np.frombuffer(zstd_decode(content[len(header) :], out=size), np.uint8)
    if dtype.itemsize == 2 and header[2:] == b"\1":  # All low bytes are stored before all high bytes.
        stored = stored.reshape(2, -1).T.ravel()
    return stored.view(dtype).reshape(entry.shape[-3:])[..., 2::-1]  # Colours are stored with blue first.


def index_lif(path: Path, selection: Selection) -> FrameIndex:
    """Index one image of a LIF file, which is a project that may hold many."""
    with _import_library("liffile").LifFile(path) as lif:
        number, tile = _choose_lif_image(list(lif.images), selection)
        image = lif.images[number]
        check_size(pixels=image.sizes["Y"] * image.sizes["X"])
        across, down = (int(_lif_dimension(image, axis).get("BytesInc")) for axis in (_LIF_X, _LIF_Y))
        if down != across * image.sizes["X"]:  # liffile would shear such frames.
            raise UnreadableVideo("has rows that are padded or interleaved. In LAS X, export it as TIFF.")
        sizes = {axis: size for axis, size in image.sizes.items() if axis not in ("Y", "X", "S", _LIF_TILE)}
        axes = "".join(axis if axis in ("T", "C", "Z") else "?" for axis in sizes)
        series = selection.choose_series(axes, list(sizes.values()))
        place = dict(zip(sizes, series.place, strict=True)) | tile

        def is_lost(index: int) -> bool:
            # For a frame beyond the end of the file, the error depends on the release of liffile.
            with suppress(OSError, ValueError):
                return _read_lif_frame(image, place, index) is None
            return True

        count = bisect_left(range(series.n_frames), True, key=is_lost)
        return FrameIndex(partial(_open_lif, path, number, place), count, _lif_header(image), series.n_frames)


def _choose_lif_image(images: list[Any], selection: Selection) -> tuple[int, dict[str, int]]:
    """Return the number of the chosen image and, in a tile scan, the chosen tile. Snapshots are ignored."""
    planar = {n: one for n, one in enumerate(images) if not one.is_flim and {"X", "Y"} <= set(one.sizes)}
    # As in other formats, depth stands in for time only if nothing has a time axis.
    videos = [n for n in planar if "T" in planar[n].sizes] or [n for n in planar if "Z" in planar[n].sizes]
    if not videos:
        raise UnreadableVideo(SINGLE_PICTURE)
    n_tiles = {number: planar[number].sizes.get(_LIF_TILE, 0) for number in videos}
    check_size(frames=sum(n_tiles.values()))
    places = [(number, tile) for number in videos for tile in range(n_tiles[number] or 1)]
    names = [planar[number].path + (f" (tile {tile})" if n_tiles[number] else "") for number, tile in places]
    number, tile = places[selection.choose_among(names)]
    return number, {_LIF_TILE: tile} if n_tiles[number] else {}


def _lif_dimension(image: Any, number: int) -> Any:
    """The XML element that describes a dimension, or None."""
    return image.xml_element.find(f"./Data/Image//DimensionDescription[@DimID='{number}']")


def _lif_header(image: Any) -> Metadata:
    """Read the frame interval, the time stamps and the pixel size."""
    stamps, n_times, times = image.timestamps, image.sizes.get("T"), None
    # Every plane has a stamp, and the first of each time point is used. The stamps of a tile scan are
    # ignored, because they do not show which tile each belongs to.
    has_stamps = stamps is not None and len(stamps) and _LIF_TILE not in image.sizes
    if has_stamps and n_times and len(stamps) % n_times == 0:
        times = (np.sort(stamps)[:: len(stamps) // n_times] - stamps.min()) / np.timedelta64(1, "s")
    return Metadata(
        source="LIF metadata",
        interval=seconds(*_lif_step(image, _LIF_TIME)),
        times=times,
        pixel_width=micrometres(*_lif_step(image, _LIF_X)),
        pixel_height=micrometres(*_lif_step(image, _LIF_Y)),
    )


def _lif_step(image: Any, dimension: int) -> tuple[float | None, str]:
    """Return the step along a dimension, and its unit. LIF states the span from first to last element."""
    found = _lif_dimension(image, dimension)
    if found is None or (n_steps := int(found.get("NumberOfElements")) - 1) < 1:
        return None, ""
    return abs(float(found.get("Length"))) / n_steps, found.get("Unit")


def _read_lif_frame(image: Any, place: dict[str, int | None], time: int) -> Any:
    """Read one frame. `place` gives its index along each axis, and None along time."""
    return image.frame(**{axis: time if index is None else index for axis, index in place.items()})


@contextmanager
def _open_lif(path: Path, number: int, place: dict[str, int | None]) -> Iterator[FrameGetter]:
    """Give access to the frames through liffile."""
    with _import_library("liffile").LifFile(path) as lif:
        yield partial(_read_lif_frame, lif.images[number], place)


def is_ome_zarr(path: Path) -> bool:
    """Whether this folder is an OME-Zarr image, or a plate or another collection of such images."""
    keys = {"multiscales", "plate", "well", "bioformats2raw.layout"}
    return is_zarr(path) and not keys.isdisjoint(_zarr_attributes(path))


def index_ome_zarr(path: Path, selection: Selection) -> FrameIndex:
    """Index an image of OME-Zarr up to 0.5. It has an array for each resolution, the highest first."""
    if not (images := list(_find_zarr_images(path))):
        raise UnreadableVideo("is an OME-Zarr store without any image. Copy the whole folder again.")
    image = images[selection.choose_among([one.relative_to(path).as_posix() for one in images])]
    description = _zarr_attributes(image)["multiscales"][0]
    level = image / description["datasets"][0]["path"]
    if not level.resolve().is_relative_to(image.resolve()):
        raise UnreadableVideo("refers to pixels outside its own folder. Save it again.")
    array = _import_library("zarr").open_array(level, mode="r")  # It keeps no file open, and can be pickled.
    units = _zarr_units(description)
    if len(units) != array.ndim or list(units)[-2:] != ["Y", "X"]:
        raise UnreadableVideo("does not name its axes as OME-Zarr 0.5 does, ending in y and x. Use TIFF.")
    check_size(pixels=math.prod(array.shape[-2:]))
    series = selection.choose_series("".join(units)[:-2], array.shape[:-2])
    count = series.n_frames if selection.masks else _count_written(array, series)
    files = tuple(filter(Path.is_file, [*map(image.joinpath, _ZARR_METADATA), *sorted(level.rglob("*"))]))
    header = _zarr_header(description, units)
    return FrameIndex(partial(open_chunked, array, series), count, header, series.n_frames, files)


def _zarr_attributes(group: Path) -> dict[str, Any]:
    """Return a group's OME metadata. It is read as plain JSON, so that finding inputs needs no zarr."""
    for name in _ZARR_METADATA:
        with suppress(OSError, ValueError, TypeError, AttributeError, RecursionError):
            with (group / name).open("rb") as file:
                content = json.loads(file.read(_MAX_METADATA_BYTES))
            attributes = content.get("attributes", content)
            return dict(attributes.get("ome", attributes))
    return {}


def _find_zarr_images(group: Path) -> Iterator[Path]:
    """Yield the images in a group and in the groups below it, in natural order."""
    from natsort import natsorted

    if "multiscales" in _zarr_attributes(group):
        yield group
        return
    for child in natsorted(group.iterdir(), key=lambda child: child.name):
        if child.name != "labels" and is_zarr(child):
            yield from _find_zarr_images(child)


def _zarr_units(description: dict[str, Any]) -> dict[str, str]:
    """Return the unit of each axis, by its letter. Early versions give only names, or not even those."""
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in description.get("axes", "tczyx")]
    letters = {"time": "T", "channel": "C"}
    return {letters.get(one.get("type", ""), one["name"][:1].upper()): one.get("unit", "") for one in axes}


def _zarr_header(description: dict[str, Any], units: dict[str, str]) -> Metadata:
    """Read the calibration: the scale of the highest resolution, multiplied by any scale common to all."""
    steps = np.ones(len(units))
    for holder in description["datasets"][0], description:
        for transformation in holder.get("coordinateTransformations") or ():
            steps *= transformation.get("scale", 1)
    scales = {letter: (step, unit) for (letter, unit), step in zip(units.items(), steps, strict=True)}
    return Metadata(
        source="OME-Zarr metadata",
        interval=seconds(*scales["T"]) if "T" in scales else None,
        pixel_width=micrometres(*scales["X"]),
        pixel_height=micrometres(*scales["Y"]),
    )


def _count_written(array: Any, series: Series) -> int:
    """Count the frames, leaving out any blank frames at the end.

    Zarr fills in missing chunks, so a recording that stopped early, or a partial copy, ends in blank frames.
    """
    with open_chunked(array, series) as get_frame:
        for index in reversed(range(series.n_frames)):
            frame = get_frame(index)
            if np.nan_to_num(frame).any() and (frame != array.fill_value).any():
                return index + 1
    return 0
