"""The probability that two tracks are one cell."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.tracking_joins import broken_tracks
from cellclassify.continuity import SURE_ENOUGH_TO_JOIN, Paths, find_joins
from cellclassify.matching import CandidateLinks, link_probabilities


@given(st.lists(st.floats(0.01, 100), min_size=1, max_size=6, unique=True))
def test_the_probability_of_the_best_successor_is_exact(weights):
    weights = np.array(weights)
    found = link_probabilities(
        CandidateLinks(np.zeros(len(weights), int), 1 + np.arange(len(weights)), weights)
    )
    assert found.sum() == found.max() == pytest.approx(weights.max() / (1 + weights.sum()))


@pytest.mark.parametrize("rival", [100, 500, 990])
def test_two_links_that_could_swap_are_never_too_sure(rival):
    links = CandidateLinks(np.array([0, 0, 1, 1]), np.array([2, 3, 2, 3]), np.array([1e3, rival, rival, 1e3]))
    exact = 1e3 * 1001 / (1e6 + rival**2 + 2e3 + 2 * rival + 1)
    assert 0.6 * exact < link_probabilities(links)[0] < 1.001 * exact


def test_sure_joins_are_right_and_most_breaks_are_mended():
    paths, cell = broken_tracks(np.random.default_rng(1), n_cells=30, step=0.3, turning=0.1)
    joins = find_joins(paths, SURE_ENOUGH_TO_JOIN)
    is_right = cell[joins.earlier] == cell[joins.later]
    assert is_right.mean() > 0.98 and is_right.sum() > 0.7 * (len(cell) - len(set(cell)))


@given(st.floats(1e-3, 1e3), st.integers(0, 10_000))
def test_neither_the_unit_nor_the_first_frame_matters(scale, delay):
    paths, _ = broken_tracks(np.random.default_rng(2), n_cells=4, step=0.3, turning=0.1)
    usual, other = (
        find_joins(Paths(paths.time + late, paths.position * by, paths.lengths, paths.size * np.nan), 0.1)
        for by, late in ((1, 0), (scale, delay))
    )
    assert len(usual.later) and np.array(other) == pytest.approx(np.array(usual), rel=1e-4)
