"""A task that kills the process that it runs in."""

import os
from concurrent.futures import Future
from importlib.util import find_spec

from cellclassify import Settings
from cellclassify.pipeline.workers import WorkerDied, Workers, open_workers
from tests.support import need


def test_only_the_guilty_task_fails():
    def double_or_die(number):
        return os._exit(1) if number == 1 else 2 * number

    with open_workers(Settings(workers=2)) as workers:
        workers.resize(2)
        outcomes = dict(workers.as_completed(double_or_die, range(4), lambda: None))
    assert isinstance(outcomes.pop(1), WorkerDied)
    assert outcomes == {0: 0, 2: 4, 3: 6}


def test_the_analysis_goes_on_in_this_process():
    here = os.getpid()
    with open_workers(Settings(workers=2)) as workers:
        workers.resize(2)
        assert list(workers.map(lambda n: n if os.getpid() == here else os._exit(1), range(3))) == [0, 1, 2]


def test_a_task_that_dask_has_given_up_on_counts_as_a_death():
    need(find_spec("distributed"), "the cluster extra")
    from distributed import KilledWorker

    def submit(function, item):
        (future := Future()).set_exception(KilledWorker("task", None, 3))
        return future

    (workers := Workers()).resize(1)
    workers.submit = submit
    assert list(workers.map(abs, [-1, -2, -3])) == [1, 2, 3]
    assert [type(outcome) for _, outcome in workers.as_completed(abs, [1], lambda: None)] == [WorkerDied]
