"""Tables that were joined, or saved and read again, lose nothing."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cellclassify.clustering.known_labels import match_labels
from cellclassify.io.tables import read_labels, recordings_from_frame
from cellclassify.io.tables.annotations import read_conditions
from cellclassify.results.record import describe
from cellclassify.settings import Settings
from cellclassify.settings.groups import TableSettings
from cellclassify.stats.assignment import as_rows, assign_conditions
from cellclassify.stats.design import Membership
from cellclassify.stats.matching import match_rows


def test_labels_come_from_every_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "labels.xlsx") as book:
        pd.DataFrame({"source": ["a.tif"], "label": ["slow"]}).to_excel(book, sheet_name="1", index=False)
        pd.DataFrame({"note": ["filmed on Monday"]}).to_excel(book, sheet_name="notes", index=False)
        second = pd.DataFrame({"file": ["b.tif"], "class": ["fast"], "track": [3]})
        second.to_excel(book, sheet_name="2", index=False)
    labels = read_labels(tmp_path / "labels.xlsx")
    assert labels.fillna({"track_id": -1}).to_numpy().tolist() == [
        ["a.tif", "slow", -1],
        ["b.tif", "fast", 3],
    ]


def test_the_header_of_joined_files_is_no_label(tmp_path):
    (tmp_path / "labels.csv").write_text("source,label\na.tif,slow\nsource,label\nb.tif,fast\n")
    assert read_labels(tmp_path / "labels.csv")["label"].tolist() == ["slow", "fast"]


def test_a_column_repeat_gives_the_replicates_of_a_wide_table():
    rows = [("wt", repeat, t, t, 2 * t, 9 + t, 3 * t) for repeat in "AB" for t in range(6)]
    table = pd.DataFrame(rows, columns=["condition", "repeat", "frame", "X1", "Y1", "X2", "Y2"])
    recordings = recordings_from_frame(table, TableSettings(fps=10))
    assert [one.details["notes"]["replicate"] for one in recordings] == ["A", "B"]


def test_a_pixel_size_converts_the_precision_of_saved_tracks_too():
    frames = np.arange(6)
    table = pd.DataFrame(
        {"source": "a.tif", "track_id": 0, "frame": frames, "t": frames / 10, "length_unit": "px"}
        | dict.fromkeys(("x", "y", "x_px", "y_px"), 2.0 * frames)
        | {"precision": 0.1, "contact": 0}
    )
    (recording,) = recordings_from_frame(table, TableSettings(pixel_size=0.5))
    assert recording.tracks["x"].tolist() == frames.tolist()
    assert recording.tracks["precision"].tolist() == [0.05] * 6
    assert recording.tracks["contact"].dtype.kind == "i"


def test_a_replicate_is_the_same_however_its_number_was_saved():
    table = pd.DataFrame(
        {"source": "a", "condition": "wt", "replicate": ["2", "2.0", "2.00E+00", "２", "1E2"]}
    )
    assert read_conditions(table)["replicate"].tolist() == ["2", "2", "2", "2", "1E2"]


def test_our_own_table_after_a_spreadsheet_added_a_space_and_a_total(read):
    rows = "a.tif,0,0,0,1,2\na.tif ,0,1,0.5,2,4\na.tif,0,2,1,3,6\nTotal,0,3,1.5,6,12\n"
    recording = read(f"source,track_id,frame,t,x,x_px\n{rows}")
    assert (recording.source, recording.tracks["x"].tolist()) == ("a.tif", [1, 2, 3])
    assert [warning.code for warning in recording.warnings] == ["rows_left_out"]


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        (["0,25", "0,5", "1.500,0"], ["0.25", "0.5", "1500"]),
        (["2.5E-01", "\uff10\uff0e\uff15", "1,500.0"], ["0.25", "0.5", "1500"]),
        (["before", "0,5 h", "n/a"], ["before", "0.5 h", ""]),
    ],
)
def test_time_points_are_spelt_plainly(tmp_path, typed, plain):
    rows = "".join(f"{number}.tif;wt;{time}\n" for number, time in enumerate(typed))
    (path := tmp_path / "conditions.csv").write_text(f"source;condition;time\n{rows}", encoding="utf-8")
    assert read_conditions(path).time.tolist() == plain


@pytest.mark.parametrize(
    ("name", "encoding", "is_garbled"),
    [
        ("野生型", "gbk", True),
        ("光", "gbk", True),
        ("對照", "big5", True),
        ("コントロール", "cp932", True),
        ("대조군", "cp949", True),
        ("контроль", "cp1251", True),
        ("野生型", "utf-8", False),
        ("野生型", "utf-16", False),
        ("solução à 2\xa0µM – 25 °C", "cp1252", False),
    ],
)
def test_names_that_may_be_garbled_bring_a_warning(read, tmp_path, name, encoding, is_garbled):
    (path := tmp_path / "names.csv").write_bytes(
        f"source,condition,label\na.tif,{name},{name}\n".encode(encoding)
    )
    cells = pd.DataFrame({"source": ["/lab/a.tif"], "track_id": [0]})
    entry = describe(
        recording := read(f"condition,t [s],x [um]\n{name},0,1\n{name},2,2\n".encode(encoding)), "table"
    )
    of_conditions = assign_conditions([replace(entry, source="/lab/a.tif")], Settings(), as_rows(str(path)))[
        1
    ]
    for warnings in match_labels(cells, read_labels(path))[1], of_conditions, recording.warnings:
        assert [one.code for one in warnings].count("encoding_assumed") == is_garbled


@pytest.mark.parametrize("odd", ["day\xa01.tif", "day\u202f1.tif", "day  1.tif", "\u200bday 1.tif"])
def test_a_source_is_matched_whichever_space_its_name_has(odd):
    for typed, source in (odd, "/lab/day 1.tif"), ("day 1.tif", f"/lab/{odd}"):
        cells = pd.DataFrame({"source": [source], "track_id": [0]})
        known, warnings = match_labels(cells, pd.DataFrame({"source": [typed], "label": ["fast"]}))
        assert (known.tolist(), warnings) == (["fast"], [])
        assert match_rows([(typed, Membership("wt"))], [source], "c.csv") == ({source: Membership("wt")}, [])
