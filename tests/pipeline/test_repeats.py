"""What a repeated run keeps of the one before: names, and the files that settings name."""

import json
from dataclasses import replace

import pytest

import cellclassify
from cellclassify import InputError, NameClasses, Settings
from tests.inputs import make_tracks, write_tracks
from tests.support import warns_with

QUICK = Settings(report=False, model="free", workers=1, fit_window=0.04, b_thresholds=(500, 500))
NAMED = replace(QUICK, names=("slow", "fast"))


@pytest.fixture
def table(tmp_path):
    return write_tracks(tmp_path / "old" / "a.csv", 3, 3, n_frames=100)


@pytest.fixture
def pair(tmp_path):
    """One cell of each class is enough to show their names."""
    return write_tracks(tmp_path / "a.csv", 1, 1, n_frames=60)


def labels(results):
    return tuple(results.cells.label.unique())


def test_names_stay_until_others_are_given(pair, tmp_path):
    out = cellclassify.run(pair, tmp_path / "out", NAMED).folder
    assert labels(cellclassify.run(pair, out, QUICK)) == NAMED.names
    assert labels(cellclassify.reclassify(out, [], settings=QUICK)) == NAMED.names
    assert labels(cellclassify.run(out, tmp_path / "other", QUICK)) == NAMED.names
    assert labels(cellclassify.run(pair, out, replace(QUICK, names=("a", "b")))) == ("a", "b")
    cellclassify.reclassify(out, [NameClasses(("x", "y"))])
    unrelated = make_tracks(1, 1, n_frames=60, seed=1)
    assert labels(cellclassify.run(unrelated, out, QUICK)) == ("class 0", "class 1")


def test_a_saved_name_outlasts_older_names_and_yields_to_newer(pair, tmp_path):
    out = cellclassify.run(pair, tmp_path / "out", NAMED).folder
    cellclassify.reclassify(out, [NameClasses(("x", "y"))])
    for settings, codes in ((NAMED, 1), (QUICK, 0), (NAMED, 1)):
        again = cellclassify.run(pair, out, settings)
        assert labels(again) == ("x", "y")
        assert [warning.code for warning in again.record.warnings].count("names_overruled") == codes
    assert labels(cellclassify.run(pair, out, replace(QUICK, names=("p", "q")))) == ("p", "q")


def test_a_relative_classifier_and_labels_are_found_from_anywhere_and_after_a_move(
    table, tmp_path, monkeypatch
):
    monkeypatch.chdir(table.parent)
    cellclassify.train(cellclassify.run("a.csv", "first", NAMED).folder).save("kinds.json")
    (table.parent / "known.csv").write_text("source,label\na.csv,wild type\n")
    settings = replace(QUICK, b_thresholds=(), classifier="kinds.json", labels="known.csv")
    expected = cellclassify.run("a.csv", "out", settings).cells.label.tolist()
    monkeypatch.chdir(tmp_path)
    assert cellclassify.reclassify("old/out", []).cells.label.tolist() == expected
    (tmp_path / "old").rename(tmp_path / "new")
    table.parent.mkdir()
    (table.parent / "kinds.json").write_text("another project's")
    assert cellclassify.check_orientation("new/out", "new/out", QUICK).cells.label.tolist() == expected


def test_a_new_frame_rate_is_applied_or_refused_but_never_ignored(table, tmp_path):
    out = cellclassify.check_orientation(table, tmp_path / "out", QUICK).folder
    with pytest.raises(InputError, match="setting fps cannot change"):
        cellclassify.read_tracks(out, Settings(fps=250))
    with warns_with("setting_not_applied"):
        cellclassify.read_tracks([out, make_tracks(fps=250)], Settings(fps=250))
    tracks = cellclassify.read_tracks(out, Settings(fps=500))  # which is what it was
    full = cellclassify.classify(tracks, Settings(model="free", fit_window=0.04)).B
    with warns_with("rate_disagrees"):
        half = cellclassify.classify(tracks, Settings(model="free", fps=250, fit_window=0.08)).B
    assert (full / half).tolist() == pytest.approx([4] * 6, rel=0.05)


def test_warnings_are_stored_as_text_beside_their_codes(table, tmp_path):
    copy = write_tracks(tmp_path / "copy.csv", 3, 3, n_frames=100)
    results = cellclassify.check_orientation([table, copy], tmp_path / "out", QUICK)
    stored = json.loads((results.folder / "run.json").read_text(encoding="utf-8"))
    assert ".csv" in stored["warnings"][stored["warning_codes"].index("input_copied")]
    assert [warning.code for warning in results.record.warnings] == stored["warning_codes"]
