"""Slow work off the GUI thread. The two threads share no Qt object: a timer looks at how far the work is."""

import logging
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, TypeVar

from qtpy.QtCore import QObject, QTimer, Signal

from cellclassify import InputError
from cellclassify.progress import Progress

T = TypeVar("T")

POLL_MS = 15


class _Cancelled(Exception):
    """Raised inside the work when it next reports, since a thread cannot be stopped from outside."""


@dataclass
class _Job:
    """What the two threads share. `state` is the task, how much of it is done, and its total."""

    then: Callable[[Any], None]
    state: tuple[str, int, int]
    is_cancelled: bool = False
    future: Future[Any] = field(init=False)

    def report(self, task: str, done: int, total: int) -> None:
        """The work's `progress`, which runs on its thread."""
        if self.is_cancelled:
            raise _Cancelled
        self.state = task, done, total


class Worker(QObject):
    """Runs one job at a time on a background thread."""

    busy_changed = Signal(bool)
    progressed = Signal(str, int, int)
    cancelled = Signal()
    failed = Signal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._thread = ThreadPoolExecutor(1, "cellclassify")
        self._job: _Job | None = None
        self._timer = QTimer(self, interval=POLL_MS)
        self._timer.timeout.connect(self._poll)

    @property
    def is_busy(self) -> bool:
        """Whether a job is running, or its result has not been delivered yet."""
        return self._job is not None

    def start(self, task: str, work: Callable[[Progress], T], then: Callable[[T], None]) -> None:
        """Run `work`, then hand its result to `then` on the GUI thread. An earlier job is dropped."""
        self.cancel()
        self._job = job = _Job(then, (task, 0, 0))
        job.future = self._thread.submit(work, job.report)
        self._timer.start()
        self.busy_changed.emit(True)

    def cancel(self) -> None:
        """Ask the work to stop at its next progress report. If it finishes first, its result is used."""
        if self._job:
            self._job.is_cancelled = True
            self._job.future.cancel()

    def _poll(self) -> None:
        """Pass on the progress or, once the work has ended, its result or its failure."""
        assert self._job is not None
        job = self._job
        if not job.future.done():
            self.progressed.emit(*(("Cancelling", 0, 0) if job.is_cancelled else job.state))
            return
        self._job = None
        self._timer.stop()
        self.busy_changed.emit(False)
        error = _Cancelled() if job.future.cancelled() else job.future.exception()
        if error is None:
            job.then(job.future.result())
        elif isinstance(error, _Cancelled):
            self.cancelled.emit()
        elif isinstance(error, InputError):
            self.failed.emit(str(error))
        else:
            logging.getLogger(__name__).error("%s failed", job.state[0], exc_info=error)
            self.failed.emit(f"{job.state[0]} stopped on an unexpected {error!r}. Please report this.")
