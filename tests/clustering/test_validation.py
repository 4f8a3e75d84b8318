from dataclasses import replace

import numpy as np
import pytest

from cellclassify import Settings
from cellclassify.clustering import classify_cells
from cellclassify.clustering.assignment import STABLE
from cellclassify.clustering.splitting import Sample, find_groups, measure_stability
from cellclassify.features import analyse_cells
from cellclassify.features.summary import SharedChange
from cellclassify.io.tables import recordings_from_frame
from tests.switching import markov_chain, swim

SETTINGS = Settings(model="free")  # The paper's fit is not needed.


def analyse(table):
    return analyse_cells(recordings_from_frame(table, SETTINGS), SETTINGS)


def classify(analysis):
    return classify_cells(analysis, SETTINGS)


def test_tracks_that_catch_different_states_are_one_class():
    rng = np.random.default_rng(0)
    truth = [markov_chain(rng, (150, 150), 200) for _ in range(80)]
    summary = classify(analyse(swim(rng, truth, (100, 0), (0.05, 0.05)))).summary
    assert len(summary.classes) == 1
    assert summary.outcome.merged.cause == "states" and summary.outcome.merged.n_groups > 1


def test_a_few_cells_that_switch_are_marked_and_merge_nothing():
    rng = np.random.default_rng(1)
    truth = [(np.arange(200) >= change).astype(int) for change in [200] * 15 + [0] * 15 + [80, 100, 120] * 2]
    found = classify(analyse(swim(rng, truth, (100, 25), (0.05, 0.05))))
    cells = found.cells
    assert list(cells["cluster"][:30]) == [1] * 15 + [0] * 15
    assert list(cells["switch_rate"] > 0) == [False] * 30 + [True] * 6
    assert found.summary.outcome.n_changers == 6 and not (cells["confidence"][30:] > 0.65).any()


def test_two_kinds_that_both_tumble_stay_two():
    rng = np.random.default_rng(2)
    truth = [markov_chain(rng, (60, 10)) for _ in range(30)]
    analysis = analyse(swim(rng, truth, paces=[1] * 15 + [4] * 15))
    assert len(analysis.summary.states) == 2
    assert list(classify(analysis).cells["cluster"]) == [0] * 15 + [1] * 15


@pytest.mark.parametrize(("late", "n_classes"), [(range(15, 30), 1), (range(0, 30, 2), 2)])
def test_classes_that_follow_the_clock_are_one(late, n_classes):
    table = swim(np.random.default_rng(3), [np.zeros(100, int)] * 30, paces=[4] * 15 + [1] * 15)
    table.loc[table["track_id"].isin(late), "t_s"] += 1.9
    summary = classify(analyse(table)).summary
    assert len(summary.classes) == n_classes
    assert (summary.outcome.merged and summary.outcome.merged.cause) == ("clock" if n_classes == 1 else None)


def test_a_kind_that_leaves_the_view_early_does_not_follow_the_clock():
    truth = [np.zeros(n_frames, int) for n_frames in [60] * 15 + [200] * 15]
    table = swim(np.random.default_rng(3), truth, paces=[4] * 15 + [1] * 15)
    assert len(classify(analyse(table)).summary.classes) == 2


def test_a_class_that_only_overlaps_a_shared_change_is_none():
    # The slow tracks lie in the middle of the film, and the fast ones at both of its ends.
    table = swim(np.random.default_rng(4), [np.zeros(100, int)] * 30, paces=[4] * 16 + [1] * 14)
    table["t_s"] += np.repeat([0, 3.8, 1.9], [800, 800, 1400])
    analysis = analyse(table)
    assert len(classify(analysis).summary.classes) == 2
    source = analysis.cells["source"][0]
    changes = tuple(SharedChange(source, t, ratio, 1, 1, 0, False) for t, ratio in ((1.9, 0.25), (3.9, 4)))
    with_changes = replace(analysis, summary=replace(analysis.summary, changes=changes))
    assert len(classify(with_changes).summary.classes) == 1


@pytest.mark.parametrize(("n_apart", "is_stable"), [(0, True), (5, False), (20, True)])
def test_a_class_that_hangs_on_single_cells_is_unstable(n_apart, is_stable):
    points = np.random.default_rng(5).normal(0, 0.2, (40, 3))
    points[:n_apart] += 3
    sample = Sample(points, np.zeros(40))
    groups, _ = find_groups(sample)
    assert groups.max() == bool(n_apart)
    assert (measure_stability(sample, groups, lambda _, found: found) >= STABLE) == is_stable
