"""Folders of numbered pictures, one for each frame."""

import re
from collections import Counter, defaultdict
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cellclassify.io.video.axes import choose
from cellclassify.io.video.footage import (
    LOSSY_MASKS,
    MAX_FRAMES,
    Footage,
    Frame,
    FrameGetter,
    Metadata,
    Unusable,
    cut_short,
)
from cellclassify.io.video.numbering import FrameNumbers, name_pattern, read_numbers, settle_direction
from cellclassify.io.video.picture import PICTURE_SUFFIXES, TIFF_SUFFIXES, picture_size, read_picture
from cellclassify.qc import Finding
from cellclassify.settings.video import VideoSettings

MIN_FRAMES = 3  # fewer numbered pictures are snapshots
_SAMPLE = 8  # files of a series that are opened to see whether they are frames
_MOST = 0.75  # of the files that must have one size, and of the steps between numbers that must be equal
_LABELLED_NUMBER = re.compile(r"([a-z]*)[ _=-]{0,2}[0-9]+")
_LABELS = {
    **dict.fromkeys(("t", "time", "frame"), "time"),
    **dict.fromkeys(("c", "ch", "channel", "w"), "channel"),
    **dict.fromkeys(("z", "slice"), "depth"),
    **dict.fromkeys(("p", "pos", "position", "xy"), "position"),
}


def find_series(folder: Path) -> list[list[Path]]:
    """Each set of pictures of one size whose names differ only in their numbers, in natural order."""
    by_pattern = defaultdict(list)
    for file in folder.iterdir():
        if file.suffix.lower() in PICTURE_SUFFIXES and not file.name.startswith("."):
            by_pattern[name_pattern(file)].append(file)
    longest = max(map(len, by_pattern.values()), default=0)
    enough = max(2, min(longest, MIN_FRAMES), longest / 10)  # fewer are strays
    series = (list(read_numbers(files)) for _, files in sorted(by_pattern.items()) if len(files) >= enough)
    return [files for files in series if _are_frames(files)]


def index_folder(folder: Path, settings: VideoSettings) -> Footage:
    """The one series of frames in a folder that the settings choose."""
    numbers, warnings = settle_direction(_choose_frames(*_choose_series(find_series(folder), settings)))
    files = list(numbers)
    try:
        read_picture(files[-1])
    except Exception:  # as when the recording was stopped in the middle of a file
        warnings += cut_short(len(files) - 1, len(files))
        del numbers[files.pop()]
    if settings.masks and any(file.suffix.lower() in (".jpg", ".jpeg") for file in files[:1]):
        warnings += (LOSSY_MASKS,)
    ticks = _ticks(numbers)
    header, companions = _header(files)
    return Footage(
        connect=partial(_connect, files, settings.masks),
        count=len(files),
        header=header,
        files=(*files, *companions),
        ticks=ticks,
        warnings=warnings + _report_missing(files, ticks),
    )


def _are_frames(files: list[Path]) -> bool:
    """A damaged frame or two must not turn a video into a heap of snapshots that is passed over."""
    sizes = Counter(picture_size(file) for file in files[:: max(1, len(files) // _SAMPLE)])
    size, count = sizes.most_common(1)[0]
    return size is not None and count >= _MOST * sizes.total()


def _choose_series(series: list[list[Path]], settings: VideoSettings) -> tuple[list[Path], VideoSettings]:
    """The series that --channel picks, and the settings without that choice."""
    if not series:
        raise Unusable(
            "is not a folder of frames: it holds no series of numbered single pictures of one size. "
            "Give a video file, or the folder that holds the frames themselves."
        )
    if len(series) == 1:
        return series[0], settings
    if settings.channel is None or settings.channel >= len(series):
        listed = ", ".join(
            f"{number} for {name_pattern(files[0])}" for number, files in enumerate(series[:10])
        )
        text = (
            f"holds {len(series)} series of frames. Put each in a folder of its own, or choose one with "
            f"--channel: {listed}."
        )
        raise Unusable(Finding("choose_axis", text))
    return series[settings.channel], replace(settings, channel=None)


def _choose_frames(files: list[Path], settings: VideoSettings) -> FrameNumbers:
    """Names such as t012_c1.tif hold axes besides time, whose planes must not be mixed."""
    by_file = read_numbers(files)
    numbers = list(by_file.values())
    columns = list(zip(*numbers, strict=True))
    labels = [_LABELS.get(label) for label in _LABELLED_NUMBER.findall(files[0].stem.lower())]
    varying = [field for field, column in enumerate(columns) if len(set(column)) > 1]
    time = max(varying, key=lambda field: (labels[field] == "time", len(set(columns[field]))), default=0)
    axes = {}
    for field in varying:
        # An unlabelled number is part of a date or time of day, unless the count starts afresh with it.
        starts = {row[field]: row[time] for row in reversed(numbers)}
        if field != time and (labels[field] not in (None, "time") or len(set(starts.values())) == 1):
            option = labels[field] or "position"
            if option in axes or option == "time":
                raise Unusable("holds several series of frames. Put each in a folder of its own.")
            axes[option] = field
    values = {option: sorted(set(columns[field])) for option, field in axes.items()}
    chosen = choose({option: len(values[option]) for option in axes}, settings)
    wanted = {axes[option]: values[option][choice] for option, choice in chosen.items()}
    return {file: row for file, row in by_file.items() if all(row[at] == n for at, n in wanted.items())}


def _ticks(numbers: FrameNumbers) -> NDArray[np.int64] | None:
    """The files' own count, if one number counts them in even steps but for a few gaps."""
    columns = [column for column in zip(*numbers.values(), strict=True) if len(set(column)) > 1]
    if len(columns) != 1 or columns[0][-1] - columns[0][0] > MAX_FRAMES:
        return None
    count = np.array([number - columns[0][0] for number in columns[0]])
    steps = np.diff(count)
    if not steps.all():
        twin = list(numbers)[steps.argmin()].name
        raise Unusable(f"holds another frame with the same number as {twin}. Remove one of them.")
    is_even = not (steps % steps.min()).any() and np.mean(steps == steps.min()) >= _MOST
    return count // steps.min() if is_even else None


def _report_missing(files: list[Path], ticks: NDArray[np.int64] | None) -> tuple[Finding, ...]:
    """The warning, if any, for numbers that are skipped."""
    if ticks is None or not (missing := ticks[-1] + 1 - len(ticks)):
        return ()
    text = (
        f"its numbering shows dropped frames: {missing:,} of {ticks[-1] + 1:,}, the first after "
        f"{files[np.argmax(np.diff(ticks) > 1)].name}. They stay gaps in the tracks. If no frame is "
        "missing, renumber the files."
    )
    return (Finding("dropped_frames", text),)


def _header(files: list[Path]) -> tuple[Metadata, tuple[Path, ...]]:
    """The calibration, and any further file that it came from."""
    if not files or files[0].suffix.lower() not in TIFF_SUFFIXES:
        return Metadata(source="pictures"), ()
    from cellclassify.io.video.tiff_metadata import read_folder_header

    return read_folder_header(files)


def _connect(files: list[Path], masks: bool) -> AbstractContextManager[FrameGetter]:
    """Each frame is opened when it is asked for."""

    def get_frame(index: int) -> Frame:
        try:
            return read_picture(files[index], masks)
        except Exception as error:
            raise Unusable(
                f"its frame {files[index].name} cannot be read ({error}). Copy it again, or remove it to "
                "leave a gap."
            ) from error

    return nullcontext(get_frame)
