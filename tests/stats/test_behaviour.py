"""Directions, responses to a stimulus and time points, with replicates as the evidence."""

import html
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import cellclassify
from cellclassify import Source, compare, report, run
from cellclassify.cli import cli
from cellclassify.overlay.clips import choose_examples
from cellclassify.qc import behaviour
from cellclassify.report.figures import behaviour as figures
from cellclassify.report.run import Run
from cellclassify.stats.behaviour import find_responses, mean_vector_p_value, relative_course
from cellclassify.stats.design import Membership, make_design
from tests.stats.experiment import codes, walkers
from tests.support import warns_with

QUIET = cellclassify.Settings(model="free", report=False, workers=1)  # The paper's fit plays no part here.


@pytest.fixture
def no_clustering(monkeypatch):
    """Skip the search for classes, which takes long and plays no part in the test."""
    monkeypatch.setattr("cellclassify.clustering.classify.cluster_by_motion", lambda *_: None)


@pytest.mark.parametrize(("n", "width"), [(3, 1), (3, 0), (6, 0.3), (40, 1), (40, 0)])
def test_no_direction_is_claimed_too_often_even_in_a_channel(n, width):
    x, y = np.random.default_rng(n).normal(size=(2, 1500, n))
    assert 0.015 < np.mean([mean_vector_p_value(one) < 0.05 for one in x + 1j * width * y]) < 0.065


def course(logs, stimulus=2.0):
    t = (np.arange(len(logs)) + 0.5) / 4
    return relative_course(pd.DataFrame({"t": t, "relative_speed": np.exp(logs)}), stimulus)


def test_an_exponential_recovery_has_its_times():
    since = (np.arange(40) - 8) / 4
    logs = np.log(np.where(since < 0, 1, 1 - 0.8 * np.exp(-since / 1.5)))
    noisy = logs + np.random.default_rng(0).normal(0, 0.005, (3, 40))
    (found,), _ = find_responses(
        [(Membership("", str(n)), course(one)) for n, one in enumerate(noisy)], "day"
    )
    assert found.p_value < 0.01 and found.low < found.ratio < found.high < 1
    times = 0.125 + 1.5 * np.log([2, 10])
    assert (found.peak_ratio, found.half_recovery_time, found.recovery_time) == pytest.approx(
        (0.2, *times), rel=0.05
    )
    assert course(logs, stimulus=99) is None


def flashed(seed, dip):
    """Twelve cells that head for +y, and slow down by this factor from 2 s to 3 s."""
    rng, t = np.random.default_rng(seed), np.arange(50) / 10
    heading = np.exp(
        1j * (np.pi / 2 + rng.normal(0, 0.5, (12, 1)) + rng.normal(0, 0.1, (12, 50)).cumsum(axis=1))
    )
    speed = (
        40
        * rng.lognormal(0, 0.3, (12, 1))
        * rng.lognormal(0, 0.05, (12, 50))
        * np.where((t > 2.05) & (t < 3.05), dip, 1)
    )
    path = ((speed * heading).cumsum(axis=1) / 10 + 1000 * np.arange(12)[:, None]).ravel()
    ids = np.repeat(np.arange(12), 50) + 12 * seed
    return pd.DataFrame({"track_id": ids, "t [s]": np.tile(t, 12), "x [um]": path.real, "y [um]": path.imag})


