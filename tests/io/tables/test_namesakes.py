"""Another program's column may have the name of one of ours, and must not get its meaning."""

import numpy as np
import pandas as pd
import pytest

import cellclassify
from cellclassify.io.tables import read_table, recordings_from_frame
from cellclassify.io.tables.export import write_trackpy
from cellclassify.results.formats import upgrade_tracks
from cellclassify.settings.groups import TableSettings
from tests.stats.experiment import QUIET, walkers


def test_a_column_named_like_a_flag_leaves_no_frame_out(tmp_path):
    table = walkers(20, seed=0)
    marks = (table.index % 30 >= 12).astype(int)
    plain = cellclassify.run(table, tmp_path / "plain", QUIET)
    marked = cellclassify.run(table.assign(contact=marks, wild=marks), tmp_path / "marked", QUIET)
    assert marked.cells["speed"].tolist() == plain.cells["speed"].tolist()
    assert marked.tracks["table_contact"].tolist() == marked.tracks["table_wild"].tolist() == marks.tolist()
    assert [warning.code for warning in marked.record.warnings].count("column_renamed") == 2


@pytest.mark.filterwarnings("ignore::cellclassify.InputWarning")
def test_it_can_still_be_the_observable_under_its_own_name():
    table = walkers(20, seed=0, n_frames=300)
    area = 50 + table.pop("y [um]")
    as_area, as_contact = (
        cellclassify.classify(table.assign(**{name: area}), cellclassify.Settings(observable=[name]))
        for name in ("area", "contact")
    )
    assert as_contact["B"].notna().all()
    assert as_contact["B"].tolist() == as_area["B"].tolist()


def test_it_neither_hides_a_wild_step_nor_replaces_another_column():
    table = walkers(20, seed=0, n_cells=1).assign(wild=0, table_wild=7)
    table.loc[10:, "x [um]"] += 500
    (recording,) = recordings_from_frame(table, TableSettings())
    assert np.flatnonzero(recording.tracks["wild"]).tolist() == [10]
    assert (recording.tracks["table_wild"][0], recording.tracks["table_table_wild"][0]) == (7, 0)


def test_release_one_wrote_no_flags(read):
    recording = read("t [s],x [um]\n0,1\n1,2\n")
    recording.tracks["contact"] = np.ones(2)
    assert {"contact", "table_contact"} & set(upgrade_tracks(recording, False, []).tracks) == {
        "table_contact"
    }


def test_our_own_flags_come_back_from_trackpy(read, tmp_path):
    recording = read("t [s],x [um],y [um]\n0,1,1\n1,2,3\n2,4,4\n")
    recording.tracks.update(contact=np.array([0, 1, 0]), wild=np.array([0, 0, 1]))
    write_trackpy(recording, tmp_path / "out.csv")
    (back,) = read_table(tmp_path / "out.csv", TableSettings())
    assert (back.tracks["contact"].tolist(), back.tracks["wild"].tolist()) == ([0, 1, 0], [0, 0, 1])
    assert back.warnings == ()


def test_a_column_named_as_in_the_table_of_cells_stays_numbers(tmp_path):
    names, values = ["label", "status", "cluster", "cell_id", "motile"], np.r_[np.nan, np.arange(29) / 2]
    table = walkers(20, seed=0, n_cells=1).assign(**dict.fromkeys(names, values))
    results = cellclassify.check_orientation(table, tmp_path, QUIET)
    for tracks in results.tracks, cellclassify.read_tracks(results):
        pd.testing.assert_frame_equal(tracks[names], table[names])


def test_a_bare_x_that_differs_from_its_pixels_is_not_scaled_without_a_word(read):
    recording = read("t [s],x,y,x [px],y [px]\n0,1,1,2,2\n1,2,3,4,6\n", pixel_size=0.5)
    assert [warning.code for warning in recording.warnings] == ["unit_assumed"]
