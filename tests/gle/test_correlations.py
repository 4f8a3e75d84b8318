import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from cellclassify import gle


@st.composite
def gappy_tracks(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    track = 1e4 + rng.normal(size=(draw(st.integers(2, 60)), draw(st.integers(1, 3)))).cumsum(axis=0)
    track[rng.random(len(track)) < draw(st.floats(0, 0.6))] = np.nan
    return track


def mean_over_pairs(values, lag, combine):
    terms = [combine(values[i], values[i + lag]).mean() for i in range(len(values) - lag)]
    terms = [term for term in terms if np.isfinite(term)]
    return np.mean(terms) if terms else np.nan


@given(gappy_tracks())
def test_averages_are_over_the_pairs_that_exist(track):
    velocity = gle.velocities(track, 0.5)
    vacf = [mean_over_pairs(velocity, lag, np.multiply) for lag in range(70)]
    msd = [mean_over_pairs(track, lag, lambda p, q: (p - q) ** 2) for lag in range(70)]
    np.testing.assert_allclose(gle.vacf(velocity, 69), vacf, atol=1e-9)
    np.testing.assert_allclose(gle.msd(track, 69), msd, atol=1e-9)


def test_smoothing_never_bridges_a_gap():
    smoothed = gle.smooth([0, 2, 6, np.nan, 8, 10])
    np.testing.assert_array_equal(smoothed[:, 0], [1, 4, np.nan, np.nan, 9])


def test_the_mean_velocity_is_kept():
    assert gle.vacf(gle.velocities(3 * np.arange(20), 0.1), 4) == pytest.approx([900] * 5)


def test_the_integrated_kernel_is_the_published_recursion():
    vacf = np.exp(-np.arange(60) / 9) * np.cos(np.arange(60) / 2)
    expected = lfilter([1], vacf[:-1] + vacf[1:], 2 * (vacf[0] - vacf[1:]) / 0.01)
    np.testing.assert_allclose(gle.integrated_kernel(vacf, 0.01), expected, rtol=1e-9)


@pytest.mark.parametrize("stiffness", [0, 3e4])
@pytest.mark.parametrize("kind", ["oscillating", "embedding", "persistent"])
def test_a_finely_sampled_vacf_returns_its_kernel(kind, stiffness):
    b = 0 if kind == "persistent" else 1.5e5
    model = gle.Model(kind=kind, a=120, b=b, tau=0.25, omega=110, B=90, stiffness=stiffness)
    dt = 5e-5
    kernel = gle.memory_kernel(model.vacf(dt * np.arange(1001)), dt)
    expected = model.sampled_kernel(dt, 999)
    assert kernel[0] == pytest.approx(expected[0], rel=1e-3)
    np.testing.assert_allclose(kernel[1:], expected[1:], atol=300)


def test_a_cell_at_rest_has_no_kernel():
    assert np.isnan(gle.memory_kernel(np.zeros(5), 1)).all()
    with pytest.raises(ValueError, match="no finite memory kernel"):
        gle.fit_kernel(np.zeros(50), 0.002)
