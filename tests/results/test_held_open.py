"""A result file that another program holds open. Windows then lets nobody rename, replace or delete it."""

import errno
import os
from pathlib import Path

import pytest

import cellclassify
from cellclassify import InputError, Results, Settings
from tests.inputs import contents, write_tracks

QUICK = Settings(report=False, workers=1)


def hold(monkeypatch, path, is_seen_early):
    """As Windows does. On a network drive, renaming a file to itself succeeds, and so reveals nothing."""
    replace = os.replace

    def guarded(source, target, **options):
        if path in (Path(source), Path(target)) and (is_seen_early or Path(source) != Path(target)):
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        replace(source, target, **options)

    monkeypatch.setattr(os, "replace", guarded)


@pytest.mark.parametrize("is_seen_early", [True, False])
@pytest.mark.parametrize("name", ["run.json", "orientation.csv", "tracks.csv"])
def test_the_file_is_named_and_the_folder_stays_whole(tmp_path, monkeypatch, name, is_seen_early):
    out = cellclassify.check_orientation(
        write_tracks(tmp_path / "a.csv", n_frames=50), tmp_path / "out", QUICK
    ).folder
    before, tasks = contents(out), []
    other = write_tracks(tmp_path / "b.csv", 3, n_frames=50)
    with monkeypatch.context() as patch, pytest.raises(InputError, match=rf"{name}: .*Close the program"):
        hold(patch, out / name, is_seen_early)
        cellclassify.check_orientation(other, out, QUICK, progress=lambda task, *_: tasks.append(task))
    assert bool(tasks) != is_seen_early
    assert len(Results(out).orientation) == 2
    assert contents(out) == before
    assert len(cellclassify.check_orientation(other, out, QUICK).orientation) == 3
