import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellclassify.errors import InputError
from cellclassify.simulate import simulate_gle
from cellclassify.simulate.langevin import drift_matrix, exact_step

# (model, t, VACF, MSD) from the poles and residues, at a = 120, b = 1.5e5, tau = 0.25, omega = 110, B = 90.
CLOSED_FORMS = [
    ("oscillating", 0.002, 49.053014, 3.1685109e-4),
    ("oscillating", 0.05, 5.2462149, 1.4286787e-2),
    ("embedding", 0.002, 48.993218, 3.1682532e-4),
    ("embedding", 0.05, 4.8464128, 1.3490680e-2),
    ("persistent", 0.05, 90 * np.exp(-6), 2 * 90 * (np.exp(-6) - 1 + 6) / 120**2),
]


@pytest.mark.parametrize(("model", "t", "vacf", "msd"), CLOSED_FORMS)
def test_one_step_has_the_closed_form_moments(model, t, vacf, msd):
    propagator, covariance = exact_step(drift_matrix(model, 120, 1.5e5, 0.25, 110), t)
    assert 90 * propagator[1, 1] == pytest.approx(vacf, rel=1e-7)
    assert 90 * (covariance[0, 0] + np.sum(propagator[0, 1:] ** 2)) == pytest.approx(msd, rel=1e-7)


@pytest.mark.parametrize(("model", "t", "vacf", "msd"), CLOSED_FORMS)
def test_tracks_have_the_closed_form_msd_plus_noise(model, t, vacf, msd):
    positions, lag = simulate_gle(model, n_frames=4000, dimensions=60, noise=0.01), round(t * 500)
    assert np.mean((positions[lag:] - positions[:-lag]) ** 2) == pytest.approx(msd + 2 * 0.01**2, rel=0.06)


def test_the_first_step_is_already_stationary():
    first_steps = simulate_gle(n_frames=2, dimensions=20_000)[1]
    assert np.mean(first_steps**2) == pytest.approx(3.1685109e-4, rel=0.03)


@given(
    st.sampled_from(["oscillating", "embedding", "persistent"]),
    *(st.floats(*limits) for limits in [(0, 1e4), (0, 1e6), (1e-3, 10), (0, 500), (1e-5, 100)]),
)
def test_any_step_keeps_the_stationary_covariance(model, a, b, tau, omega, interval):
    propagator, covariance = (
        part[1:, 1:] for part in exact_step(drift_matrix(model, a, b, tau, omega), interval)
    )
    assert propagator @ propagator.T + covariance == pytest.approx(np.eye(len(covariance)), abs=1e-8)


def test_the_seed_decides_the_track():
    assert simulate_gle(n_frames=50).shape == (50, 2)
    assert np.array_equal(simulate_gle(seed=1), simulate_gle(seed=1))
    assert not np.allclose(simulate_gle(seed=1), simulate_gle(seed=2))


@pytest.mark.parametrize("bad", [{"model": "x"}, {"tau": 0}, {"a": -1}, {"fps": np.nan}, {"n_frames": 0}])
def test_bad_parameters_are_named(bad):
    with pytest.raises(InputError, match=f"^{next(iter(bad))}: "):
        simulate_gle(**bad)
