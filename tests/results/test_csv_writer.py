import csv
import io

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from cellclassify.naming import restore_text, short_names
from cellclassify.results.csv_writer import CsvWriter, write_frame


def written(*blocks, header=()):
    file = io.BytesIO()
    writer = CsvWriter(file, header)
    for block in blocks:
        writer.append(block)
    return list(csv.reader(io.StringIO(file.getvalue().decode(), newline="")))


@given(st.lists(st.floats(), min_size=1), st.text(st.characters(codec="utf-8", min_codepoint=1)))
def test_numbers_and_text_come_back_exactly(numbers, text):
    header, *rows = written({"text": text, "number": np.array(numbers)})
    assert header == ["text", "number"]
    assert {restore_text(row[0]) for row in rows} == {text}
    np.testing.assert_array_equal([float(row[1] or "nan") for row in rows], numbers)


def test_a_formula_stays_text_and_a_negative_number_a_number():
    assert written({"label": "=1+1", "x": np.array([-1.5])})[1] == ["'=1+1", "-1.5"]


def test_a_column_that_one_block_lacks_stays_empty():
    rows = written({"x": np.array([1])}, {"x": np.array([2]), "z": np.array([3])}, header=["x", "z"])
    assert rows == [["x", "z"], ["1", ""], ["2", "3"]]


def test_missing_values_of_every_pandas_type_are_empty(tmp_path):
    table = pd.DataFrame({"n": pd.array([1, None]), "flag": pd.array([True, None]), "text": ["a", None]})
    write_frame(tmp_path / "table.csv", table)
    assert (tmp_path / "table.csv").read_text() == "n,flag,text\n1,True,a\n,,\n"


def test_short_names_keep_just_enough_folders():
    assert short_names(["/d/1/a.tif", "/d/2/a.tif", "/d/2/b.tif", "a.tif"]) == {
        "/d/1/a.tif": "1/a.tif",
        "/d/2/a.tif": "2/a.tif",
        "/d/2/b.tif": "b.tif",
        "a.tif": "a.tif",
    }
