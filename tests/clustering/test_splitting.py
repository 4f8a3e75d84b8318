from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from cellclassify.clustering import gap_statistic, splitting
from cellclassify.clustering.coordinates import paper_coordinates as coordinates
from cellclassify.clustering.evidence import weigh_evidence
from cellclassify.clustering.gap_statistic import (
    MAX_VALLEY,
    NullSamples,
    Partitions,
    held_out_valley,
    score_partitions,
    search,
    valleys_between,
)
from cellclassify.clustering.mixture import assign_classes
from cellclassify.clustering.splitting import Sample, find_split

SHAPES = {
    "normal": lambda rng, size: rng.normal(0, 0.5, size),
    "skewed": lambda rng, size: rng.exponential(0.5, size),
    "heavy": lambda rng, size: 0.3 * rng.standard_t(3, size),
    "flat": lambda rng, size: np.log(rng.uniform(1, 5, size)),
}


@pytest.fixture(params=[True, False], ids=["motion", "paper"])
def by_motion(request):
    """The two routes make the same tests, unless there are few cells or values are equal or missing."""
    return request.param


def find_classes(points, by_motion=True):
    sample = Sample(points, is_paper=not by_motion)
    found, splits = splitting.find_groups(sample)
    groups, confidence = assign_classes(points, np.ones(len(points), bool), found)
    return SimpleNamespace(groups=groups, outliers=groups < 0, confidence=confidence, splits=splits)


def sizes(found):
    return sorted(np.bincount(found.groups[~found.outliers]))


@pytest.mark.parametrize("shape", SHAPES)
def test_a_single_population_is_one_class(shape):
    samples = SHAPES[shape](np.random.default_rng(1), (10, 40, 5))
    assert sum(len(sizes(find_classes(points))) == 1 for points in samples) >= 9


@pytest.mark.parametrize("shape", SHAPES)
def test_a_large_sample_does_not_split_because_it_is_large(shape):
    assert len(sizes(find_classes(SHAPES[shape](np.random.default_rng(2), (3000, 5))))) == 1


@pytest.mark.parametrize("counts", [(23, 36), (50, 8), (12, 12), (8, 8), (15, 15, 15)])
def test_separate_populations_are_found_cell_for_cell(by_motion, draw, counts):
    values = draw(**dict(zip(["slow", "fast", "fastest"], counts, strict=False)))
    groups = find_classes(coordinates(values, 500), by_motion).groups
    assert len(set(groups)) == len(set(zip(groups, values.index, strict=True))) == len(counts)


def test_cells_piled_on_both_bounds_of_the_paper_s_fit_are_one_class():
    def draw(seed, size):
        return np.random.default_rng(seed).normal(0, [0.5, 0.5, 5, 0.5, 0.5], size).clip(-1.5, 1.5)

    assert sum(len(sizes(find_classes(points, False))) == 1 for points in draw(1, (10, 40, 5))) >= 9
    assert len(sizes(find_classes(draw(2, (3000, 5)), False))) == 1


def test_two_large_skewed_populations_are_found():
    points = np.random.default_rng(5).gamma(2, 0.7, (10_000, 3)) * [0.4, 0.2, 0.7]
    points[:6000] += [-1.2, -2.3, 0.4]
    assert sizes(find_classes(points)) == pytest.approx([4000, 6000], abs=40)


def test_classes_in_a_row_do_not_hide_each_other():
    points = np.random.default_rng(3).normal(0, 0.25, (75, 3))
    points[:, 0] += np.repeat([0, 2, 4, 6, 8], 15)
    assert sizes(find_classes(points)) == [15] * 5


def test_a_small_class_on_a_fit_bound_is_still_found(by_motion, draw):
    values = draw(slow=40, fast=8)
    values.loc["fast", "omega"] = 250
    assert sizes(find_classes(coordinates(values, 500), by_motion)) == [8, 40]


def test_far_cells_are_outliers_and_hide_no_class(draw):
    points = coordinates(draw(slow=22, fast=20), 500)
    points[:2, 4] += [14, 15]
    found = find_classes(points)
    assert sizes(found) == [20, 20]
    assert list(np.flatnonzero(found.outliers)) == [0, 1]


def test_copies_of_cells_are_no_evidence(by_motion, synchros):
    assert sizes(find_classes(np.repeat(coordinates(synchros, 500), 10, axis=0), by_motion)) == [230]


def test_a_cell_between_two_classes_has_the_lowest_confidence(draw):
    points = coordinates(draw(slow=30, fast=30), 500)
    confidence = find_classes(np.vstack([points, points.mean(axis=0)])).confidence
    assert confidence[-1] == confidence.min() < 0.9
    assert np.median(confidence) > 0.99


@pytest.mark.parametrize("shape", ["normal", "skewed", "heavy", "flat"])
def test_the_wider_search_by_motion_leaves_single_populations_whole(shape):
    rng = np.random.default_rng(6)
    assert [len(sizes(find_classes(SHAPES[shape](rng, (n, 9)), True))) for n in (12, 30, 80, 1000)] == [1] * 4


def main_cut_and_splinter(distance):
    rng = np.random.default_rng(7)
    quantiles = stats.norm.ppf((np.arange(100) + 0.5) / 100)
    along = np.r_[quantiles, quantiles + distance, distance + 4.2 + 0.05 * np.arange(5)]
    return np.column_stack([along, rng.normal(size=205)])


