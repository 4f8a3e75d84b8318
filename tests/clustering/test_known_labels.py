import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from cellclassify.clustering.known_labels import agreement, match_labels

CELLS = pd.DataFrame(
    {"source": ["/d/mon/a.tif", "/d/mon/a.tif", "/d/tue/a.tif", "/d/e\u0301.tif"], "track_id": [0, 1, 0, 0]}
)


def match(*rows):
    known, problems = match_labels(CELLS, pd.DataFrame(rows, columns=["source", "track_id", "label"]))
    return list(known), " ".join(problems)


@pytest.mark.parametrize("source", ["/d/mon/a.tif", "mon/a.tif", "mon\\a.tif", "./mon/a.tif"])
def test_any_unique_end_of_the_path_names_a_source(source):
    assert match((source, None, "x"), ("\u00e9.tif", 0, "y")) == (["x", "x", "", "y"], "")


def test_a_cell_s_own_row_overrides_that_of_its_source():
    assert match(("mon/a.tif", 1, "y"), ("mon/a.tif", None, "x")) == (["x", "y", "", ""], "")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("a.tif", None, "x")], "more than one input were left out: a.tif (/d/mon/a.tif or /d/tue/a.tif)"),
        ([("on/a.tif", None, "x")], "match no cell were left out: on/a.tif"),
        ([("mon/a.tif", 7, "x")], "match no cell were left out: mon/a.tif track 7"),
        ([("tue/a.tif", 0, "x"), ("d/tue/a.tif", 0, "y")], "/d/tue/a.tif track 0 (x and y)"),
    ],
)
def test_doubtful_rows_are_named_and_never_guessed(rows, message):
    known, problems = match(*rows)
    assert known == [""] * 4
    assert message in problems


def test_agreement_pairs_groups_one_to_one():
    assert agreement(pd.Series([0, 0, 1, 1, None]), pd.Series(list("bbaaa"))) == 1
    assert agreement(pd.Series([0, 1, 2, 3]), pd.Series(list("aabb"))) == 0.5
    assert agreement(pd.Series([0, None]), pd.Series([None, "a"])) is None


@given(st.integers(1, 9), st.integers(1, 9), st.integers(0, 99))
def test_agreement_is_that_of_the_hungarian_method(n_first, n_second, seed):
    first, second = np.random.default_rng(seed).integers([n_first, n_second], size=(60, 2)).T
    counts = np.histogram2d(first, second, np.arange(10))[0]
    best = counts[linear_sum_assignment(counts, maximize=True)].sum()
    assert agreement(pd.Series(first), pd.Series(second)) == best / 60
