"""Every way to give conditions, and what becomes of them in later runs."""

import shutil
from dataclasses import replace

import pandas as pd
import pytest
from click.testing import CliRunner

import cellclassify
from cellclassify import Cut, Exclude, InputError, Source, compare, run
from cellclassify.cli import cli
from cellclassify.qc.answer import state_answer
from tests.inputs import contents
from tests.stats.experiment import QUIET, codes, recordings, speed_of, walkers, write_experiment


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("experiment")
    write_experiment(folder / "data")
    run(folder / "data", folder / "out", QUIET)
    return folder


@pytest.fixture
def table(original):
    return original / "data" / "conditions.csv"


@pytest.fixture
def out(original, tmp_path):
    """Results without conditions."""
    return shutil.copytree(original / "out", tmp_path / "out")


def test_without_conditions_the_columns_are_empty_and_nothing_is_compared(out):
    results = cellclassify.Results(out)
    assert set(results.cells.condition) == set(results.cells.replicate) == {""}
    with pytest.raises(InputError, match="cellclassify compare"):
        _ = results.effects
    with pytest.raises(InputError, match="has no conditions"):
        compare(out)


def test_paired_days_show_what_their_spread_would_hide(out, table):
    paired = compare(out, table)
    speed = speed_of(paired)
    assert not codes(paired)  # A sound experiment has no warning.
    assert paired.record.conditions.is_tested
    assert (speed.condition, speed.control, speed.n_replicates, speed.paired) == ("ida4", "wt", 3, True)
    assert 0.4 < speed.effect_low < 0.5 < speed.effect_high < 0.6
    assert speed.p_value < speed.p_adjusted < 0.05
    assert paired.record.conditions.headline == "ida4 swims slower than wt"
    assert "3 paired days" in paired.record.conditions.sentences[0]
    medians = paired.cells.groupby(["condition", "replicate"]).speed.median()
    assert paired.replicates.set_index(["condition", "replicate"]).speed.to_dict() == medians.to_dict()

    unpaired = compare(out, pd.read_csv(table).drop(columns="replicate"))
    assert speed_of(unpaired).effect == pytest.approx(speed.effect)
    assert speed_of(unpaired).p_value > 0.1
    assert "each recording counts as one" in unpaired.record.conditions.design
    assert unpaired.record.conditions.sentences[0].endswith("which may be chance.")


def test_comparing_afterwards_analyses_nothing_and_gives_what_a_whole_run_gives(out, table, tmp_path):
    tasks = set()
    settings = replace(QUIET, conditions=table)
    quick = run(out, out, settings, progress=lambda task, *_: tasks.add(task))
    assert tasks == {"Comparing conditions"}
    whole = run(table.parent, tmp_path / "whole", settings)
    assert contents(quick.folder) | {"run.json": b""} == contents(whole.folder) | {"run.json": b""}
    assert quick.record.conditions == whole.record.conditions
    assert not whole.record.passed_over

    def stop_at_the_analysis(task, *_):
        if task == "Analysing cells":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(out, out, replace(settings, smoothing=0), progress=stop_at_the_analysis)


def test_conditions_last_until_they_are_removed(out, table):
    given = {row.source: (row.condition, row.replicate) for row in pd.read_csv(table).itertuples()}
    first = compare(out, given, control="IDA4")
    assert speed_of(first).effect == pytest.approx(2, rel=0.1)
    edited = cellclassify.reclassify(first, [Exclude(first.cells.source[0], int(first.cells.track_id[0]))])
    again = run(table.parent, out, QUIET)
    assert again.record.conditions == edited.record.conditions
    assert again.record.conditions.control == "ida4"
    assert again.replicates.n_cells.sum() == 29
    assert compare(out, control="wt").record.conditions.control == "wt"
    assert compare(out, {}).record.conditions is None
    assert not (out / "effects.csv").exists()
    assert run(table.parent, out, QUIET).record.conditions is None


@pytest.mark.parametrize(
    ("pattern", "settings", "is_paired"),
    [
        ("{name}/{day}.csv", {"conditions": "folders"}, False),
        ("{day}/{name}/a.csv", {"control": "WT"}, True),
    ],
)
def test_one_subfolder_for_each_condition(tmp_path, pattern, settings, is_paired):
    write_experiment(tmp_path / "data", pattern, days=["day1", "day2"], cells=1).unlink()
    speed = speed_of(run(tmp_path / "data", tmp_path / "out", replace(QUIET, **settings)))
    assert (speed.condition, speed.n_replicates, speed.paired) == ("ida4", 2, is_paired)


def test_columns_of_a_track_table_are_kept_through_edits_and_in_memory(tmp_path):
    parts = [
        tracks.assign(Condition=name, Replicate=day) for (name, day), tracks in recordings(cells=1).items()
    ]
    pd.concat(parts).to_csv(path := tmp_path / "all.csv", index=False)
    results = run(path, tmp_path / "out", QUIET)
    assert set(results.cells.source) == {path.as_posix()}
    assert results.cells.condition.tolist() == ["wt"] * 3 + ["ida4"] * 3
    assert speed_of(results).paired

    cut = cellclassify.reclassify(results, [Cut(path.as_posix(), 0, 15)])
    assert cut.cells.iloc[-1][["condition", "replicate"]].tolist() == ["wt", "day1"]
    again = compare(cut, control="ida4")
    assert again.cells.condition.tolist() == cut.cells.condition.tolist()
    cells = cellclassify.classify(cellclassify.read_tracks(again), QUIET)
    assert cells.replicate.tolist() == cut.cells.replicate.tolist()


