"""Files of format version 2, as its first release wrote them from simulated tracks. Never regenerate them."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import cellclassify
from cellclassify import Cut, Exclude, Join, NameClasses, Results, SetClass, Settings
from cellclassify.io.fingerprint import fingerprint_files, fingerprint_video
from cellclassify.io.video import open_array
from cellclassify.report import write_report

V2 = Path(__file__).with_name("v2")
CELLS, EMPTY, LINEAGE = (f"/tmp/project/in/{name}" for name in ("cells.csv", "empty.tif", "lineage.csv"))
LABELS = ["slow"] * 3 + [""] + ["slow"] * 2 + ["", "slow"] + ["fast"] * 9 + ["", "fast", "fast"]


@pytest.fixture
def results(tmp_path):
    """Of two tables and a video that has been located since. The project has moved."""
    return Results(shutil.copytree(V2, tmp_path / "project") / "results")


def test_the_results_folder_opens_whole(results, tmp_path):
    named = NameClasses(("slow", "fast"))
    assert results.edits == (Exclude(CELLS, 3), Cut(LINEAGE, 1, 5), Join(LINEAGE, 0, 2), named)
    assert results.cells.label.tolist() == LABELS
    assert len(results.tracks) == len(results.running_average) == results.cells.n_frames.sum() == 2450
    assert len(results.orientation) == len(results.features) == 20
    assert set(results.class_curves.label) == {"slow", "fast"}
    assert results.curves.kernel.notna().any()
    assert [entry.notes for entry in results.record.inputs] == [{"day": "monday"}] * 3
    assert "tracks_cut" in [warning.code for warning in results.record.warnings]
    assert results.find_video(EMPTY) == tmp_path / "project" / "archive" / "empty.tif"
    write_report(results, tmp_path / "report.html")
    assert "2 classes" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_its_edits_can_be_undone_and_a_classifier_trained_on_it(results):
    assert "fast" in cellclassify.train(results).describe()
    undone = cellclassify.reclassify(results, [])
    assert undone.cells.n_frames.tolist() == [150] * 16 + [10, 20, 10, 10]
    assert undone.tracks.original_track_id.dropna().tolist() == [0] * 10 + [1] * 20 + [0] * 20


def test_the_classifier_gives_the_labels_that_it_gave(results, tmp_path):
    settings = Settings(fit_window=0.04, classifier=V2 / "classifier.json", report=False)
    again = cellclassify.run(results, tmp_path / "again", settings)
    assert again.edits == results.edits
    # Track 6 is one of the slow kind. Release 1.1 missed its beat, and so took it for immotile.
    assert again.cells.label.tolist() == [*LABELS[:6], "slow", *LABELS[7:]]


def test_large_files_and_arrays_keep_their_fingerprints(tmp_path):
    (large := tmp_path / "large").write_bytes(bytes(range(251)) * 140_000)
    assert fingerprint_files([large]).startswith("files:3a35c93dc3c772bda3e99e80d79b6a48")
    video = open_array(np.arange(2000, dtype="u2").reshape(20, 10, 10))
    assert fingerprint_video(video).startswith("frames:5c8a5958ae1aa404f0e55514a0279926")


def test_a_comparison_opens_whole_and_keeps_its_conditions(tmp_path):
    """The wild type's came from the columns of its table, and the mutant's from notes on its files."""
    results = Results(shutil.copytree(V2 / "compared", tmp_path / "compared"))
    assert results.record.conditions.headline == "ida4 swims slower than wt"
    assert results.replicates.n_cells.tolist() == [4] * 6
    assert results.replicate_curves.msd.notna().all()
    write_report(results, tmp_path / "report.html")
    again = cellclassify.reclassify(results, [], out=tmp_path / "again")
    for one in (results, again):
        assert one.cells.condition.tolist() == ["wt"] * 12 + ["ida4"] * 12
        (speed,) = one.effects.query("measure == 'speed'").itertuples()
        assert (speed.control, speed.paired, speed.effect) == ("wt", True, pytest.approx(0.5, rel=0.1))


def test_classes_set_by_hand_open_whole_and_can_be_taken_back(tmp_path):
    """Of a table in memory. One cell was moved, one moved and unset, and one given a class of its own."""
    results = Results(shutil.copytree(V2 / "by_hand", tmp_path / "by_hand"))
    steps = ((0, "fast"), (1, "fast"), (1, ""), (5, "tumbler"))
    assert results.edits == (NameClasses(("slow", "fast")), *(SetClass("table", *step) for step in steps))
    assert len(results.tracks) == len(results.running_average) == 180
    assert len(results.orientation) == len(results.features) == results.curves.track_id.nunique() == 6
    write_report(results, tmp_path / "report.html")
    assert "tumbler" in (tmp_path / "report.html").read_text(encoding="utf-8")

    found = ["slow"] * 3 + ["fast"] * 3
    for one in (results, cellclassify.reclassify(results, results.edits, out=tmp_path / "again")):
        assert one.cells.label.tolist() == ["fast", "slow", "slow", "fast", "fast", "tumbler"]
        assert one.cells.cluster.tolist() == [1, 0, 0, 1, 1, 2]
        assert one.cells.label_by_user.tolist() == ["fast", "", "", "", "", "tumbler"]
        assert one.cells.automatic_label.tolist() == found
        assert [info.n_cells for info in one.record.classes.classes] == [2, 3, 1]
        assert "classes_by_hand" in [warning.code for warning in one.record.warnings]
    assert cellclassify.reclassify(results, results.edits[:1]).cells.label.tolist() == found
