"""A sum of modes: its closed forms against the paper's, and its fit against known truth."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from cellclassify import InputError, gle
from cellclassify.simulate import simulate_gle

PAPER = gle.Model(kind="oscillating", a=120, b=1.5e5, tau=0.25, omega=110, B=90)
T = np.linspace(0, 0.2, 41)


def as_modes(model):
    residues, poles, _ = signal.residue(*model.transform())
    return gle.ModeModel(
        tuple(
            gle.Mode(
                model.B * r.real * (1 + (s.imag > 0)), -1 / s.real, s.imag / (2 * np.pi), -r.imag / r.real
            )
            for s, r in zip(poles, residues, strict=True)
            if s.imag >= 0
        )
    )


def test_the_paper_s_kernel_is_one_persistent_mode_and_one_beat():
    modes = as_modes(PAPER)
    assert len(modes.modes) == 2
    assert (modes.B, modes.friction) == pytest.approx((90, 120))
    np.testing.assert_allclose(modes.memory(T), 1.5e5 * np.exp(-T / 0.25) * np.cos(110 * T), atol=1e-3)
    np.testing.assert_allclose(modes.vacf([0.002, 0.05]), [49.053014, 5.2462149], rtol=1e-6)
    np.testing.assert_allclose(modes.msd([0.002, 0.05]), [3.1685109e-4, 1.4286787e-2], rtol=1e-6)


@given(st.lists(st.tuples(st.floats(1, 9), st.floats(0.05, 2), st.floats(0, 20)), min_size=1, max_size=4))
def test_the_closed_form_kernel_solves_the_volterra_equation(numbers):
    model, dt = gle.ModeModel(tuple(gle.Mode(*each) for each in numbers)), 1e-4
    t = dt * np.arange(400)
    solved = gle.memory_kernel(model.vacf(t), dt)
    np.testing.assert_allclose(model.memory(t[1:-1]), solved[1:], atol=1e-3 * np.abs(solved[1:]).max() + 0.01)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_the_fit_recovers_the_paper_s_model_through_noise_and_gaps(missing):
    track = simulate_gle(n_frames=6000, noise=0.02, seed=3)
    track[np.random.default_rng(0).random(6000) < missing] = np.nan
    fit = gle.fit_modes(track, 0.002)
    beat, truth = (max(model.modes, key=lambda mode: mode.variance) for model in (fit, as_modes(PAPER)))
    assert (beat.frequency, fit.noise) == pytest.approx((truth.frequency, 0.02), rel=0.03)
    assert (fit.B, beat.decay_time) == pytest.approx((90, truth.decay_time), rel=0.15)


def test_a_perfect_line_and_a_pure_tone_keep_their_size():
    t = np.arange(300) / 30
    track = np.column_stack([100 * t, 2 * np.sin(8 * np.pi * t)]) + np.random.default_rng(0).normal(
        0, 0.1, (300, 2)
    )
    line, tone = gle.fit_modes(track, 1 / 30).modes
    assert tone.frequency == pytest.approx(4, rel=1e-3)
    assert np.sqrt([2 * line.variance, 4 * tone.variance]) == pytest.approx([100, 16 * np.pi], rel=0.05)


def test_a_known_precision_is_the_least_noise():
    track = np.random.default_rng(1).normal(0, 1, (12, 2)).cumsum(axis=0).cumsum(axis=0)
    assert gle.fit_modes(track, 0.1).noise < 0.1 and gle.fit_modes(track, 0.1, precision=0.3).noise >= 0.299


@settings(max_examples=25)
@given(st.lists(st.sampled_from([0.0, 1.0, -1.0, 0.3, 1e6]), min_size=1, max_size=9), st.integers(6, 60))
def test_any_steps_give_a_finite_model(pattern, n_steps):
    fit = gle.fit_modes(np.cumsum(np.resize([*pattern, 1.0], n_steps + 9)), 0.1)
    assert np.isfinite([fit.noise, fit.diffusivity, *fit.msd([0.1, 1]), *fit.memory([0, 0.1])]).all()


@pytest.mark.parametrize("track", [np.arange(5.0), np.ones(50)])
def test_a_track_with_nothing_to_fit_is_refused(track):
    with pytest.raises(InputError, match="steps"):
        gle.fit_modes(track, 0.1)
