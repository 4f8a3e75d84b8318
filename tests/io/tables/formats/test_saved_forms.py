"""However a table was saved, it gives the same numbers or a message that names the cause."""

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cellclassify.errors import InputError
from cellclassify.io.tables import is_track_table, read_labels, read_table
from cellclassify.io.tables.table import Numbers
from cellclassify.naming import protect_text, restore_text
from cellclassify.settings import Settings
from cellclassify.settings.groups import TableSettings
from tests.io.findings import codes, numbers

HEADER = "track,time [s],x [µm],y [µm]\n"
ROWS = "1,0.0,998.5,-2.25\n1,0.1,999.125,2.5\n1,0.2,1001.5,3\n2,0.1,5,6\n2,0.2,7,8\n"
CLEAN = HEADER + ROWS
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    **{
        name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850")
    },
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "# " + CLEAN.replace(",", "   "),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "mac lines": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "thousands": EUROPEAN.replace("1001", "1.001"),
    "quoted thousands": CLEAN.replace("1001.5", '"1,001.5"'),
    "titles": "x and y against time, Monday\n\nsep=,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "capitals": "TRACK,TIME (S),X (UM),Y (UM)\n" + ROWS,
    "suffixes": "TrackID,time_s,x_um,yMicrons\n" + ROWS,
    "units below": "track,time,x,y\n,s,µm,µm\n" + ROWS,
    "unsorted": HEADER + "".join(reversed(ROWS.splitlines(keepends=True))),
    "true minus": CLEAN.replace("-", "−"),
    "ms and nm": "id,t/ms,x/nm,y/nm\n1,0,998500,-2250\n1,100,999125,2500\n1,200,1001500,3000\n"
    "2,100,5000,6000\n2,200,7000,8000\n",
    "clock": CLEAN.replace(",0.", ",00:00:00."),
}


def assert_clean(recording):
    assert (recording.fps, recording.length_unit) == (10, "um")
    assert recording.tracks["track_id"].tolist() == [1, 1, 1, 2, 2]
    assert recording.tracks["frame"].tolist() == [0, 1, 2, 1, 2]
    assert_allclose(recording.tracks["x"], [998.5, 999.125, 1001.5, 5, 7])
    assert_allclose(recording.tracks["y"], [-2.25, 2.5, 3, 6, 8])


@pytest.mark.parametrize("form", FORMS)
def test_same_numbers(read, form, tmp_path):
    recording = read(FORMS[form])
    assert_clean(recording)
    assert recording.warnings == ()
    assert is_track_table(tmp_path / "tracks.csv")


@pytest.mark.parametrize(
    ("extra", "code", "quoted"),
    [
        ("2,0.3,,8\n", "rows_left_out", [1, 7]),
        ("2,0.3,#DIV/0!,8\n", "not_a_number", [1, 0, 7]),
        ("Total,0.6,3011,17\n", "rows_left_out", [1, 7]),
        ("2,0.2,7,8\n", "rows_left_out", [1]),
        ("2,0.3,1,1\n2,0.3,9,9\n", "rows_left_out", [2, 3, 2]),
        (HEADER, "rows_left_out", [1, 7]),
    ],
)
def test_rows_that_are_left_out_are_named(read, extra, code, quoted):
    recording = read(CLEAN + extra)
    assert_clean(recording)
    assert (codes(recording)[0], numbers(recording.warnings[0])) == (code, quoted)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no table"),
        (HEADER, "no table"),
        (HEADER + "1,0,1,2,5,3,5\n", "line 2 has more values"),
        (CLEAN.replace("µm", "inch"), "--position-unit"),
        ("t [s],x,X\n0,1,2\n", "could be x"),
        ("frame\tx\n0\t999\n1\t1,001\n", "decimal mark or a thousands"),
        ("t [s];x\n0,5;97.731\n1,5;97.732\n", "decimal mark or a thousands"),
        ("t [s];x\n0;1,5\n1;2.5\n", "mixes"),
        ("t [s],x\n0,1\n1,2\n0,5\n1,6\n", "track_id=HEADER"),
        ("frame,Y1,X2,Y2\n1,2,3,4\n", "other axes"),
        ("Zeit,Ort\n0,1\n", "--columns"),
    ],
)
def test_doubt_is_an_error_that_names_file_and_cause(read, text, cause):
    with pytest.raises(InputError, match=rf"tracks\.csv: .*{cause}"):
        read(text)


def test_workbook_gives_a_recording_for_each_sheet_of_tracks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for title in ("A", "B"):
        sheet = book.create_sheet(title)
        for row in (["A title"], HEADER.strip().split(","), []):
            sheet.append(row)
        for line in ROWS.split():
            sheet.append([float(cell) for cell in line.split(",")])
            sheet.append([])
    book.save(path := tmp_path / "day.xlsx")
    recordings = read_table(path, TableSettings())
    assert [recording.source for recording in recordings] == [f"{path.as_posix()}#{title}" for title in "AB"]
    for recording in recordings:
        assert_clean(recording)
    assert is_track_table(path)


