"""Kills and full disks, in real processes. The same command must then give the undisturbed result."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys

import pytest

import cellclassify
from cellclassify import InputError, Results, Settings
from tests.inputs import contents, write_tracks

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")

SETTINGS = Settings(report=False, workers=1)
# Renames are the only steps that change what a later run sees, so a kill before each of them reaches every
# state that a kill can leave. Two put tracks into the cache, one decides, five move old files out, and four
# move new ones in.
RENAMES = 12
MISHAPS = {
    **{f"kill {n}": f"signal_at_rename(signal.SIGKILL, {n})" for n in range(RENAMES + 1)},
    "ctrl-c": "signal_at_rename(signal.SIGINT, 1)",
    "full while reading": "resource.setrlimit(resource.RLIMIT_FSIZE, (5_000, 5_000))",
    "full while writing": "resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))",
}

# Each command runs in a fork of one process, so that the imports are paid for once. The tests' own process
# cannot be forked, because that can deadlock beside Qt's threads.
SCRIPT = """
import json, os, resource, signal, sys
import filelock, natsort
import cellclassify.api, cellclassify.features.orientation, cellclassify.io.tables.read
from cellclassify.cli import main

def signal_at_rename(number, left):
    def count(event, arguments):
        nonlocal left
        if event == "os.rename" and arguments[0] != arguments[1] and "__pycache__" not in str(arguments):
            if (left := left - 1) == -1:
                os.kill(os.getpid(), number)
    sys.addaudithook(count)

statuses = {}
for name, mishap in json.loads(sys.argv[1]).items():
    if not os.fork():
        sys.stderr = open(f"{name}.log", "w")
        sys.argv[1:] = ["orientation", "data", "-o", name, "--no-report", "--workers", "1"]
        exec(mishap)
        try:
            main()
        except SystemExit as stop:
            sys.stderr.flush()
            os._exit(stop.code)
    statuses[name] = os.waitstatus_to_exitcode(os.wait()[1])
print(json.dumps(statuses))
"""


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    """Three tables, the folder of an earlier run on one of them, and what an undisturbed run writes."""
    root = tmp_path_factory.mktemp("batch")
    for i in range(3):
        write_tracks(root / "data" / f"{i}.csv", n_frames=50, seed=i)
    cellclassify.check_orientation(root / "data" / "0.csv", root / "earlier", SETTINGS)
    cellclassify.check_orientation(root / "data", root / "undisturbed", SETTINGS)
    return root


@pytest.fixture(scope="module")
def statuses(batch):
    """The exit status after each mishap, which befell a run into a copy of the earlier folder."""
    for name in MISHAPS:
        shutil.copytree(batch / "earlier", batch / name)
    call = [sys.executable, "-c", SCRIPT, json.dumps(MISHAPS)]
    done = subprocess.run(call, cwd=batch, capture_output=True, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def assert_resumes(batch, out):
    cellclassify.check_orientation(batch / "data", out, SETTINGS)
    assert contents(out) == contents(batch / "undisturbed")


@pytest.mark.parametrize("renames", range(RENAMES))
def test_a_kill_loses_nothing(batch, statuses, renames):
    out = batch / f"kill {renames}"
    assert statuses[out.name] == -signal.SIGKILL
    if (out / "run.json").exists():
        assert contents(out) == contents(batch / "earlier")
    else:
        assert len(Results(out).orientation) == 6  # Opening finishes a save that had been decided.
    assert_resumes(batch, out)


def test_the_kills_reach_the_last_rename(statuses):
    assert statuses[f"kill {RENAMES}"] == 0


@pytest.mark.parametrize(
    ("mishap", "status", "remedy"),
    [
        ("ctrl-c", 130, "Repeat the command"),
        ("full while reading", 2, "Free some disk space"),
        ("full while writing", 2, "Free some disk space"),
    ],
)
def test_a_stop_is_answered_in_words_and_loses_nothing(batch, statuses, mishap, status, remedy):
    message = (batch / f"{mishap}.log").read_text()
    assert (statuses[mishap], remedy in message, "Traceback" in message) == (status, True, False)
    assert contents(batch / mishap) == contents(batch / "earlier")
    assert_resumes(batch, batch / mishap)


def test_a_disk_that_reports_being_full_only_on_flushing_loses_nothing(batch, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    out = shutil.copytree(batch / "undisturbed", batch / "network drive")
    with monkeypatch.context() as patch, pytest.raises(InputError, match="No space left"):
        patch.setattr(os, "fsync", full)
        cellclassify.check_orientation(batch / "data" / "0.csv", out, SETTINGS)
    assert contents(out) == contents(batch / "undisturbed")
