from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import welch

from cellclassify.errors import InputError
from cellclassify.gle import fit_kernel, smooth, vacf, velocities
from cellclassify.simulate import SYNCHRO, WOBBLER, simulate_swimmers

PARAMETERS = ["a", "b", "tau", "omega", "B"]


def fit_path(positions):
    model = fit_kernel(vacf(velocities(smooth(positions), 0.002), 101), 0.002).model
    return {name: getattr(model, name) for name in PARAMETERS}


@pytest.fixture(scope="module")
def cells():
    return {kind.label: simulate_swimmers(kind, 72, n_frames=3000) for kind in (SYNCHRO, WOBBLER)}


@pytest.fixture(scope="module")
def fits(cells):
    return {label: pd.DataFrame(fit_path(cell.positions) for cell in group) for label, group in cells.items()}


@pytest.fixture(scope="module")
def real(shared):
    return pd.read_csv(shared / "data" / "reference" / "synchros-direct-fit.csv")


def forward_velocity(cell):
    steps = np.diff(cell.centre @ [1, 1j]) * cell.fps
    return (steps * np.exp(-1j * (cell.heading[1:] + cell.heading[:-1]) / 2)).real


@pytest.mark.parametrize("parameter", PARAMETERS)
def test_synchros_resemble_the_real_ones(fits, real, parameter):
    simulated, recorded = np.log(fits["synchro"][parameter]), np.log(real[parameter])
    assert abs(simulated.median() - recorded.median()) < 0.75 * recorded.std()
    assert 0.6 < simulated.std() / recorded.std() < 1.5


def test_wobblers_have_less_friction_and_more_speed_as_published(fits):
    ratio = fits["wobbler"].median() / fits["synchro"].median()
    assert max(ratio["a"], ratio["b"]) < 0.7
    assert ratio["B"] > 1.4


def test_the_kernel_tells_wobblers_from_real_synchros_and_speed_does_not(fits, real):
    def best_threshold(lower, higher, share_of_lower):
        cuts = np.r_[lower, higher][:, None]
        below, above = (lower.to_numpy() < cuts).mean(axis=1), (higher.to_numpy() >= cuts).mean(axis=1)
        return np.max(share_of_lower * below + (1 - share_of_lower) * above)

    assert best_threshold(real["B"], fits["wobbler"]["B"], 23 / 59) <= 0.75
    assert best_threshold(fits["wobbler"]["b"], real["b"], 36 / 59) > 0.98


def test_synchros_beat_in_step_and_rock_while_wobblers_do_neither(cells):
    for cell in cells["synchro"]:
        assert np.cos(np.diff(cell.phases)).mean() > 0.9
        assert np.mean(forward_velocity(cell) < 0) > 0.2
    for cell in cells["wobbler"]:
        assert np.cos(np.diff(cell.phases)).mean() < -0.5
        assert np.mean(forward_velocity(cell) < 0) < 0.01


@pytest.mark.parametrize("fps", [300, 2000])
def test_speed_beat_and_noise_are_those_asked_for(fps):
    kind = replace(SYNCHRO, speed=20, speed_spread=0, beat=70, beat_spread=0, noise=0.02, noise_spread=0)
    (cell,) = simulate_swimmers(kind, 1, n_frames=8 * fps, fps=fps)
    frequencies, power = welch(forward_velocity(cell), fps, nperseg=fps // 2)
    assert forward_velocity(cell).mean() == pytest.approx(20, rel=0.02)
    assert frequencies[power.argmax()] == pytest.approx(70, abs=2)
    assert (cell.positions - cell.centre).std() == pytest.approx(0.02, rel=0.05)


def test_a_cell_depends_on_seed_and_label_but_not_on_the_number_of_cells():
    def first(kind, n_cells, seed):
        return simulate_swimmers(kind, n_cells, n_frames=20, seed=seed)[0].positions

    assert np.array_equal(first(SYNCHRO, 1, 5), first(SYNCHRO, 3, 5))
    assert not np.allclose(first(SYNCHRO, 1, 5), first(SYNCHRO, 1, 6))
    assert not np.allclose(first(SYNCHRO, 1, 5), first(replace(SYNCHRO, label="other"), 1, 5))


@given(st.integers(1, 30), st.floats(1, 1e4), st.floats(0.1, 200), st.floats(-1e5, 1e5))
def test_any_sampling_gives_finite_rows_for_each_frame(n_frames, fps, beat, coupling):
    (cell,) = simulate_swimmers(replace(WOBBLER, beat=beat, coupling=coupling), 1, n_frames=n_frames, fps=fps)
    rows = np.column_stack([cell.centre, cell.positions, cell.heading, cell.phases])
    assert rows.shape == (n_frames, 7)
    assert np.isfinite(rows).all()


@pytest.mark.parametrize("bad", [{"beat": 0}, {"speed": -1}, {"coupling": np.nan}])
def test_bad_populations_are_named(bad):
    with pytest.raises(InputError, match=f"^{next(iter(bad))}: "):
        replace(SYNCHRO, **bad)
