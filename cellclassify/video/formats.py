"""Which paths are videos, and which reader takes each."""

import os
import re
from importlib import import_module
from pathlib import Path

from cellclassify.settings.video import VideoSettings
from cellclassify.video.folder import MIN_FRAMES, find_series, index_folder
from cellclassify.video.footage import SINGLE_PICTURE, Footage, Unusable
from cellclassify.video.picture import PICTURE_SUFFIXES, TIFF_SUFFIXES, picture_size

# Each reader is a module with an `index_file`, imported on demand because some libraries load slowly.
_READERS = {
    **dict.fromkeys(TIFF_SUFFIXES, "tiff"),
    **dict.fromkeys((".avi", ".mp4", ".mov", ".m4v", ".mkv", ".webm", ".wmv"), "movie"),
    ".cine": "cine",
    ".nd2": "nikon",
}
VIDEO_SUFFIXES = tuple(_READERS)
# Micro-Manager goes on in NAME_1.ome.tif when NAME.ome.tif reaches 4 GB.
_LATER_PART = re.compile(r"(.*_MMStack.*)_[0-9]+(\.ome\.tif)")
# Numbered pictures are snapshots, not frames, unless they far outnumber the videos and folders beside them.
_FRAMES_PER_NEIGHBOUR = 5


def is_video(path: str | os.PathLike[str]) -> bool:
    """Whether this is a folder of frames, or a file that is meant to be a video, even a damaged one."""
    path = Path(path)
    if path.is_dir():
        return _is_frame_folder(path)
    suffix = path.suffix.lower()
    if (part := _LATER_PART.fullmatch(path.name)) and path.with_name(part[1] + part[2]).is_file():
        return False
    return suffix in _READERS and path.is_file() and not (suffix in TIFF_SUFFIXES and picture_size(path))


def _is_frame_folder(folder: Path) -> bool:
    try:
        frames = {file for files in find_series(folder) for file in files}
        if len(frames) < MIN_FRAMES:
            return False
        others = (path for path in folder.iterdir() if path not in frames and not path.name.startswith("."))
        neighbours = sum(path.is_dir() or is_video(path) for path in others)
    except OSError:
        return False
    return len(frames) >= MIN_FRAMES + _FRAMES_PER_NEIGHBOUR * neighbours


def index_footage(path: Path, settings: VideoSettings) -> Footage:
    suffix = path.suffix.lower()
    if path.is_dir():
        return index_folder(path, settings)
    if not path.is_file():
        raise Unusable("there is no such file or folder. Check the path.")
    if not path.stat().st_size:
        raise Unusable("is empty (0 bytes). Copy or export it again.")
    if suffix in _READERS:
        return import_module(f"{__package__}.{_READERS[suffix]}").index_file(path, settings)
    if suffix in PICTURE_SUFFIXES:
        raise Unusable(SINGLE_PICTURE)
    raise Unusable(f"is not of a known video format. Save it as one of {', '.join(VIDEO_SUFFIXES)}.")
