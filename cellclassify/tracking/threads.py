"""Sharing the work on one video among threads.

OpenCV, NumPy and numba release the global interpreter lock, so threads run in parallel and need no copies of
the frames. Results always come back in the order of their jobs, so they do not depend on the number of
threads.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

import cv2

Job = TypeVar("Job")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Threads:
    """A group of `count` threads, of which one is the calling thread and the others are in `pool`."""

    count: int = 1
    pool: ThreadPoolExecutor = field(default_factory=ThreadPoolExecutor)

    def map(self, work: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
        """Return the results of the jobs in order. The calling thread and any free threads share the work."""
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
    """Provide `count` threads, including the calling one, and shut them down afterwards."""
    pool, own = ThreadPoolExecutor(max(count - 1, 1)), cv2.getNumThreads()
    cv2.setNumThreads(1)  # OpenCV's own threads would only compete with ours.
    try:
        yield Threads(count, pool)
    finally:
        pool.shutdown(cancel_futures=True)
        cv2.setNumThreads(own)
