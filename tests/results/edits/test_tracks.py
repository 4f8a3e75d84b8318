import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cellclassify
from cellclassify import Cut, Exclude, InputError, Join, NameClasses, Results, Settings
from cellclassify.calibration import Calibration
from cellclassify.recording import Recording
from cellclassify.results.edits import edit_ids
from tests.inputs import contents, make_tracks, write_dividing_cells, write_tracks
from tests.support import warns_with

QUICK = Settings(report=False, model="free", fit_window=0.04, b_thresholds=(500, 500))
IDS, FRAMES = np.array([0, 0, 0, 1, 1]), np.array([0, 1, 2, 2, 3])


def test_a_cut_frees_a_track_for_joining():
    ids, excluded = edit_ids(
        "a", IDS, FRAMES, [Cut("a", 0, 2), Join("a", 0, 1), Exclude("a", 2), Exclude("b", 0)]
    )
    assert (ids.tolist(), excluded) == ([0, 0, 2, 0, 0], {2})


@pytest.mark.parametrize(
    ("edits", "cause"),
    [
        ([Join("a", 0, 1)], "both in frame 2"),
        ([Cut("a", 0, 0)], "from frame 0 to 2"),
        ([Exclude("a", 7)], "no track 7"),
        ([Exclude("a", 0), Cut("a", 0, 1)], "is excluded"),
    ],
)
def test_an_impossible_edit_is_refused(edits, cause):
    with pytest.raises(InputError, match=cause):
        edit_ids("a", IDS, FRAMES, edits)


@pytest.fixture(scope="module")
def pristine(tmp_path_factory):
    """A project with a table, its edited results, and those from before the edits. It is run only once."""
    project = tmp_path_factory.mktemp("edited") / "project"
    table = write_tracks(project / "cells.csv", 3, 3, n_frames=200)
    first = cellclassify.run(table, project / "out", QUICK)
    shutil.copytree(first.folder, project / "unedited")
    source = table.as_posix()
    edits = (Exclude(source, 1), Cut(source, 4, 100), NameClasses(("=slow", "1")))
    cellclassify.reclassify(first, edits)
    return project.rename(project.with_name("pristine")), table, edits


@pytest.fixture
def edited(pristine):
    """A fresh copy of that project, in the place where it was made."""
    original, table, edits = pristine
    shutil.copytree(original, table.parent)
    yield table, Results(table.parent / "out"), edits
    shutil.rmtree(table.parent)


def test_edits_reach_the_tables_and_survive_reopening(edited):
    _, results, edits = edited
    reopened = Results(results.folder)
    cells = reopened.cells.set_index("track_id")
    assert reopened.edits == edits
    assert cells.status[1] == "excluded by the user"
    assert pd.isna(cells.cluster[1])
    assert cells.n_frames[[1, 4, 6]].tolist() == [200, 100, 100]
    assert cells.label[[0, 1, 5]].tolist() == ["=slow", "", "1"]
    assert reopened.features.track_id.tolist() == cells.index.tolist()


def test_undoing_every_edit_gives_the_first_result(edited):
    _, results, _ = edited
    shutil.rmtree(results.folder / ".cellclassify")  # hidden folders are often left behind when copying
    cellclassify.reclassify(results, [])
    assert contents(results.folder) == contents(results.folder.with_name("unedited"))


def test_repeating_the_run_keeps_the_edits(edited):
    table, results, edits = edited
    cells = results.cells
    again = cellclassify.run(table, results.folder, QUICK)
    assert again.edits == edits
    pd.testing.assert_frame_equal(again.cells, cells)
    renamed = cellclassify.run(table, results.folder, replace(QUICK, names=("a", "b")))
    assert set(renamed.cells.label) == {"a", "b", ""}


def test_edits_go_along_to_a_new_folder(edited, tmp_path):
    _, results, edits = edited
    assert cellclassify.check_orientation(results.folder, tmp_path / "new", QUICK).edits == edits


