from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import cellclassify
from cellclassify import Settings
from cellclassify.features import analyse_cells
from cellclassify.features.states.description import States, with_state_measures
from cellclassify.features.states.markov import Chain, Rows, _expect
from cellclassify.io.tables import read_table, recordings_from_frame
from cellclassify.overlay.loading import read_paths
from tests.switching import FPS, markov_chain, swim, tumblers

SETTINGS = Settings(model="free", report=False, workers=1)  # The paper's fit plays no part here.


def analyse(table):
    return analyse_cells(recordings_from_frame(table, SETTINGS), SETTINGS)


def names(analysis):
    return [state.name for state in analysis.summary.states]


def doubts(analysis):
    return {one.code for one in analysis.warnings if one.startswith("states.csv")}


def as_table(paths, fps=FPS):
    ids, frames = np.indices(paths.shape).reshape(2, -1)
    return pd.DataFrame(
        {"track_id": ids, "t_s": frames / fps, "x_um": paths.real.ravel(), "y_um": paths.imag.ravel()}
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_posterior_is_the_sum_over_all_sequences_of_states(seed):
    rng = np.random.default_rng(seed)
    values = rng.gamma(3, size=(5, 2))
    values[2] = np.nan
    rows = Rows.of([rng.gamma(3, size=(2, 2)), values])
    chain = Chain(*rng.uniform(1, 5, (2, 3, 2)), rng.dirichlet([1] * 3, 3), rng.dirichlet([1] * 3))
    scales = rng.uniform(0.5, 2, (2, 2))
    densities = stats.gamma.pdf(
        rows.values[2:, None], chain.shapes, 0, scales[1] * chain.means / chain.shapes
    )
    densities = np.where(np.isnan(values[:, :1]), 1, densities.prod(axis=2))
    expected = np.zeros((5, 3))
    for path in product(range(3), repeat=5):
        chance = chain.shares[path[0]] * chain.transitions[path[:-1], path[1:]].prod()
        expected[range(5), path] += chance * densities[range(5), path].prod()
    assert _expect(rows, chain, scales).posterior[2:] == pytest.approx(expected / expected[0].sum())


def test_runs_and_tumbles_are_found_frame_by_frame(tmp_path_factory):
    results, truth = tumblers(tmp_path_factory.getbasetemp())
    states, cells = results.states.set_index("state"), results.cells
    assert list(states.index) == ["run", "tumble"] and len(results.record.classes.classes) == 1
    assert (read_paths(results, cells["source"][0])["state"].cat.codes == truth).mean() > 0.96
    assert results.segments["t_start"].min() == results.tracks["t"].min()
    by_track = truth.reshape(16, -1)
    tumbles, returns = (np.sum(np.diff(by_track) == step) for step in (1, -1))
    dwell_times = [np.sum(truth == 0) / tumbles / FPS, truth.sum() / returns / FPS]
    assert list(states["dwell_time"]) == pytest.approx(dwell_times, rel=0.2)
    assert states["share_low"]["tumble"] < truth.mean() < states["share_high"]["tumble"]
    assert states["share"]["tumble"] == pytest.approx(truth.mean(), abs=0.02)
    assert cells["run_speed"].median() == pytest.approx(30, rel=0.1)
    assert cells["tumble_rate"].mean() == pytest.approx(1 / dwell_times[0], rel=0.2)


def test_one_long_track_with_gaps_is_enough():
    rng = np.random.default_rng(1)
    table = swim(rng, [markov_chain(rng, (50, 10), 4000)])
    assert names(analyse(table[table.index % 200 > 10])) == ["run", "tumble"]


def test_reversals_are_named():
    rng = np.random.default_rng(2)
    truth = [markov_chain(rng, (40, 1)) for _ in range(12)]
    assert names(analyse(swim(rng, truth, (30, 30), (0.05, 0.05), kick=np.pi))) == ["run", "reversal"]


@pytest.mark.parametrize("n_dead", [0, 40])
def test_cells_that_rest_throughout_count_as_stopped_unless_they_are_too_many(n_dead):
    rng = np.random.default_rng(3)
    truth = [markov_chain(rng, (120, 120), 150) for _ in range(50)] + [np.ones(150, int)] * n_dead
    analysis = analyse(swim(rng, truth, (60, 0), (0.05, 0.05)))
    assert names(analysis) == ["run", "stop"]
    listed = [one for one in truth if not (n_dead and one.all())]
    assert analysis.summary.states[1].share.value == pytest.approx(np.mean(listed), abs=0.03)


def two_gaits(n_cells, n_frames, dwell_frames):
    """Cells that rock along their path at 50 Hz, or wiggle across it at 30 Hz."""
    rng = np.random.default_rng(4)
    states = np.array([markov_chain(rng, (dwell_frames,) * 2, n_frames) for _ in range(n_cells)])
    phases = np.cumsum(2 * np.pi * np.where(states, 30, 50) / 500 + rng.normal(0, 0.05, states.shape), axis=1)
    paths = np.cumsum(25 + 70 * np.where(states, 1j, 1) * np.cos(phases), axis=1) / 500
    paths += rng.normal(0, 0.01, (*paths.shape, 2)) @ [1, 1j]
    return analyse(as_table(paths * np.exp(1j * rng.uniform(0, 7, (n_cells, 1))), 500))


@pytest.mark.parametrize("sizes", [(10, 1200, 400), (30, 280, 200)], ids=["long tracks", "short tracks"])
def test_two_gaits_of_one_speed_each_get_their_beat(sizes):
    table = two_gaits(*sizes).states.table
    assert list(table["state"]) == ["gait 1", "gait 2"]
    assert sorted(table["beat_frequency"]) == pytest.approx([30, 50], rel=0.05)


def test_tracks_of_a_few_beats_are_said_to_be_too_short_for_gaits():
    assert doubts(two_gaits(6, 90, 200)) == {"gaits_not_sought"}


@pytest.mark.parametrize(("p_value", "expected"), [(0.03, {"states_near_miss"}), (0.1, set())])
def test_a_second_state_that_just_fails_the_test_is_mentioned(monkeypatch, p_value, expected):
    monkeypatch.setattr("cellclassify.features.states.selection._test_pair", lambda *_: p_value)
    analysis = analyse(swim(np.random.default_rng(0), [np.zeros(60, int)] * 3))
    assert names(analysis) == ["steady"] and doubts(analysis) == expected


def test_real_bacteria_that_pause_among_pillars_are_said_to(shared):
    path = shared / "data/labelled/ecoli-pillars/tracks/pil3-dis1-rep7.csv"
    analysis = analyse_cells(read_table(path, SETTINGS), SETTINGS)
    assert names(analysis) == ["steady"] and doubts(analysis) == {"pauses_without_state"}


@pytest.mark.parametrize("kind", ["gaussian", "fast and slow cells", "rhythm", "whole pixels"])
def test_steady_swimmers_have_one_state(kind):
    rng = np.random.default_rng(5)
    kicks = rng.normal(size=(20, 400, 2)) @ [1, 1j]
    headings = np.exp(1j * (rng.uniform(0, 7, (20, 1)) + 0.05 * kicks.real.cumsum(axis=1)))
    steps = {
        "gaussian": signal.lfilter([0.3], [1, -0.95], kicks)[:, 100:],
        "fast and slow cells": headings * np.repeat([1, 4], 10)[:, None],
        "rhythm": headings * (1 + 0.5 * np.sin(np.arange(400) / 5 + rng.uniform(0, 7, (20, 1)))),
        "whole pixels": 1.5 * headings,
    }[kind]
    paths = steps.cumsum(axis=1) + rng.normal(0, 0.03, (*steps.shape, 2)) @ [1, 1j]
    analysis = analyse(as_table(paths.round() if kind == "whole pixels" else paths))
    assert names(analysis) == ["steady"] and analysis.cells["switch_rate"].isna().all()
    assert len(analysis.states.segments) == 20 and not doubts(analysis)


def test_tumble_rate_and_run_speed_are_compared(tmp_path):
    rng, rows = np.random.default_rng(6), []
    for (condition, run), replicate in product({"control": 80, "restless": 25}.items(), range(3)):
        name = f"{condition}{replicate}.csv"
        swim(rng, [markov_chain(rng, (run, 10)) for _ in range(6)]).to_csv(tmp_path / name, index=False)
        rows.append((name, condition, name))
    pd.DataFrame(rows, columns=["source", "condition", "replicate"]).to_csv(tmp_path / "c.csv", index=False)
    settings = replace(SETTINGS, conditions=tmp_path / "c.csv")
    results = cellclassify.run([tmp_path / row[0] for row in rows], tmp_path / "out", settings)
    effects = results.effects.set_index("measure")
    assert 1 < effects["effect_low"]["tumble_rate"] < 80 / 25 < effects["effect_high"]["tumble_rate"]
    assert effects["effect_low"]["run_speed"] < 1 < effects["effect_high"]["run_speed"]


def test_tumbles_are_counted_if_there_are_two_kinds_of_them():
    names = ["run", "tumble 1", "run", "tumble 2", "run"]
    key = {"source": "a", "track_id": 0}
    segments = pd.DataFrame(key | {"state": names, "measured_time": [2, 0.1, 1, 0.3, 1], "speed": 20.0})
    cells = with_state_measures(pd.DataFrame([key]), States(segments, summary=tuple(set(names))))
    assert cells["tumble_rate"].tolist() == [2 / 4]
