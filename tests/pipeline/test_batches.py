import json
import os
import sys
from dataclasses import replace

import pandas as pd
import pytest
import tifffile

import cellclassify
from cellclassify import InputError, Results, Settings
from cellclassify.results.output import open_output
from tests.inputs import contents, make_tracks, tracked_videos, write_tracks, write_video

QUICK = Settings(report=False, workers=1)


class Cancel(Exception):
    pass


def names(sources):
    return ["/".join(source.split("/")[-2:]) for source in sources]


def test_folders_are_searched_and_strays_are_mentioned(tmp_path):
    data = tmp_path / "données du jour"
    write_video(data / "day 10" / "a.tif", seed=1)
    write_video(data / "day 2" / "a.tif")
    (data / "day 2" / "calibration.toml").write_text("pixel_size = 2")
    write_tracks(data / "day 2" / "more.csv")
    for stray in ("notes.txt", "._a.tif", "~$book.xlsx"):
        (data / stray).write_text("Cells looked happy today.")
    cellclassify.track(data / "day 2", data / "earlier", QUICK)

    record = cellclassify.check_orientation([data, data / "day 2" / "a.tif"], data / "out", QUICK).record

    assert names(entry.source for entry in record.inputs) == ["day 2/a.tif", "day 2/more.csv", "day 10/a.tif"]
    assert [record.inputs[i].calibration.pixel_size for i in (0, 2)] == [2, 0.5]
    mentioned = {path.split("/")[-1] for path in record.passed_over}
    assert mentioned == {"notes.txt", "._a.tif", "~$book.xlsx", "earlier"}
    assert not record.failures


def test_inputs_beside_the_frames_of_a_video_are_named_and_not_called_strays(tmp_path):
    frames = tifffile.imread(write_video(tmp_path / "data" / "mutant" / "day 1" / "a.tif", n_frames=60))
    for index, frame in enumerate(frames):
        tifffile.imwrite(tmp_path / "data" / f"{index:03}.tif", frame)
    (tmp_path / "data" / "MetaData").mkdir()
    settings = Settings(fps=500, workers=1)
    record = cellclassify.track(tmp_path / "data", tmp_path / "out", settings).record
    assert [entry.source for entry in record.inputs] == [(tmp_path / "data").as_posix()]
    assert names(one.partition(": ")[0] for one in record.warnings if one.code == "beside_frames") == [
        "data/mutant"
    ]
    assert names(record.passed_over) == ["data/MetaData"]
    again = cellclassify.check_orientation(tmp_path / "out", tmp_path / "again", QUICK).record
    assert (again.warning_codes, again.passed_over) == (record.warning_codes, record.passed_over)
    both = cellclassify.track([tmp_path / "data", tmp_path / "data" / "mutant"], tmp_path / "out", settings)
    assert len(both.record.inputs) == 2 and "beside_frames" not in both.record.warning_codes


def test_results_may_lie_among_their_own_videos(tmp_path):
    write_video(tmp_path / "a.tif")
    cellclassify.check_orientation(tmp_path, tmp_path, QUICK)
    write_video(tmp_path / "b.tif")
    assert len(cellclassify.check_orientation(tmp_path, tmp_path, QUICK).record.inputs) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names and links")
def test_a_circular_link_and_a_name_that_is_not_unicode(tmp_path):
    write_video(tmp_path / "data" / os.fsdecode(b"caf\xe9.tif"))
    write_tracks(tmp_path / "data" / os.fsdecode(b"caf\xe9.csv"))
    (tmp_path / "data" / "loop").symlink_to(tmp_path / "data")
    assert len(cellclassify.check_orientation(tmp_path / "data", tmp_path / "out", QUICK).orientation) == 4


def test_only_what_changed_is_tracked_again(tmp_path):
    data, out = tmp_path / "data", tmp_path / "out"
    videos = [write_video(data / f"{i}.tif", seed=i) for i in range(3)]
    assert tracked_videos(data, out, QUICK) == 3
    assert tracked_videos(data, out, Settings(model="persistent", workers=2)) == 0
    times = videos[0].stat()
    write_video(videos[0], seed=9)
    os.utime(videos[0], ns=(times.st_atime_ns, times.st_mtime_ns))  # as a copying tool would leave it
    (data / "1.tif.toml").write_text("fps = 250")
    assert tracked_videos(data, out, QUICK) == 2
    damaged = next((out / ".cellclassify" / "tracks").iterdir())
    damaged.write_bytes(damaged.read_bytes()[:-200])
    assert tracked_videos(data, out, QUICK) == 1
    assert tracked_videos(data, out, Settings(cell_size=11, workers=1)) == 3