def test_each_video_of_a_table_is_a_replicate_and_a_dose_is_a_condition(tmp_path):
    parts = [
        tracks.assign(condition=10.0 * (name != "wt"), video=name + day)
        for (name, day), tracks in recordings(cells=1).items()
    ]
    results = run(pd.concat(parts), tmp_path / "out", QUIET)
    speed = speed_of(results)
    assert (speed.condition, speed.control, speed.n_replicates, speed.paired) == ("10", "0", 3, False)
    assert codes(results) == {"conditions_control_assumed"}
    assert results.tracks.condition.max() == 10


def test_with_too_few_replicates_there_is_an_effect_and_no_p_value(tmp_path):
    sources = [
        Source(walkers(speed, speed, n_cells=3), name, notes={"condition": name})
        for name, speed in (("control", 40), ("drug", 10))
    ]
    results = run(sources, tmp_path / "out", QUIET)
    assert speed_of(results).effect == pytest.approx(0.25, rel=0.1)
    assert results.effects[["effect_low", "p_value", "p_adjusted"]].isna().all(axis=None)
    assert results.record.conditions.headline.startswith("Too few recordings")
    assert state_answer(results.record).trust == "limited"


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"fps": 20, "n_cells": 2}, "frame_rate"),
        ({"noise": 0.6}, "noise"),
        ({"n_frames": 6}, "left_out"),
    ],
)
def test_a_confounded_condition_is_named(tmp_path, change, code):
    table = write_experiment(tmp_path / "data", cells=3, **change)
    results = run(tmp_path / "data", tmp_path / "out", replace(QUIET, conditions=table))
    (warning,) = (one for one in results.record.warnings if one.code == f"confounded_{code}")
    assert "ida4" in warning
    assert "nan" not in " ".join([warning, *results.record.conditions.sentences])


def test_a_paralysed_condition_differs_in_its_motile_share(tmp_path):
    table = write_experiment(tmp_path / "data", speed=0, noise=0.05)
    summary = run(tmp_path / "data", tmp_path / "out", replace(QUIET, conditions=table)).record.conditions
    assert summary.headline == "ida4 differs from wt"
    assert "ida4 differs in motile share (0% against 100%)" in summary.sentences[0]


def test_faults_are_refused_before_any_input_is_read_and_cost_nothing(out, table, tmp_path):
    before = contents(out)
    for conditions, control, message in [
        (table, "w t1", "none of the conditions"),
        (tmp_path / "missing.csv", None, "missing.csv: cannot be read"),
        (tmp_path, None, "--conditions folders"),
    ]:
        with pytest.raises(InputError, match=message):
            settings = replace(QUIET, conditions=conditions, control=control)
            run(table.parent, out, settings, progress=lambda *_: pytest.fail("inputs were read"))
    for conditions, message in [
        ({"other.csv": "wt"}, "no input has a condition"),
        ("folders", "subfolder"),
        (3, "dict"),
    ]:
        with pytest.raises(InputError, match=message):
            compare(out, conditions)
    assert contents(out) == before


def test_a_users_own_effects_file_is_left_alone(out, table):
    (out / "effects.csv").write_text("mine")
    run(out, out, QUIET)
    with pytest.raises(InputError, match="would be overwritten"):
        compare(out, table)
    assert (out / "effects.csv").read_text() == "mine"


def test_the_command_names_every_row_and_recording_that_it_could_not_use(out, table, tmp_path):
    text = table.read_text().replace("wt-day3.csv", "wt-dya3.csv").replace("2.csv,ida4", "2.csv,IDA4")
    (tmp_path / "typed.csv").write_text(text)
    done = CliRunner().invoke(cli, ["compare", str(out), "--conditions", str(tmp_path / "typed.csv")])
    assert done.exit_code == 0
    assert "wt-dya3.csv (perhaps wt-day3.csv)" in done.output
    assert "left out of the comparison: wt-day3.csv" in done.output
    assert "'ida4' and 'IDA4' were taken for one condition" in done.output


def test_a_shift_between_classes_shows_in_their_shares(tmp_path):
    fast_cells = {"wt": (9, 8, 9, 10), "drug": (2, 3, 1, 2)}  # of 12
    sources = [
        Source(
            pd.concat(
                [
                    walkers(80, 10 * n + len(name), n_cells=fast),
                    walkers(8, 99 + n, n_cells=12 - fast, first_id=50),
                ]
            ),
            f"{name} {n}",
            notes={"condition": name},
        )
        for name, counts in fast_cells.items()
        for n, fast in enumerate(counts)
    ]
    results = run(sources, tmp_path, replace(QUIET, b_thresholds=(500, 500), names=("slow", "fast")))
    assert (12 * results.replicates.share_fast).tolist() == pytest.approx([9, 8, 9, 10, 2, 3, 1, 2])
    (share,) = results.effects.query("measure == 'share_fast'").itertuples()
    assert (share.effect, share.effect_kind) == (pytest.approx(-7 / 12), "difference")
    assert "share of fast (17% against 75%)" in results.record.conditions.sentences[0]


def test_a_replicate_without_its_pair_is_named(out, table):
    rows = pd.read_csv(table).assign(condition=["a", "a", "b", "a", "b", "b"], replicate=list("124314"))
    assert "conditions_unpaired" not in codes(compare(out, rows))
    rows = rows.assign(condition=list("aaaabb"), replicate=list("123412"))
    (warning,) = (one for one in compare(out, rows).record.warnings if one.code == "conditions_unpaired")
    assert "3 and 4" in warning


def test_a_note_gives_the_condition_of_tracks_in_any_case():
    tracks = cellclassify.read_tracks(Source(walkers(20, seed=0), notes={"Condition": "wt"}))
    assert set(tracks["condition"]) == {"wt"}
