"""Sharing the work of a run among processes, on this computer or on a Dask cluster.

The results are the same however the work is shared. Starting a process costs a second or two of imports, so
a small run starts none. Only a few tasks are handed out at a time, which bounds the memory. A worker may die,
as when the system kills it for using too much memory. Its task is then repeated in this process or, for a
video, reported as a failure.
"""

import gc
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import AbstractContextManager, closing, suppress
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from cellclassify.errors import InputError, missing_extra
from cellclassify.settings.groups import RunSettings

T = TypeVar("T")
R = TypeVar("R")

CONNECT_SECONDS = 10
_HEARTBEAT_SECONDS = 0.2
# Below these sizes, starting processes takes longer than they save.
TRACKS_WORTH_ALL_CORES = 150
ROWS_WORTH_A_PROCESS = 100_000
_BYTES_WORTH_A_PROCESS = 4_000_000  # Tables of this size hold about ROWS_WORTH_A_PROCESS rows.


class WorkerDied(Exception):
    """The process that had a task ended without a result, as when it is killed for using too much memory."""


class Workers:
    """A pool of processes on this computer, which starts with its first task.

    The pool comes from loky, which, unlike multiprocessing, needs no `__main__` guard in the user's scripts.
    """

    def __init__(self) -> None:
        self.size = 0
        self._executor: Any = None
        self._unfinished: list[Future[Any]] = []

    def resize(self, size: int) -> None:
        """Use this many processes from now on. A running pool of another size is shut down."""
        if size != self.size:
            self.close()
            self.size = size

    def close(self) -> None:
        """End the processes, whatever they are doing."""
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
        self._executor, self._unfinished = None, []

    def submit(self, function: Callable[[Any], Any], item: Any) -> Future[Any]:
        """Hand out one task. A pool that a crashed worker has broken is replaced."""
        from loky import ProcessPoolExecutor

        with suppress(BrokenExecutor):
            if self._executor is not None:
                return self._executor.submit(function, item)
        self.close()
        self._executor = ProcessPoolExecutor(
            self.size,
            # On Windows a worker cannot tell that its parent was killed, so it exits after ten idle seconds.
            timeout=None if os.name == "posix" else 10,
            initializer=_set_up_worker,
            initargs=(os.getpid(),),
            env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},  # There is a process for each core.
        )
        return self._executor.submit(function, item)

    def check_alive(self) -> None:
        """Do nothing. `Cluster` overrides this to raise InputError if its scheduler has gone."""

    def start(self, function: Callable[[T], R], item: T) -> Future[R]:
        """Hand out a task, and remember it so that `map` can tell how busy the workers are."""
        future = self.submit(function, item)
        self._unfinished.append(future)
        return future

    def result_of(self, future: Future[R], function: Callable[[T], R], item: T) -> R:
        """Wait for a task's result. If its worker has died, this process does the task instead."""
        while not wait([future], _HEARTBEAT_SECONDS).done:
            self.check_alive()
        return function(item) if _has_died(future) else future.result()

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Like the built-in `map`. If every worker has two tasks already, this process does the next."""
        tasks = deque[tuple[Future[Any], Any, Any]]()
        for item in items:
            self._unfinished = [future for future in self._unfinished if not future.done()]
            if len(self._unfinished) < 2 * self.size:
                tasks.append((self.start(function, item), function, item))
            else:
                tasks.append((Future(), None, None))  # The item is not kept, since many may pile up here.
                tasks[-1][0].set_result(function(item))
            while tasks and tasks[0][0].done():
                yield self.result_of(*tasks.popleft())
        yield from (self.result_of(*task) for task in tasks)

    def as_completed(
        self, function: Callable[[T], R], items: Iterable[T], heartbeat: Callable[[], None]
    ) -> Iterator[tuple[T, R | BaseException]]:
        """Yield each item with its result or error, as soon as it is done.

        `heartbeat` is called several times a second, and may raise an exception to cancel the work.
        """
        futures, suspects = ((self.submit(function, item), item) for item in items), []
        pending = dict(islice(futures, 2 * self.size))
        while pending:
            heartbeat()
            self.check_alive()
            for future in wait(pending, _HEARTBEAT_SECONDS, FIRST_COMPLETED).done:
                if _has_died(future):
                    suspects.append(pending.pop(future))
                else:
                    yield pending.pop(future), future.exception() or future.result()
                pending.update(islice(futures, 1))
        # The death of one worker fails all pending tasks. To find the task that caused it, repeat each alone.
        for item in suspects:
            if len(suspects) > 1:
                yield from self.as_completed(function, [item], heartbeat)
            else:
                yield item, WorkerDied()


class Cluster(Workers):
    """The workers of the Dask scheduler at an address."""

    def __init__(self, address: str) -> None:
        super().__init__()
        try:
            from distributed import Client
        except ImportError:
            raise missing_extra("--scheduler", "cluster") from None
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {address}: no Dask scheduler answers there ({error}). "
                "Give the address that `dask scheduler` printed."
            ) from None
        self._address, self._executor = address, self._client.get_executor(pure=False)
        # A batch queue may add workers later, so enough tasks are handed out for them too.
        self.size = max(32, 2 * sum(self._client.nthreads().values()))

    def resize(self, size: int) -> None:
        """Do nothing, because a cluster's size is not ours to change."""

    def close(self) -> None:
        """Disconnect, which cancels any tasks."""
        self._client.close()

    def submit(self, function: Callable[[Any], Any], item: Any) -> Future[Any]:
        """Hand out one task."""
        self.check_alive()
        return self._executor.submit(function, item)

    def check_alive(self) -> None:
        """Raise InputError once the scheduler has gone."""
        if self._client.status in ("closing", "closed"):
            raise InputError(
                f"--scheduler {self._address}: the Dask scheduler has gone. Start it again and repeat the "
                "command: finished videos are kept."
            )


