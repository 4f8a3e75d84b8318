"""Running slow work on a background thread, so that the window stays responsive.

The background thread never touches a Qt object. A timer on the GUI thread polls for its progress and result.
"""

import logging
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

from cellclassify import InputError
from cellclassify.progress import Progress

_POLL_MS = 15


class Job:
    """The progress and callbacks of one piece of work. `then` gets its result, or `fail` an error message."""

    def __init__(self, task: str, then: Callable[[Any], None], fail: Callable[[str], None]) -> None:
        self.then, self.fail = then, fail
        self.state = task, 0, 0  # These are the task, how much of it is done, and its total.
        self.is_cancelled = False

    def report(self, task: str, done: int, total: int) -> None:
        """Record the progress. If the job was cancelled, raise to stop it, as a thread cannot be killed."""
        if self.is_cancelled:
            raise CancelledError
        self.state = task, done, total


class Worker(QObject):
    """Runs one job at a time on a background thread."""

    busy_changed = Signal()
    progressed = Signal(str, int, int)

    def __init__(self) -> None:
        super().__init__()
        self._thread = ThreadPoolExecutor(1, "cellclassify")
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._poll)

    @property
    def is_busy(self) -> bool:
        """Whether a job is running, or its result has not been delivered yet."""
        return self._timer.isActive()

    def start(self, job: Job, work: Callable[[Progress], Any]) -> None:
        """Run `work`, and then the job's callback on the GUI thread. Any earlier job is abandoned."""
        self.cancel()
        self._job, self._future = job, self._thread.submit(work, job.report)
        self._timer.start()
        self.busy_changed.emit()

    def cancel(self) -> None:
        """Ask the work to stop at its next progress report. If it finishes first, its result is used."""
        if self.is_busy:
            self._job.is_cancelled = True
            self._future.cancel()

    def _poll(self) -> None:
        """Pass on the progress or, once the work has ended, its result or its failure."""
        job, future = self._job, self._future
        if not future.done():
            self.progressed.emit(*(("Cancelling", 0, 0) if job.is_cancelled else job.state))
            return
        self._timer.stop()
        self.busy_changed.emit()
        try:
            result = future.result()
        except CancelledError:
            job.fail("Cancelled. Earlier results are unchanged.")
        except InputError as error:
            job.fail(str(error))
        except Exception as error:
            logging.getLogger(__name__).exception("%s failed", job.state[0])
            job.fail(f"{job.state[0]} stopped on an unexpected {error!r}. Please report this.")
        else:
            job.then(result)
