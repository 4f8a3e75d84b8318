import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from cellclassify import gle
from cellclassify.gle.least_squares import solve
from cellclassify.gle.models import parameter_names
from cellclassify.simulate import simulate_gle

DT = 0.002
TRUTH = {"a": 120, "b": 1.5e5, "tau": 0.25, "omega": 110, "B": 90}

models = st.builds(
    gle.Model,
    kind=st.sampled_from(["oscillating", "embedding"]),
    a=st.floats(5, 400),
    b=st.floats(2e4, 5e5),
    tau=st.floats(0.06, 2.5),
    omega=st.floats(25, 245),
    B=st.floats(1e-3, 1e3),
)


def parameters(model):
    return {name: getattr(model, name) for name in parameter_names(model.kind)}


def vacf_with_kernel(kernel, dt, speed_squared):
    """The Volterra equation stepped forwards."""
    integral = dt * (np.cumsum(kernel) - kernel[0] / 2)
    vacf = [speed_squared]
    for i in range(len(kernel)):
        known = sum((vacf[j] + vacf[j + 1]) * integral[i - j] for j in range(i)) + vacf[i] * integral[0]
        vacf.append((2 * vacf[0] / dt - known) / (2 / dt + integral[0]))
    return np.array(vacf)


@given(models)
def test_the_direct_fit_finds_the_global_minimum(model):
    fit = gle.fit_kernel(vacf_with_kernel(model.sampled_kernel(DT, 100), DT, model.B), DT, model.kind)
    assert parameters(fit.model) == pytest.approx(parameters(model), rel=1e-4)
    assert fit.r2 == pytest.approx(1)
    assert not fit.at_bound


@settings(max_examples=20)
@given(models, st.floats(0.1, 2))
def test_the_noise_fit_finds_the_global_minimum(model, noisiness):
    sigma = noisiness * DT * np.sqrt(model.B)
    fit = gle.fit_with_noise(model.sampled_vacf(DT, 100, sigma), DT, model.kind)
    assert parameters(fit.model) == pytest.approx(parameters(model), rel=1e-3)
    assert fit.sigma == pytest.approx(sigma, rel=1e-3)


def test_a_parameter_held_by_a_bound_is_named():
    vacf = gle.Model(kind="oscillating", **TRUTH).sampled_vacf(DT, 101)
    fit = gle.fit_kernel(vacf, DT, bounds=gle.Bounds(tau=(0.05, 0.1)))
    assert fit.at_bound == ("tau",)
    assert fit.model.tau == pytest.approx(0.1)


@pytest.mark.parametrize("smoothing", [0, 1, 2])
def test_the_persistent_friction_survives_smoothing(smoothing):
    vacf = gle.Model(kind="persistent", a=10, B=90).sampled_vacf(DT, 10, smoothing=smoothing)
    assert gle.fit_kernel(vacf, DT, "persistent").model.a == pytest.approx(10, rel=0.1)


def test_a_straight_track_has_the_least_friction():
    assert gle.fit_kernel(np.ones(11), DT, "persistent").at_bound == ("a",)


@pytest.mark.parametrize(
    ("fit_to", "kind", "lags", "n_tracks"),
    [
        (gle.fit_kernel, "oscillating", 101, 100),
        (gle.fit_with_noise, "embedding", 100, 40),
        (gle.fit_with_noise, "persistent", 9, 80),
    ],
)
def test_intervals_match_the_scatter_between_tracks(fit_to, kind, lags, n_tracks):
    """benchmarks/gle_coverage.py measures the coverage closely; this catches intervals of the wrong size."""
    endless = fit_to(gle.Model(kind=kind, **TRUTH).sampled_vacf(DT, lags, 0.01), DT, kind)
    fits = []
    for seed in range(n_tracks):
        velocity = gle.velocities(simulate_gle(kind, **TRUTH, noise=0.01, n_frames=3000, seed=seed), DT)
        fits.append(fit_to(gle.vacf(velocity, lags), DT, kind, resampled=gle.resampled_vacfs(velocity, lags)))
    assert set(fits[0].intervals) >= set(parameter_names(kind))
    for name in fits[0].intervals:
        truth, *values = (
            fit.sigma if name == "sigma" else getattr(fit.model, name) for fit in [endless, *fits]
        )
        low, high = np.transpose([fit.intervals[name] for fit in fits])
        assert np.mean((low <= truth) & (truth <= high)) >= 0.85, name
        if name != "tau":  # whose scatter is far from normal
            assert 1.5 < np.median(high - low) / 2 / np.std(values) < 3, name


@given(st.integers(0, 999), st.integers(1, 5))
def test_the_solver_reaches_scipy_s_minimum_within_bounds(seed, n_parameters):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(n_parameters, 12)) + 3 * rng.normal(size=12)  # The parameters are correlated.
    data, limits = rng.normal(0, 3, 12), np.sort(rng.normal(size=(2, n_parameters)), axis=0)
    found = solve(lambda x: x @ design, data, [np.zeros(n_parameters)], limits, tolerance=1e-12)
    assert found.converged
    np.testing.assert_allclose(found.x, lsq_linear(design.T, data, limits, "bvls").x, atol=1e-4)
