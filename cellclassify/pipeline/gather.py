"""Gathering the measured tracks of every input.

The tracks come from the cache if they are there, and otherwise from tracking a video or reading a table. An
input that fails is recorded as a failure, and the others go on. At the end, the recordings are checked for
cells that have come in twice, as happens when an export lies beside its video.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from cellclassify.errors import InputError
from cellclassify.io.source import Source
from cellclassify.naming import printable
from cellclassify.pipeline.cache import Cache, Stored
from cellclassify.pipeline.discover import Input, name_of
from cellclassify.pipeline.reading import Measured, cache_key_of, measured_in, read_measured
from cellclassify.pipeline.scheduling import Schedule
from cellclassify.pipeline.workers import WorkerDied
from cellclassify.progress import Progress, ignore_progress
from cellclassify.qc import Finding
from cellclassify.qc.messages.results import input_copied, input_repeated, source_renamed
from cellclassify.results import layout
from cellclassify.results.output import Output
from cellclassify.results.places import places_of, with_places
from cellclassify.results.reader import Results
from cellclassify.results.record import Failure
from cellclassify.settings import Settings


@dataclass
class Gathered:
    """The recordings of a run, each under a name of its own."""

    stored: list[Stored] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)


def gather_tracks(
    inputs: Sequence[Input], settings: Settings, output: Output, schedule: Schedule, progress: Progress
) -> Gathered:
    """Bring every input's measured tracks into the output folder's cache."""
    cache = Cache(output.cache, [name_of(item) for item in inputs])
    outcomes: dict[Input, list[Stored] | Failure] = {}
    pending: list[Source] = []
    for done, item in enumerate(inputs):
        progress("Checking inputs", done, len(inputs))
        if isinstance(item, Results):
            outcomes[item] = cache.keep(name_of(item), "", measured_in(item))
        elif (stored := cache.find(item.name, partial(_key_if_readable, item, settings))) is not None:
            outcomes[item] = stored
        else:
            pending.append(item)
    for source, read in _read_all(pending, settings, schedule, progress):
        if isinstance(read, Failure):
            outcomes[source] = read
        else:
            outcomes[source] = cache.keep(source.name, read.cache_key, read.recordings)
    return _collect({item: _with_place_and_notes(item, outcomes[item], output.path) for item in inputs})


def _key_if_readable(source: Source, settings: Settings) -> str:
    """The source's cache key, which is empty if the source cannot be opened."""
    try:
        return cache_key_of(source, settings)
    except (InputError, OSError):
        return ""  # Reading the source will report the cause.


def _with_place_and_notes(item: Input, outcome: list[Stored] | Failure, out: Path) -> list[Stored] | Failure:
    """Add the source's location and notes.

    They are not part of its content, so the cache does not hold them.
    """
    if isinstance(outcome, Failure):
        return outcome
    if isinstance(item, Results):
        places = places_of(item.folder, item.record.inputs)
        return [replace(one, entry=with_places(one.entry, places[one.entry.source], out)) for one in outcome]
    paths = [item.path] if item.path else []
    noted = [replace(one.entry, notes={**one.entry.notes, **item.notes}) for one in outcome]
    return [
        replace(one, entry=with_places(entry, paths, out)) for one, entry in zip(outcome, noted, strict=True)
    ]


def _read_all(
    sources: list[Source], settings: Settings, schedule: Schedule, progress: Progress
) -> Iterator[tuple[Source, Measured | Failure]]:
    """Track or read each source, in a worker or in this process, and yield the outcomes as they arrive."""
    shared_out = schedule.videos_for_workers(sources)
    done = 0

    def report() -> None:
        progress("Reading inputs", done, len(sources))

    task = partial(_read_or_fail, settings=settings)
    for source, read in schedule.workers.as_completed(task, shared_out, report):
        yield source, _failure(source, read) if isinstance(read, BaseException) else read
        done += 1
    elsewhere = set(shared_out)
    for source in sources:
        if source not in elsewhere:
            report()
            yield source, _read_or_fail(source, settings, schedule.cores, progress)
            done += 1
    if sources:
        report()


class _Cancelled(BaseException):
    """Carries an exception from the progress callback past the handler for bad files."""


def _read_or_fail(
    source: Source, settings: Settings, cores: int = 1, progress: Progress = ignore_progress
) -> Measured | Failure:
    """Return a source's tracks, or the reason why there are none.

    Only an exception from `progress` escapes.
    """

    def report(task: str, done: int, total: int) -> None:
        try:
            progress(task, done, total)
        except Exception as error:
            raise _Cancelled(error) from None

    try:
        return read_measured(source, settings, cores, report)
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


def _collect(outcomes: dict[Input, list[Stored] | Failure]) -> Gathered:
    """Join the outcomes.

    If two recordings share a name, drop the second if it is a copy, or else rename it.
    """
    gathered = Gathered()
    by_source: dict[str, Stored] = {}
    for item, outcome in outcomes.items():
        if isinstance(outcome, Failure):
            gathered.failures.append(outcome)
            continue
        for stored in outcome:
            source, name = stored.entry.source, name_of(item)
            if source in by_source and _identify_motion(by_source[source]) == _identify_motion(stored):
                gathered.warnings.append(input_repeated(name, source))
                continue
            if source in by_source:
                stored = replace(stored, entry=replace(stored.entry, source=f"{name}/{source.lstrip('/')}"))
                gathered.warnings.append(source_renamed(name, source, stored.entry.source))
            by_source[stored.entry.source] = stored
    gathered.stored = list(by_source.values())
    gathered.warnings += _find_copies(gathered.stored)
    # An input that failed in a results folder is still missing from any run that starts from that folder.
    gathered.failures += [
        failure
        for item in outcomes
        if isinstance(item, Results)
        for failure in item.record.failures
        if failure.source not in by_source and not failure.source.endswith(layout.REPORT)
    ]
    return gathered


def _find_copies(stored: Sequence[Stored]) -> Iterator[Finding]:
    """A warning for each recording that has the same tracks as an earlier one of another name."""
    sizes = Counter(one.entry.n_rows for one in stored)
    by_motion: dict[int, Stored] = {}
    for one in stored:
        may_be_copy = one.entry.n_rows and sizes[one.entry.n_rows] > 1
        if may_be_copy and (first := by_motion.setdefault(_identify_motion(one), one)) is not one:
            yield input_copied(one.entry.source, first.entry.source)


def _identify_motion(stored: Stored) -> int:
    """A hash of the positions. Copies share it even if their ids, row order or last digits differ."""
    tracks = stored.load().tracks
    if np.isnan(tracks["x"]).all():
        return hash(stored.entry.source)
    return hash(np.sort(np.nan_to_num([tracks["x"], tracks["y"]]).astype(np.float32)).tobytes())
