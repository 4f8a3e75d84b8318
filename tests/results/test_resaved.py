"""Results tables as people save them again. Each is read rightly or named, and never gives a traceback."""

import re
import shutil
import warnings

import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import cellclassify
from cellclassify import Exclude, InputError, InputWarning, Results, Settings
from cellclassify.cli import cli
from tests.inputs import write_tracks
from tests.support import warns_with

QUICK = Settings(report=False, workers=1, fit_window=0.04, b_thresholds=(500, 500), names=("=slow", "fäst"))
TABLES = ["tracks", "cells", "features", "curves", "class_curves", "orientation", "running_average"]
FORMS = {
    "pandas, with its index": {},
    "German Excel": {"sep": ";", "decimal": ",", "encoding": "cp1252", "lineterminator": "\r\n"},
    "quoted decimal commas": {"decimal": ",", "encoding": "utf-8-sig"},
    "Unicode text": {"sep": "\t", "encoding": "utf-16"},
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    root = tmp_path_factory.mktemp("original")
    for day in (10, 9):  # whose natural order is not that of the alphabet
        write_tracks(root / "in" / f"día {day}; a,b.csv", 3, 3, n_frames=120, seed=day)
    return cellclassify.run(root / "in", root / "out", QUICK)


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original.folder, tmp_path / "out")


def as_saved(path):
    return pd.read_csv(path, keep_default_na=False, na_values=[""])


@pytest.mark.parametrize("form", FORMS)
def test_shuffled_tables_in_any_form_are_read_as_written(original, folder, form):
    for name in TABLES:
        table = as_saved(folder / f"{name}.csv").sample(frac=1, random_state=0)
        if "German" in form:
            truths = [column for column in table if pd.api.types.infer_dtype(table[column]) == "boolean"]
            table[truths] = table[truths].map({True: "WAHR", False: "FALSCH"}.get)
        table.to_csv(folder / f"{name}.csv", index=not FORMS[form], **FORMS[form])
        with warns_with("table_changed"):
            read = getattr(Results(folder), name)
        pd.testing.assert_frame_equal(read, getattr(original, name), check_dtype=False)


@pytest.mark.parametrize("name", ["cells", "features"])
def test_training_pairs_cells_and_features_by_key(original, folder, name):
    path = folder / f"{name}.csv"
    as_saved(path).iloc[1:].sort_values("track_id", ascending=False).to_csv(path, index=False)
    with warns_with("rows_missing") as texts:
        classifier = cellclassify.train(folder)
    assert {"5", "6", f"{name}.csv"} <= set(re.findall(r"\w+(?:\.csv)?", texts[0]))
    assert [(kind.label, kind.n_cells) for kind in classifier.classes] == [("=slow", 5), ("fäst", 6)]
    assert classifier.accuracy == 1


def test_half_a_row_is_not_taken_for_a_position(original, folder, tmp_path):
    lines = (folder / "tracks.csv").read_bytes().splitlines(keepends=True)
    (folder / "tracks.csv").write_bytes(b"".join(lines[:1000]) + lines[1000].rpartition(b".")[0])
    with warns_with("rows_missing") as texts:
        pd.testing.assert_frame_equal(Results(folder).tracks, original.tracks[:999])
    assert " 279 " in texts[0]
    again = cellclassify.reclassify(cellclassify.check_orientation(folder, tmp_path / "new", QUICK), [])
    assert "rows_missing" in [warning.code for warning in again.record.warnings]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda table: table.drop(columns="track_id"), "no column track_id"),
        (lambda table: table.drop(columns="y"), "no column y"),
        (lambda table: pd.concat([table, table[5:6]]), "row 1442 has the same"),
        (lambda table: table.assign(source="other.csv"), "has the same|not an input"),
        (lambda table: table.assign(x="25.782.658"), "'25.782.658' in row 2 of x is not a number"),
        (lambda table: table.assign(y="high"), "y holds no numbers"),
        (lambda table: table.assign(frame=table.frame / 2), "row 3 of frame is not a whole number"),
    ],
)
def test_what_cannot_be_read_is_named(folder, change, cause):
    change(as_saved(folder / "tracks.csv")).to_csv(folder / "tracks.csv", index=False)
    with pytest.raises(InputError, match=rf"tracks\.csv: is no longer.*({cause})"):
        cellclassify.read_tracks(folder)


@pytest.mark.parametrize("name", ["tracks", "cells"])
def test_every_command_names_a_filtered_table(folder, tmp_path, name, monkeypatch):
    # The charts are still made from the tables. Drawing them with matplotlib is slow, and has its own tests.
    monkeypatch.setattr("cellclassify.report.export.as_figure", lambda chart: chart)
    monkeypatch.setattr("cellclassify.report.export.render", lambda figure, format: b"")
    path = folder / f"{name}.csv"
    as_saved(path).query("track_id != 2").to_csv(path, index=False)
    calls = {
        "tracks": [["orientation", "--no-report"], ["export", "--format", "trackpy"]],
        "cells": [["train"], ["export", "--format", "svg"]],
    }
    for number, (command, *flags) in enumerate(calls[name]):
        arguments = [command, str(folder), "-o", str(tmp_path / str(number)), *flags]
        assert f"rows in {name}.csv" in CliRunner().invoke(cli, arguments, catch_exceptions=False).output


@given(
    name=st.sampled_from(["cells", "orientation", "tracks"]),
    place=st.floats(0, 1),
    gap=st.integers(0, 10**6) | st.integers(0, 3),
    filling=st.binary(max_size=4) | st.sampled_from([b'"', b"\n", b",", b";", b"inf", b"1e99"]),
)
def test_any_damage_gives_a_warning_or_our_own_error(original, name, place, gap, filling):
    folder = original.folder.with_name("damaged")
    shutil.copytree(original.folder, folder, dirs_exist_ok=True)
    whole = (folder / f"{name}.csv").read_bytes()
    start = int(place**3 * len(whole))
    (folder / f"{name}.csv").write_bytes(damaged := whole[:start] + filling + whole[start + gap :])
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            cellclassify.read_tracks(folder) if name == "tracks" else getattr(Results(folder), name)
        except InputError as error:
            assert f"{name}.csv" in str(error)
        else:
            assert {one.category for one in caught} == (set() if damaged == whole else {InputWarning})


def test_an_opened_results_never_shows_a_later_run(folder):
    before = Results(folder)
    cells = before.cells
    after = cellclassify.reclassify(before, [Exclude(cells.source[0], 0)])
    assert before.cells is cells
    assert before.edits == () != after.edits
    for use in (lambda: before.features, lambda: before.tracks, lambda: cellclassify.train(before)):
        with pytest.raises(InputError, match="has been rewritten"):
            use()


def test_edits_meant_for_replaced_tracks_are_refused(tmp_path):
    table = write_tracks(tmp_path / "a.csv", n_frames=50)
    before = cellclassify.check_orientation(table, tmp_path / "out", QUICK)
    cellclassify.check_orientation(write_tracks(table, n_frames=50, seed=1), tmp_path / "out", QUICK)
    with pytest.raises(InputError, match="has other tracks"):
        cellclassify.reclassify(before, [Exclude(table, 0)])


def test_paths_that_were_replaced_in_run_json_alone_are_named(folder, tmp_path):
    record = folder / "run.json"
    record.write_bytes(record.read_bytes().replace(b"/in/", b"/moved/"))
    with pytest.raises(InputError, match=r"is not an input in run\.json"):
        cellclassify.run(folder, tmp_path / "new", QUICK)
