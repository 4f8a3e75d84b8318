"""Whatever was derived from an input follows a correction of that input, or says that it does not."""

import shutil
from dataclasses import replace
from datetime import date
from functools import partial

import pandas as pd
import pytest
import tifffile
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import cellclassify
from cellclassify import Source, compare, run
from cellclassify.cli import cli
from cellclassify.qc.comparison import separation_sentence
from cellclassify.results.record import Separation
from cellclassify.stats.assignment import as_rows
from cellclassify.stats.design import Membership, make_design
from cellclassify.stats.matching import assign_by_folders
from cellclassify.stats.names import unify_dates
from cellclassify.viewer import Workspace
from cellclassify.viewer.panels import list_warnings
from tests.inputs import write_video
from tests.stats.experiment import QUIET, codes, speed_of, walkers, write_experiment

# Where a condition comes from shows even in one recording of each condition, with two cells.
write_pair = partial(write_experiment, days=["day1"], cells=2)


def swap(folder, one="wt", other="ida4"):
    for old, new in (one, "spare"), (other, one), ("spare", other):
        (folder / old).rename(folder / new)


def swap_in(table):
    pd.read_csv(table).replace({"condition": {"wt": "ida4", "ida4": "wt"}}).to_csv(table, index=False)


def all_codes(results):
    return {one.code for one in results.record.warnings}


@pytest.mark.parametrize("pattern", ["{name}/{day}/a.csv", "{name}/{day}/{name}.csv"])
def test_conditions_follow_corrected_folders(tmp_path, pattern):
    write_pair(data := tmp_path / "data", pattern).unlink()
    first = run(data, tmp_path / "out", replace(QUIET, control="wt"))
    assert speed_of(first).effect == pytest.approx(0.5, rel=0.1) and speed_of(first).paired
    swap(data)
    assert all_codes(compare(first)) & {"input_changed", "conditions_folders_outdated"}
    again = run(data, tmp_path / "out", QUIET)
    assert speed_of(again).effect == pytest.approx(2, rel=0.1)
    assert codes(again) <= {"conditions_changed"} and "input_changed" not in all_codes(compare(again))


def test_conditions_follow_a_corrected_table_until_it_is_gone(tmp_path):
    table, out = write_pair(tmp_path / "data"), tmp_path / "out"
    run(table.parent, out, replace(QUIET, conditions=table))
    repeats = (
        lambda: compare(out),
        lambda: run(table.parent, out, QUIET),
        lambda: cellclassify.reclassify(out, []),
    )
    for repeat, effect in zip(repeats, (2, 0.5, 2), strict=True):
        swap_in(table)
        assert [one.code for one in list_warnings(Workspace.at(out))[2]] == ["named_file_changed"]
        results = repeat()
        assert speed_of(results).effect == pytest.approx(effect, rel=0.1)
        assert codes(results) == {"conditions_changed"} and not list_warnings(Workspace.at(out))[2]

    copy = shutil.copytree(tmp_path, tmp_path / "copy", ignore=shutil.ignore_patterns("copy"))
    swap_in(copy / "data" / table.name)
    assert "named_file_changed" in all_codes(compare(copy / "out"))
    table.write_text("no table")
    assert codes(compare(out)) == {"conditions_not_read_again"}
    table.unlink()
    assert not codes(last := compare(out)) and speed_of(last).effect == pytest.approx(2, rel=0.1)


def test_conditions_given_by_hand_outlive_a_move_and_are_doubted_after_a_renaming(tmp_path):
    write_pair(tmp_path / "data", "{name}/{name}{day}.csv").unlink()
    compare(run(tmp_path / "data", tmp_path / "out", QUIET), {"wt": "wt", "ida4": "ida4"})
    moved = (tmp_path / "data").rename(tmp_path / "moved")
    assert not codes(run(moved, tmp_path / "out", QUIET))
    swap(moved)
    assert codes(run(moved, tmp_path / "out", QUIET)) == {"conditions_carried_over"}


def test_results_name_a_replaced_or_recalibrated_input_and_follow_their_labels(tmp_path):
    table, out, labels = write_pair(tmp_path / "data"), tmp_path / "out", tmp_path / "labels.csv"
    labels.write_text("source,label\nwt-day1.csv,a\nida4-day1.csv,b\n")
    run(table.parent, out, replace(QUIET, conditions=table, labels=labels))
    labels.write_text("source,label\nwt-day1.csv,b\nida4-day1.csv,a\n")
    assert set(compare(out).cells.query("condition == 'wt'").known_label) == {"b"}

    walkers(5, 99, n_cells=2).to_csv(table.parent / "wt-day1.csv", index=False)
    (table.parent / "ida4-day1.csv.toml").write_text("fps = 20")
    for results in (compare(out), compare(out), cellclassify.reclassify(out, [])):
        told = [(one.code, one.partition(":")[0]) for one in results.record.warnings if "changed" in one.code]
        assert sorted(told) == [("calibration_changed", "ida4-day1.csv"), ("input_changed", "wt-day1.csv")]