def test_a_splinter_does_not_borrow_the_evidence_of_a_near_miss():
    found = find_classes(main_cut_and_splinter(3.9), True)
    assert sizes(found) == [205]
    assert min(found.splits[-1].sizes) == pytest.approx(100, abs=3)
    assert weigh_evidence([205], 0, found.splits).near_miss == found.splits[-1]


def test_the_main_cut_comes_before_a_splinter():
    first = find_classes(main_cut_and_splinter(6), True).splits[0]
    assert first.kept and min(first.sizes) == 100


def test_a_gap_that_noise_would_explain_is_named_and_hides_no_real_one():
    points = np.random.default_rng(8).normal(0, 0.1, (80, 3))
    is_noisy, is_fast = np.arange(80) % 2 == 0, np.arange(80) < 30
    points[is_noisy, 1] += 3
    sample = Sample(points, 0.2 * is_noisy, np.array([True, False, True]))
    upper, evidence = find_split(sample)
    assert upper is None and weigh_evidence([80], 0, evidence).near_miss.like_noise
    points[is_fast, 0] += 1
    upper, _ = find_split(sample)
    assert list(upper == upper[0]) == list(is_fast)  # A direction has no sign, so either side may be upper.


def test_a_kind_that_lacks_a_coordinate_is_still_found():
    points = np.random.default_rng(9).normal(0, 0.2, (50, 3))
    points[:15] += [0, np.nan, 3]
    assert sizes(find_classes(points, True)) == [15, 35]


def test_the_score_is_the_likelihood_ratio_that_scipy_finds():
    rng = np.random.default_rng(4)
    low, high = (
        100 * rng.normal(0, 1, 30),
        100 * rng.normal(20, 1, 8),
    )  # wide, so that the prior is negligible
    assert low.var() > 1000 * gap_statistic._PRIOR_SCATTER
    values = np.sort(np.r_[low, high])
    residuals = np.r_[low - low.mean(), high - high.mean()]
    two = stats.norm.logpdf(residuals, 0, residuals.std()).sum() - 38 * stats.entropy([30, 8])
    one = max(
        stats.laplace_asymmetric.logpdf(values, kappa, peak, np.linspace(10, 600, 300)[:, None]).sum(1).max()
        for peak in values[:10]
        for kappa in np.geomspace(0.02, 1, 40)
    )
    scores, cuts = score_partitions(values)
    assert (scores.argmax(), cuts[0]) == (0, 30)
    assert scores[0] == pytest.approx(two - one, abs=0.5)


@settings(max_examples=15)
@given(
    arrays(float, st.tuples(st.integers(8, 20), st.integers(1, 5)), elements=st.floats(-20, 20)),
    st.booleans(),
)
def test_any_points_give_a_valid_answer(points, by_motion):
    found = find_classes(points, by_motion)
    assert ((found.confidence >= 0) & (found.confidence <= 1)).all()
    assert min(sizes(found)) >= 1
    assert all(np.isfinite([split.separation, split.valley, split.p_value]).all() for split in found.splits)


def test_a_gap_that_was_found_by_chance_fills_in_when_cells_are_held_out():
    # In so many coordinates, some direction parts any two groups.
    points, upper = np.random.default_rng(0).normal(size=(40, 36)), np.arange(40) % 2 == 1
    along = points @ np.linalg.lstsq(points, upper - 0.5)[0]
    assert valleys_between([along[~upper], along[upper]])[0] < 0.2
    assert held_out_valley(points, upper) > 0.9


def test_a_wide_gap_stays_when_cells_are_held_out():
    points = np.random.default_rng(1).normal(0, 0.3, (120, 10))
    points[60:] += 0.8
    found = find_classes(points, by_motion=True)
    assert found.splits[0].held_out_valley == pytest.approx(found.splits[0].valley, abs=0.03)
    assert not weigh_evidence(sizes(found), 0, found.splits).has_shallow_gap
    filled = replace(found.splits[0], held_out_valley=0.45)
    assert weigh_evidence(sizes(found), 0, [filled]).has_shallow_gap


def test_a_dozen_cells_part_at_a_wide_gap_and_not_at_a_narrow_one():
    def count_cuts(*apart):
        samples = np.random.default_rng(0).normal(0, [0.14, 0.25, 0.25, 0.3], (10, 12, 4))
        samples[:, 6:, :2] += apart
        return sum(find_split(Sample(one))[0] is not None for one in samples)

    assert count_cuts(0.5, 0) <= 1 and count_cuts(3, 0) >= 9 and count_cuts(2, 3) >= 9


def test_the_p_value_is_the_share_of_flat_and_skewed_populations_with_so_good_a_gap():
    rng, spreads = np.random.default_rng(1), [0.8, 0.3]
    draws = np.r_[rng.uniform(0, 12**0.5, (500, 30, 2)), rng.exponential(1, (500, 30, 2))] * spreads
    gaps = [Partitions(*one).best_gap(MAX_VALLEY, 0.5) for one in zip(*search(draws), strict=True)]
    share = np.mean([gap is not None for gap in gaps])
    p_value = NullSamples(rng.normal(0, spreads, (30, 2))).p_value(0.5, MAX_VALLEY)
    assert share > 0.01 and 0.5 < p_value / share < 2
