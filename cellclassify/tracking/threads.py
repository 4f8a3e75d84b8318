"""Sharing out work within one video. OpenCV, numpy and numba release the GIL, so threads suffice."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import cv2

Result = TypeVar("Result")


@dataclass(frozen=True)
class Threads:
    count: int
    pool: ThreadPoolExecutor

    def start(self, work: Callable[[], Result]) -> Future[Result]:
        """Begin some work in the background."""
        return self.pool.submit(work)

    def each(self, work: Callable[[int], None], n_jobs: int) -> None:
        """Call `work` with each number below `n_jobs`, in any order, in this thread and the free ones."""
        jobs = iter(range(n_jobs))

        def take_jobs() -> None:
            for job in jobs:
                work(job)

        helpers = [self.pool.submit(take_jobs) for _ in range(min(self.count, n_jobs) - 1)]
        take_jobs()
        for helper in helpers:
            if not helper.cancel():
                helper.result()


@contextmanager
def open_threads(count: int) -> Iterator[Threads]:
    """So many threads, the calling one included."""
    pool, own = ThreadPoolExecutor(max(count - 1, 1)), cv2.getNumThreads()
    cv2.setNumThreads(1)  # its own threads would only fight ours
    try:
        yield Threads(count, pool)
    finally:
        pool.shutdown(cancel_futures=True)
        cv2.setNumThreads(own)
