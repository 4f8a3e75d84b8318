"""Writing simulations as files that `cellclassify run` reads, with their truth beside them."""

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from cellclassify.errors import InputError
from cellclassify.files import atomic_path, is_taken
from cellclassify.io.video.write import write_mp4, write_tiff
from cellclassify.progress import Progress, ignore_progress
from cellclassify.simulate.experiment import Replicate
from cellclassify.simulate.scene import Scene
from cellclassify.simulate.swimmers import Swimmer

Item = TypeVar("Item")

LABELS = "truth.csv"
CONDITIONS = "conditions.csv"
FRAME_TRUTH = ".truth.csv"


def write_tracks(tables: Mapping[Path, Sequence[Swimmer]], progress: Progress = ignore_progress) -> None:
    """Write each group's noisy positions as a table, and truth.csv in their common folder."""
    folder = _claim_folder(list(tables))
    for path, swimmers in tables.items():
        cells = _reporting(swimmers, len(swimmers), f"Writing {path.name}", progress)
        rows = chain.from_iterable(_track_rows(track_id, cell) for track_id, cell in enumerate(cells))
        _write_csv(path, ["track_id", "t [s]", "x [um]", "y [um]"], rows)
    labels = [(path.name, i, cell.label) for path, cells in tables.items() for i, cell in enumerate(cells)]
    _write_csv(folder / LABELS, ["source", "track_id", "label"], labels)


def write_videos(
    videos: Mapping[Path, Scene],
    *,
    sensor_noise: float,
    appearance_period: float | None,
    crf: int,
    seed: int,
    progress: Progress = ignore_progress,
) -> None:
    """Write each scene as MP4 or TIFF, by its suffix, with NAME.truth.csv, and truth.csv for them all."""
    folder = _claim_folder([*videos, *(path.with_suffix(FRAME_TRUTH) for path in videos)])
    labels = []
    for index, (path, scene) in enumerate(videos.items()):
        frames = scene.frames(
            sensor_noise=sensor_noise, appearance_period=appearance_period, seed=seed + index
        )
        frames = _reporting(frames, scene.n_frames, f"Drawing {path.name}", progress)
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
    """Write conditions.csv beside the recordings, with each replicate's true speed over the usual one."""
    rows = [(path.name, one.condition, one.name, round(one.pace, 4)) for path, one in replicates.items()]
    _write_csv(
        next(iter(replicates)).parent / CONDITIONS, ["source", "condition", "replicate", "true_pace"], rows
    )


def refuse_existing(paths: Iterable[Path]) -> None:
    """No file is ever overwritten."""
    for path in paths:
        if is_taken(path):
            raise InputError(f"{path}: already exists. Delete it, or choose another folder with -o.")


def _claim_folder(paths: Sequence[Path]) -> Path:
    """A truth.csv already there may be the user's own labels, or describe files that would stay."""
    folder = paths[0].parent
    refuse_existing([*paths, folder / LABELS])
    return folder


def _track_rows(track_id: int, cell: Swimmer) -> Iterator[tuple[int, float, float, float]]:
    """Id, time (s), x and y (µm) in each frame."""
    for frame, (x, y) in enumerate(cell.positions.round(6).tolist()):
        yield track_id, frame / cell.fps, x, y


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(chain([header], rows))


def _reporting(items: Iterable[Item], total: int, task: str, progress: Progress) -> Iterator[Item]:
    """The items, with a report of progress before each."""
    for done, item in enumerate(items, 1):
        progress(task, done, total)
        yield item
