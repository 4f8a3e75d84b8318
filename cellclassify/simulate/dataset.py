"""Writing simulated cells to files that `cellclassify run` can read.

A data set is a folder of track tables or videos, with the true label of each cell in truth.csv. A data set
can also imitate an experiment. It then has several conditions that differ in speed by known factors, and
several replicates of each condition.
"""

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from cellclassify.errors import InputError, require_not_negative, require_positive
from cellclassify.files import atomic_path, is_taken
from cellclassify.io.video.write import write_mp4, write_tiff
from cellclassify.progress import Progress, ignore_progress
from cellclassify.simulate.scene import Scene
from cellclassify.simulate.swimmers import Swimmer

Item = TypeVar("Item")

LABELS = "truth.csv"
CONDITIONS = "conditions.csv"
FRAME_TRUTH = ".truth.csv"


@dataclass(frozen=True)
class Replicate:
    """One dish of one condition."""

    condition: str
    name: str
    pace: float  # The speeds of its cells are multiplied by this factor.
    seed: int  # Its cells are simulated with this seed.


def plan_replicates(
    speeds: Mapping[str, float], n_replicates: int, *, spread: float, day_spread: float = 0.0, seed: int = 0
) -> list[Replicate]:
    """Draw a speed factor and a seed for each replicate of each condition.

    `speeds` holds the factor by which each condition changes the speed. `spread` and `day_spread` are
    standard deviations of the logarithm of speed. `spread` varies each replicate independently, and
    `day_spread` adds an effect that all conditions share on one day. With a day effect the replicates are
    named after their days, so that the analysis pairs them.
    """
    require_positive(replicates=n_replicates, **{f"the speed of {name}": one for name, one in speeds.items()})
    require_not_negative(replicate_spread=spread, day_spread=day_spread, seed=seed)
    rng = np.random.default_rng([seed, *b"replicates"])
    days = rng.lognormal(0, day_spread, n_replicates)
    return [
        Replicate(
            condition,
            f"day {number + 1}" if day_spread else f"well {place * n_replicates + number + 1}",
            float(speed * day * rng.lognormal(0, spread)),
            int(rng.integers(2**32)),
        )
        for place, (condition, speed) in enumerate(speeds.items())
        for number, day in enumerate(days)
    ]


def write_tracks(tables: Mapping[Path, Sequence[Swimmer]], progress: Progress = ignore_progress) -> None:
    """Write a table of noisy positions for each group of cells, and one truth.csv in the same folder."""
    folder = next(iter(tables)).parent
    refuse_existing([*tables, folder / LABELS])
    for path, swimmers in tables.items():
        cells = _with_progress(swimmers, len(swimmers), f"Writing {path.name}", progress)
        rows = (
            (track_id, frame / cell.fps, *position)
            for track_id, cell in enumerate(cells)
            for frame, position in enumerate(cell.positions.round(6).tolist())
        )
        _write_csv(path, ["track_id", "t [s]", "x [um]", "y [um]"], rows)
    labels = [(path.name, i, cell.label) for path, cells in tables.items() for i, cell in enumerate(cells)]
    _write_csv(folder / LABELS, ["source", "track_id", "label"], labels)


def write_videos(
    videos: Mapping[Path, Scene],
    sensor_noise: float,
    appearance_period: float | None,
    crf: int,
    seed: int,
    progress: Progress,
) -> None:
    """Write each scene as an MP4 or a TIFF, according to the suffix of its path.

    Beside each video, NAME.truth.csv holds the true positions. One truth.csv holds the labels of all cells.
    """
    folder, labels = next(iter(videos)).parent, []
    refuse_existing([*videos, *(path.with_suffix(FRAME_TRUTH) for path in videos), folder / LABELS])
    for index, (path, scene) in enumerate(videos.items()):
        frames = scene.frames(
            sensor_noise=sensor_noise, appearance_period=appearance_period, seed=seed + index
        )
        frames = _with_progress(frames, scene.n_frames, f"Drawing {path.name}", progress)
        if path.suffix == ".mp4":
            write_mp4(path, frames, scene.fps, scene.pixel_size, crf=crf)
        else:
            write_tiff(path, frames, scene.n_frames, scene.fps, scene.pixel_size)
        truth = scene.truth()
        rows = zip(*(column.round(4) for column in truth.values()), strict=True)
        _write_csv(path.with_suffix(FRAME_TRUTH), list(truth), rows)
        for i, cell in enumerate(scene.swimmers):
            labels.append((path.name, i, cell.label, *(cell.centre[0] / scene.pixel_size).round(1)))
    _write_csv(folder / LABELS, ["source", "track_id", "label", "x_px", "y_px"], labels)


def write_conditions(replicates: Mapping[Path, Replicate]) -> None:
    """Write conditions.csv beside the recordings, with the true speed factor of each replicate."""
    rows = [(path.name, one.condition, one.name, round(one.pace, 4)) for path, one in replicates.items()]
    _write_csv(
        next(iter(replicates)).parent / CONDITIONS, ["source", "condition", "replicate", "true_pace"], rows
    )


def refuse_existing(paths: Iterable[Path]) -> None:
    """Raise InputError if any file exists. That includes truth.csv, which may hold a user's own labels."""
    for path in paths:
        if is_taken(path):
            raise InputError(f"{path}: already exists. Delete it, or choose another folder with -o.")


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(chain([header], rows))


def _with_progress(items: Iterable[Item], total: int, task: str, progress: Progress) -> Iterator[Item]:
    """Yield the items, and report progress before each one."""
    for done, item in enumerate(items, 1):
        progress(task, done, total)
        yield item
