"""Spreading a pass over the video across cores. OpenCV and numpy release the GIL, so threads suffice."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from cellclassify.progress import Progress

Job = TypeVar("Job")
Result = TypeVar("Result")


def map_spans(
    work: Callable[[Job], Result], jobs: Sequence[Job], workers: int, progress: Progress, task: str
) -> list[Result]:
    pool = ThreadPoolExecutor(workers)
    try:
        results = []
        progress(task, 0, len(jobs))
        for result in pool.map(work, jobs):
            results.append(result)
            progress(task, len(results), len(jobs))
        return results
    finally:
        pool.shutdown(cancel_futures=True)
