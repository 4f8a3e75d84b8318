"""The statistics against scipy, a textbook example, and data whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cellclassify
from cellclassify.features.scales import MOTION_FEATURES
from cellclassify.simulate import simulate_gle
from cellclassify.stats.inference import adjust, contrast, winsorize
from cellclassify.stats.single_cells import separate, variance_components
from tests.stats.experiment import QUIET


def named(values, first=0):
    return pd.Series(values, range(first, first + len(values)), float)


def test_students_sleep_data_give_the_published_paired_result():
    one = [0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0]
    other = [1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4]
    found = contrast(named(other)[::-1], named(one), is_robust=False)
    assert (found.difference, found.low, found.high) == pytest.approx((1.58, 0.7001, 2.4599), abs=1e-4)
    assert found.p_value == pytest.approx(0.002833, rel=1e-3)
    assert contrast(named(other, 10), named(one)).p_value == pytest.approx(0.07939, rel=1e-3)


@given(st.integers(3, 12), st.integers(3, 12), st.floats(0.1, 10), st.integers(0, 99))
def test_unpaired_replicates_get_the_more_cautious_of_student_and_welch(n, m, spread, seed):
    rng = np.random.default_rng(seed)
    values, control = rng.normal(1, spread, n), rng.normal(0, 1, m)
    found = contrast(named(values, 100), named(control), is_robust=False)
    tests = [stats.ttest_ind(values, control, equal_var=equal) for equal in (True, False)]
    assert found.p_value == pytest.approx(max(test.pvalue for test in tests))
    assert found.low == pytest.approx(min(test.confidence_interval().low for test in tests))
    if all((winsorize(one) == one).all() for one in (values, control)):
        assert contrast(named(values, 100), named(control)) == found
    assert (found.p_value < 0.05) == (not found.low < 0 < found.high)


@pytest.mark.parametrize(
    ("n", "first", "counts", "is_paired"),
    [(4, 1, (3, 3), True), (4, 2, (4, 4), False), (10, 7, (10, 10), False), (2, 0, (2, 2), True)],
)
def test_pairing_never_costs_the_test_or_most_replicates(n, first, counts, is_paired):
    found = contrast(named(np.arange(n) ** 2, first), named(np.arange(n)))
    assert ((found.n, found.n_control), found.is_paired) == (counts, is_paired)
    assert np.isnan(found.p_value) == (n < 3)


def test_replicates_that_agree_exactly_prove_no_more_than_their_counts():
    assert np.isnan(contrast(named([0.3] * 3, 3), named([0.1] * 3)).p_value)
    assert 0.01 < contrast(named([1] * 3, 3), named([0] * 3), least_variance=0.11).p_value < 0.05


def test_holm_by_hand():
    p_values = np.array([0.01, 0.04, np.nan, 0.03, 0.005])
    np.testing.assert_allclose(adjust(p_values, np.ones(5, bool)), [0.03, 0.06, np.nan, 0.06, 0.02])
    np.testing.assert_allclose(
        adjust(np.array([0.02, 0.015, 0.9]), np.array([True, False, False])), [0.04, 0.04, 0.9]
    )


def test_variance_components_of_an_unbalanced_design():
    rng = np.random.default_rng(0)
    replicate = np.repeat(np.arange(600), rng.integers(1, 12, 600))
    values = 5 * (replicate % 2) + rng.normal(0, 0.3, 600)[replicate] + rng.normal(0, 0.6, len(replicate))
    found = variance_components(*map(pd.Series, (values, replicate % 2, replicate)))
    assert found == pytest.approx((0.09, 0.36), rel=0.15)


@pytest.mark.parametrize(("cell_spread", "least", "most"), [(0, 0.75, 1), (0.5, 0.03, 0.2)])
def test_the_spread_of_identical_cells_is_sampling_error(tmp_path, cell_spread, least, most):
    rng = np.random.default_rng(1)
    track_id, frame = np.divmod(np.arange(40 * 200), 200)
    paths = [
        simulate_gle("persistent", a=3, B=rng.lognormal(4, cell_spread), n_frames=200, fps=10, seed=rng)
        for _ in range(40)
    ]
    x, y = np.concatenate(paths).T
    tracks = pd.DataFrame({"track_id": track_id, "t [s]": frame / 10, "x [um]": x, "y [um]": y})
    settings = cellclassify.Settings(**vars(QUIET) | {"model": "persistent", "fit_window": 1.0})
    results = cellclassify.run(
        tracks.assign(condition=track_id % 2, replicate=track_id % 6), tmp_path, settings
    )
    (spread,) = (one for one in results.record.conditions.spreads if one.measure == "B")
    assert least < spread.sampling <= most


def separation(effect, replicate_spread, n_replicates, seed):
    """Of cells that differ only in speed."""
    rng = np.random.default_rng(seed)
    replicate = np.repeat(np.arange(2 * n_replicates), 60)
    cells = pd.DataFrame({"condition": np.where(replicate % 2, "b", "a"), "replicate": replicate})
    motion = pd.DataFrame(np.nan, cells.index, MOTION_FEATURES)
    shift = effect * (replicate % 2) + rng.normal(0, replicate_spread, replicate.max() + 1)[replicate]
    (found,) = separate(cells, motion.assign(speed_1=rng.lognormal(shift, 1), steps_1=50), ["a", "b"])
    return found


def test_cells_are_told_apart_as_well_as_their_overlap_allows():
    found = separation(1.5, 0, 8, 0)
    assert found.low < stats.norm.cdf(1.5 / 2) < found.high < found.low + 0.1


def test_cells_are_not_told_apart_by_the_quirks_of_their_replicates():
    """Trained and scored on the same replicates, these would seem easy to tell apart."""
    assert np.mean([separation(0, 2, 2, seed).accuracy for seed in range(20)]) < 0.55


def test_one_wild_replicate_neither_hides_an_effect_nor_makes_one():
    control, same = (0.1 * stats.norm.ppf((np.arange(n) + 0.5) / n) for n in (8, 7))
    control = named(control)
    found, further = (contrast(named([*(same + 0.5), wild], 10), control) for wild in (-2, -200))
    without = contrast(named(same + 0.5, 10), control)
    assert found == further and found.p_value < 0.001 and without.low < found.difference < without.high
    assert contrast(named([*(same + 0.5), -2], 10), control, is_robust=False).p_value > 0.05
    assert contrast(named([*same, -2], 10), control).p_value > 0.05


@pytest.mark.parametrize(("n", "first"), [(5, 0), (5, 50), (9, 50)])
def test_the_robust_interval_covers_the_truth(n, first):
    draws = np.random.default_rng(n).normal(size=(600, 2, n))
    found = [contrast(named(own, first), named(control)) for own, control in draws]
    assert 0.93 < np.mean([one.low < 0 < one.high for one in found]) < 0.975
