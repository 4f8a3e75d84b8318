"""Gathering the measured tracks of every input.

The tracks come from the cache if they are there, and otherwise from tracking a video or reading a table. An
input that fails is recorded as a failure, and the others go on. At the end, the recordings are checked for
cells that have come in twice, as happens when an export lies beside its video.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from cellclassify.errors import InputError
from cellclassify.io.source import Source
from cellclassify.naming import printable
from cellclassify.pipeline.cache import Cache, Described, Stored
from cellclassify.pipeline.discover import Input, name_of
from cellclassify.pipeline.reading import Reading, cache_key_of, read_source
from cellclassify.pipeline.workers import WorkerDied, Workers, count_cores
from cellclassify.progress import Progress, ignore_progress
from cellclassify.qc import Finding
from cellclassify.qc.messages.results import excluded_left_out, input_copied, input_repeated, source_renamed
from cellclassify.results import layout
from cellclassify.results.edits.tracks import as_measured, without_marks, without_tracks
from cellclassify.results.output import Output
from cellclassify.results.places import places_of, with_places
from cellclassify.results.reader import Results, read_recordings
from cellclassify.results.record import Failure
from cellclassify.settings import Settings

# With at least this many videos per core, each video is tracked by a single worker. With fewer, cores would
# stand idle while the last videos finish, so the videos are tracked one at a time, each on all cores.
_VIDEOS_WORTH_A_CORE = 3


def gather_tracks(
    inputs: Sequence[Input], settings: Settings, output: Output, workers: Workers, progress: Progress
) -> tuple[list[Stored], list[Finding], list[Failure]]:
    """Bring every input's measured tracks into the cache, and return them with the warnings and failures."""
    cache = Cache(output.cache, [name_of(item) for item in inputs])
    stored, failed, pending = dict[Input, list[Stored]](), dict[Input, Failure](), list[Source]()
    for done, item in enumerate(inputs):
        progress("Checking inputs", done, len(inputs))
        if isinstance(item, Results):
            stored[item] = cache.keep(name_of(item), "", _measured_in(item))
        elif (found := cache.find(item.name, partial(cache_key_of, item, settings))) is not None:
            stored[item] = found
        else:
            pending.append(item)
    for source, read in _read_all(pending, settings, workers, progress):
        if isinstance(read, Failure):
            failed[source] = read
        else:
            stored[source] = cache.keep(
                source.name, read.cache_key, map(_without_edit_marks, read.recordings)
            )
    named, warnings = _name_uniquely({one: _located(one, stored.get(one, []), output.path) for one in inputs})
    failures = [failed[item] for item in inputs if item in failed]
    # An input that failed in a results folder is still missing from any run that starts from that folder.
    earlier = [one for item in inputs if isinstance(item, Results) for one in item.record.failures]
    failures += [one for one in earlier if one.source not in named and not one.source.endswith(layout.REPORT)]
    return list(named.values()), warnings, failures


def _measured_in(results: Results) -> Iterator[Described]:
    """Yield a results folder's tracks as they were before any edit, one recording at a time."""
    changes: list[str] = []
    for entry, shown in read_recordings(results, changes.append):
        # A warning about a changed tracks.csv goes into the entry, so that every later run repeats it.
        yield replace(entry, warnings=(*entry.warnings, *changes)), as_measured(shown)
        changes.clear()


def _without_edit_marks(described: Described) -> Described:
    """Take a table's edited ids as the measured ones, and drop the tracks that it marks as excluded.

    Such a table does not come with its edits.json, so its edits cannot be undone.
    """
    entry, (recording, excluded) = described[0], without_marks(described[1])
    if excluded:
        entry = replace(entry, warnings=(*entry.warnings, excluded_left_out(entry.source, len(excluded))))
    return entry, without_tracks(recording, excluded)


def _located(item: Input, stored: list[Stored], out: Path) -> list[Stored]:
    """Add the source's location and notes. They are not part of its content, so the cache lacks them."""
    entries = [one.entry for one in stored]
    if isinstance(item, Results):
        places = places_of(item.folder, entries)
        entries = [with_places(entry, places[entry.source], out) for entry in entries]
    else:
        noted = [replace(entry, notes={**entry.notes, **item.notes}) for entry in entries]
        entries = [with_places(entry, [item.path] if item.path else [], out) for entry in noted]
    return [replace(one, entry=entry) for one, entry in zip(stored, entries, strict=True)]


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
    """Carries an exception from the progress callback past the handler for bad files."""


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
            "Check that the file is whole and that memory suffices; if so, please report this."
        )
    return Failure(source.name, printable(message))


def _name_uniquely(stored: dict[Input, list[Stored]]) -> tuple[dict[str, Stored], list[Finding]]:
    """Give each recording a unique name, and warn of copies. A copy that also shares its name is dropped."""
    named, warnings = dict[str, Stored](), []
    for item, recordings in stored.items():
        for one in recordings:
            source, name = one.entry.source, name_of(item)
            if source in named and _hash_positions(named[source]) == _hash_positions(one):
                warnings.append(input_repeated(name, source))
                continue
            if source in named:
                one = replace(one, entry=replace(one.entry, source=f"{name}/{source.lstrip('/')}"))
                warnings.append(source_renamed(name, source, one.entry.source))
            named[one.entry.source] = one
    sizes, originals = Counter(one.entry.n_rows for one in named.values()), dict[int, str]()
    for source, one in named.items():
        may_be_copy = one.entry.n_rows and sizes[one.entry.n_rows] > 1
        if may_be_copy and (first := originals.setdefault(_hash_positions(one), source)) != source:
            warnings.append(input_copied(source, first))
    return named, warnings


def _hash_positions(stored: Stored) -> int:
    """A hash of the positions. Copies share it even if their ids, row order or last digits differ."""
    tracks = stored.load()[0].tracks
    if np.isnan(tracks["x"]).all():
        return hash(stored.entry.source)
    return hash(tuple(np.sort(np.nan_to_num(tracks[axis].astype(np.float32))).tobytes() for axis in "xy"))