def open_workers(settings: RunSettings) -> AbstractContextManager[Workers]:
    """The cluster that the settings name, or else a pool on this computer that has no processes yet."""
    return closing(Cluster(settings.scheduler) if settings.scheduler else Workers())


def count_cores(settings: RunSettings) -> int:
    """The number of cores to use. A batch system or a container often grants only some of the machine's."""
    if settings.workers:
        return settings.workers
    from loky import cpu_count

    return cpu_count()


def warm_up_for_tracks(workers: Workers, n_tracks: int, n_rows: int, settings: RunSettings) -> None:
    """Start as many workers as an analysis of this size can use, leaving one core for this process."""
    spare = count_cores(settings) - 1
    is_large = n_tracks >= TRACKS_WORTH_ALL_CORES
    _warm_up(workers, spare if is_large else min(spare, 1, n_rows // ROWS_WORTH_A_PROCESS), settings)


def warm_up_for_tables(workers: Workers, tables: Iterable[Path], settings: RunSettings) -> None:
    """If large tables are about to be read, start a worker now, so that it is ready for their analysis."""
    if sum(map(os.path.getsize, filter(os.path.exists, tables))) >= _BYTES_WORTH_A_PROCESS:
        _warm_up(workers, min(count_cores(settings) - 1, 1), settings)


def _warm_up(workers: Workers, size: int, settings: RunSettings) -> None:
    """Start this many workers, and let them import the analysis while this process does other work."""
    if not settings.scheduler:
        workers.resize(size)
        for _ in range(size):
            workers.start(_import_analysis, None)


def _import_analysis(_: None) -> None:
    """Import the analysis in a worker, so that its later tasks start at once."""
    import cellclassify.features.analyse
    import cellclassify.gle.mode_fit  # noqa: F401


def _has_died(future: Future[Any]) -> bool:
    """Whether a task ended because its worker was lost.

    Dask gives up on a task after several workers have died on it, and cancels the tasks of a lost scheduler.
    """
    killed = getattr(sys.modules.get("distributed"), "KilledWorker", BrokenExecutor)
    return future.cancelled() or isinstance(future.exception(), BrokenExecutor | killed)


def _set_up_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and stop when the parent has been killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(50_000)  # The libraries' many long-lived objects make frequent collections costly.

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_HEARTBEAT_SECONDS)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
