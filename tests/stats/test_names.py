"""Tables of conditions as people save them, and their rows matched to sources."""

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellclassify import InputError, Settings
from cellclassify.io.tables.annotations import read_conditions
from cellclassify.stats.design import Membership, make_design
from cellclassify.stats.matching import match_rows
from cellclassify.stats.names import folded

SOURCES = ["/lab/wt/a.tif", "/lab/wt/b.tif", "/lab/ida4/a.tif", "/lab/all.csv#A1", "/lab/all.csv#A2"]
ROWS = [["a.tif", "None", "1"], ["b.tif", "2,5 µM", "2"]]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('source,condition,replicate\na.tif,None,1\nb.tif,"2,5 µM",2\n', "utf-8-sig"),
        (
            "P3\r\n\r\nFile name;Strain;Replicate no.;\r\n a.tif ;None;1;\r\nb.tif;2,5  µM;2;\r\n;;;\r\n",
            "cp1252",
        ),
        (
            "REP\tnotes\tSOURCE\tCONDITION\n1.0\tok\ta.tif\tNone\n2.0\t\tb.tif\t2,5\xa0µM\n3\t\tc.tif\t\n",
            "utf-16",
        ),
    ],
)
def test_a_table_reads_alike_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "c.csv").write_bytes(text.encode(encoding))
    assert read_conditions(tmp_path / "c.csv").to_numpy().tolist() == ROWS


def test_a_workbook_with_a_sheet_for_each_day(tmp_path):
    book = openpyxl.Workbook()
    for source, condition, day in ROWS:
        sheet = book.create_sheet()
        sheet.append(["video", "condition", "well", "day"])
        sheet.append([source, condition, "A1", int(day)])
    book.save(tmp_path / "c.xlsx")
    assert read_conditions(tmp_path / "c.xlsx").replicate.tolist() == ["day 1", "day 2"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs the columns"),
        ("a.tif,wt\nb.tif,ida4\n", "needs the columns"),
        ("source,condition\n", "holds no conditions"),
        ("source,condition\na.tif,wt\n,ida4\n", "row 3 has a condition but no source"),
        ("source,strain,treatment\na.tif,wt,dmso\n", "could be the condition"),
        ("source,condition,replicat\na.tif,wt,1\n", "name it replicate"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, message):
    (tmp_path / "c.csv").write_text(text)
    with pytest.raises(InputError, match=f"c.csv: .*{message}"):
        read_conditions(tmp_path / "c.csv")


@pytest.mark.parametrize(
    ("name", "places", "code"),
    [
        ("b.tif", [1], None),
        ("b", [1], None),
        (".\\wt\\a.tif", [0], None),
        ("wt", [0, 1], None),
        ("all.csv", [3, 4], None),
        ("A2", [4], None),
        ("B.TIF", [1], "loose"),
        ("b.avi", [1], "loose"),
        ("D:\\old\\ida4\\a.tif", [2], "loose"),
        ("a.tif", [], "ambiguous"),
        ("ida4/b.tif", [], "unmatched"),
        ("/old/ida4/b.tif", [], "unmatched"),
        ("A3", [], "unmatched"),
    ],
)
def test_a_row_is_matched_or_named(name, places, code):
    assigned, notices = match_rows([(name, Membership("x"))], SOURCES, "c.csv")
    assert list(assigned) == [SOURCES[place] for place in places]
    assert [one.code for one in notices] == [f"conditions_{code}"] * bool(code)
    assert all(name in one for one in notices)


def test_repeated_rows_count_once_and_contradicting_ones_not_at_all():
    rows = [("wt", "wt"), ("b.tif", "drug"), ("A1", "x"), ("A1", "x"), ("A2", "x"), ("A2", "y")]
    assigned, notices = match_rows([(name, Membership(one)) for name, one in rows], SOURCES, "c.csv")
    assert [one.condition for one in assigned.values()] == ["wt", "drug", "x"]
    assert [one.code for one in notices] == ["conditions_contradict", "conditions_repeated"]


@given(st.lists(st.text("aB./\\#: ", max_size=7), max_size=4))
def test_no_row_is_dropped_in_silence(names):
    for name in names:
        assigned, notices = match_rows([(name, Membership("x"))], ["/a/B.a", "/a/a/a.aB", "B#a"], "c.csv")
        assert assigned or notices


def test_spellings_are_joined_and_slips_are_named():
    typed = ["Wild type", "wild-type", "Wild type", "ida4", "ida4", "idda4"]
    design, notices = make_design({str(n): Membership(one) for n, one in enumerate(typed)}, "0123456", None)
    assert design.conditions == ("Wild type", "ida4", "idda4")
    assert [one.code for one in notices] == [
        "conditions_respelt",
        "conditions_misspelt",
        "conditions_missing",
    ]


@pytest.mark.parametrize(
    "pair", [("+Ca", "-Ca"), ("Ca", "-Ca"), ("+/-", "+/+"), ("1.5 mM", "15 mM"), ("1-2", "12")]
)
def test_names_that_differ_by_a_sign_stay_apart(pair):
    assert folded(pair[0]) != folded(pair[1])


def test_a_config_file_names_its_table_relative_to_itself(tmp_path):
    for value, expected in (("c.csv", str(tmp_path / "c.csv")), ("folders", "folders")):
        (tmp_path / "lab.toml").write_text(f'conditions = "{value}"')
        assert Settings.load(tmp_path / "lab.toml").conditions == expected
