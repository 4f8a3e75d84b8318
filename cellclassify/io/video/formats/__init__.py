"""The video formats, and the choice of reader for a path.

To add a format, write a function that takes a path and a `Selection` and returns a `FrameIndex` (see
`io/video/index.py`), and enter its suffixes in `_READERS` below. `index_nd2` in `microscopes.py` is a short
example that uses a library, and `cameras.py` has readers that parse the file themselves. A reader raises
`UnreadableVideo` for a file that it cannot use. `Video` does the rest: it converts frames to grey, calibrates
them and names the file in errors. A library that few users need belongs under `microscopy` in pyproject.toml.

Finally, add the suffix to napari_plugin/napari.yaml and to the manual, and a test to tests/io/video/formats.
"""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, TypeAlias

from cellclassify.io.stores import is_zarr
from cellclassify.io.video.formats.array import is_other_array
from cellclassify.io.video.formats.cameras import PHOTRON_HEADERS, find_sibling, with_photron_rate
from cellclassify.io.video.formats.folder import MIN_FOLDER_FRAMES, find_series, index_folder, picture_size
from cellclassify.io.video.formats.microscopes import index_ome_zarr, is_ome_zarr
from cellclassify.io.video.index import (
    PICTURE_SUFFIXES,
    SINGLE_PICTURE,
    TIFF_SUFFIXES,
    FrameIndex,
    Selection,
    UnreadableVideo,
)
from cellclassify.io.video.write import is_exported_overlay

Reader: TypeAlias = Callable[[Any, Selection], FrameIndex]

# This names the function that reads each suffix. It is imported on demand, since some libraries load slowly.
_READERS = {
    **dict.fromkeys(TIFF_SUFFIXES, "tiff:index_tiff"),
    **dict.fromkeys((".avi", ".mp4", ".mov", ".m4v", ".mkv", ".webm", ".wmv", ".mts"), "movie:index_movie"),
    **dict.fromkeys((".m2ts", ".mpg", ".mpeg", ".h264", ".264", ".h265", ".hevc"), "movie:index_movie"),
    **dict.fromkeys((".gif", ".flv", ".3gp", ".ogv"), "movie:index_movie"),
    ".cine": "cameras:index_cine",
    ".seq": "cameras:index_streampix",
    ".mraw": "cameras:index_photron",
    ".npy": "array:index_npy",
    ".nd2": "microscopes:index_nd2",
    ".czi": "microscopes:index_czi",
    ".lif": "microscopes:index_lif",
}
VIDEO_SUFFIXES = tuple(_READERS)

# These formats have no reader. Those in `_AS_ARRAY` can be opened as arrays with the library named there.
_AS_ARRAY = {
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".ims"), ("an HDF5 file", "h5py")),
    ".zarr": ("a Zarr store without OME metadata", "zarr"),
    ".npz": ("an archive of NumPy arrays and not a table", "numpy.load"),
    ".mat": ("a MATLAB file", "scipy.io.loadmat or h5py"),
}
_OTHER_VIDEOS = (
    *(".oib", ".oif", ".oir", ".vsi", ".zvi", ".lof", ".dv", ".cxd", ".dcimg", ".sif", ".spe"),
    *(".raw", ".ser", ".fits", ".dcm", ".mrc", ".mxf", ".mjpeg", ".mjpg"),
)
_SIGNATURES = {b"\x89HDF": ".h5", b"MATLAB": ".mat"}
_OTHER_WAYS = "pass its frames as an array to cellclassify.run, or open it in napari and track that layer."

# Micro-Manager continues in NAME_1.ome.tif when NAME.ome.tif reaches 4 GB.
_LATER_PART = re.compile(r"(.*_MMStack.*)_[0-9]+(\.ome\.tif)")
# A folder that also holds videos or subfolders is probably not a folder of frames. To count as a folder of
# frames, it needs this many additional pictures for each such video or subfolder.
_FRAMES_PER_NEIGHBOUR = 5