def test_edits_are_not_carried_over_to_other_tracks(edited):
    table, results, _ = edited
    before = contents(results.folder)
    write_tracks(table, 3, 3, n_frames=200, seed=1)
    with pytest.raises(InputError, match=r"edits\.json: holds your edits"):
        cellclassify.run(table, results.folder, QUICK)
    assert contents(results.folder) == before


def test_edits_follow_a_table_that_has_moved(edited, tmp_path):
    table, results, _ = edited
    statuses = results.cells.status.tolist()
    (tmp_path / "elsewhere").mkdir()
    moved = table.rename(tmp_path / "elsewhere" / table.name)
    again = cellclassify.run(moved, results.folder, QUICK)
    assert again.edits[0] == Exclude(moved.as_posix(), 1)
    assert again.cells.status.tolist() == statuses


def test_a_recording_refuses_a_track_that_is_in_one_frame_twice():
    tracks = {"track_id": np.array([1, 0, 1]), "frame": np.array([5, 5, 4])}
    assert Recording("a", tracks, Calibration(1), "px").tracks["frame"].tolist() == [5, 4, 5]
    with pytest.raises(InputError, match="a: track 1 is in frame 5 twice"):
        Recording("a", tracks | {"frame": np.array([5, 5, 5])}, Calibration(1), "px")


def test_undoing_does_not_merge_daughter_cells(tmp_path):
    table = write_dividing_cells(tmp_path / "a.csv")
    first = cellclassify.run(table, tmp_path / "out", QUICK)
    before = contents(first.folder)
    edited = cellclassify.reclassify(first, [Cut(table, 2, 15)])
    assert edited.tracks.groupby("track_id").original_track_id.first().tolist() == [0, 1, 0, 0, 0]
    assert contents(cellclassify.reclassify(edited, []).folder) == before


def test_a_real_lineage_survives_reclassifying(shared, tmp_path):
    first = cellclassify.run(
        shared / "data/formats/tracks/trackmate-model.xml", tmp_path, Settings(report=False)
    )
    before = contents(first.folder)
    assert len(first.cells) == 12
    assert contents(cellclassify.reclassify(first, []).folder) == before


def test_excluded_cells_stay_out_of_whatever_is_made_of_the_tracks(edited, tmp_path):
    _, results, _ = edited
    for tracks in (cellclassify.read_tracks(results.folder), results.tracks):
        assert cellclassify.classify(tracks, QUICK).status.tolist() == results.cells.status.tolist()
    imported = cellclassify.check_orientation(results.folder / "tracks.csv", tmp_path / "new", QUICK)
    assert "excluded_left_out" in [warning.code for warning in imported.record.warnings]
    # The cut came with the table, so it is no edit of the new folder.
    assert cellclassify.reclassify(imported, []).cells.track_id.tolist() == [0, *range(2, 7)]


def test_two_folders_keep_their_own_edits_of_one_name(tmp_path):
    for seed in (0, 1):
        first = cellclassify.check_orientation(
            make_tracks(n_frames=50, seed=seed), tmp_path / str(seed), QUICK
        )
        cellclassify.reclassify(first, [Exclude("table", seed)])
    both = cellclassify.run([tmp_path / "0", tmp_path / "1"], tmp_path / "both", QUICK)
    assert (both.cells.status == "excluded by the user").tolist() == [True, False, False, True]


def test_folders_that_disagree_on_the_same_tracks_are_refused(tmp_path):
    first = cellclassify.check_orientation(make_tracks(n_frames=50), tmp_path / "first", QUICK)
    for track_id in (0, 1):
        cellclassify.reclassify(first, [Exclude("table", track_id)], out=tmp_path / str(track_id))
    with pytest.raises(InputError, match="its edits of table"):
        cellclassify.run(tmp_path / "0", tmp_path / "1", QUICK)


def test_a_list_of_edits_that_the_tables_do_not_reflect_is_named(edited):
    (edited[1].folder / "edits.json").unlink()
    with warns_with("edits_changed"):
        assert Results(edited[1].folder).edits == ()
