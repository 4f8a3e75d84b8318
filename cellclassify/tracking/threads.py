"""Spreading a pass over the video across cores. OpenCV and numpy release the GIL, so threads suffice."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

from threadpoolctl import threadpool_limits

from cellclassify.progress import Progress

Job = TypeVar("Job")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Threads:
    count: int
    progress: Progress

    def map(self, task: str, work: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
        pool, results = ThreadPoolExecutor(self.count), []
        try:
            with threadpool_limits(1, "blas"):  # whose own threads would only fight ours
                for result in pool.map(work, jobs):
                    results.append(result)
                    self.progress(task, len(results), len(jobs))
        finally:
            pool.shutdown(cancel_futures=True)
        return results
