"""A recording is known by its content: projects are moved and copied, and videos replaced."""

import json
import os
import shutil

import numpy as np
import pytest
import tifffile

import cellclassify
import cellclassify.io.tables
from cellclassify import Exclude, InputError, InputWarning, Results, Settings
from cellclassify.io import fingerprint
from cellclassify.io.fingerprint import fingerprint_files
from cellclassify.pipeline import cache
from cellclassify.viewer import Workspace
from tests.inputs import tracked_videos, write_tracks, write_video
from tests.io.findings import codes

QUICK = Settings(report=False, workers=1)


@pytest.fixture
def project(tmp_path):
    """A folder with videos/a.tif and its results, and the name of that source."""
    video = write_video(tmp_path / "old" / "videos" / "a.tif")
    cellclassify.track(video.parent, tmp_path / "old" / "results", QUICK)
    return tmp_path / "old", video.as_posix()


def overwrite(video):
    """Another recording of the same shape, size and time."""
    times = video.stat()
    write_video(video, seed=9)
    os.utime(video, ns=(times.st_atime_ns, times.st_mtime_ns))


def test_a_moved_project_is_not_tracked_again_and_keeps_its_edits(project, tmp_path):
    old, source = project
    cellclassify.reclassify(old / "results", [Exclude(source, 1)])
    new = old.rename(tmp_path / "new")
    renamed = (new / "videos" / "a.tif").rename(new / "videos" / "well 1.tif")
    os.utime(renamed)  # as `cp -r` leaves it
    assert tracked_videos(new / "videos", new / "results", QUICK) == 0
    results = Results(new / "results")
    assert results.edits == (Exclude(renamed.as_posix(), 1),)
    assert set(results.tracks.source) == {renamed.as_posix()}


def test_cached_warnings_keep_their_code_and_take_the_new_name(tmp_path):
    video = write_video(tmp_path / "old" / "a.tif", n_cells=0)
    (first,) = cellclassify.track(video, tmp_path / "old" / "out", QUICK).record.warnings
    new = (tmp_path / "old").rename(tmp_path / "new")
    assert tracked_videos(new / "a.tif", new / "out", QUICK) == 0
    (again,) = Results(new / "out").record.inputs[0].warnings
    assert (again, again.code) == (first.replace("/old/", "/new/"), first.code)


def test_a_copied_project_uses_its_own_video(project, tmp_path):
    old, source = project
    copy = shutil.copytree(old, tmp_path / "archive")
    overwrite(old / "videos" / "a.tif")
    assert Results(copy / "results").find_video(source) == copy / "videos" / "a.tif"
    assert Results(old / "results").find_video(source) is None
    for hint in (None, old / "videos"):
        with pytest.raises(InputError, match="other content"):
            cellclassify.export(old / "results", tmp_path / "talk.mp4", video=hint)
    with pytest.warns(InputWarning, match="other content"):
        (model,) = cellclassify.export(old / "results", tmp_path / "t.xml")
    assert 'filename="a.tif"' not in model.read_text(encoding="utf-8")


def test_results_moved_beside_a_namesake_still_find_their_video(project, tmp_path):
    old, source = project
    write_video(tmp_path / "other" / "videos" / "a.tif", seed=9)
    moved = (old / "results").rename(tmp_path / "other" / "results")
    assert Results(moved).find_video(source) == old / "videos" / "a.tif"
    assert cellclassify.reclassify(moved, []).find_video(source) == old / "videos" / "a.tif"


def test_the_present_place_passes_to_new_results_and_exports(project, tmp_path):
    old, source = project
    new = old.rename(tmp_path / "new")
    other = cellclassify.check_orientation(new / "results", tmp_path / "deep" / "er", QUICK)
    assert other.find_video(source) == new / "videos" / "a.tif"
    (model,) = cellclassify.export(other, tmp_path / "t.xml")
    assert f'folder="{new / "videos"}' in model.read_text(encoding="utf-8")


def test_without_a_fingerprint_a_doubtful_video_is_named(project, tmp_path):
    old, source = project
    record = json.loads((old / "results" / "run.json").read_text(encoding="utf-8"))
    del record["inputs"][0]["fingerprint"]  # as in format 1
    (old / "results" / "run.json").write_text(json.dumps(record))
    copy = shutil.copytree(old, tmp_path / "archive")
    assert Results(copy / "results").find_video(source) == copy / "videos" / "a.tif"
    overwrite(old / "videos" / "a.tif")
    with pytest.warns(InputWarning, match="different videos"):
        assert Results(copy / "results").find_video(source) == copy / "videos" / "a.tif"
    os.utime(old / "results" / "run.json", (1e9, 1e9))
    with pytest.warns(InputWarning, match="modified since the run"):
        Results(old / "results").find_video(source)


def test_located_videos_are_remembered(tmp_path):
    videos = [write_video(tmp_path / "videos" / f"{i}.tif", seed=i) for i in range(3)]
    out = cellclassify.track(videos, tmp_path / "out", QUICK).folder
    archive = (tmp_path / "videos").rename(tmp_path / "archive")
    overwrite(archive / "2.tif")
    lost = Workspace.at(out).with_source(None, QUICK)
    assert lost.is_lost
    with pytest.raises(InputError, match="other content"):
        lost.with_video_at(archive / "1.tif")
    lost.with_video_at(archive / "0.tif")
    for results in (Results(out), cellclassify.check_orientation(out, tmp_path / "other", QUICK)):
        found = [results.find_video(video.as_posix()) for video in videos]
        assert found == [archive / "0.tif", archive / "1.tif", None]


