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