def test_a_table_with_conditions_gives_each_its_response_and_direction(tmp_path):
    dips = {"wt": 0.25, "blind": 1}
    parts = [
        flashed(3 * place + day, dip).assign(condition=name, replicate=f"{name} {day}")
        for place, (name, dip) in enumerate(dips.items())
        for day in range(3)
    ]
    pd.concat(parts).to_csv(tmp_path / "all.csv", index=False)
    arguments = ["run", tmp_path / "all.csv", "-o", tmp_path / "out", "--stimulus", 2, "--workers", 1, "-v"]
    arguments += ["--model", "free"]
    output = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False).output
    results = cellclassify.Results(tmp_path / "out")
    record, page = results.record, (results.folder / "report.html").read_text(encoding="utf-8")
    wild, blind = record.responses
    assert wild.is_clear and not blind.is_clear and not record.failures
    assert (wild.ratio, wild.duration, wild.half_recovery_time) == pytest.approx((0.25, 1, 1), rel=0.15)
    (effect,) = results.effects.query("measure == 'response'").itertuples()
    assert effect.effect_low < 4 * 1.05 and effect.effect > 3.5 and effect.p_adjusted < 0.05
    assert [(one.is_clear, one.n, round(4 * one.angle / np.pi)) for one in record.directions] == [
        (True, 3, 2)
    ] * 2
    times = sorted(one.t for one in record.analysis.changes if one.source == record.inputs[0].source)
    assert times == pytest.approx([2] * 3 + [3] * 3, abs=0.11)
    for sentence in (*behaviour.describe_responses(record), *behaviour.describe_directions(record)):
        assert sentence in output and sentence in html.unescape(page)
    assert len(report.plot_timecourse(results).axes[0].lines) == 6 + 1  # One is the stimulus.
    for rose in figures.directions.draw(Run(results)).panels:
        x, y = max((wedge[3] for wedge in rose.marks[1].paths), key=np.linalg.norm)
        assert abs(np.arctan2(y, x) - np.pi / 2) < 1
    assert compare(results, control="blind").record.responses == (blind, wild)


