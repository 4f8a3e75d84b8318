"""The tracks of one input, in the form in which the tracker and the table readers pass them on."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cellclassify.calibration import Calibration
from cellclassify.errors import InputError
from cellclassify.spool import BLOCK_ROWS, drop_pages, spooled

Floats: TypeAlias = NDArray[np.float64]
Columns: TypeAlias = dict[str, NDArray[Any]]
"""A table as equally long arrays. pandas is avoided, since its import would take a fifth of a short run."""

LengthUnit: TypeAlias = Literal["um", "px"]

TRACK_COLUMNS = ("track_id", "frame", "t", "x", "y", "x_px", "y_px", "major", "minor", "orientation")
# These columns are above 0 in rows that the analysis leaves out. "contact" marks a cell that touches another,
# and "wild" marks an implausibly long step, as from a tracking error or a jump of the stage.
FLAG_COLUMNS = ("contact", "wild")


@dataclass(frozen=True)
class Recording:
    """All tracks of one video or table, one row per cell and frame, sorted by `track_id` and `frame`.

    `tracks` holds every one of TRACK_COLUMNS, and may hold `z` and further numeric columns. `track_id` and
    `frame` are integers; a frame in which the cell was not measured has no row. `frame` also counts
    frames that the camera dropped, so `t` (s) advances by 1 / fps per frame. A column that the input lacks
    is NaN throughout. `x`, `y`, `z`, `major` and `minor` are in `length_unit`.

    Rows that come in another order are sorted, and a track that is in one frame twice is refused.
    """

    source: str
    tracks: Columns
    calibration: Calibration  # Its fps is always known.
    length_unit: LengthUnit
    warnings: tuple[str, ...] = ()  # Each names the file, the cause and the remedy.
    details: dict[str, Any] = field(default_factory=dict)  # The reader or tracker notes its choices here.

    def __post_init__(self) -> None:
        if self._is_in_order().all():
            return
        order = np.lexsort((self.tracks["frame"], self.tracks["track_id"]))
        tracks = {name: spooled(np.asarray(column)[order]) for name, column in self.tracks.items()}
        object.__setattr__(self, "tracks", tracks)
        if not (is_in_order := self._is_in_order()).all():
            track_id, frame = (self.tracks[name][is_in_order.argmin()] for name in ("track_id", "frame"))
            raise InputError(
                f"{self.source}: track {track_id} is in frame {frame} twice, so it is not one cell. "
                "Run again on the original video or table."
            )

    def _is_in_order(self) -> NDArray[np.bool_]:
        """Whether each row is followed by a later frame of its track, or by a later track."""
        ids, frames = np.asarray(self.tracks["track_id"]), np.asarray(self.tracks["frame"])
        return (ids[1:] > ids[:-1]) | ((ids[1:] == ids[:-1]) & (frames[1:] > frames[:-1]))

    @property
    def fps(self) -> float:
        """The frame rate, in 1/s."""
        assert self.calibration.fps is not None
        return self.calibration.fps

    def cells(self) -> Iterator[tuple[int, Columns]]:
        """Each track's id and rows."""
        for portion in self.portions():
            ids, starts = np.unique(portion.tracks["track_id"], return_index=True)
            for track_id, (start, stop) in zip(ids, pairwise([*starts, None]), strict=True):
                yield int(track_id), {name: column[start:stop] for name, column in portion.tracks.items()}

    def portions(self) -> Iterator["Recording"]:
        """The recording in portions of whole tracks, so that work on a long one needs little memory."""
        ids = self.tracks["track_id"]
        starts = sorted({0, *np.searchsorted(ids, ids[::BLOCK_ROWS]).tolist()})
        for start, stop in pairwise([*starts, None]):
            yield self.take(slice(start, stop))
            drop_pages()

    def take(self, rows: NDArray[Any] | slice) -> "Recording":
        """The same recording with only these rows, given as a mask, as indices or as a slice."""
        if isinstance(rows, slice):
            return replace(self, tracks={name: column[rows] for name, column in self.tracks.items()})
        return replace(self, tracks={name: spooled(column[rows]) for name, column in self.tracks.items()})


def no_tracks() -> Columns:
    """The columns of a recording in which no cell was found."""
    return {name: np.empty(0, int if name in ("track_id", "frame") else float) for name in TRACK_COLUMNS}


def names_clear_of_flags(columns: Collection[str]) -> dict[str, str]:
    """Return new names for any columns of another program's table that clash with FLAG_COLUMNS."""
    names = {}
    for flag in FLAG_COLUMNS:
        if flag in columns:
            names[flag] = f"table_{flag}"
            while names[flag] in columns:
                names[flag] = f"table_{names[flag]}"
    return names


def track_header(columns: Iterable[str]) -> list[str]:
    """The header of a table that joins recordings with these columns, as tracks.csv does."""
    return list(dict.fromkeys(["source", *TRACK_COLUMNS, "length_unit", *columns]))
