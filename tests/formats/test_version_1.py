"""Files of format version 1, as its first release wrote them from simulated tracks. Never regenerate them."""

import shutil
from pathlib import Path

import pytest

import cellclassify
from cellclassify import Cut, Exclude, NameClasses, Results, Settings
from cellclassify.report import write_report

V1 = Path(__file__).with_name("v1")
LABELS = ["slow"] * 3 + [""] + ["slow"] * 6 + ["fast"] * 11


@pytest.fixture
def results(tmp_path):
    return Results(shutil.copytree(V1 / "folder", tmp_path / "folder"))


def test_the_results_folder_opens_whole(results, tmp_path):
    assert results.edits == (Exclude("a.tif", 3), Cut("a.tif", 19, 100), NameClasses(("slow", "fast")))
    assert results.record.inputs[0].calibration.fps == pytest.approx(500)
    assert [group.n_cells for group in results.record.classes.classes] == [9, 11]
    assert results.cells.label.tolist() == LABELS
    assert len(results.tracks) == len(results.running_average) == results.cells.n_frames.sum() == 2100
    assert len(results.orientation) == len(results.features) == 21
    assert set(results.class_curves.label) == {"slow", "fast"}
    assert results.curves.kernel.notna().any()
    assert list(results.spectrum) == [
        "frequency",
        "power",
        "power_high",
    ]  # these tracks are too short for one
    write_report(results, tmp_path / "report.html")
    assert "2 classes" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_its_edits_can_be_undone_and_a_classifier_trained_on_it(results):
    assert "fast" in cellclassify.train(results).describe()
    assert cellclassify.reclassify(results, []).cells.n_frames.tolist() == [100] * 19 + [200]


def test_the_settings_open():
    assert Settings.load(V1 / "settings.toml") == Settings(
        fit_window=0.04,
        classifier=str(V1 / "classifier.json"),
        polarity="dark",
        frames=(0, 500),
        report=False,
    )


def test_the_classifier_gives_the_labels_that_it_gave(results, tmp_path):
    again = cellclassify.run(
        results.folder,
        tmp_path / "again",
        Settings(fit_window=0.04, classifier=V1 / "classifier.json", report=False),
    )
    assert again.cells.label.tolist() == LABELS


@pytest.fixture
def project(tmp_path):
    """An edited video beside an unedited table with a lineage, run with a relative --labels, then moved."""
    return Results(shutil.copytree(V1.with_name("v1-project"), tmp_path / "project") / "results")


def test_its_one_column_for_edits_and_lineage_is_told_apart(project):
    assert project.cells.n_frames.tolist() == [30, 40, 10, 10, 20, 10, 10]
    kept = cellclassify.reclassify(project, project.edits)
    assert (kept.record.format_version, kept.record.settings.features) == (3, "paper")
    assert kept.edits == project.edits
    assert kept.cells.n_frames.tolist() == [30, 40, 10, 10, 20, 10, 10]
    assert kept.cells.status[1] == "excluded by the user"
    undone = cellclassify.reclassify(kept, [])
    assert undone.cells.n_frames.tolist() == [40, 40, 10, 20, 10, 10]
    assert undone.tracks.original_track_id.dropna().tolist() == [0] * 10 + [1] * 20 + [0] * 20


def test_its_edits_still_fit_their_tracks_and_exclude_them(project, tmp_path):
    assert cellclassify.run(project, tmp_path / "new", Settings(report=False)).edits == project.edits
    tracks = cellclassify.read_tracks(project.folder)
    assert tracks.query("excluded_by_user == 1").track_id.tolist() == [1] * 40
    (exported,) = cellclassify.export(project, tmp_path / "film.csv", source="film.tif")
    assert cellclassify.read_tracks(exported, Settings(angle_convention="image")).track_id.nunique() == 2