def test_conditions_are_compared_at_each_time(tmp_path):
    factors = {-1: 1.0, 2.5: 0.5, 10: 1.0}
    rows = [(name, dish, time) for name in ("wt", "drug") for dish in range(3) for time in factors]
    rows.append(("drug", 0, 20))  # The control was not filmed then.
    sources = [
        Source(walkers(40 * (factors.get(time, 1) if name == "drug" else 1), seed, n_cells=2), f"film{seed}")
        for seed, (name, _, time) in enumerate(rows)
    ]
    table = pd.DataFrame(rows, columns=["condition", "dish", "Time (h)"]).assign(
        source=[one.name for one in sources]
    )
    results = compare(run(sources, tmp_path, QUIET), table)
    speeds = results.effects.query("measure == 'speed'")
    assert speeds.time.tolist() == list(factors) and not codes(results)
    assert speeds.effect.tolist() == pytest.approx(list(factors.values()), rel=0.1)
    assert (speeds.p_adjusted < 0.05).tolist() == [False, True, False]
    assert results.replicates.groupby("time").n_cells.sum().to_dict() == {-1: 12, 2.5: 12, 10: 12, 20: 2}
    assert results.record.conditions.headline.endswith("at time 2.5")
    filmed = {one.source for group in choose_examples(results)["conditions"] for one in group.examples}
    assert filmed and filmed <= set(table.source[table["Time (h)"] == 2.5])
    means = [line for line in report.plot_condition_times(results).axes[0].lines if line.get_marker() != "o"]
    assert means[1].get_ydata()[:3] == pytest.approx(speeds.value.tolist())
    report.write_report(results, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert all(f'id="figure-{name}"' in page for name in ("superplots", "effects", "condition_msd"))

    results.effects[::-1].to_csv(tmp_path / "effects.csv", index=False)
    with warns_with("table_changed"):
        assert len(cellclassify.Results(tmp_path).effects) == len(results.effects)


@pytest.mark.parametrize(
    ("times", "order", "code"),
    [
        (["2 h", "30 min"] * 2, ("30 min", "2 h"), None),
        (["after", "before"] * 2, ("before", "after"), None),
        (["day 10", "day 2"] * 2, ("day 2", "day 10"), None),
        (["9:10", "9:20", "9:30", "9:40"], (), "conditions_time_unused"),
        (["10", "0.5", "10.0", "0.50"], ("0.5", "10"), None),
        (["1", "2", "1", ""], ("1", "2"), "conditions_time_missing"),
    ],
)
def test_time_points_are_put_in_order_or_said_to_be_unused(times, order, code):
    given = {str(n): Membership("wt" if n < 2 else "drug", "", time) for n, time in enumerate(times)}
    design, findings = make_design(given, given, None)
    assert (design.times, [one.code for one in findings]) == (order, [code] * bool(code))


def test_real_cells_slow_down_at_the_flash_and_recover(shared, tmp_path):
    record = run(shared / "data" / "behaviour" / "photoshock", tmp_path, replace(QUIET, stimulus=1.8)).record
    assert len(record.classes.classes) == 1
    for entry in record.inputs:
        own = sorted(
            (one for one in record.analysis.changes if one.source == entry.source), key=lambda one: one.ratio
        )
        fall, rise = own[0], own[-1]
        assert fall.t == pytest.approx(1.8, abs=0.1) and fall.speed_after < fall.speed_before / 3
        assert rise.t == pytest.approx(2.7, abs=0.2) and rise.ratio > 2
    # The median cell falls to a quarter. The response is a mean, which includes the few that swim on.
    ratios = []
    for path in (shared / "data" / "behaviour" / "photoshock").iterdir():
        table = pd.read_csv(path).set_axis(["id", "t", "x", "y"], axis=1)
        steps = table.groupby("id").diff()
        speeds = np.hypot(steps.x, steps.y) / steps.t
        ratios.append(speeds[table.t.between(1.81, 2.62)].mean() / speeds[table.t < 1.81].mean())
    assert record.responses[0].ratio == pytest.approx(np.mean(ratios), abs=0.05)


@pytest.mark.parametrize(
    ("n_still", "flow", "has_taxis"), [(0, 0, True), (5, 0, True), (15, 50, True), (15, 50, False)]
)
@pytest.mark.usefixtures("no_clustering")
def test_still_things_tell_taxis_from_a_flow(tmp_path, n_still, flow, has_taxis):
    swimming = flashed(0, 1) if has_taxis else walkers(40, 0, n_cells=12, n_frames=50)
    tracks = pd.concat(
        [swimming, walkers(0, 1, n_cells=15, n_frames=50, noise=0.05, first_id=50)[: 50 * n_still]]
    )
    record = run(
        tracks.assign(**{"x [um]": tracks["x [um]"] + flow * tracks["t [s]"]}), tmp_path, QUIET
    ).record
    (found,) = record.directions
    assert found.is_clear == has_taxis == ("one_way" in [one.code for one in record.warnings])
    assert found.flow_speed == (pytest.approx(flow, abs=1) if n_still else None)
    assert not has_taxis or found.angle == pytest.approx(np.pi / 2, abs=0.4)


@pytest.mark.usefixtures("no_clustering")
def test_real_paramecia_are_slower_in_the_warmth_only_at_first(shared, tmp_path):
    folder = shared / "data" / "behaviour" / "paramecium"
    films = [*(folder / "tracks").glob("prey_1_*"), *(folder / "tracks").glob("prey_24_[3-6]_*")]
    for film in films:  # The dishes are the evidence, so every other track is enough, except in the odd dish.
        tracks = pd.read_csv(film)
        ids = tracks.iloc[:, 0]
        kept = ids.unique()[:: 1 if film.name.startswith("prey_1_1_15") else 2]
        tracks[ids.isin(kept)].to_csv(tmp_path / film.name, index=False)
    settings = replace(QUIET, conditions=folder / "conditions.csv", control="15 C")
    results = run([tmp_path / film.name for film in films], tmp_path / "out", settings)
    first, last = results.effects.query("measure == 'speed'").itertuples()
    assert 0.49 < first.effect < 0.62 and first.p_adjusted < 0.001  # A comparison by hand gives this range.
    assert last.effect_low < 1 < last.effect_high
    # The tracks of dish 15-1 are mostly dirt. It is named, and it is not left out.
    stray = next(one for one in results.record.warnings if one.code == "conditions_replicate_outlier")
    assert "15-1" in stray and first.n_control_replicates == 10
    # That dish was moved for a while, in a way that differs across the image.
    said = {one.code for one in results.record.warnings if "prey_1_1_15" in one}
    assert said >= {"one_way", "drift_guessed"}
