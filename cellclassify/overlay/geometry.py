"""The marks that are drawn over each frame of a video, independent of the program that draws them.

Each cell is marked by its ellipse, an arrow for its orientation, an arrow for its running-average velocity, a
trail of its recent path, and a label. A point is the complex number x + iy, with y pointing down the picture,
so that a rotation is a multiplication.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellclassify.colours import class_colour, state_colour
from cellclassify.qc import code_of
from cellclassify.qc.ranking import DOUBTFUL_RATE
from cellclassify.recording import Floats

ComplexPoints: TypeAlias = NDArray[np.complex128]

TRAIL_FRAMES = 2000  # A trail reaches back this many frames.
CROWD = 60  # With more cells than this in view, full labels would hide the cells, so only ids are shown.
LONGEST_LABEL = 28  # Labels are truncated to this many characters.
_LETTER_WIDTH = 0.46  # This is the mean width of a letter, divided by the height of a line of text.
_RING_GAP = 0.4  # The ring that highlights a cell lies this many radii outside the cell's ellipse.
_CIRCLE = np.exp(2j * np.pi * np.arange(25) / 24)


@dataclass(frozen=True)
class Marks:
    """The marks of one frame, with a row for each cell in view.

    In the arrays of shapes, a row holds the points of one line. The row is NaN if the cell lacks that shape.
    """

    track_ids: NDArray[np.int64]
    colours: list[str]
    labels: list[str]
    label_sides: NDArray[np.int64]  # It is -1 for a label above its cell, and 1 for one below.
    centres: ComplexPoints
    radii: Floats
    ellipses: ComplexPoints
    rings: ComplexPoints  # A ring surrounds its cell, and is drawn when the cell is selected.
    headings: ComplexPoints  # Headings and velocities are arrows, as `_arrows` makes them.
    velocities: ComplexPoints

    def label_places(self, text_height: float) -> ComplexPoints:
        """The middle of each label, which lies just above or below its cell's ring."""
        return self.centres + 1j * self.label_sides * (np.ptp(self.rings.imag, axis=1) + text_height) / 2

    def labels_that_fit(self, text_height: float) -> list[str]:
        """Return the labels, shortened to the track id wherever two labels would overlap."""
        if len(self.labels) > CROWD:  # In a crowd, the labels have already been reduced to ids.
            return self.labels
        places = self.label_places(text_height)
        widths = _LETTER_WIDTH * text_height * np.array([len(label) for label in self.labels])
        apart = places[:, None] - places
        is_level = np.abs(apart.imag) < 0.75 * text_height
        meet = is_level & (np.abs(apart.real) < (widths[:, None] + widths) / 2)
        return np.where(meet.sum(axis=1) > 1, self.track_ids.astype(str), self.labels).tolist()

    def track_at(self, point: complex, slack: float = 0) -> int | None:
        """Return the id of the nearest cell that was clicked on, or None.

        A click counts if it is on or just beside the cell, or at most `slack` from the cell's centre.
        """
        distances = np.abs(self.centres - point)
        hits = np.flatnonzero(distances <= np.maximum((1 + _RING_GAP) * self.radii, slack))
        return int(self.track_ids[hits[distances[hits].argmin()]]) if len(hits) else None


