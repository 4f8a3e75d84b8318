"""Sharing out work within one video. OpenCV, numpy and numba release the GIL, so threads suffice."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

import cv2

Job = TypeVar("Job")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Threads:
    """`count` includes the calling thread, and `pool` holds the others."""

    count: int = 1
    pool: ThreadPoolExecutor = field(default_factory=ThreadPoolExecutor)

    def start(self, work: Callable[[], Result]) -> Future[Result]:
        """Begin some work in the background."""
        return self.pool.submit(work)

    def map(self, work: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
        """The result of each job. They are done in any order, by this thread and those that are free."""
        waiting, results = iter(range(len(jobs))), dict[int, Result]()

        def take_jobs() -> None:
            for index in waiting:
                results[index] = work(jobs[index])

        helpers = [self.pool.submit(take_jobs) for _ in range(min(self.count, len(jobs)) - 1)]
        take_jobs()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        return [results[index] for index in range(len(jobs))]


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