def test_worker_processes_give_the_same_tracks(tmp_path):
    for i in range(6):
        write_video(tmp_path / "data" / f"{i}.tif", seed=i)
    (tmp_path / "data" / "bad.tif").write_bytes(b"")
    one, two = (cellclassify.track(tmp_path / "data", tmp_path / str(n), Settings(workers=n)) for n in (1, 2))
    assert one.tracks.groupby(["source", "track_id"]).ngroups == 12
    pd.testing.assert_frame_equal(one.tracks, two.tracks, check_exact=True)
    assert names(failure.source for failure in two.record.failures) == ["data/bad.tif"]


def test_a_long_run_writes_the_same_files_with_worker_processes(tmp_path, monkeypatch):
    monkeypatch.setattr("cellclassify.pipeline.workers.TRACKS_WORTH_ALL_CORES", 0)
    table = write_tracks(tmp_path / "a.csv", 6, n_frames=300)
    for workers in (1, 2):
        cellclassify.run(table, tmp_path / str(workers), Settings(workers=workers, report=False))
    assert contents(tmp_path / "1") | {"run.json": b""} == contents(tmp_path / "2") | {"run.json": b""}


def test_a_cancelled_run_keeps_its_finished_videos(tmp_path):
    for i in range(2):
        write_video(tmp_path / "data" / f"{i}.tif")
    tasks = []

    def cancel_in_second_video(task, done, total):
        if ("Reading inputs", 1) in tasks:
            raise Cancel
        tasks.append((task, done))

    with pytest.raises(Cancel):
        cellclassify.track(tmp_path / "data", tmp_path / "out", QUICK, progress=cancel_in_second_video)
    assert contents(tmp_path / "out") == {}
    assert tracked_videos(tmp_path / "data", tmp_path / "out", QUICK) == 1


def test_our_own_tracks_give_the_same_cells_as_their_videos(tmp_path):
    video = write_video(tmp_path / "a.tif", n_frames=200)
    first = cellclassify.run(video, tmp_path / "first", QUICK)
    again = cellclassify.run(first.folder / "tracks.csv", tmp_path / "again", QUICK)
    assert first.cells.B.notna().all()
    pd.testing.assert_frame_equal(first.cells, again.cells, rtol=1e-6)
    both = cellclassify.check_orientation([video, first.folder / "tracks.csv"], tmp_path / "both", QUICK)
    assert len(both.orientation) == 2
    assert "input_repeated" in both.record.warning_codes


@pytest.mark.parametrize(
    ("status", "cause"), [("other frame rate", "250 fps"), ("other length unit", "in px")]
)
def test_inputs_that_cannot_be_compared_are_not_clustered_together(tmp_path, status, cause):
    write_tracks(tmp_path / "data" / "most.csv", 10, n_frames=200)
    odd = (
        make_tracks(2, n_frames=200, fps=250)
        if "rate" in status
        else make_tracks(2, n_frames=200).rename(columns=lambda c: c.replace("um", "px"))
    )
    odd.to_csv(tmp_path / "data" / "odd.csv", index=False)
    results = cellclassify.run(tmp_path / "data", tmp_path / "out", replace(QUICK, model="free"))
    assert results.cells.status.tolist() == ["ok"] * 10 + [status] * 2
    assert [cause in failure.message for failure in results.record.failures] == [True]
    assert len(results.tracks) == 12 * 200


def test_files_that_are_not_ours_are_never_overwritten(tmp_path):
    table, out = write_tracks(tmp_path / "a.csv", n_frames=50), tmp_path / "out"
    out.mkdir()
    (out / "thesis.txt").write_text("mine")
    cellclassify.run(table, out, QUICK)
    (out / "report.html").write_text("mine too")
    with pytest.raises(InputError, match=r"report\.html: is not from a cellclassify run"):
        cellclassify.run(table, out, QUICK)
    (out / "report.html").unlink()
    (out / "cells.csv").write_text((out / "cells.csv").read_text() + "my note\n")
    before = contents(out)
    with pytest.raises(InputError, match=r"cells\.csv: has been changed"):
        cellclassify.run(table, out, QUICK)
    with pytest.raises(InputError, match="is an input"):
        cellclassify.run(out / "tracks.csv", out, QUICK)
    assert contents(out) == before
    assert before["thesis.txt"] == b"mine"


def test_a_failed_run_leaves_the_earlier_results(tmp_path):
    out = cellclassify.check_orientation(write_tracks(tmp_path / "a.csv"), tmp_path / "out", QUICK).folder
    before = contents(out)
    (tmp_path / "a.csv").write_text("")
    with pytest.raises(InputError, match=r"a\.csv"):
        cellclassify.check_orientation(tmp_path / "a.csv", out, QUICK)
    assert contents(out) == before


