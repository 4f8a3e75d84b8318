"""Kills and full disks, in real processes. The same command must then give the undisturbed result."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

import cellclassify
from cellclassify import InputError, Results, Settings
from tests.inputs import contents, write_video

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")

SETTINGS = Settings(report=False, workers=1)
FLAGS = ("--no-report", "--workers", 1)

# Kills the process outright just before its Nth rename. Renames are the only steps that
# change what a later run sees, so this reaches every state that a kill can leave.
KILLED_AT_RENAME = """
import os, signal, sys
left = {renames}
def count(event, arguments):
    global left
    is_move = event == "os.rename" and arguments[0] != arguments[1] and "__pycache__" not in str(arguments)
    if is_move and (left := left - 1) < 0:
        os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(count)
"""


def run_after(prelude, batch, out):
    """The command, in a process that prepares itself. `preexec_fn` can deadlock beside Qt's threads."""
    script = f"{prelude}\nfrom cellclassify.cli import main\nmain()"
    return [sys.executable, "-c", script, *map(str, ("run", batch / "data", "-o", out, *FLAGS))]


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    """Three videos, the folder of an earlier run on one of them, and what an undisturbed run writes."""
    root = tmp_path_factory.mktemp("batch")
    for i in range(3):
        write_video(root / "data" / f"{i}.tif", n_frames=300, seed=i)
    cellclassify.run(root / "data" / "0.tif", root / "earlier", SETTINGS)
    cellclassify.run(root / "data", root / "undisturbed", SETTINGS)
    return root


def copy_of_earlier(batch, name):
    return shutil.copytree(batch / "earlier", batch / name)


def assert_resumes(batch, out):
    cellclassify.run(batch / "data", out, SETTINGS)
    assert contents(out) == contents(batch / "undisturbed")


@pytest.mark.parametrize("renames", [0, 2, 3, 4, 9, 15, 20])
def test_a_kill_loses_nothing(batch, renames):
    out = copy_of_earlier(batch, f"killed at {renames}")
    killed = subprocess.run(run_after(KILLED_AT_RENAME.format(renames=renames), batch, out))
    assert killed.returncode == -signal.SIGKILL
    if (out / "run.json").exists():
        assert contents(out) == contents(batch / "earlier")
    else:
        assert len(Results(out).cells) == 6  # opening finishes a save that had been decided
    assert_resumes(batch, out)


def test_ctrl_c_is_answered_in_words(batch):
    out = batch / "interrupted"
    with subprocess.Popen(run_after("", batch, out), stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not list(out.glob(".cellclassify/tracks/[!.]*")):
            time.sleep(0.005)
        process.send_signal(signal.SIGINT)
        message = process.stderr.read()
    assert process.returncode == 130
    assert "Repeat the command" in message
    assert "Traceback" not in message
    assert_resumes(batch, out)


@pytest.mark.parametrize("room", [10_000, 150_000], ids=["while tracking", "while writing tables"])
def test_a_disk_that_takes_no_more_loses_nothing(batch, room):
    out = copy_of_earlier(batch, f"room for {room}")
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))"
    done = subprocess.run(run_after(limit, batch, out), capture_output=True, text=True)
    assert "Traceback" not in done.stderr
    assert done.returncode == 2
    assert "Free some disk space" in done.stderr
    assert contents(out) == contents(batch / "earlier")
    assert_resumes(batch, out)


def test_a_disk_that_reports_being_full_only_on_flushing_loses_nothing(batch, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    out = shutil.copytree(batch / "undisturbed", batch / "network drive")
    with monkeypatch.context() as patch, pytest.raises(InputError, match="No space left"):
        patch.setattr(os, "fsync", full)
        cellclassify.run(batch / "data" / "0.tif", out, SETTINGS)
    assert contents(out) == contents(batch / "undisturbed")
