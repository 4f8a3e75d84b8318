"""Which paths are videos, and which reader takes each."""

from importlib import import_module
from pathlib import Path

from cellclassify.settings.video import VideoSettings
from cellclassify.video.folder import index_folder, is_frame_folder
from cellclassify.video.footage import Footage, Unusable
from cellclassify.video.picture import PICTURE_SUFFIXES, TIFF_SUFFIXES, picture_size

# Each reader is a module with an `index_file`, imported on demand because some libraries load slowly.
_READERS = {
    **dict.fromkeys(TIFF_SUFFIXES, "tiff"),
    **dict.fromkeys((".avi", ".mp4", ".mov", ".m4v", ".mkv", ".webm", ".wmv"), "movie"),
    ".cine": "cine",
    ".nd2": "nikon",
}
VIDEO_SUFFIXES = tuple(_READERS)


def is_video(path: Path) -> bool:
    """Whether this is a folder of frames, or a file that is meant to be a video, even a damaged one."""
    if path.is_dir():
        return is_frame_folder(path)
    suffix = path.suffix.lower()
    return suffix in _READERS and path.is_file() and not (suffix in TIFF_SUFFIXES and picture_size(path))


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
        raise Unusable(
            "is a single picture, not a video. If it is one of a series of frames, give their folder."
        )
    raise Unusable(f"is not of a known video format. Save it as one of {', '.join(VIDEO_SUFFIXES)}.")