@pytest.mark.parametrize(
    ("pattern", "replicates", "code"),
    [
        ("{name}/day1/acq_{n}/a.csv", {"day1"}, "pooled"),
        ("{name}/2024-03-04/{n}.csv", {"2024-03-04"}, None),
        ("day{n}/{name}/acq_{n}/a.csv", {"day1", "day2", "day3"}, "pooled"),
        ("{name}/videos/Rep {n}/a.csv", {"Rep 1", "Rep 2", "Rep 3"}, None),
        ("{name}/videos/{n}.csv", {""}, None),
        ("{name}/monday/acq_{n}/a.csv", {"acq_1", "acq_2", "acq_3"}, "assumed"),
        ("day1/{name}/Pos{n}/a.csv", {"Pos1", "Pos2", "Pos3"}, "assumed"),
    ],
)
def test_the_outermost_folders_are_the_replicates(pattern, replicates, code):
    sources = ["/lab/" + pattern.format(name=name, n=n) for name in ("wt", "ida4") for n in (1, 2, 3)]
    assigned, findings = assign_by_folders(sources, "wt")
    assert {one.replicate for one in assigned.values()} == replicates
    assert [one.code for one in findings] == [f"conditions_folders_{code}"] * bool(code)


FORMS = [
    "%Y-%m-%d 00:00:00",
    "%Y-%m-%d 09:30",
    "%Y/%m/%d",
    "%Y%m%d",
    "%d.%m.%Y",
    "%m/%d/%Y",
    "%d %b %Y",
    "%B %d, %Y",
]


@given(st.sets(st.dates(date(2000, 1, 1), date(2060, 1, 1)), min_size=1, max_size=5), st.sampled_from(FORMS))
def test_a_day_has_one_name_however_it_is_written(days, form):
    names, _ = unify_dates({f"date {day:{one}}" for day in days for one in (form, "%Y-%m-%d")})
    assert set(names.values()) == {f"date {day}" for day in days}


def test_date_cells_pair_with_text_and_unused_columns_are_named(tmp_path):
    days = ["2024-03-04", "2024-03-05", "2024-03-06"]
    columns = {"source": list("abcdef"), "condition": ["wt"] * 3 + ["ida4"] * 3, "dose": 5, "empty": None}
    pd.DataFrame(columns | {"date": [*map(pd.Timestamp, days), *days]}).to_excel(
        tmp_path / "c.xlsx", index=False
    )
    assert as_rows(str(tmp_path / "c.xlsx")).unused_columns == ["dose"]
    sources = [Source(walkers(20, seed, n_cells=1), name) for seed, name in enumerate("abcdef")]
    results = run(sources, tmp_path / "out", replace(QUIET, conditions=tmp_path / "c.xlsx"))
    assert speed_of(results).paired and set(results.replicates.replicate) == {f"date {day}" for day in days}
    assert codes(results) == {"conditions_unused_columns"}


@pytest.mark.parametrize(
    ("low", "high", "is_given"), [(None, None, False), (0.45, 1, False), (0.6, 0.9, True)]
)
def test_an_accuracy_is_given_only_if_it_cannot_be_chance(low, high, is_given):
    design, _ = make_design({"a": Membership("wt"), "b": Membership("ida4")}, "ab", None)
    assert ("74%" in separation_sentence(Separation("ida4", 0.74, low, high), design)) == is_given


def test_a_contradicted_calibration_is_the_first_thing_that_the_command_says(tmp_path):
    video = write_video(tmp_path / "a.tif", n_frames=20, n_cells=1)
    tifffile.imwrite(video, tifffile.imread(video), imagej=True, metadata={"axes": "TYX", "finterval": 0.002})
    output = CliRunner().invoke(cli, ["track", str(video), "-o", str(tmp_path / "out"), "--fps", "7"]).output
    (warning,) = (
        one for one in cellclassify.Results(tmp_path / "out").record.warnings if one.code == "rate_disagrees"
    )
    cause = warning.partition("a.tif: ")[2]
    assert cause and output.splitlines()[0].endswith(cause) and output.count(cause) == 1
