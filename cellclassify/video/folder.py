"""Folders of numbered pictures, one for each frame."""

import re
from collections import defaultdict
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path

from cellclassify.settings.video import VideoSettings
from cellclassify.video.axes import choose_planes
from cellclassify.video.footage import Footage, FrameGetter, Header, Unusable
from cellclassify.video.picture import PICTURE_SUFFIXES, picture_size, read_picture

MIN_FRAMES = 5  # fewer numbered pictures in a searched folder are taken for snapshots
_NUMBER = re.compile(r"([0-9]+)")


def is_frame_folder(folder: Path) -> bool:
    try:
        series = _numbered_series(folder)
    except OSError:
        return False
    return bool(series) and len(series[0]) >= MIN_FRAMES and _are_frames(series[0])


def index_folder(folder: Path, settings: VideoSettings) -> Footage:
    series = _numbered_series(folder)
    if not series or not _are_frames(series[0]):
        raise Unusable(
            "is not a folder of frames: it holds no series of numbered single pictures of one size. "
            "Give a video file, or the folder that holds the frames themselves."
        )
    files = series[0]
    choose_planes([("T", len(files))], settings)
    header = Header(source="first frame")
    return Footage(connect=partial(_connect, files), count=len(files), header=header)


def _numbered_series(folder: Path) -> list[list[Path]]:
    """Pictures whose names differ only in their numbers, in natural order; the longest series first."""
    series = defaultdict(list)
    for file in folder.iterdir():
        if file.suffix.lower() in PICTURE_SUFFIXES and not file.name.startswith("."):
            series[_NUMBER.sub("0", file.name.lower())].append(file)
    ordered = (sorted(files, key=_numbers) for _, files in sorted(series.items()) if len(files) > 1)
    return sorted(ordered, key=len, reverse=True)


def _numbers(file: Path) -> list[int]:
    return [int(number) for number in _NUMBER.findall(file.stem)]


def _are_frames(files: list[Path]) -> bool:
    sizes = {picture_size(file) for file in (files[0], files[len(files) // 2])}
    return len(sizes) == 1 and None not in sizes


def _connect(files: list[Path]) -> AbstractContextManager[FrameGetter]:
    return nullcontext(lambda index: read_picture(files[index]))
