"""Folders of numbered pictures, with one picture for each frame.

Files whose names differ only in their numbers form a series. One of those numbers counts time, and the others
may count channels, depths or positions, as in t012_c1.tif. The numbers give the order of the frames and show
which are missing. They can have decimals, and they can be negative, because high-speed cameras count up to a
trigger.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cellclassify.io.video.axes import choose
from cellclassify.io.video.formats.picture import PICTURE_SUFFIXES, picture_size, read_picture
from cellclassify.io.video.formats.tiff import TIFF_SUFFIXES
from cellclassify.io.video.index import MAX_FRAMES, Frame, FrameGetter, FrameIndex, Metadata, UnreadableVideo
from cellclassify.io.video.timing import report_dropped
from cellclassify.qc import Finding
from cellclassify.qc.messages import video as messages
from cellclassify.settings.groups import VideoSettings

_LABELLED_NUMBER = re.compile(r"([a-z]*)[ _=-]{0,2}[0-9]+")
_LABELS = {
    **dict.fromkeys(("t", "time", "frame"), "time"),
    **dict.fromkeys(("c", "ch", "channel", "w"), "channel"),
    **dict.fromkeys(("z", "slice"), "depth"),
    **dict.fromkeys(("p", "pos", "position", "xy"), "position"),
}

FrameNumbers = dict[Path, list[int]]
"""Each file's numbers, with the files in the order of those numbers."""

_NUMBER = re.compile(r"[-+]?[0-9]+")
_SEPARATORS = ("", "_", "-", "=", "(", "[")  # After one of these, a dash may be a minus sign.
MIN_FOLDER_FRAMES = 3  # A folder with fewer pictures holds snapshots and not a video.
_N_SAMPLED_PICTURES = 8  # About this many files of a series are opened to compare their sizes.
# At least this share of the sampled files must have the same size. The same share of the steps between the
# files' numbers must be equal before a larger step counts as a dropped frame.
_MIN_REGULAR_SHARE = 0.75
# A series is taken to be numbered backwards if the modification time falls from one file to the next in at
# least this share of the steps.
_MIN_DATE_AGREEMENT = 0.9


def find_series(folder: Path) -> list[list[Path]]:
    """Find each series of equally sized pictures whose names differ only in their numbers, and sort it."""
    by_pattern = defaultdict(list)
    for file in folder.iterdir():
        if file.suffix.lower() in PICTURE_SUFFIXES and not file.name.startswith("."):
            by_pattern[_name_pattern(file)].append(file)
    longest = max(map(len, by_pattern.values()), default=0)
    # A much shorter series is a set of stray pictures.
    enough = max(2, min(longest, MIN_FOLDER_FRAMES), longest / 10)
    series = (list(_read_numbers(files)) for _, files in sorted(by_pattern.items()) if len(files) >= enough)
    return [files for files in series if _are_frames(files)]


def index_folder(folder: Path, settings: VideoSettings) -> FrameIndex:
    """Index the series of frames that the settings choose. Among several series, --channel picks one."""
    if not (series := find_series(folder)):
        raise UnreadableVideo(
            "is not a folder of frames: it holds no series of numbered single pictures of one size. "
            "Give a video file, or the folder that holds the frames themselves."
        )
    if len(series) > 1:
        if settings.channel is None or settings.channel >= len(series):
            raise UnreadableVideo(
                messages.choose_axis({}, patterns=[_name_pattern(one[0]) for one in series])
            )
        series, settings = [series[settings.channel]], replace(settings, channel=None)
    numbers, warnings = _settle_direction(_choose_frames(series[0], settings))
    files, declared = list(numbers), len(numbers)
    suffix = files[0].suffix.lower()
    try:
        read_picture(files[-1])
    except Exception:  # The recording may have been stopped while its last file was being written.
        del numbers[files.pop()]
    if settings.masks and suffix in (".jpg", ".jpeg"):
        warnings += (messages.lossy_masks(),)
    if (ticks := _ticks(numbers)) is not None:
        warnings += report_dropped(ticks, [file.name for file in files])
    header, companions = Metadata(source="pictures"), list[Path]()
    if files and suffix in TIFF_SUFFIXES:
        from cellclassify.io.video.formats.tiff.metadata import read_folder_header

        header, companions = read_folder_header(files)
    grey, colours = partial(_open_frames, files, settings.masks), partial(_open_frames, files, colours=True)
    return FrameIndex(grey, len(files), header, declared, (*files, *companions), ticks, warnings, colours)


