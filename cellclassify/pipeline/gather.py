"""Gathering the tracks of every input.

The tracks come from the cache if they are there, and otherwise from tracking a video or reading a table. A
file is refused if it changes while it is read, because it is then still being recorded or copied. An input
that fails is recorded as a failure, and the run goes on. At the end, the recordings are checked for cells
that have come in twice, as happens when an export lies beside its video.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cellclassify.errors import InputError
from cellclassify.io.fingerprint import files_of_table, fingerprint_table, fingerprint_video
from cellclassify.io.source import Source, open_source, settings_for
from cellclassify.io.stores import is_store
from cellclassify.io.video import PICTURE_SUFFIXES, Video
from cellclassify.naming import printable
from cellclassify.pipeline.cache import (
    Cache,
    Described,
    Stored,
    file_states,
    key_of_table,
    key_of_video,
    rename,
)
from cellclassify.pipeline.discover import Input, name_of
from cellclassify.pipeline.plan import Plan, nothing_usable
from cellclassify.pipeline.workers import WorkerDied, Workers, count_cores, warm_up_for_tables
from cellclassify.progress import Progress, ignore_progress
from cellclassify.qc import code_of
from cellclassify.qc.messages import results as messages
from cellclassify.results.edit_history import edits_for_run
from cellclassify.results.edits import Edit, as_measured, edits_of, given_names, without_marks, without_tracks
from cellclassify.results.places import relocated, with_places
from cellclassify.results.reader import Results, read_recordings
from cellclassify.results.record import Failure, InputRecord, RunRecord, describe
from cellclassify.settings import Settings, named_files
from cellclassify.version import __version__

# With at least this many videos per core, each video is tracked by a single worker. With fewer, cores would
# stand idle while the last videos finish, so the videos are tracked one at a time, each on all cores.
_VIDEOS_WORTH_A_CORE = 3


class Reading(NamedTuple):
    """The recordings that were read from one video or table, and the key under which to cache them."""

    recordings: list[Described]
    cache_key: str


def gather_tracks(
    plan: Plan, workers: Workers, progress: Progress
) -> tuple[list[Stored], list[Edit], RunRecord]:
    """Get the tracks, attach the user's edits to them, and start the record that becomes run.json."""
    found, settings = plan.found, plan.settings
    if plan.command == "run":
        tables = [one.path for one in found.sources if one.kind == "table" and one.path]
        warm_up_for_tables(workers, tables, settings)
    stored, failures = _fill_cache(plan, workers, progress)
    named, warnings = _name_uniquely(stored)
    failures, skipped = [*found.failures, *failures], [*found.passed_over]
    # If an input is a results folder, list again the files that failed or were skipped in its run.
    for earlier in (results.record for results in found.folders):
        failures += [one for one in earlier.failed_inputs() if one.source not in named]
        skipped += [name for name in earlier.passed_over if name not in named]
        if found.has_only_folders:
            warnings += [one for one in earlier.warnings if code_of(one) == "beside_frames"]
    if not named:
        raise nothing_usable(failures)

    measured = [one.entry for one in named.values()]
    folders = {results.folder: results.record for results in found.folders}
    edits, names = edits_for_run(plan.edits, settings.names, measured, plan.output, folders)
    warnings += plan.warnings
    if plan.edits is None and settings.names and (saved := given_names(edits)) not in (None, settings.names):
        warnings.append(messages.names_overruled(settings.names, saved or ()))
    recordings = [replace(one, edits=edits_of(edits, source)) for source, one in named.items()]

    lengths = {entry.length_unit for entry in measured}
    length = lengths.pop() if len(lengths) == 1 else "um or px, as each input's length_unit says"
    record = RunRecord(
        package_version=__version__,
        command=plan.command,
        settings=replace(settings, names=names),
        units={"time": "s", "length": length, "angle": "rad"},
        inputs=tuple(one.describe() for one in recordings),
        warnings=(*(warning for entry in measured for warning in entry.warnings), *warnings),
        failures=tuple(failures),
        passed_over=_unused(skipped, found.sources, measured, settings),
    )
    return recordings, edits, record


def _unused(
    skipped: list[str], sources: list[Source], entries: list[InputRecord], settings: Settings
) -> tuple[str, ...]:
    """The skipped files, except those that a setting names or that turned out to be part of a video."""
    paths = {source.name: source.path for source in sources if source.path}
    used = [Path(file) for file in named_files(vars(settings)).values()]
    for entry in entries:
        if entry.source in paths:
            used += [paths[entry.source].parent / part for part in entry.other_files]
    names = {printable(path.as_posix()) for path in used}
    return tuple(name for name in dict.fromkeys(skipped) if name not in names)


