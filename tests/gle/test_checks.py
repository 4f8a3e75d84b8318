import numpy as np
import pytest
from scipy.stats import ks_2samp, kstest

from cellclassify import gle

rng = np.random.default_rng(0)
NORMAL = rng.normal(size=(3000, 2))


def test_gaussian_distance_is_kolmogorov_smirnov_after_rescaling():
    skewed = np.exp(NORMAL[:, 0])
    expected = kstest((skewed - skewed.mean()) / skewed.std(), "norm").statistic
    assert gle.gaussian_distance(np.append(skewed, np.nan)) == pytest.approx(expected)
    assert gle.gaussian_distance(NORMAL * [1, 50] + [9, 0]) < 0.02


def test_stationary_distance_sees_a_cell_speed_up_but_not_turn():
    faster = NORMAL * np.repeat([1, 1, 3], 1000)[:, None]
    first, second, third = np.linalg.norm(faster, axis=1).reshape(3, -1)
    expected = max(ks_2samp(first, third).statistic, ks_2samp(second, third).statistic)
    assert gle.stationary_distance(faster) == pytest.approx(expected)
    heading = np.linspace(0, 3, 3000)
    assert gle.stationary_distance(np.column_stack([np.cos(heading), np.sin(heading)])) == 0


@pytest.mark.parametrize("exponent", [0.5, 1, 2])
def test_long_time_exponent(exponent):
    assert gle.long_time(np.arange(500.0) ** exponent, 0.1).exponent == pytest.approx(exponent)


def test_localization_noise_does_not_change_the_diffusivity():
    assert gle.long_time(2 * 3.5 * 0.1 * np.arange(500) + 20, 0.1).diffusivity == pytest.approx(3.5)


def test_noise_only_jitters_but_diffusion_does_not():
    assert gle.only_jitters(gle.msd(NORMAL, 1500))
    assert not gle.only_jitters(gle.msd(NORMAL.cumsum(axis=0), 1500))
