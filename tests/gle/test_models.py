import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import simpson, trapezoid
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.stats import multivariate_normal

from cellclassify import gle
from cellclassify.simulate import simulate_gle
from cellclassify.simulate.langevin import drift_matrix

PARAMETERS = {"a": 120, "b": 1.5e5, "tau": 0.25, "omega": 110, "B": 90}
KINDS = ["oscillating", "embedding", "persistent"]


def logarithmic(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp)


def assert_matches_its_markov_process(model, times):
    drift = drift_matrix(model.kind, model.a, model.b, model.tau, model.omega)
    integrating = np.pad(drift, (2, 0))
    integrating[0, 1] = integrating[1, 2] = 1
    steps = np.array([expm(integrating * t) for t in times])
    np.testing.assert_allclose(model.vacf(times), model.B * steps[:, 2, 2], atol=1e-8 * model.B)
    np.testing.assert_allclose(model.msd(times), 2 * model.B * steps[:, 0, 2], rtol=1e-7)


@pytest.mark.parametrize(
    ("kind", "vacf", "msd"),
    [
        ("oscillating", [49.053014, 5.2462149], [3.1685109e-4, 1.4286787e-2]),
        ("embedding", [48.993218, 4.8464128], [3.1682532e-4, 1.3490680e-2]),
    ],
)
def test_check_values(kind, vacf, msd):
    model = gle.Model(kind=kind, **PARAMETERS)
    assert model.vacf([0.002, 0.05]) == pytest.approx(vacf, rel=1e-7)
    assert model.msd([0.002, 0.05]) == pytest.approx(msd, rel=1e-7)


@given(
    st.sampled_from(KINDS),
    logarithmic(1e-3, 1e3),
    logarithmic(1, 1e6),
    logarithmic(0.01, 5),
    st.floats(0, 300),
)
def test_closed_forms_anywhere(kind, a, b, tau, omega):
    model = gle.Model(kind=kind, a=a, b=b, tau=tau, omega=omega, B=3)
    assert_matches_its_markov_process(model, np.array([0, 1e-7, 0.002, 0.1, 2]))


@pytest.mark.parametrize("nudge", [0, 1e-15, 1e-12, 1e-9, 1e-6, 1e-4, 1e-2])
@pytest.mark.parametrize(
    ("kind", "a", "b", "tau", "omega"),
    [
        ("oscillating", 30, 100, 0.1, 0),  # the denominator is (s + 20)² (s + 10)
        ("embedding", 0.6, 8 / 225, 1 / 1.2, (19 / 225) ** 0.5),  # (s + 1)³
    ],
)
def test_closed_forms_where_poles_coincide(kind, a, b, tau, omega, nudge):
    model = gle.Model(kind=kind, a=a, b=b * (1 + nudge), tau=tau, omega=omega, B=1)
    assert_matches_its_markov_process(model, np.geomspace(1e-4, 5, 9))


@pytest.mark.parametrize("kind", KINDS)
def test_diffusivity_is_the_late_slope_of_the_msd(kind):
    model = gle.Model(kind=kind, **PARAMETERS)
    assert model.diffusivity == pytest.approx(np.diff(model.msd([50, 51]))[0] / 2)


def test_frequency():
    assert gle.Model(kind="oscillating", a=0, b=300, omega=10, B=1).frequency == pytest.approx(20)
    assert gle.Model(kind="persistent", a=5, B=1).frequency == 0


@pytest.mark.parametrize("smoothing", [0, 1, 3])
def test_the_sampled_vacf_is_what_a_noisy_track_shows(smoothing):
    track = simulate_gle("embedding", **PARAMETERS, noise=0.02, n_frames=200_000)
    measured = gle.vacf(gle.velocities(gle.smooth(track, smoothing), 0.002), 20)
    predicted = gle.Model(kind="embedding", **PARAMETERS).sampled_vacf(0.002, 20, 0.02, smoothing)
    np.testing.assert_allclose(measured, predicted, atol=0.015 * predicted[0])


def test_two_coupled_masses_move_as_the_embedding():
    model = gle.Model(kind="embedding", **PARAMETERS)
    m = gle.coupled_masses(model)
    newton = np.array(  # for the visible velocity, the spring's stretch and the hidden velocity
        [[-m.friction, -m.spring, 0], [1, 0, -1], np.array([0, m.spring, -m.hidden_friction]) / m.hidden_mass]
    )
    assert model.vacf(0.03) == pytest.approx(model.B * expm(newton * 0.03)[0, 0])
    with pytest.raises(ValueError, match="embedding"):
        gle.coupled_masses(gle.Model(kind="oscillating", **PARAMETERS))


@pytest.mark.parametrize("kind", KINDS)
def test_the_twin_has_the_same_spectrum(kind):
    model, friction = gle.Model(kind=kind, **PARAMETERS), 70
    t = np.linspace(0, 1.5, 15_001)
    force, vacf = gle.twin_force_memory(model, friction, t), model.vacf(t)
    for omega in (0, 150, 400):
        driven = model.B * (model.a + simpson(force * np.cos(omega * t), x=t)) / (friction**2 + omega**2)
        assert driven == pytest.approx(simpson(vacf * np.cos(omega * t), x=t), rel=2e-3)


def test_a_trap_holds_the_variance_at_b_over_k():
    model = gle.Model(kind="persistent", a=5, B=2, stiffness=40)
    covariance = solve_continuous_lyapunov([[0, 1], [-40, -5]], [[0, 0], [0, -2 * 5 * 2]])
    assert model.msd(100) == pytest.approx(2 * covariance[0, 0])
    assert model.diffusivity == 0
    assert gle.trap_stiffness(7 + np.sin(np.arange(1000) * np.pi / 10), 2) == pytest.approx(4)


def test_the_two_point_distribution_is_bivariate_normal():
    truth = multivariate_normal(cov=[[3, -1], [-1, 3]])
    assert gle.joint_density(0.7, -1.2, 3, -1) == pytest.approx(truth.pdf([0.7, -1.2]))
    later = np.linspace(-15, 15, 3001)
    density = gle.conditional_density(later, 1.5, 3, -1)
    assert (trapezoid(density, later), trapezoid(later * density, later)) == pytest.approx((1, -0.5))
