"""The numbers in the names of a series of frames, with their signs and decimals."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cellclassify.qc import Finding

FrameNumbers = dict[Path, list[int]]
"""Each file's numbers, with the files in the order of those numbers."""

_NUMBER = re.compile(r"[-+]?[0-9]+")
_SEPARATORS = ("", "_", "-", "=", "(", "[")  # a minus sign after one of these is no dash
_MOSTLY = 0.9  # of the steps between the files' dates, for those to show an order


def name_pattern(file: Path) -> str:
    """What the names of one series share: all but their numbers."""
    return _NUMBER.sub("#", file.stem.lower().replace("#", "?")) + file.suffix.lower()


def read_numbers(files: Sequence[Path]) -> FrameNumbers:
    """The numbers of files that share a `name_pattern`."""
    texts = zip(*(_NUMBER.findall(file.stem) for file in files), strict=True)
    columns: list[list[int]] = []
    for before, column in zip(_NUMBER.split(files[0].stem), texts, strict=False):
        if columns and before == "." and _are_decimals(column):
            width = max(map(len, column))
            parts = zip(columns[-1], column, strict=True)
            columns[-1] = [whole * 10**width + int(decimals.ljust(width, "0")) for whole, decimals in parts]
            columns.append([0] * len(files))  # so that each number keeps its place
        elif _is_signed(column, follows_separator=before[-1:] in _SEPARATORS and bool(before or not columns)):
            columns.append([int(text) for text in column])
        else:
            columns.append([abs(int(text)) for text in column])
    rows = {file: [column[index] for column in columns] for index, file in enumerate(files)}
    return dict(sorted(rows.items(), key=lambda row: row[1]))


def _are_decimals(column: Sequence[str]) -> bool:
    """As in 0.25 and 0.5. A count that had grown longer would have passed a ten."""
    passes_ten = any(len(text) > 1 and text.endswith("0") for text in column)
    return all(map(str.isdigit, column)) and len(set(map(len, column))) > 1 and not passes_ten


def _is_signed(column: Sequence[str], follows_separator: bool) -> bool:
    """A dash stands before every number, zero included. A minus sign does not."""
    after_minus = [int(text) for text in column if text.startswith("-")]
    return all(after_minus) and (follows_separator or len(after_minus) < len(column))


def settle_direction(numbers: FrameNumbers) -> tuple[FrameNumbers, tuple[Finding, ...]]:
    """The frames in order, with a warning wherever a dash before their numbers is or may be a minus sign.

    High-speed cameras count up to a trigger: Img-100 to Img-001. Only the files' dates can show that.
    """
    files = list(numbers)
    varying = [
        field for field, column in enumerate(zip(*numbers.values(), strict=True)) if len(set(column)) > 1
    ]
    if len(varying) != 1:
        return numbers, ()
    (field,) = varying
    texts = [_NUMBER.findall(file.stem)[field] for file in files]
    if numbers[files[0]][field] < 0:
        return numbers, (_counted_up(files, ""),)
    if not all(int(text) < 0 for text in texts):
        return numbers, ()
    steps = np.sign(np.diff([file.stat().st_mtime_ns for file in files]))
    earlier, later = np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
    if earlier > 1 and earlier >= _MOSTLY * (earlier + later):
        negative = {file: [-number for number in numbers[file]] for file in reversed(files)}
        return negative, (_counted_up(files[::-1], ", as the dates of the files show"),)
    # Dates that rise with the names prove nothing, since copying a folder gives it such dates.
    text = (
        f"was read from {files[0].name} to {files[-1].name}. If those numbers are negative and count up to a "
        "trigger, that is backwards, and each cell's head and tail are swapped: renumber the files from 0."
    )
    return numbers, (Finding("frame_order", text),)


def _counted_up(files: Sequence[Path], evidence: str) -> Finding:
    """The warning for numbers that were taken as negative."""
    return Finding(
        "frame_order",
        f"its frames have negative numbers{evidence}, and were read from {files[0].name} to "
        f"{files[-1].name}. If that is not their order, renumber the files from 0.",
    )