def _are_frames(files: list[Path]) -> bool:
    """Whether most of a sample of these pictures have one size. A few frames of a video may be damaged."""
    sizes = Counter(picture_size(file) for file in files[:: max(1, len(files) // _N_SAMPLED_PICTURES)])
    size, count = sizes.most_common(1)[0]
    return size is not None and count >= _MIN_REGULAR_SHARE * sizes.total()


def _choose_frames(files: list[Path], settings: VideoSettings) -> FrameNumbers:
    """Keep the files of the chosen channel, depth and position, if the names give these, as t012_c1 does."""
    by_file = _read_numbers(files)
    numbers, columns = list(by_file.values()), _varying(by_file)
    labels = [_LABELS.get(label) for label in _LABELLED_NUMBER.findall(files[0].stem.lower())]
    time = max(columns, key=lambda field: (labels[field] == "time", len(set(columns[field]))), default=0)
    axes = {}
    for field in columns:
        # A number with no known prefix, such as c or z, is usually part of a date or a time of day. It counts
        # as an axis only if the frame numbers start again for each of its values.
        starts = {row[field]: row[time] for row in reversed(numbers)}
        if field != time and (labels[field] not in (None, "time") or len(set(starts.values())) == 1):
            option = labels[field] or "position"
            if option in axes or option == "time":
                raise UnreadableVideo("holds several series of frames. Put each in a folder of its own.")
            axes[option] = field
    values = {option: sorted(set(columns[field])) for option, field in axes.items()}
    chosen = choose({option: len(values[option]) for option in axes}, settings)
    wanted = {axes[option]: values[option][choice] for option, choice in chosen.items()}
    return {file: row for file, row in by_file.items() if all(row[at] == n for at, n in wanted.items())}


def _varying(numbers: FrameNumbers) -> dict[int, tuple[int, ...]]:
    """The numbers that differ between the files, by their place in the names."""
    columns = enumerate(zip(*numbers.values(), strict=True))
    return {field: column for field, column in columns if len(set(column)) > 1}


def _ticks(numbers: FrameNumbers) -> NDArray[np.int64] | None:
    """Return each frame's number of intervals since the first, according to the file names.

    The result is None unless a single number counts the files in steps that are equal apart from a few gaps.
    """
    columns = list(_varying(numbers).values())
    if len(columns) != 1 or columns[0][-1] - columns[0][0] > MAX_FRAMES:
        return None
    count = np.array([number - columns[0][0] for number in columns[0]])
    steps = np.diff(count)
    if not steps.all():
        twin = list(numbers)[steps.argmin()].name
        raise UnreadableVideo(f"holds another frame with the same number as {twin}. Remove one of them.")
    is_even = not (steps % steps.min()).any() and np.mean(steps == steps.min()) >= _MIN_REGULAR_SHARE
    return count // steps.min() if is_even else None


def _open_frames(
    files: list[Path], masks: bool = False, colours: bool = False
) -> AbstractContextManager[FrameGetter]:
    """Give access to the frames. Each file is opened only when its frame is asked for."""

    def get_frame(index: int) -> Frame:
        try:
            return read_picture(files[index], masks, colours)
        except Exception as error:
            cause = f"its frame {files[index].name} cannot be read ({error})"
            raise UnreadableVideo(f"{cause}. Copy it again, or remove it to leave a gap.") from error

    return nullcontext(get_frame)


def _name_pattern(file: Path) -> str:
    """Return the file's name with # for each number. All the files of a series share this pattern."""
    return _NUMBER.sub("#", file.stem.lower().replace("#", "?")) + file.suffix.lower()


def _read_numbers(files: Sequence[Path]) -> FrameNumbers:
    """Read the numbers in the names of the files of one series, and sort the files by them."""
    texts = zip(*(_NUMBER.findall(file.stem) for file in files), strict=True)
    columns: list[list[int]] = []
    for before, column in zip(_NUMBER.split(files[0].stem), texts, strict=False):
        if columns and before == "." and _are_decimals(column):
            width = max(map(len, column))
            parts = zip(columns[-1], column, strict=True)
            columns[-1] = [whole * 10**width + int(decimals.ljust(width, "0")) for whole, decimals in parts]
            columns.append([0] * len(files))  # A placeholder keeps the later numbers at their positions.
        elif _is_signed(column, follows_separator=before[-1:] in _SEPARATORS and bool(before or not columns)):
            columns.append([int(text) for text in column])
        else:
            columns.append([abs(int(text)) for text in column])
    rows = {file: [column[index] for column in columns] for index, file in enumerate(files)}
    return dict(sorted(rows.items(), key=lambda row: row[1]))


def _are_decimals(column: Sequence[str]) -> bool:
    """Whether the digits after a point are decimals, as in 0.25 and 0.5, and not a counter.

    Decimals vary in length, but never end in 0. A counter varies in length only if it passes 10, 100 and so
    on.
    """
    passes_ten = any(len(text) > 1 and text.endswith("0") for text in column)
    return all(map(str.isdigit, column)) and len(set(map(len, column))) > 1 and not passes_ten


def _is_signed(column: Sequence[str], follows_separator: bool) -> bool:
    """Whether the dashes before these numbers are minus signs.

    A separating dash stands before every number, including zero, whereas a minus sign never stands before
    zero.
    """
    after_minus = [int(text) for text in column if text.startswith("-")]
    return all(after_minus) and (follows_separator or len(after_minus) < len(column))


def _settle_direction(numbers: FrameNumbers) -> tuple[FrameNumbers, tuple[Finding, ...]]:
    """Put the frames in order of time, and warn if a dash before their numbers is or may be a minus sign.

    High-speed cameras count up to a trigger, as from Img-100 to Img-001. The names look the same as those of
    an ordinary series, so only the dates of the files can show that the order is reversed.
    """
    files = list(numbers)
    if len(varying := _varying(numbers)) != 1:
        return numbers, ()
    (field,) = varying
    texts = [_NUMBER.findall(file.stem)[field] for file in files]
    if numbers[files[0]][field] < 0:
        return numbers, (messages.frame_order(files[0].name, files[-1].name, "signs"),)
    if not all(int(text) < 0 for text in texts):
        return numbers, ()
    steps = np.sign(np.diff([file.stat().st_mtime_ns for file in files]))
    earlier, later = np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
    if earlier > 1 and earlier >= _MIN_DATE_AGREEMENT * (earlier + later):
        negative = {file: [-number for number in numbers[file]] for file in reversed(files)}
        return negative, (messages.frame_order(files[-1].name, files[0].name, "dates"),)
    # The order stays in doubt even if the dates rise with the names, because copying a folder has that effect
    # too.
    return numbers, (messages.frame_order(files[0].name, files[-1].name, "none"),)
