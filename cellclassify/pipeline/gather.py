"""The tracks of every input: from the cache, by tracking, or by reading. A bad input stops nothing."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Literal, TypeAlias

import msgspec
import numpy as np

from cellclassify.errors import InputError
from cellclassify.pipeline.cache import Cache, Stored, fingerprint
from cellclassify.pipeline.discover import Input, printable
from cellclassify.pipeline.workers import Workers, count_cores
from cellclassify.progress import Progress, ignore_progress
from cellclassify.recording import Recording
from cellclassify.results.edits import undo_edits
from cellclassify.results.reader import Results, read_recordings
from cellclassify.results.record import Failure, InputRecord
from cellclassify.settings import Settings

Loaded: TypeAlias = Iterable[tuple[InputRecord, Recording]]


@dataclass
class Gathered:
    stored: list[Stored] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)


def gather(
    inputs: list[Input], settings: Settings, folder: Path, workers: Workers, progress: Progress
) -> Gathered:
    cache = Cache(folder)
    outcomes: dict[Input, list[Stored] | Failure] = {}
    pending: dict[Input, str] = {}
    for item in inputs:
        try:
            mark = fingerprint(item, settings)
        except OSError as error:
            outcomes[item] = _failure(item, error)
            continue
        if (stored := cache.find(item, mark)) is None:
            pending[item] = mark
        else:
            outcomes[item] = stored
    for item, loaded in _load_all(list(pending), settings, workers, progress):
        outcomes[item] = loaded if isinstance(loaded, Failure) else cache.keep(item, pending[item], loaded)
    return _collect({item: outcomes[item] for item in inputs})


def load(item: Input, settings: Settings, cores: int = 1, progress: Progress = ignore_progress) -> Loaded:
    """The recordings in one input."""
    if item.kind == "results":
        stored = read_recordings(Results(item.path))
        return (
            (describe(unedited := undo_edits(recording), entry.kind), unedited) for entry, recording in stored
        )
    if item.kind == "table":
        from cellclassify.tables import read_table

        recordings = read_table(item.path, settings)
    else:
        from cellclassify.tracking import track_video
        from cellclassify.video import open_video

        with open_video(item.path, settings) as video:
            recordings = [track_video(video, settings, source=item.source, workers=cores, progress=progress)]
    return [(describe(recording, item.kind), recording) for recording in recordings]


def describe(recording: Recording, kind: Literal["video", "table"]) -> InputRecord:
    return InputRecord(
        source=printable(recording.source),
        kind=kind,
        calibration=recording.calibration,
        length_unit=recording.length_unit,
        n_tracks=len(set(recording.tracks["track_id"].tolist())),
        n_rows=len(recording.tracks["track_id"]),
        columns=tuple(recording.tracks),
        details=msgspec.to_builtins(recording.details, enc_hook=lambda value: value.tolist()),
        warnings=tuple(map(printable, recording.warnings)),
    )


def _load_all(
    items: list[Input], settings: Settings, workers: Workers, progress: Progress
) -> Iterator[tuple[Input, Loaded | Failure]]:
    """Many videos go one to a worker. Of few, each in turn gets all the cores."""
    cores = count_cores(settings)
    videos = [item for item in items if item.kind == "video"]
    shared_out = videos if settings.scheduler or 1 < cores <= len(videos) // 3 else []
    done = 0

    def report() -> None:
        progress("Reading inputs", done, len(items))

    for item, future in workers.as_completed(partial(_load_or_fail, settings=settings), shared_out, report):
        error = future.exception()
        yield item, _failure(item, error) if error else future.result()
        done += 1
    for item in items:
        if not (shared_out and item.kind == "video"):
            report()
            yield item, _load_or_fail(item, settings, cores, progress)
            done += 1
    if items:
        report()


class _Cancelled(BaseException):
    """Carries an exception from the progress callback past the handler for bad files."""


def _load_or_fail(
    item: Input, settings: Settings, cores: int = 1, progress: Progress = ignore_progress
) -> Loaded | Failure:
    def report(task: str, done: int, total: int) -> None:
        try:
            progress(task, done, total)
        except Exception as error:
            raise _Cancelled(error) from None

    try:
        return load(item, settings, cores, report)
    except _Cancelled as cancelled:
        raise cancelled.args[0] from None
    except Exception as error:  # even a fault of ours must not cost the rest of an overnight batch
        return _failure(item, error)


def _failure(item: Input, error: BaseException) -> Failure:
    if isinstance(error, InputError):
        message = str(error)
    elif isinstance(error, OSError):
        message = f"{item.source}: cannot be read ({error.strerror or error}). Check its permissions."
    else:
        message = (
            f"{item.source}: stopped on an unexpected {type(error).__name__} ({error}). "
            "Check that the file is whole and that memory suffices; if so, please report this."
        )
    return Failure(item.source, printable(message))


def _collect(outcomes: dict[Input, list[Stored] | Failure]) -> Gathered:
    """Join the outcomes, with an eye on cells that come in twice: as a copy, an export or a tracks.csv."""
    gathered = Gathered()
    by_source: dict[str, Stored] = {}
    by_motion: dict[int, Stored] = {}
    for item, outcome in outcomes.items():
        if isinstance(outcome, Failure):
            gathered.failures.append(outcome)
            continue
        for stored in outcome:
            source, motion = stored.entry.source, _identify_motion(stored)
            if source in by_source and _identify_motion(by_source[source]) == motion:
                gathered.warnings.append(
                    f"{item.source}: repeats the tracks of {source}. They are counted once."
                )
                continue
            if source in by_source:
                stored = replace(
                    stored, entry=replace(stored.entry, source=f"{item.source}/{source.lstrip('/')}")
                )
                gathered.warnings.append(
                    f"{item.source}: has other tracks for {source} than an earlier input, so they go by "
                    f"{stored.entry.source}. If both show the same cells, leave one out."
                )
            by_source[stored.entry.source] = stored
            if (first := by_motion.setdefault(motion, stored)) is not stored and stored.entry.n_tracks:
                gathered.warnings.append(
                    f"{stored.entry.source}: holds the very same tracks as {first.entry.source}, so "
                    "these cells are counted twice. If it is a copy or an export, move it out of the input."
                )
    gathered.stored = list(by_source.values())
    return gathered


def _identify_motion(stored: Stored) -> int:
    """Equal for copies of a recording, even with other ids, another order or a few digits fewer."""
    tracks = stored.load().tracks
    if np.isnan(tracks["x"]).all():
        return hash(stored.entry.source)
    return hash(np.sort(np.nan_to_num([tracks["x"], tracks["y"]]).astype(np.float32)).tobytes())