def test_a_workbook_is_read_below_the_rows_that_show_its_header(tmp_path):
    table = pd.DataFrame({"frame": range(300), "x [um]": range(300)})
    table.to_excel(path := tmp_path / "long.xlsx", index=False)
    assert read_table(path, TableSettings(fps=1))[0].tracks["x"].tolist() == list(range(300))


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("notes.txt", "At that time x and y were swapped.\nSee frame 12.\n", False),
        ("truth.csv", "source,label\na.tif,fast\n", False),
        ("cells.csv", "source,track_id,n_frames,status,a,b\na.tif,1,9,ok,1,2\n", False),
        ("curves.csv", "source,track_id,lag,t,msd\na.tif,1,0,0,0\n", False),
        ("camera.xml", '<?xml version="1.0"?><Camera />', False),
        ("broken.csv", "t,x,y\nno,numbers,here\n", True),
        ("broken.xml", '<?xml version="1.0"?><TrackMate><Mod', True),
        ("bare.txt", "0.1 2 3\n" * 30, True),
    ],
)
def test_sniffing(tmp_path, name, text, expected):
    (tmp_path / name).write_text(text)
    assert is_track_table(tmp_path / name) is expected


def test_a_table_without_positions_is_sniffed_only_for_its_own_observable(tmp_path):
    (path := tmp_path / "cell.csv").write_text("t,Length\n0,5\n1,6\n")
    assert is_track_table(path, Settings(observable=["Length"]))
    assert not is_track_table(path, Settings(observable=["major"]))


@given(st.lists(st.floats(-1e7, 1e7), min_size=1), st.sampled_from([".", ",", ".,", ",.", ", ", ".'"]))
def test_numbers_in_any_style(values, marks):
    style = str.maketrans({".": marks[0], ",": marks[1:]})
    column = [f"{value:,.2f}".translate(style) for value in values]
    table = pd.DataFrame({"x": [*column, None, "n/a", "lost"]})
    numbers, unread = Numbers(table).read(table["x"])
    assert_allclose(numbers, [*(round(value, 2) for value in values), *[float("nan")] * 3])
    assert unread.tolist() == ["lost"]


@pytest.mark.parametrize(
    ("typed", "position", "ids"),
    [
        (["1", "999", "1,000", "1,001", "2,000"], "0.5", [1, 999, 1000, 1001, 2000]),
        (["1", "999", "1.000", "1.001", "2.000"], "0,5", [1, 999, 1000, 1001, 2000]),
        (["1", "1 000", "2'000"], "0.5", [1, 1000, 2000]),
        (["1.00", "1,000.00"], "5", [1, 1000]),
        (["1.000", "2.000"], "0.5", [1, 2]),
        (["1,000", "2,000"], "0,5", [1, 2]),
        (["1", "1,000"], "5", None),
        (["1", "1.000", "1.001"], "5", None),
        (["1", "1.0", "1.1", "1.10"], "0.5", None),
    ],
)
@pytest.mark.parametrize("header", ["track", "Zelle"])
def test_different_ids_never_become_one(read, header, typed, position, ids):
    """If `ids` is None, the typed ids cannot be read as whole numbers, and so are kept as names."""
    rows = "".join(f"{name};{frame};{position}\n" for frame, name in enumerate(typed))
    recording = read(f"{header};frame;x [um]\n{rows}", fps=1, columns=[f"track_id={header}"])
    assert recording.tracks["track_id"].tolist() == (ids or list(range(len(typed))))
    assert sorted(recording.details.get("track_names", {}).values()) == ([] if ids else typed)


def test_only_a_bare_number_loses_its_decimal_zero(read):
    rows = "".join(f"{cell},{name},0,1\n" for cell, name in enumerate(["v2", "v2.0", "10", "10.0"]))
    parts = read(f"track,condition,frame,x [um]\n{rows}", fps=1).details["parts"]
    assert {part["name"]: part["track_ids"] for part in parts} == {"v2": [0], "v2.0": [1], "10": [2, 3]}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_labels_stay_text(tmp_path, encoding):
    text = "My list\nSource;Track ID;LABEL\nä b.tif;3,0;01\n\n'=c.tif;;NA\nd.tif;4;\ne.tif;5; a\xa0b\n"
    (path := tmp_path / "labels.csv").write_text(text, encoding=encoding)
    labels = read_labels(path)
    assert labels["track_id"].dtype == "Int64"
    assert labels.fillna({"track_id": -1}).to_numpy().tolist() == [
        ["ä b.tif", "01", 3],
        ["=c.tif", "NA", -1],
        ["e.tif", "a b", 5],
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a.tif,fast\n", "source and label"),
        ("source,label,track_id\na.tif,fast,1.5\n", "row 2"),
        ("source,label\n,fast\n", "no source"),
        ("source,label\na.tif,fast\nb.tif,fast\nc.tif,Fast.\n", "row 4 .*Spell them alike"),
    ],
)
def test_unusable_labels(tmp_path, text, cause):
    (path := tmp_path / "labels.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_labels(path)


@given(st.text("'=+-@a "))
def test_protected_text_is_no_formula_and_comes_back(text):
    assert not protect_text(text).startswith(tuple("=+-@"))
    assert restore_text(protect_text(text)) == text
