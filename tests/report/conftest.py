from dataclasses import replace

import pytest

import cellclassify
from cellclassify.report import write_report
from tests.inputs import write_tracks, write_video


@pytest.fixture(scope="session")
def analyse(tmp_path_factory):
    def run(inputs, command=cellclassify.run, **settings):
        out = tmp_path_factory.mktemp("results")
        return command(inputs, out, cellclassify.Settings(report=False, workers=1, **settings))

    return run


@pytest.fixture(scope="session")
def two_classes(analyse, tmp_path_factory):
    """Tracks 0 to 11 are slow and 12 to 29 fast. One input is too short, and one is missing."""
    folder = tmp_path_factory.mktemp("tracks")
    inputs = [write_tracks(folder / "mixed.csv", 12, 18), write_tracks(folder / "brief.csv", 1, n_frames=9)]
    return analyse([*inputs, folder / "absent.csv"], names=("slow", "fast"))


@pytest.fixture(scope="session")
def two_class_report(two_classes, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(two_classes, path)
    return path


@pytest.fixture(scope="session")
def filmed(analyse, tmp_path_factory):
    """The orientation check of two cells that swim along their long axis."""
    video = write_video(tmp_path_factory.mktemp("video") / "cells.tif", n_frames=80)
    return analyse(video, cellclassify.check_orientation, averaging_time=0.01)


@pytest.fixture
def with_record():
    """The same tables under a changed run.json."""

    def change(results, **fields):
        changed = cellclassify.Results(results.folder)
        changed.record = replace(changed.record, **fields)
        return changed

    return change
