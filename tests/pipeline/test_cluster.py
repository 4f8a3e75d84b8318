import importlib.util
import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

import cellclassify
from cellclassify import InputError, Settings
from cellclassify.pipeline import workers
from tests.inputs import contents, write_video
from tests.support import need

# The worker that loads this dies, as under a batch system's kill, as soon as it starts to track a video.
DOOMED = """
import os, signal
import cellclassify.tracking

def dask_setup(worker):
    def die(*arguments, **options):
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    cellclassify.tracking.track_video = die
"""


@pytest.fixture(autouse=True)
def needs_dask():
    need(importlib.util.find_spec("distributed"), 'the cluster extra: pip install ".[cluster]"')


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """A scheduler and two worker processes on loopback. Gives the address and the doomed worker."""
    from distributed import Client

    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED", "False")  # It samples all the time.
    with ExitStack() as stack:

        def start(*arguments):
            loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            call = [sys.executable, "-m", "dask", *map(str, arguments), *loopback]
            process = stack.enter_context(subprocess.Popen(call, cwd=tmp_path, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        note = tmp_path / "scheduler.json"
        scheduler = start("scheduler", "--port", 0, "--scheduler-file", note)
        while not (note.exists() and note.read_text().rstrip().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.1)
        address = json.loads(note.read_text())["address"]
        (tmp_path / "doomed.py").write_text(DOOMED)
        start("worker", address, "--nthreads", 1, "--no-nanny")
        doomed = start("worker", address, "--nthreads", 1, "--no-nanny", "--preload", tmp_path / "doomed.py")
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, doomed


def test_a_cluster_that_loses_a_worker_gives_the_local_result(tmp_path, cluster):
    address, doomed = cluster
    for i in range(4):
        write_video(tmp_path / "data" / f"{i}.tif", n_frames=200, seed=i)
    (tmp_path / "data" / "bad.tif").write_bytes(b"")
    remote = cellclassify.run(
        tmp_path / "data", tmp_path / "remote", Settings(scheduler=address, report=False)
    )
    local = cellclassify.run(tmp_path / "data", tmp_path / "local", Settings(workers=1, report=False))
    assert doomed.poll() is not None
    assert remote.cells.B.notna().sum() == 8
    assert remote.record.failures == local.record.failures
    assert contents(remote.folder) | {"run.json": b""} == contents(local.folder) | {"run.json": b""}


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            cellclassify.track(write_video(tmp_path / "a.tif"), tmp_path / "out", Settings(scheduler=address))