class Overlay:
    """The tracks of one video or table, ready to be drawn.

    `paths` comes from `loading.read_paths`, and `cells` holds the rows of cells.csv for the same tracks. Each
    cell is coloured and labelled by its class. With `by_state`, the cell's behavioural state at each moment,
    such as run or tumble, is used instead, if the paths have states.
    """

    def __init__(self, paths: pd.DataFrame, cells: pd.DataFrame, by_state: bool = False) -> None:
        self.paths = paths = paths.dropna(subset="x").sort_values(["track_id", "frame"], ignore_index=True)
        self._ids = paths["track_id"].to_numpy()
        self._frames = paths["video_frame"].to_numpy()
        self._centres = _points(paths, "x", "y")
        self._velocities = _points(paths, "vx", "vy")
        self._shapes = paths[["major", "minor", "orientation"]].to_numpy().T
        # To keep clear of the arrows, a label goes above its cell, or below if the cell mostly points up.
        downwards = pd.Series(np.sin(self._shapes[2])).groupby(self._ids).transform("mean")
        self._label_sides = np.where(downwards < -0.3, 1, -1)
        self._by_frame = np.argsort(self._frames, kind="stable")
        self._sorted_frames = self._frames[self._by_frame]

        self.is_crowded = bool(np.unique(self._frames, return_counts=True)[1].max(initial=0) > CROWD)
        self.has_ellipses = bool(np.isfinite(self._shapes).all(axis=0).any())
        self.cell_size = _typical_size(paths)
        self.arrow_seconds = _arrow_seconds(self._velocities, self.cell_size)

        # For each row of `paths`, `_kinds` holds an index into `_names` and `_colours`. Those lists have an
        # entry for each state if cells are coloured by state, and otherwise for each track.
        self.is_by_state = by_state and "state" in paths
        if self.is_by_state:  # A last entry is added for the rows without a state, whose index is -1.
            self._kinds, states = paths["state"].cat.codes.to_numpy(), paths["state"].cat.categories
            names, self._colours = [*states, ""], [*map(state_colour, range(len(states))), class_colour(None)]
        else:
            ids, self._kinds = np.unique(self._ids, return_inverse=True)
            known = cells.set_index("track_id").reindex(ids)
            names = known["label"].where(known["cluster"].notna(), known["status"]).fillna("").tolist()
            self._colours = list(map(mark_colour, known["cluster"]))
        self._names = [""] * len(names) if self.is_crowded else names

    def colours_of(self, rows: NDArray[np.intp]) -> list[str]:
        """The colour of each of these rows of `paths`."""
        return [self._colours[kind] for kind in self._kinds[rows].tolist()]

    def changes_of_state(self) -> pd.DataFrame:
        """Return the rows of `paths` at which a cell changes state, with the old state in `previous`."""
        if "state" not in self.paths:
            return self.paths[:0]
        paths = self.paths.assign(previous=self.paths.groupby("track_id")["state"].shift())
        return paths[
            paths["previous"].notna() & paths["state"].notna() & (paths["previous"] != paths["state"])
        ]

    def marks(self, frame: int) -> Marks:
        """Return the marks of a frame.

        A velocity arrow extends beyond its cell by the distance that the cell swims in `arrow_seconds`.
        """
        rows = self._rows_in(frame)
        ids, centres, velocities = self._ids[rows], self._centres[rows], self._velocities[rows]
        major, minor, orientation = self._shapes[:, rows]
        radii = np.where(np.isfinite(major), major, self.cell_size) / 2
        ahead = np.exp(1j * orientation)
        gaps, half_widths = _RING_GAP * radii, np.fmin(minor / 2, radii)
        course = np.where(velocities == 0, np.nan, np.exp(1j * np.angle(velocities)))
        reach = radii + np.abs(velocities) * (self.arrow_seconds or 0)
        return Marks(
            track_ids=ids,
            colours=self.colours_of(rows),
            labels=[_label(int(self._ids[row]), self._names[self._kinds[row]]) for row in rows],
            label_sides=self._label_sides[rows],
            centres=centres,
            radii=radii,
            ellipses=_ellipses(centres, ahead, major / 2, minor / 2),
            rings=_ellipses(centres, np.where(np.isnan(ahead), 1, ahead), radii + gaps, half_widths + gaps),
            headings=_arrows(centres, ahead, 1.9 * radii, self.cell_size / 4),
            velocities=_arrows(centres, course, reach, self.cell_size / 4),
        )

    def trails(self, frame: int) -> Iterator[ComplexPoints]:
        """The recent path of each cell in view, in the order of `marks`."""
        for row in self._rows_in(frame):
            start = np.searchsorted(self._ids, self._ids[row])
            start += np.searchsorted(self._frames[start:row], frame - TRAIL_FRAMES)
            yield self._centres[start : row + 1]

    def _rows_in(self, frame: int) -> NDArray[np.intp]:
        """The rows of `paths` that are drawn on this frame of the video."""
        start, stop = np.searchsorted(self._sorted_frames, [frame, frame + 1])
        return self._by_frame[start:stop]


