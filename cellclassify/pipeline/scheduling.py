"""Which process does which work. No result depends on it.

A run has three places to do work: this process, one helper process, and a pool of workers, which may be a
Dask cluster. Starting a process costs about a second of imports, so a small run starts none. In a long run,
the helper writes the tables of frames and draws the paths while this process analyses the cells. The pool
takes many videos or many tracks. `workers` holds the machinery of all of them.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path

from cellclassify.io.source import Source
from cellclassify.pipeline.discover import Input
from cellclassify.pipeline.workers import Workers, count_cores, open_helper, open_workers
from cellclassify.progress import Mapper, Progress, ignore_progress
from cellclassify.results.record import RunRecord
from cellclassify.settings import Settings

# Below these sizes, starting processes takes longer than they save.
TRACKS_WORTH_PROCESSES = 150
ROWS_WORTH_A_PROCESS = 100_000
BYTES_WORTH_A_PROCESS = 4_000_000  # Tables of this size hold about that many rows.
VIDEOS_WORTH_A_CORE = 3  # With fewer, the last video would leave the other cores idle for too long.


class Schedule:
    """Shares out the work of one run. `full_run` says whether it goes on to analyse the cells."""

    def __init__(self, settings: Settings, full_run: bool, workers: Workers, helper: Workers) -> None:
        self.cores, self.workers = count_cores(settings), workers
        self._has_cluster = bool(settings.scheduler)
        self._helper = helper if full_run and self.cores > 1 and not self._has_cluster else None

    def warm_up(self, inputs: Sequence[Input]) -> None:
        """If large tables are about to be read, let the helper import the analysis meanwhile."""
        tables = [item.data for item in inputs if isinstance(item, Source) and item.kind == "table"]
        with suppress(OSError):  # Reading the table will report the cause.
            size = sum(path.stat().st_size for path in tables if isinstance(path, Path))
            if self._helper and size >= BYTES_WORTH_A_PROCESS:
                self._helper.submit(_import, "cellclassify.pipeline.cell_tables")

    def videos_for_workers(self, sources: Sequence[Source]) -> list[Source]:
        """The video files that each go to one worker. If they are few, each in turn gets all the cores."""
        files = [source for source in sources if source.kind == "video" and isinstance(source.data, Path)]
        are_many = self.cores > 1 and len(files) >= VIDEOS_WORTH_A_CORE * self.cores
        return files if self._has_cluster or are_many else []

    def mapper(self, record: RunRecord) -> Mapper:
        """The `map` with which the tracks of this run are analysed."""
        helper = self.helper_for(record)
        are_many = sum(entry.n_tracks for entry in record.inputs) >= TRACKS_WORTH_PROCESSES
        if self._has_cluster or (are_many and self.cores > (2 if helper else 1)):
            return self.workers.map
        return helper.share if helper else map

    def helper_for(self, record: RunRecord) -> Workers | None:
        """The helper process, if there is a core for it and this run is long enough to repay its start."""
        return self._helper if sum(entry.n_rows for entry in record.inputs) >= ROWS_WORTH_A_PROCESS else None

    @contextmanager
    def meanwhile(
        self, write: Callable[[Progress], None], record: RunRecord, progress: Progress
    ) -> Iterator[None]:
        """Have the helper `write` the tracks while the block runs. Without a helper, write them first."""
        helper = self.helper_for(record)
        if helper is None:
            write(progress)
            yield
            return
        writing = helper.submit(write, ignore_progress)
        yield
        progress("Writing tracks", 0, 1)
        helper.result_of(writing, partial(write, ignore_progress))


@contextmanager
def open_schedule(settings: Settings, full_run: bool, inputs: Sequence[Input]) -> Iterator[Schedule]:
    """A schedule whose processes start when they are first needed, and end with the block."""
    with open_workers(settings) as workers, open_helper() as helper:
        schedule = Schedule(settings, full_run, workers, helper)
        schedule.warm_up(inputs)
        yield schedule


def _import(name: str) -> None:
    """A task that only makes its process ready for later ones."""
    import_module(name)
