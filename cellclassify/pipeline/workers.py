"""Where heavy work runs: in processes on this computer, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

from cellclassify.errors import InputError, missing_extra
from cellclassify.settings.running import RunSettings

T = TypeVar("T")

CONNECT_SECONDS = 10
HEARTBEAT_SECONDS = 0.2


@dataclass(frozen=True)
class Workers:
    submit: Callable[..., Future[Any]]
    backlog: int  # tasks handed out at once: enough to keep all busy, few enough to bound the memory

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """A `Mapper`."""
        futures = (self.submit(function, item) for item in items)
        pending = deque(islice(futures, self.backlog))
        while pending:
            yield result_of(pending.popleft())
            pending.extend(islice(futures, 1))

    def as_completed(
        self, function: Callable[[T], Any], items: Iterable[T], heartbeat: Callable[[], None]
    ) -> Iterator[tuple[T, Future[Any]]]:
        """Each item as soon as it is done. `heartbeat` is called while waiting, and may raise to cancel."""
        futures = ((self.submit(function, item), item) for item in items)
        pending = dict(islice(futures, self.backlog))
        while pending:
            heartbeat()
            for future in wait(pending, HEARTBEAT_SECONDS, FIRST_COMPLETED).done:
                yield pending.pop(future), future
                pending.update(islice(futures, 1))


def result_of(future: Future[T]) -> T:
    try:
        return future.result()
    except BrokenExecutor:
        raise InputError(
            "A worker process died, perhaps for lack of memory. Try again with fewer --workers."
        ) from None


def count_cores(settings: RunSettings) -> int:
    if settings.workers:
        return settings.workers
    # A batch system often grants only some of the machine's cores.
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@contextmanager
def open_workers(settings: RunSettings) -> Iterator[Workers]:
    with _cluster(settings.scheduler) if settings.scheduler else _processes(count_cores(settings)) as workers:
        yield workers


@contextmanager
def _processes(cores: int) -> Iterator[Workers]:
    """Started on first use. Unlike multiprocessing, loky asks for no `__main__` guard in users' scripts."""
    pool: Any = None

    def submit(function: Callable[[Any], Any], item: Any) -> Future[Any]:
        from loky import get_reusable_executor

        nonlocal pool
        # Asked for anew each time, because that replaces a pool that a crashed worker has broken.
        pool = get_reusable_executor(
            cores,
            initializer=_follow_parent,
            initargs=(os.getpid(),),
            env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        )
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

    if os.name == "posix":  # on Windows getppid never changes, and idle workers time out instead
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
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
    with client:
        # A batch queue may add workers later, so the backlog leaves room for them.
        backlog = max(64, 4 * sum(client.nthreads().values()))
        yield Workers(client.get_executor(pure=False).submit, backlog)
