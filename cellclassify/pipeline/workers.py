"""Processes that take tasks: a pool on this computer, a single helper, or a Dask cluster.

All three stand behind the class `Workers`. Only a few tasks are handed out at a time, which bounds the
memory. A worker may die, as when the system kills it for using too much memory. Its task is then repeated in
this process or, for a video, reported as a failure. `scheduling` decides when each kind is used.
"""

import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from cellclassify.errors import InputError, missing_extra
from cellclassify.settings.groups import RunSettings

T = TypeVar("T")
R = TypeVar("R")

CONNECT_SECONDS = 10
HEARTBEAT_SECONDS = 0.2


class WorkerDied(Exception):
    """The process that had a task ended without an answer, as when the system kills it for its memory."""


@dataclass(frozen=True)
class Workers:
    """Processes to which tasks can be submitted."""

    submit: Callable[..., Future[Any]]
    # This many tasks are out at once: enough to keep all workers busy, and few enough to bound the memory.
    backlog: int
    check_alive: Callable[[], None] = lambda: None  # It raises InputError once the cluster has gone.

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Like the built-in `map`, with every call made in a worker."""
        tasks = ((self.submit(function, item), partial(function, item)) for item in items)
        pending = deque(islice(tasks, self.backlog))
        while pending:
            yield self.result_of(*pending.popleft())
            pending.extend(islice(tasks, 1))

    def share(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Like `map`, but this process takes an item itself whenever the workers are busy."""
        tasks: list[tuple[Future[Any], Callable[[], Any]]] = []
        for item in items:
            if sum(not future.done() for future, _ in tasks) < self.backlog:
                future = self.submit(function, item)
            else:
                future = Future()
                future.set_result(function(item))
            tasks.append((future, partial(function, item)))
            while tasks and tasks[0][0].done():
                yield self.result_of(*tasks.pop(0))
        yield from (self.result_of(*task) for task in tasks)

    def result_of(self, future: Future[T], do_here: Callable[[], T]) -> T:
        """A task's result. If its worker has died, this process does the task instead."""
        while not wait([future], HEARTBEAT_SECONDS).done:
            self.check_alive()
        return do_here() if _has_died(future) else future.result()

    def as_completed(
        self, function: Callable[[T], R], items: Iterable[T], heartbeat: Callable[[], None]
    ) -> Iterator[tuple[T, R | BaseException]]:
        """Yield each item with its result or error, once it is done. `heartbeat` may raise to cancel."""
        suspects = []
        for item, outcome in self._try(function, items, heartbeat):
            if isinstance(outcome, WorkerDied):
                suspects.append(item)
            else:
                yield item, outcome
        # One worker's death fails all pending tasks. If there were several, each is tried again alone.
        for item in suspects:
            if len(suspects) > 1:
                yield from self._try(function, [item], heartbeat)
            else:
                yield item, WorkerDied()

    def _try(
        self, function: Callable[[T], R], items: Iterable[T], heartbeat: Callable[[], None]
    ) -> Iterator[tuple[T, R | BaseException]]:
        """One attempt at each item. The outcome of one whose worker has died is a `WorkerDied`."""
        futures = ((self.submit(function, item), item) for item in items)
        pending = dict(islice(futures, self.backlog))
        while pending:
            heartbeat()
            self.check_alive()
            for future in wait(pending, HEARTBEAT_SECONDS, FIRST_COMPLETED).done:
                outcome = WorkerDied() if _has_died(future) else future.exception() or future.result()
                yield pending.pop(future), outcome
                pending.update(islice(futures, 1))


def _has_died(future: Future[Any]) -> bool:
    """Whether a task ended because its worker was lost.

    Dask gives up on a task after several workers have died on it, and cancels the tasks of a lost scheduler.
    """
    killed = getattr(sys.modules.get("distributed"), "KilledWorker", BrokenExecutor)
    return future.cancelled() or isinstance(future.exception(), BrokenExecutor | killed)


def count_cores(settings: RunSettings) -> int:
    """The number of cores to use. A batch system or a container often grants only some of the machine's."""
    if settings.workers:
        return settings.workers
    from loky import cpu_count

    return cpu_count()


@contextmanager
def open_workers(settings: RunSettings) -> Iterator[Workers]:
    """The cluster that the settings name, or else this computer's cores."""
    with _cluster(settings.scheduler) if settings.scheduler else _processes(count_cores(settings)) as workers:
        yield workers


@contextmanager
def open_helper() -> Iterator[Workers]:
    """One process beside this one, started on first use. Unlike a pool, it pays for the imports once."""
    pool: Any = None

    def submit(function: Callable[[Any], Any], item: Any) -> Future[Any]:
        from loky import ProcessPoolExecutor

        nonlocal pool
        pool = pool or ProcessPoolExecutor(1, **_worker_options())
        try:
            return pool.submit(function, item)
        except BrokenExecutor as error:  # `result_of` will then do the task in this process.
            failed: Future[Any] = Future()
            failed.set_exception(error)
            return failed

    try:
        yield Workers(submit, backlog=2)
    finally:
        if pool is not None:
            pool.shutdown(kill_workers=True)


def _worker_options() -> dict[str, Any]:
    """Each process keeps to one thread, since there is one for every core, and ends with its parent."""
    single_threaded = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return {"initializer": _follow_parent, "initargs": (os.getpid(),), "env": single_threaded}


@contextmanager
def _processes(cores: int) -> Iterator[Workers]:
    """A pool that starts on first use. Unlike multiprocessing, loky needs no `__main__` guard in scripts."""
    pool: Any = None

    def submit(function: Callable[[Any], Any], item: Any) -> Future[Any]:
        from loky import get_reusable_executor

        nonlocal pool
        # Asking for the pool each time replaces it if a crashed worker has broken it.
        pool = get_reusable_executor(cores, **_worker_options())
        return pool.submit(function, item)

    try:
        yield Workers(submit, backlog=2 * cores)
    finally:
        if pool is not None:
            pool.shutdown(kill_workers=True)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and stop when the parent has been killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(HEARTBEAT_SECONDS)
        os._exit(1)

    if os.name == "posix":  # On Windows getppid never changes, and idle workers time out instead.
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    """The workers of the Dask scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("--scheduler", "cluster") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({error}). "
            "Give the address that `dask scheduler` printed."
        ) from None
    executor = client.get_executor(pure=False)

    def check_alive() -> None:
        if client.status in ("closing", "closed"):
            raise InputError(
                f"--scheduler {address}: the Dask scheduler has gone. Start it again and repeat the command: "
                "finished videos are kept."
            )

    def submit(function: Callable[[Any], Any], item: Any) -> Future[Any]:
        check_alive()
        return executor.submit(function, item)

    with client:
        # A batch queue may add workers later, so the backlog leaves room for them.
        backlog = max(64, 4 * sum(client.nthreads().values()))
        yield Workers(submit, backlog, check_alive)