def test_a_lesser_command_keeps_the_classes(tmp_path):
    table = write_tracks(tmp_path / "a.csv", n_frames=200)
    first = cellclassify.run(table, tmp_path / "out", Settings(model="persistent", report=False))
    cells = first.cells
    again = cellclassify.check_orientation(
        first.folder, first.folder, Settings(averaging_time=0.2, report=False)
    )
    pd.testing.assert_frame_equal(again.cells, cells)
    assert again.record.settings.averaging_time == 0.2


def test_cells_are_analysed_again_only_if_they_could_come_out_differently(tmp_path):
    out = cellclassify.run(write_tracks(tmp_path / "a.csv", 1, n_frames=200), tmp_path / "out", QUICK).folder

    def is_analysed(settings):
        tasks = set()
        cellclassify.run(out, out, settings, progress=lambda task, *_: tasks.add(task))
        return tasks != {"Comparing conditions"}

    before = Results(out).record  # It holds the hash of every table.
    assert not is_analysed(QUICK) and Results(out).record == before
    (out / "modes.csv").unlink()
    assert is_analysed(QUICK) and Results(out).record == before
    assert is_analysed(replace(QUICK, smoothing=0))


def test_finished_tracks_refuse_a_new_calibration(tmp_path):
    first = cellclassify.track(write_video(tmp_path / "a.tif"), tmp_path / "out", QUICK)
    with pytest.raises(InputError, match="setting fps cannot change"):
        cellclassify.run(first.folder, tmp_path / "new", Settings(fps=100))


def test_an_orientation_check_of_finished_tracks_warns_if_their_input_has_changed(tmp_path):
    first = cellclassify.check_orientation(write_tracks(tmp_path / "a.csv"), tmp_path / "out", QUICK)
    write_tracks(tmp_path / "a.csv", seed=1)
    assert "input_changed" in cellclassify.check_orientation(first, first.folder, QUICK).record.warning_codes


def test_a_second_run_is_turned_away(tmp_path):
    with open_output(tmp_path / "out"), pytest.raises(InputError, match="another cellclassify run"):
        cellclassify.run(write_tracks(tmp_path / "a.csv"), tmp_path / "out", QUICK)


def test_a_video_is_found_after_moving_with_its_results(tmp_path):
    source = write_video(tmp_path / "old" / "a.tif").as_posix()
    cellclassify.track(source, tmp_path / "old" / "out", QUICK)
    (tmp_path / "old").rename(tmp_path / "new")
    moved = cellclassify.reclassify(Results(tmp_path / "new" / "out"), [])
    assert moved.find_video(source).samefile(tmp_path / "new" / "a.tif")


def test_a_folder_from_a_later_release_is_not_misread(tmp_path):
    (tmp_path / "run.json").write_text(json.dumps({"format_version": 4}))
    with pytest.raises(InputError, match=r"format version 4.*Upgrade"):
        Results(tmp_path)


def test_pandas_in_and_out_equals_the_folder(tmp_path):
    table = write_tracks(tmp_path / "a.csv", 2, 2, n_frames=300)
    settings = replace(QUICK, b_thresholds=(500, 500))
    results = cellclassify.run(table, tmp_path / "out", settings)
    tracks = cellclassify.read_tracks(table)
    pd.testing.assert_frame_equal(tracks, results.tracks, check_dtype=False)
    cells = cellclassify.classify(tracks, settings)
    assert cells.cluster.tolist() == results.cells.cluster.tolist() == [0, 0, 1, 1]
    pd.testing.assert_series_equal(cells.b, results.cells.b, rtol=1e-6)


def test_exports_among_the_inputs_do_not_double_the_cells_quietly(tmp_path):
    data = write_video(tmp_path / "data" / "a.tif").parent
    first = cellclassify.check_orientation(data, tmp_path / "out", QUICK)
    cellclassify.export(first, data / "talk.mp4")
    cellclassify.export(first, data / "b.csv")
    record = cellclassify.check_orientation(data, tmp_path / "out", QUICK).record
    assert names(record.passed_over) == ["data/talk.mp4"]
    assert any(warning.code == "input_copied" and "b.csv" in warning for warning in record.warnings)


def test_what_a_results_folder_lacks_is_not_forgotten(tmp_path):
    first = cellclassify.check_orientation(
        [write_tracks(tmp_path / "a.csv"), tmp_path / "gone.tif"], tmp_path / "out", QUICK
    )
    rows = (first.folder / "tracks.csv").read_text().splitlines(keepends=True)
    (first.folder / "tracks.csv").write_text("".join(rows[:1001]))
    record = cellclassify.check_orientation(first.folder, tmp_path / "new", QUICK).record
    assert record.failures == first.record.failures != ()
    assert any(one.code == "rows_missing" and "1,000" in one and "1,600" in one for one in record.warnings)