def write_frames(folder, seed=0):
    folder.mkdir(exist_ok=True)
    for index, frame in enumerate(tifffile.imread(write_video(folder.parent / ".whole.tif", seed=seed))):
        tifffile.imwrite(folder / f"frame{index:03}.tif", frame)
    return folder


@pytest.mark.parametrize("kind", ["file", "folder", "array"])
def test_a_video_that_changes_while_it_is_read_fails(tmp_path, kind):
    file, steady = write_video(tmp_path / "a.tif"), write_video(tmp_path / "b.tif", seed=1)
    frames, folder = tifffile.imread(file), tmp_path / "frames"
    if kind == "folder":
        write_frames(folder)
    video, change = {
        "file": (file, lambda: overwrite(file)),
        "folder": (folder, lambda: write_frames(folder, seed=9)),
        "array": (frames, lambda: np.copyto(frames, frames[::-1].copy())),
    }[kind]
    pending = [change]

    def meddle(task, done, total):
        if not task.endswith("inputs") and pending:
            pending.pop()()

    settings = Settings(fps=500, workers=1)
    record = cellclassify.track([video, steady], tmp_path / "out", settings, progress=meddle).record
    assert ["changed while it was read" in failure.message for failure in record.failures] == [True]
    assert [entry.source for entry in record.inputs] == [steady.as_posix()]


def test_a_table_that_changes_while_it_is_read_fails(tmp_path, monkeypatch):
    table, read = write_tracks(tmp_path / "a.csv"), cellclassify.io.tables.read_table
    monkeypatch.setattr(
        cellclassify.io.tables, "read_table", lambda *given: (read(*given), write_tracks(table, 3))[0], False
    )
    with pytest.raises(InputError, match="changed while it was read"):
        cellclassify.read_tracks(table)


def test_every_file_of_a_recording_counts(tmp_path):
    folder, settings = write_frames(tmp_path / "frames"), Settings(fps=500, workers=1)
    assert tracked_videos(folder, tmp_path / "out", settings) == 1
    assert tracked_videos(folder, tmp_path / "out", settings) == 0
    shutil.copy2(folder / "frame020.tif", folder / "frame021.tif")
    assert Results(tmp_path / "out").find_video(folder.as_posix()) is None
    assert tracked_videos(folder, tmp_path / "out", settings) == 1


def test_a_later_part_that_arrives_late_is_tracked(tmp_path):
    frames = tifffile.imread(write_video(tmp_path / "whole.tif"))
    names, (n, height, width) = ["r_MMStack.ome.tif", "r_MMStack_1.ome.tif"], frames.shape
    parts = "".join(
        f'<TiffData FirstT="{20 * i}" IFD="0" PlaneCount="20"><UUID FileName="{name}">urn:uuid:{i}</UUID>'
        "</TiffData>"
        for i, name in enumerate(names)
    )
    for i, folder in enumerate(["set", "late"]):
        (tmp_path / folder).mkdir()
        description = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{i}"><Image ID="Image:0">'
            '<Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint8" '
            f'SizeX="{width}" SizeY="{height}" SizeC="1" SizeZ="1" SizeT="{n}" TimeIncrement="0.002">'
            f'<Channel ID="Channel:0:0" SamplesPerPixel="1"/>{parts}</Pixels></Image></OME>'
        )
        options = {"description": description, "metadata": None, "photometric": "minisblack"}
        tifffile.imwrite(tmp_path / folder / names[i], frames[20 * i : 20 * i + 20], **options)
    assert cellclassify.track(tmp_path / "set", tmp_path / "out", QUICK).tracks.frame.max() == 19
    (tmp_path / "late" / names[1]).rename(tmp_path / "set" / names[1])
    again = cellclassify.track(tmp_path / "set", tmp_path / "out", QUICK)
    assert again.tracks.frame.max() == 39
    assert again.record.passed_over == ()
    assert "cut_short" not in codes(again.record)


def test_large_files_are_sampled_from_start_to_end(tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprint, "WHOLE_BYTES", 2**16)
    files = [tmp_path / name for name in "abc"]
    for file, size in zip(files, (10**5, 0, 10**7), strict=True):
        file.write_bytes(bytes(size))
    seen = {fingerprint_files(files)}
    for index, place in ((0, 0), (2, 10**7 - 1)):
        with files[index].open("r+b") as file:
            file.seek(place)
            file.write(b"x")
        seen.add(fingerprint_files(files))
    assert len(seen) == 3


def test_what_was_only_sampled_is_reused_only_with_its_old_time(project, tmp_path, monkeypatch):
    for module in (fingerprint, cache):
        monkeypatch.setattr(module, "WHOLE_BYTES", 2**16)
    cellclassify.track(project[0] / "videos", project[0] / "results", QUICK)
    new = project[0].rename(tmp_path / "new")
    assert tracked_videos(new / "videos", new / "results", QUICK) == 0
    os.utime(new / "videos" / "a.tif", (1e9, 1e9))
    assert tracked_videos(new / "videos", new / "results", QUICK) == 1