def is_video(path: str | os.PathLike[str]) -> bool:
    """Whether a path should be analysed as one video.

    This is true for a folder of frames and for a video file, even a damaged one. It is false for a single
    picture, and for a file that continues a recording begun in another file.
    """
    path = Path(path)
    if path.is_dir():
        return is_ome_zarr(path) or _is_frame_folder(path)
    suffix = path.suffix.lower()
    if (part := _LATER_PART.fullmatch(path.name)) and path.with_name(part[1] + part[2]).is_file():
        return False
    if suffix not in _READERS or not path.is_file():
        return False
    if suffix in TIFF_SUFFIXES:
        from cellclassify.io.video.formats.tiff.metadata import is_later_part

        return not (picture_size(path) or is_later_part(path))
    if suffix == ".gif":
        return not picture_size(path)
    return not (suffix == ".npy" and is_other_array(path))


def is_for_video_reader(path: Path) -> bool:
    """Whether a file that the user named should go to `open_video`.

    Single pictures and header files are included, because `open_video` can say what to give instead.
    """
    return path.suffix.lower() in (*_READERS, *PICTURE_SUFFIXES, *PHOTRON_HEADERS) or is_ome_zarr(path)


def is_preview(path: Path) -> bool:
    """Whether a video is only an illustration: a movie that we drew tracks on, or a GIF beside other data."""
    if path.suffix.lower() != ".gif":
        return is_exported_overlay(path)
    others = {*_READERS, ".csv", ".xml", ".xlsx", ".parquet"} - {".gif"}
    return any(other.suffix.lower() in others for other in path.parent.iterdir())


def _is_frame_folder(folder: Path) -> bool:
    """Whether a folder holds the frames of one video, and not just some snapshots beside other inputs."""
    try:
        frames = {file for files in find_series(folder) for file in files}
        if len(frames) < MIN_FOLDER_FRAMES:
            return False
        others = (path for path in folder.iterdir() if path not in frames and not path.name.startswith("."))
        neighbours = sum(path.is_dir() or is_video(path) for path in others)
    except OSError:
        return False
    return len(frames) >= MIN_FOLDER_FRAMES + _FRAMES_PER_NEIGHBOUR * neighbours


def index_video(path: Path, selection: Selection) -> FrameIndex:
    """Index a file or a folder with the reader for its format."""
    if not path.exists():
        raise UnreadableVideo("there is no such file or folder. Check the path.")
    if is_ome_zarr(path):
        return index_ome_zarr(path, selection)
    if path.is_dir() and not is_zarr(path):
        return with_photron_rate(index_folder(path, selection), path)
    if path.suffix.lower() in PHOTRON_HEADERS:  # Photron's own software opens a recording by its header.
        if not (video := find_sibling(path, (".mraw", *_READERS))):
            raise UnreadableVideo(f"only describes a video. Give {path.stem}.mraw, or the folder of frames.")
        path = video
    suffix = path.suffix.lower()
    if suffix not in _READERS:
        unknown = f"is not of a known video format. Save it as one of {', '.join(_READERS)}, or {_OTHER_WAYS}"
        cause = SINGLE_PICTURE if suffix in PICTURE_SUFFIXES else unknown
        raise UnreadableVideo(explain_unsupported(path) or cause)
    if not path.is_file():
        raise UnreadableVideo("is not a regular file. Save its content to a file and give that.")
    if not path.stat().st_size:
        raise UnreadableVideo("is empty (0 bytes). Copy or export it again.")
    frame_index = resolve_name(f"{__package__}.{_READERS[suffix]}")(path, selection)
    return with_photron_rate(replace(frame_index, files=frame_index.files or (path,)), path)


def explain_unsupported(path: Path) -> str | None:
    """If a file has a known format that is not read, name the format and say how to bring its data in."""
    suffix = ".zarr" if is_zarr(path) else path.suffix.lower()
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(128)
        shown = (usual for magic, usual in _SIGNATURES.items() if b"\0" in start and start.startswith(magic))
        suffix = next(shown, suffix)
    if suffix in _AS_ARRAY:
        what, library = _AS_ARRAY[suffix]
        return (
            f"is {what}, a format that is not supported directly. Save tracks as CSV, and a video as "
            f"OME-TIFF. You can also open a video in Python with {library} and {_OTHER_WAYS}"
        )
    if suffix in _OTHER_VIDEOS:
        return f"is in the video format {suffix}, which is not supported. Save it as TIFF, or {_OTHER_WAYS}"
    return "only describes a video. Give the first .ome.tif file beside it." if suffix == ".ome" else None