def find_covered(ids: NDArray[np.int64], places: ComplexPoints, line_height: float) -> NDArray[np.bool_]:
    """Whether each id label overlaps an earlier label. Side by side, 10 and 36 could read as 1036."""
    from scipy.spatial import KDTree

    covered = np.zeros(len(ids), bool)
    if len(ids) > 1:
        width = 0.5 * line_height * len(str(ids.max()))  # A digit is half a line wide, and 0.6 lines high.
        scaled = np.column_stack([places.real / width, places.imag / (0.6 * line_height)])
        covered[KDTree(scaled).query_pairs(1, p=np.inf, output_type="ndarray")[:, 1]] = True
    return covered


def _ellipses(
    centres: ComplexPoints, directions: ComplexPoints, along: Floats, across: Floats
) -> ComplexPoints:
    """Each ellipse as a closed line, given its semi-axes along and across its direction."""
    upright = np.outer(along, _CIRCLE.real) + 1j * np.outer(across, _CIRCLE.imag)
    return centres[:, None] + directions[:, None] * upright


def _arrows(tails: ComplexPoints, directions: ComplexPoints, lengths: Floats, barb: float) -> ComplexPoints:
    """Each arrow as a line of five points: tail, tip, one barb, the tip again and the other barb."""
    tips = tails + directions * lengths
    barbs = [tips - barb * directions * np.exp(1j * angle) for angle in (0.5, -0.5)]
    return np.stack([tails, tips, barbs[0], tips, barbs[1]], axis=1)


def _points(paths: pd.DataFrame, x: str, y: str) -> ComplexPoints:
    """Two columns as x + iy."""
    return paths[x].to_numpy() + 1j * paths[y].to_numpy()


def _typical_size(paths: pd.DataFrame) -> float:
    """The median length of the cells or, if they have no ellipses, a fortieth of the extent of the tracks."""
    sizes = paths["major"][paths["major"] > 0]
    if len(sizes):
        return float(sizes.median())
    return float(np.ptp(paths[["x", "y"]].to_numpy(), axis=0).max() / 40 or 1) if len(paths) else 1.0


def _arrow_seconds(velocities: ComplexPoints, cell_size: float) -> float | None:
    """The seconds of travel that a velocity arrow shows. In that time a fast cell swims about its length."""
    speeds = np.abs(velocities[np.isfinite(velocities) & (velocities != 0)])
    return round_down(1.5 * cell_size / np.percentile(speeds, 90)) if len(speeds) else None


@lru_cache(maxsize=4096)
def _label(track_id: int, name: str) -> str:
    """A label such as "3: wobbler", on one line and cut short if it is long."""
    text = " ".join(f"{track_id}: {name}".split()).removesuffix(":")
    return text if len(text) <= LONGEST_LABEL else text[: LONGEST_LABEL - 1] + "…"


def mark_colour(cluster: Any) -> str:
    """The colour for a value in the column `cluster` of cells.csv. A missing value means no class."""
    return class_colour(None if pd.isna(cluster) else int(cluster))


def legend_of(cells: pd.DataFrame) -> list[tuple[str, str]]:
    """The colour and the name of each class among these cells, slowest first."""
    classes = cells.dropna(subset="cluster").drop_duplicates("cluster").sort_values("cluster")
    legend = [(mark_colour(number), label) for number, label in classes[["cluster", "label"]].to_numpy()]
    return [*legend, (mark_colour(None), "no class")] if cells["cluster"].isna().any() else legend


def format_time(seconds: float, fps: float) -> str:
    """A time with just enough digits to tell frames apart. For a fast camera it is in milliseconds."""
    value, unit, rate = (1000 * seconds, "ms", fps / 1000) if fps > 100 else (seconds, "s", fps)
    return f"{value:,.{max(0, math.ceil(math.log10(rate)))}f} {unit}"


def describe_playback(factor: float, warnings: Iterable[str] = ()) -> str:
    """Describe a playback speed that is `factor` times the speed of the recording.

    If the recording's `warnings` say that its frame rate may be wrong, real time is unknown. The speed is
    then compared with the speed at which the file normally plays.
    """
    is_known = DOUBTFUL_RATE.isdisjoint(map(code_of, warnings))
    if 0.98 < factor < 1.02:
        return "in real time" if is_known else "as fast as the file plays"
    pace = f"{round(max(factor, 1 / factor), 1):g}× {'faster' if factor > 1 else 'slower'}"
    return f"{pace} than {'life' if is_known else 'the file plays'}"


def round_down(value: float) -> float:
    """Round down to 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * next((step for step in (5, 2) if step * power <= value), 1)
