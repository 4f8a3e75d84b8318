"""Which paths are videos, and which reader takes each."""

import os
import re
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from cellclassify.io.video.folder import MIN_FRAMES, find_series, index_folder
from cellclassify.io.video.footage import SINGLE_PICTURE, Footage, Unusable
from cellclassify.io.video.npy import is_other_array
from cellclassify.io.video.photron import HEADER_SUFFIXES, beside, with_photron_rate
from cellclassify.io.video.picture import PICTURE_SUFFIXES, TIFF_SUFFIXES, picture_size
from cellclassify.io.video.unread import explain_unread
from cellclassify.settings.video import VideoSettings

# Each reader is a module with an `index_file`, imported on demand because some libraries load slowly.
_READERS = {
    **dict.fromkeys(TIFF_SUFFIXES, "tiff"),
    **dict.fromkeys((".avi", ".mp4", ".mov", ".m4v", ".mkv", ".webm", ".wmv"), "movie"),
    **dict.fromkeys((".mts", ".m2ts", ".mpg", ".mpeg", ".h264", ".264", ".h265", ".hevc"), "movie"),
    ".cine": "cine",
    ".mraw": "photron",
    ".npy": "npy",
    ".nd2": "nikon",
}
VIDEO_SUFFIXES = tuple(_READERS)
# Micro-Manager goes on in NAME_1.ome.tif when NAME.ome.tif reaches 4 GB.
_LATER_PART = re.compile(r"(.*_MMStack.*)_[0-9]+(\.ome\.tif)")
# Numbered pictures are snapshots, not frames, unless they far outnumber the videos and folders beside them.
_FRAMES_PER_NEIGHBOUR = 5


def is_video(path: str | os.PathLike[str]) -> bool:
    """Tell whether a path is a video of its own.

    Parameters
    ----------
    path : str or path
        A file or a folder.

    Returns
    -------
    bool
        True for a folder of frames, and for a file that is meant to be a video, even a damaged one. False for
        a single picture, and for a later part of a recording.

    Examples
    --------
    >>> is_video("example_videos/simulated-1.mp4")
    True
    """
    path = Path(path)
    if path.is_dir():
        return _is_frame_folder(path)
    suffix = path.suffix.lower()
    if (part := _LATER_PART.fullmatch(path.name)) and path.with_name(part[1] + part[2]).is_file():
        return False
    if suffix not in _READERS or not path.is_file():
        return False
    if suffix in TIFF_SUFFIXES:
        from cellclassify.io.video.ome import is_later_part

        return not (picture_size(path) or is_later_part(path))
    return not (suffix == ".npy" and is_other_array(path))


def is_for_video_reader(path: Path) -> bool:
    """Whether a file that was named outright is for `open_video`, which can also say why it is no video."""
    return path.suffix.lower() in (*_READERS, *PICTURE_SUFFIXES, *HEADER_SUFFIXES)


def _is_frame_folder(folder: Path) -> bool:
    """Whether a folder's numbered pictures are its main content."""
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
    """Hand a file or a folder to its reader."""
    if not path.exists():
        raise Unusable("there is no such file or folder. Check the path.")
    if path.suffix.lower() in HEADER_SUFFIXES:
        path = _described_by(path)
    if path.suffix.lower() not in _READERS and (explanation := explain_unread(path)):
        raise Unusable(explanation)
    footage = index_folder(path, settings) if path.is_dir() else _index_file(path, settings)
    return with_photron_rate(replace(footage, files=footage.files or (path,)), path)


def _described_by(header: Path) -> Path:
    """Photron's own software opens a recording through its header."""
    if video := beside(header, (".mraw", *_READERS)):
        return video
    raise Unusable(f"only describes a video. Give {header.stem}.mraw, or the folder of its frames.")


def _index_file(path: Path, settings: VideoSettings) -> Footage:
    """Hand a file to the reader for its suffix."""
    suffix = path.suffix.lower()
    if not path.is_file():
        raise Unusable("is not a regular file. Save its content to a file and give that.")
    if not path.stat().st_size:
        raise Unusable("is empty (0 bytes). Copy or export it again.")
    if suffix in _READERS:
        return import_module(f"{__package__}.{_READERS[suffix]}").index_file(path, settings)
    if suffix in PICTURE_SUFFIXES:
        raise Unusable(SINGLE_PICTURE)
    raise Unusable(
        f"is not of a known video format. Save it as one of {', '.join(VIDEO_SUFFIXES)}, or pass its frames "
        "as an array to cellclassify.run, or open it in napari and track that layer."
    )