def _fill_cache(
    plan: Plan, workers: Workers, progress: Progress
) -> tuple[dict[Input, list[Stored]], list[Failure]]:
    """Bring each input's tracks into the cache. Return them and the failures, in the order of the inputs."""
    inputs, out = plan.found.inputs, plan.output.path
    cache = Cache(plan.output.cache, [name_of(item) for item in inputs])
    stored: dict[Input, list[Stored]] = {item: [] for item in inputs}
    pending, failed = [], {}
    for done, item in enumerate(inputs):
        progress("Checking inputs", done, len(inputs))
        if isinstance(item, Results):
            stored[item] = cache.keep(name_of(item), "", _measured_in(item, out))
        elif (cached := cache.find(item, plan.settings)) is not None:
            stored[item] = [_located(one, item, out) for one in cached]
        else:
            pending.append(item)
    for source, read in _read_all(pending, plan.settings, workers, progress):
        if isinstance(read, Failure):
            failed[source] = read
        else:
            kept = cache.keep(source.name, read.cache_key, map(_without_edit_marks, read.recordings))
            stored[source] = [_located(one, source, out) for one in kept]
    return stored, [failed[source] for source in pending if source in failed]


def _measured_in(results: Results, out: Path) -> Iterator[Described]:
    """Yield a results folder's tracks as they were before any edit, one recording at a time."""
    changes: list[str] = []
    entries = relocated(results.record.inputs, results.folder, out)
    for entry, (_, shown) in zip(entries, read_recordings(results, changes.append), strict=True):
        # A warning about a changed tracks.csv goes into the entry, so that every later run repeats it.
        yield replace(entry, warnings=(*entry.warnings, *changes)), as_measured(shown)
        changes.clear()


def _without_edit_marks(described: Described) -> Described:
    """Make permanent any edits in a table that was copied out of a results folder.

    Such a table comes without its edits.json, so its edits cannot be undone. Its track ids are kept as they
    are, and the tracks that it marks as excluded are dropped.
    """
    entry, (recording, excluded) = described[0], without_marks(described[1])
    if excluded:
        left_out = messages.excluded_left_out(entry.source, len(excluded))
        entry = replace(entry, warnings=(*entry.warnings, left_out))
    return entry, without_tracks(recording, excluded)


def _located(stored: Stored, source: Source, out: Path) -> Stored:
    """Add the source's location and notes. The cache stores only what depends on its content."""
    entry = replace(stored.entry, notes={**stored.entry.notes, **source.notes})
    return replace(stored, entry=with_places(entry, [source.path] if source.path else [], out))


def _read_all(
    sources: list[Source], settings: Settings, workers: Workers, progress: Progress
) -> Iterator[tuple[Source, Reading | Failure]]:
    """Track or read each source, in a worker or in this process, and yield the outcomes as they arrive."""
    cores, done = count_cores(settings), set[Source]()

    def report() -> None:
        progress("Reading inputs", len(done), len(sources))

    videos = [source for source in sources if source.kind == "video" and isinstance(source.data, Path)]
    if settings.scheduler or (cores > 1 and len(videos) >= _VIDEOS_WORTH_A_CORE * cores):
        workers.resize(cores)
        for source, read in workers.as_completed(partial(_read_or_fail, settings=settings), videos, report):
            yield source, _failure(source, read) if isinstance(read, BaseException) else read
            done.add(source)
    for source in (one for one in sources if one not in done):
        report()
        yield source, _read_or_fail(source, settings, cores, progress)
        done.add(source)
    if sources:
        report()


class _Cancelled(BaseException):
    """Wraps an exception of the progress callback, so that it is not mistaken for a fault of the file."""


def _read_or_fail(
    source: Source, settings: Settings, cores: int = 1, progress: Progress = ignore_progress
) -> Reading | Failure:
    """Return a source's tracks, or the reason why there are none. Only errors of `progress` escape."""

    def report(task: str, done: int, total: int) -> None:
        try:
            progress(task, done, total)
        except Exception as error:
            raise _Cancelled(error) from None

    try:
        return read_source(source, settings, cores, report)
    except _Cancelled as cancelled:
        raise cancelled.args[0] from None
    except Exception as error:  # Even a bug of ours must not stop the rest of an overnight batch.
        return _failure(source, error)


def _failure(source: Source, error: BaseException) -> Failure:
    """Turn an error of any kind into a message that names the source and a remedy."""
    if isinstance(error, WorkerDied):
        message = (
            f"{source.name}: the worker that read it died, perhaps for lack of memory. Check that the file "
            "is whole, and repeat the command with fewer --workers, or with more memory for each."
        )
    elif isinstance(error, InputError):
        message = str(error)
    elif isinstance(error, OSError):
        message = f"{source.name}: cannot be read ({error.strerror or error}). Check its permissions."
    else:
        message = (
            f"{source.name}: stopped on an unexpected {type(error).__name__} ({error}). "
            "If the file is undamaged and there is enough memory, please report this as a bug."
        )
    return Failure(source.name, printable(message))


