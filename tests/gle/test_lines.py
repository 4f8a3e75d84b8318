from dataclasses import replace

import numpy as np
import pytest

from cellclassify import gle
from cellclassify.simulate import SYNCHRO, WOBBLER, simulate_gle, simulate_swimmers

DT = 0.002


def lines_of(tracks):
    spectra = (gle.power_spectrum(gle.velocities(track, DT), DT) for track in tracks)
    return gle.shared_lines([gle.find_peaks(*spectrum, 1 / DT) for spectrum in spectra])


def swimmers(population, n_frames, **changes):
    cells = simulate_swimmers(replace(population, **changes), 12, n_frames=n_frames)
    return [cell.positions for cell in cells]


def tone(n_frames, hz, phase=1.0):
    return np.sin(2 * np.pi * hz * DT * np.arange(n_frames) + phase)[:, None] * [0.02, 0.005]


def test_the_spectrum_integrates_to_the_variance():
    frequencies, power = gle.power_spectrum(np.random.default_rng(0).normal(5, 3, (20_000, 2)), DT)
    assert power.sum() * frequencies[1] == pytest.approx(9, rel=0.03)


@pytest.mark.parametrize("n_frames", [600, 3000])
def test_vibration_is_found_in_the_cells_that_have_it(n_frames):
    tracks = swimmers(SYNCHRO, n_frames)
    (line,) = lines_of([track + tone(n_frames, 83, i) * (i < 6) for i, track in enumerate(tracks)])
    assert line.frequency == pytest.approx(83, abs=0.2)
    assert line.cells == tuple(range(6))


@pytest.mark.parametrize("n_frames", [600, 3000])
@pytest.mark.parametrize("phase_noise", [0.01, 1, 5])
def test_a_shared_beat_is_not_vibration(n_frames, phase_noise):
    alike = {"beat_spread": 0, "beat_drift": 0, "phase_noise": phase_noise}
    synchros, wobblers = swimmers(SYNCHRO, n_frames, **alike), swimmers(WOBBLER, n_frames, **alike)
    unlocked = swimmers(WOBBLER, n_frames, **alike, coupling=0, detuning=12)
    for tracks in (synchros, wobblers, synchros + wobblers, unlocked):
        assert lines_of(tracks) == []


def test_removal_restores_the_track_and_keeps_its_gaps():
    clean = simulate_gle(noise=0.005) + np.arange(4000)[:, None] * 0.1
    clean[1000:1020] = np.nan
    shaking = tone(4000, 102.8)
    restored = gle.remove_lines(clean + shaking, DT, [103, 102.8])
    np.testing.assert_array_equal(np.isnan(restored), np.isnan(clean))
    assert np.nanvar(restored - clean) < 0.01 * np.var(shaking)


def test_a_track_without_the_line_is_left_alone():
    clean = simulate_gle()
    np.testing.assert_array_equal(gle.remove_lines(clean, DT, [64]), clean)
