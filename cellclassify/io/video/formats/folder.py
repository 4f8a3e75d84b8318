"""Folders of numbered pictures, with one picture for each frame.

Files whose names differ only in their numbers form a series. One of those numbers counts time, and the others
may count channels, depths or positions, as in t012_c1.tif. The numbers give the order of the frames and show
which are missing. They can have decimals, and they can be negative, because high-speed cameras give the
number 0 to the frame in which they were triggered.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellclassify.io.video.calibrate import report_dropped
from cellclassify.io.video.index import (
    MAX_FRAMES,
    PICTURE_SUFFIXES,
    TIFF_SUFFIXES,
    Frame,
    FrameIndex,
    Metadata,
    Selection,
    UnreadableVideo,
    check_size,
)
from cellclassify.qc import Finding
from cellclassify.qc.messages import video as messages

FrameNumbers = dict[Path, list[int]]  # These are each file's numbers, with the files in their order.

_PILLOW_FORMATS = ("PNG", "JPEG", "BMP")
_PNG_BIT_DEPTH = 24  # A PNG file states its bit depth at this byte offset.
_LABELLED_NUMBER = re.compile(r"([a-z]*)[ _=-]{0,2}[0-9]+")
_LABELS = {
    **dict.fromkeys(("t", "time", "frame"), "time"),
    **dict.fromkeys(("c", "ch", "channel", "w"), "channel"),
    **dict.fromkeys(("z", "slice"), "depth"),
    **dict.fromkeys(("p", "pos", "position", "xy"), "position"),
}
_NUMBER = re.compile(r"[-+]?[0-9]+")
_SEPARATORS = ("", "_", "-", "=", "(", "[")  # After one of these, a dash may be a minus sign.
MIN_FOLDER_FRAMES = 3  # A folder with fewer pictures holds snapshots and not a video.
_N_SAMPLED_PICTURES = 8  # About this many files of a series are opened to compare their sizes.
# At least this share of the sampled files must have the same size. Likewise, a gap in the files' numbers
# counts as dropped frames only if at least this share of the steps between the numbers are equal.
_MIN_REGULAR_SHARE = 0.75
# A series is taken to be numbered backwards if at least this share of the changes in modification time, from
# one file to the next, go backwards.
_MIN_DATE_AGREEMENT = 0.9


def find_series(folder: Path) -> list[FrameNumbers]:
    """Find each series of equally sized pictures whose names differ only in their numbers, and sort it."""
    by_pattern = defaultdict(list)
    for file in folder.iterdir():
        if file.suffix.lower() in PICTURE_SUFFIXES and not file.name.startswith("."):
            by_pattern[_name_pattern(file)].append(file)
    longest = max(map(len, by_pattern.values()), default=0)
    # A series that is much shorter than the longest is taken for stray pictures, and ignored.
    enough = max(2, min(longest, MIN_FOLDER_FRAMES), longest / 10)
    series = (_read_numbers(files) for _, files in sorted(by_pattern.items()) if len(files) >= enough)
    return [numbers for numbers in series if _are_frames(list(numbers))]


def index_folder(folder: Path, selection: Selection) -> FrameIndex:
    """Index the series of frames that the user chose. Among several series, --channel picks one."""
    if not (series := find_series(folder)):
        raise UnreadableVideo(
            "is not a folder of frames: it holds no series of numbered single pictures of one size. "
            "Give a video file, or the folder that holds the frames themselves."
        )
    chosen = selection.choose_among([_name_pattern(min(numbers)) for numbers in series], "channel")
    numbers, warnings = _settle_direction(_choose_frames(series[chosen], selection))
    files, declared = list(numbers), len(numbers)
    suffix = files[0].suffix.lower()
    try:
        _read_picture(files[-1], selection.masks)
    except Exception:  # The recording may have been stopped while its last file was being written.
        del numbers[files.pop()]
    if selection.masks and suffix in (".jpg", ".jpeg"):
        warnings += (messages.lossy_masks(),)
    if (ticks := _ticks(numbers)) is not None:
        warnings += report_dropped(ticks, [file.name for file in files])
    header, companions = Metadata(source="pictures"), list[Path]()
    if files and suffix in TIFF_SUFFIXES:
        from cellclassify.io.video.formats.tiff.metadata import read_folder_header

        header, companions = read_folder_header(files)
    open_frames: Any = partial(nullcontext, partial(_read_frame, files, selection.masks))
    return FrameIndex(open_frames, len(files), header, declared, (*files, *companions), ticks, warnings)


def _are_frames(files: list[Path]) -> bool:
    """Whether most of a sample of these pictures have one size. A few frames of a video may be damaged."""
    sizes = Counter(picture_size(file) for file in files[:: max(1, len(files) // _N_SAMPLED_PICTURES)])
    size, count = sizes.most_common(1)[0]
    return size is not None and count >= _MIN_REGULAR_SHARE * sizes.total()


def _choose_frames(by_file: FrameNumbers, selection: Selection) -> FrameNumbers:
    """Keep the files of the chosen channel, depth and position, if names such as t012_c1 give these."""
    numbers, columns = list(by_file.values()), _varying(by_file)
    labels = [_LABELS.get(label) for label in _LABELLED_NUMBER.findall(min(by_file).stem.lower())]
    time = max(columns, key=lambda field: (labels[field] == "time", len(set(columns[field]))), default=0)
    axes = {}
    for field in columns:
        # A number with no known prefix, such as c or z, is usually part of a date or a time of day. It counts
        # as an axis only if the frame numbers start again for each of its values.
        starts = {row[field]: row[time] for row in reversed(numbers)}
        if field != time and (labels[field] not in (None, "time") or len(set(starts.values())) == 1):
            flag = labels[field] or "position"
            if flag in axes or flag == "time":
                raise UnreadableVideo("holds several series of frames. Put each in a folder of its own.")
            axes[flag] = field
    values = {flag: sorted(set(columns[field])) for flag, field in axes.items()}
    chosen = selection.choose({flag: len(values[flag]) for flag in axes})
    wanted = {axes[flag]: values[flag][choice] for flag, choice in chosen.items()}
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

    Decimals that vary in length were written without trailing zeros. A counter also varies in length, but
    only if it passes 10 or 100, and so it includes a number that ends in 0.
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

    High-speed cameras give negative numbers to the frames before their trigger, so time may run from Img-100
    to Img-001. The names look the same as those of an ordinary series, so only the dates of the files can
    show that the order is reversed.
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
    # The order stays in doubt even if the dates rise with the names, because copying a folder also dates its
    # files in the order of their names.
    return numbers, (messages.frame_order(files[0].name, files[-1].name, "none"),)


def picture_size(path: Path) -> tuple[int, int] | None:
    """The height and width of a file that holds one intact picture, or None for any other file."""
    try:
        if path.suffix.lower() in TIFF_SUFFIXES:
            from cellclassify.io.video.formats.tiff import single_page_size

            return single_page_size(path)
        from PIL import Image

        with Image.open(path, formats=(*_PILLOW_FORMATS, "GIF")) as image:
            is_movie = image.format == "GIF" and getattr(image, "is_animated", False)
            return None if is_movie else (image.height, image.width)
    except Exception:  # A damaged file can raise any error.
        return None


def _read_frame(files: list[Path], masks: bool, index: int) -> Frame:
    """Read one frame of a folder, and name its file in any error."""
    try:
        return _read_picture(files[index], masks)
    except Exception as error:
        cause = f"its frame {files[index].name} cannot be read ({error})"
        raise UnreadableVideo(f"{cause}. Copy it again, or remove it to leave a gap.") from error


def _read_picture(path: Path, masks: bool) -> Frame:
    """Read the pixels as they would be displayed. With `masks`, read the stored values instead."""
    if path.suffix.lower() in TIFF_SUFFIXES:
        from cellclassify.io.video.formats.tiff import read_single_page

        return read_single_page(path, masks)
    from PIL import Image

    with Image.open(path, formats=_PILLOW_FORMATS) as image:
        check_size(pixels=image.height * image.width)
        is_colour_png = image.format == "PNG" and image.mode in ("RGB", "RGBA")
        if is_colour_png and (content := path.read_bytes())[_PNG_BIT_DEPTH] == 16:
            from imagecodecs import png_decode

            return png_decode(content)  # Pillow would keep only the high byte of each colour.
        is_plain = masks or image.mode in ("L", "I", "I;16", "F", "RGB", "RGBA")
        # A palette becomes RGBA and not RGB, because Pillow warns when it drops transparency.
        return np.asarray(image if is_plain else image.convert("RGBA"))