def read_source(
    source: Source, settings: Settings, cores: int = 1, progress: Progress = ignore_progress
) -> Reading:
    """Track a video or read a table. Raises InputError if the file changes while it is read."""
    path, fingerprint, cache_key, other_files = source.path, "", "", tuple[str, ...]()
    if source.kind == "video":
        from cellclassify.tracking import track_video

        # The full list of a video's files is known only once it is open. The file that the user named is
        # checked separately, so that a change during opening is noticed too.
        named = [path] if path and path.is_file() else []
        with (
            _unchanged(source, lambda: file_states(named)),
            open_source(source, settings) as video,
            _unchanged(source, lambda: file_states(video.files)),
            _unchanged(source, lambda: fingerprint_video(video)) as fingerprint,
        ):
            cache_key = key_of_video(video, settings, fingerprint) if isinstance(source.data, Path) else ""
            recordings = [track_video(video, settings, source=source.name, workers=cores, progress=progress)]
        other_files = _other_files(path, video) if path else ()
    else:
        from cellclassify.io.tables import read_table, recordings_from_frame

        if path is None:
            recordings = recordings_from_frame(source.data, settings_for(source, settings), source.name)
        else:
            with _unchanged(source, lambda: file_states(files_of_table(path))):
                # Read the table before hashing it. Reading refuses a huge file that is not a table after its
                # first bytes, whereas hashing would go through all of it.
                recordings = read_table(path, settings_for(source, settings))
                cache_key = key_of_table(source, settings, fingerprint := fingerprint_table(path))
    described = []
    for recording in recordings:
        entry = describe(recording, source.kind or "table")
        entry = replace(entry, fingerprint=fingerprint, other_files=other_files)
        described.append((rename(entry, path.as_posix(), source.name) if path else entry, recording))
    return Reading(described, cache_key)


def _other_files(path: Path, video: Video) -> tuple[str, ...]:
    """List a video's files besides `path`, such as headers. The frames in a folder are not listed."""
    is_one_store = is_store(path)
    return tuple(
        printable(file.relative_to(path.parent).as_posix())
        for file in video.files
        if file != path
        and file.is_relative_to(path.parent)
        and not (file.is_relative_to(path) and (is_one_store or file.suffix.lower() in PICTURE_SUFFIXES))
    )


@contextmanager
def _unchanged(source: Source, observe: Callable[[], str]) -> Iterator[str]:
    """Raise InputError if a source changes during the block. `observe` gives its state, which is yielded."""

    def check() -> None:
        with suppress(OSError):
            if observe() == before:
                return
        raise InputError(
            f"{source.name}: changed while it was read. Wait until it is no longer being recorded or "
            "copied, and repeat the command."
        ) from None

    before = observe()
    try:
        yield before
    except Exception:
        check()  # If the file has changed, that explains the error best.
        raise
    check()


def _name_uniquely(stored: dict[Input, list[Stored]]) -> tuple[dict[str, Stored], list[str]]:
    """Give each recording a unique name, and warn of copies. A copy that also shares its name is dropped."""
    named, warnings = dict[str, Stored](), list[str]()
    for item, recordings in stored.items():
        for one in recordings:
            source, name = one.entry.source, name_of(item)
            if source in named and _hash_positions(named[source]) == _hash_positions(one):
                warnings.append(messages.input_repeated(name, source))
                continue
            if source in named:
                one = replace(one, entry=replace(one.entry, source=f"{name}/{source.lstrip('/')}"))
                warnings.append(messages.source_renamed(name, source, one.entry.source))
            named[one.entry.source] = one
    sizes, originals = Counter(one.entry.n_rows for one in named.values()), dict[int, str]()
    for source, one in named.items():
        may_be_copy = one.entry.n_rows and sizes[one.entry.n_rows] > 1
        if may_be_copy and (first := originals.setdefault(_hash_positions(one), source)) != source:
            warnings.append(messages.input_copied(source, first))
    return named, warnings


def _hash_positions(stored: Stored) -> int:
    """A hash of the positions. Copies share it even if their ids, row order or last digits differ."""
    tracks = stored.load()[0].tracks
    if np.isnan(tracks["x"]).all():
        return hash(stored.entry.source)
    return hash(tuple(np.sort(np.nan_to_num(tracks[axis].astype(np.float32))).tobytes() for axis in "xy"))
