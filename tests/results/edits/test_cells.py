"""Classes that the user sets by hand."""

from dataclasses import replace

import pytest

import cellclassify
from cellclassify import Cut, Exclude, InputError, Join, NameClasses, SetClass
from cellclassify.results.edits import labels_by_hand
from cellclassify.viewer import Cell, Review
from tests.inputs import make_tracks
from tests.viewer.kinds import SETTINGS, two_kinds


@pytest.fixture
def found(tmp_path_factory):
    return two_kinds(tmp_path_factory.getbasetemp())


def test_a_class_stays_with_its_id_through_other_edits():
    edits = [SetClass("a", 1, " big  one "), Cut("a", 1, 5), SetClass("a", 2, "x"), Join("a", 3, 2)]
    assert labels_by_hand(edits) == {("a", 1): "big one", ("a", 3): "x"}
    assert labels_by_hand([*edits, Exclude("a", 1), SetClass("a", 3, "")]) == {}
    with pytest.raises(InputError, match="label"):
        SetClass("a", 1, 0)


def test_results_show_the_class_and_own_up_to_it(found, tmp_path):
    source = found.cells["source"][0]
    edits = [SetClass(source, 0, "class 1"), Cut(source, 1, 117), SetClass(source, 10, "<b>debris")]
    results = cellclassify.reclassify(found, edits, out=tmp_path, settings=replace(SETTINGS, report=True))
    cells = results.cells[results.cells["source"] == source].set_index("track_id")
    assert cells.loc[[0, 2, 10], ["cluster", "label", "automatic_label"]].to_numpy().tolist() == [
        [1, "class 1", "class 0"],
        [0, "class 0", "class 0"],
        [2, "<b>debris", ""],
    ]
    classes = results.record.classes
    assert [(info.label, info.n_cells) for info in classes.classes][:2] == [("class 0", 19), ("class 1", 21)]
    assert classes.outcome.n_moved_by_hand == 2 and not results.record.failures
    assert "classes_by_hand" in [warning.code for warning in results.record.warnings]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Set the class of track 0" in page and "<b>debris" not in page
    assert cellclassify.Results(tmp_path).edits == tuple(edits)


def test_renaming_takes_along_the_cells_set_by_hand(tmp_path):
    settings = replace(SETTINGS, model="free", fit_window=0.04, b_thresholds=(500, 500))
    found = cellclassify.run(make_tracks(3, 1, n_frames=100), tmp_path / "found", settings)
    source = found.cells["source"][0]
    review = Review.of(found).with_label([Cell(source, 0)], "Class 1").with_label([Cell(source, 1)], "odd")
    saved = cellclassify.reclassify(found, review.edits, out=tmp_path / "saved")
    renamed = Review.of(saved).with_names(["slow", "fast", "strange"])
    assert NameClasses(["slow", "fast"]) in renamed.edits and renamed.undone().edits == saved.edits

    again = cellclassify.reclassify(saved, renamed.edits)
    assert list(again.cells["label"][:3]) == ["fast", "strange", "slow"]
    for name in ("label", "cluster"):
        assert list(renamed.cells[name]) == list(again.cells[name])
