"""The video formats, with one module for each, and the choice of reader for a path.

To add a format, write a module in this package with a function `index_file(path, settings)` that returns a
`FrameIndex` (see `io/video/index.py`), and enter its suffixes in `_READERS` below. `nikon.py` is a short
example that uses a library, and `cine.py` is one that parses the file itself. The reader raises
`UnreadableVideo` for a file that it cannot use, and calls `axes.choose_planes` or `axes.choose` to honour
--channel, --depth and --position. `Video` does the rest: it converts frames to grey, calibrates them and
names the file in errors. If the reader uses a library that few users need, make that library an optional
dependency: list it under `microscopy` in pyproject.toml, so that `pip install ".[microscopy]"` installs it,
and load it with `import_library`, as `zeiss.py` does.

Finally, remove the suffix from `unsupported.py` if it is listed there, add it to napari_plugin/napari.yaml
and to the manual, and add a test to tests/io/video/formats.
"""

import os
import re
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from cellclassify.io.video.formats.array import is_other_array
from cellclassify.io.video.formats.folder import MIN_FOLDER_FRAMES, find_series, index_folder
from cellclassify.io.video.formats.ome_zarr import index_store, is_ome_zarr
from cellclassify.io.video.formats.photron import HEADER_SUFFIXES, find_sibling, with_photron_rate
from cellclassify.io.video.formats.picture import PICTURE_SUFFIXES, picture_size
from cellclassify.io.video.formats.tiff import TIFF_SUFFIXES
from cellclassify.io.video.formats.unsupported import explain_unsupported
from cellclassify.io.video.index import SINGLE_PICTURE, FrameIndex, UnreadableVideo
from cellclassify.settings.groups import VideoSettings

# This names the module that reads each suffix. It is imported on demand, because some libraries load slowly.
_READERS = {
    **dict.fromkeys(TIFF_SUFFIXES, "tiff.reader"),
    **dict.fromkeys((".avi", ".mp4", ".mov", ".m4v", ".mkv", ".webm", ".wmv"), "movie"),
    **dict.fromkeys((".mts", ".m2ts", ".mpg", ".mpeg", ".h264", ".264", ".h265", ".hevc"), "movie"),
    **dict.fromkeys((".gif", ".flv", ".3gp", ".ogv"), "movie"),
    ".cine": "cine",
    ".seq": "streampix",
    ".mraw": "photron",
    ".npy": "array",
    ".nd2": "nikon",
    ".czi": "zeiss",
    ".lif": "leica",
}
VIDEO_SUFFIXES = tuple(_READERS)
_UNKNOWN = (
    f"is not of a known video format. Save it as one of {', '.join(VIDEO_SUFFIXES)}, or pass its frames "
    "as an array to cellclassify.run, or open it in napari and track that layer."
)
# Micro-Manager continues in NAME_1.ome.tif when NAME.ome.tif reaches 4 GB.
_LATER_PART = re.compile(r"(.*_MMStack.*)_[0-9]+(\.ome\.tif)")
# A folder that also holds videos or subfolders is probably not a folder of frames. To count as one, it needs
# this many additional pictures for each such video or subfolder.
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
        from cellclassify.io.video.formats.tiff.ome import is_later_part

        return not (picture_size(path) or is_later_part(path))
    if suffix == ".gif":
        return not picture_size(path)
    return not (suffix == ".npy" and is_other_array(path))


def is_for_video_reader(path: Path) -> bool:
    """Whether a file that the user named should go to `open_video`.

    Single pictures and header files are included, because `open_video` can tell the user what to give
    instead.
    """
    return path.suffix.lower() in (*_READERS, *PICTURE_SUFFIXES, *HEADER_SUFFIXES) or is_ome_zarr(path)


def is_preview(path: Path) -> bool:
    """Whether this is a GIF beside other videos or tables, and so probably just a preview of them."""
    if path.suffix.lower() != ".gif":
        return False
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


def index_video(path: Path, settings: VideoSettings) -> FrameIndex:
    """Index a file or a folder with the reader for its format."""
    if not path.exists():
        raise UnreadableVideo("there is no such file or folder. Check the path.")
    if is_ome_zarr(path):
        return index_store(path, settings)
    if path.suffix.lower() in HEADER_SUFFIXES:  # Photron's own software opens a recording by its header.
        if not (video := find_sibling(path, (".mraw", *_READERS))):
            raise UnreadableVideo(f"only describes a video. Give {path.stem}.mraw, or the folder of frames.")
        path = video
    suffix = path.suffix.lower()
    if suffix not in _READERS and (explanation := explain_unsupported(path)):
        raise UnreadableVideo(explanation)
    if path.is_dir():
        return with_photron_rate(index_folder(path, settings), path)
    if not path.is_file():
        raise UnreadableVideo("is not a regular file. Save its content to a file and give that.")
    if not path.stat().st_size:
        raise UnreadableVideo("is empty (0 bytes). Copy or export it again.")
    if suffix not in _READERS:
        raise UnreadableVideo(SINGLE_PICTURE if suffix in PICTURE_SUFFIXES else _UNKNOWN)
    frame_index = import_module(f"{__package__}.{_READERS[suffix]}").index_file(path, settings)
    return with_photron_rate(replace(frame_index, files=frame_index.files or (path,)), path)
