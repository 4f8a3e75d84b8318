"""Each cell's observable as an array with a row per frame."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cellclassify import gle
from cellclassify.analysis.summary import AnalysisSummary
from cellclassify.errors import InputError
from cellclassify.recording import Columns, Floats, LengthUnit, Recording

POSITION = ("x", "y", "z")
_SPARSEST = 50  # frames spanned per frame measured; beyond it, the gaps would only fill the memory


@dataclass(frozen=True)
class Track:
    source: str
    track_id: int
    n_frames: int
    size: float
    dt: float
    values: Floats  # NaN in the gaps


def coordinates_of(recording: Recording, observable: tuple[str, ...]) -> tuple[str, ...]:
    """The columns to analyse. An axis that never changes, such as z = 0, would only dilute the averages."""
    if not len(recording.tracks["frame"]):
        return ()
    known = {name: column[np.isfinite(column)] for name, column in recording.tracks.items()}
    available = [name for name, column in known.items() if len(column)]
    if missing := [name for name in observable if name not in available]:
        raise InputError(
            f"{recording.source}: has no values of {missing[0]!r} to analyse. "
            f"Choose --observable from {', '.join(name for name in available if name != 'track_id')}."
        )
    return observable or tuple(n for n in POSITION if n in available and np.ptp(known[n])) or POSITION[:1]


def unit_of(observable: tuple[str, ...], length_unit: LengthUnit) -> str:
    length = "µm" if length_unit == "um" else "px"
    units = dict.fromkeys((*POSITION, "major", "minor"), length) | {
        "x_px": "px",
        "y_px": "px",
        "orientation": "rad",
    }
    if len({units[name] for name in observable if name in units}) > 1:
        raise InputError(
            f"--observable {','.join(observable)} mixes units. Analyse those columns one at a time."
        )
    return units.get(observable[0], f"[{observable[0]}]") if observable else length


def tracks_of(recording: Recording, observable: tuple[str, ...]) -> Iterator[Track]:
    if not (names := coordinates_of(recording, observable)):
        return
    for track_id, rows in recording.cells():
        areas = rows["major"] * rows["minor"]
        areas = areas[areas > 0]
        size = float(np.median(np.sqrt(areas))) if len(areas) else np.nan
        yield Track(
            recording.source, track_id, len(rows["frame"]), size, 1 / recording.fps, _on_grid(rows, names)
        )


def cell_velocities(rows: Columns, summary: AnalysisSummary) -> Floats:
    """One cell's smoothed velocities without the gaps, a column per coordinate, from its rows of the tracks.

    `gle.standardise` and `gle.thirds` turn them into the distributions that the model expects to be normal.
    """
    assert summary.fps is not None
    names = [name for name in summary.coordinates if name in rows and np.isfinite(rows[name]).any()]
    velocity = gle.velocities(gle.smooth(_on_grid(rows, names), summary.method["smoothing"]), 1 / summary.fps)
    return velocity[np.isfinite(velocity).all(axis=1)]


def _on_grid(rows: Columns, names: Sequence[str]) -> Floats:
    values = np.column_stack([rows[name] for name in names]).astype(float)
    present = np.isfinite(values).all(axis=1)
    frames, values = rows["frame"][present], values[present]
    if not len(frames) or frames[-1] - frames[0] > _SPARSEST * len(frames):
        return values[:0]
    if "orientation" in names:
        angle = names.index("orientation")
        values[:, angle] = np.unwrap(values[:, angle])
    grid = np.full((frames[-1] - frames[0] + 1, len(names)), np.nan)
    grid[frames - frames[0]] = values
    return grid
