"""Each mode is named for what it is: swimming, a roll, a beat, a harmonic, or the apparatus."""

import numpy as np
import pytest

from cellclassify.features import analyse_cells
from cellclassify.features.summary import TimeScales
from cellclassify.io.tables import read_table
from cellclassify.settings import Settings
from cellclassify.simulate import simulate_gle
from tests.features.paths import swimmer

QUICK = Settings(model="free")


def codes(analysis):
    return [warning.code for warning in analysis.warnings]


def across(path, swing):
    heading = (path[-1] - path[0]) / np.linalg.norm(path[-1] - path[0])
    return path + swing[:, None] * [-heading[1], heading[0]]


@pytest.mark.parametrize("roll", [2, 8])
def test_a_helix_and_a_beat_each_get_their_column_in_tracks_of_any_length(recording, roll):
    tracks = []
    for n, n_frames in enumerate([600, 900, 1500, 2000]):
        path = swimmer(
            n_frames, 500, speed=100, beat=44 + 4 * n, amplitude=0.2, wandering=0.02, noise=0.02, seed=n
        )
        tracks.append(
            across(path, 8 / roll * np.sin(2 * np.pi * (roll + n / 10) * np.arange(n_frames) / 500 + n))
        )
    cells = analyse_cells([recording(tracks)], QUICK).cells
    np.testing.assert_allclose(cells["beat_frequency"], [44, 48, 52, 56], rtol=0.02)
    np.testing.assert_allclose(cells["roll_frequency"], roll + np.arange(4) / 10, rtol=0.05)
    assert (cells["beat_frequency"].between(cells["beat_frequency_low"], cells["beat_frequency_high"])).all()


def test_a_harmonic_that_outweighs_the_beat_is_named(recording):
    track = swimmer(1500, 500, speed=5, beat=47, amplitude=0.06, overtone=1.5, noise=0.005)
    modes = analyse_cells([recording([track])], QUICK).modes
    assert modes["kind"].tolist() == ["persistent", "beat", "harmonic"]
    np.testing.assert_allclose(modes["frequency"][1:], [47, 94], rtol=0.02)


def test_the_rhythm_of_a_codec_is_no_beat_even_in_tracks_from_different_times(recording):
    rng, starts = np.random.default_rng(0), np.arange(12) * 37
    frames = starts[:, None] + np.arange(120)
    tracks = [
        across(
            swimmer(120, 30, speed=30, wandering=0.02, noise=0.05, seed=n), rng.choice([-0.3, 0.3]) * rhythm
        )
        for n, rhythm in enumerate(np.cos(2 * np.pi * 7 / 30 * frames + 0.4))
    ]
    film = recording(tracks, 30)
    film.tracks["frame"] = frames.ravel()
    analysis = analyse_cells([film], QUICK)
    assert analysis.cells["beat_frequency"].isna().all() and "vibration" in codes(analysis)
    assert [line.frequency for line in analysis.summary.shared_lines] == pytest.approx([7], abs=0.02)


def test_cells_of_one_frequency_that_keep_their_own_time_do_beat(recording):
    t = np.arange(120) / 30
    tracks = [
        across(
            swimmer(120, 30, speed=30, wandering=0.02, noise=0.05, seed=n),
            0.3 * np.cos(14 * np.pi * t + phase),
        )
        for n, phase in enumerate(np.random.default_rng(0).uniform(0, 7, 12))
    ]
    np.testing.assert_allclose(
        analyse_cells([recording(tracks, 30)], QUICK).cells["beat_frequency"], 7, rtol=0.01
    )


def test_jitter_beyond_the_precision_of_tracking_is_motion_and_not_noise(recording):
    film = recording([swimmer(60, 30, speed=60, noise=0.5)], 30, precision=0.04)
    analysis = analyse_cells([film], QUICK)
    assert analysis.cells["position_noise"][0] == pytest.approx(0.06)
    assert analysis.modes["frequency"].isna().tolist() == [False, True]


def test_turning_is_taken_over_the_same_time_with_and_without_a_roll(recording):
    paths = [swimmer(300, 12.5, speed=500, wandering=0.3, noise=0.5, seed=n) for n in range(8)]
    swing = 3 * np.sin(2 * np.pi * np.arange(300) / 12.5)
    rolling = [path + swing[:, None] * [np.cos(n), np.sin(n)] for n, path in enumerate(paths[:4])]
    rates = analyse_cells([recording(rolling + paths[4:], 12.5)], QUICK).cells["turning_rate"]
    assert rates[:4].median() == pytest.approx(rates[4:].median(), rel=0.15)


def test_one_real_sperm_shows_its_three_frequencies_and_no_beat_is_guessed(shared):
    analysis = analyse_cells(read_table(shared / "data/behaviour/sperm-90fps.csv", QUICK), QUICK)
    for published in (3.31, 6.95, 10.26):
        assert np.isclose(analysis.modes["frequency"], published, rtol=0.05).any()
    assert analysis.cells["beat_frequency"].isna().all() and "beat_ambiguous" in codes(analysis)


def test_a_faint_beat_gives_the_same_descriptors_whether_or_not_the_fit_resolves_it(recording):
    tracks = [
        simulate_gle(a=60, b=1200, tau=0.1, omega=110, B=180, n_frames=3000, noise=0.009, seed=seed)
        for seed in range(16)
    ]
    motion = analyse_cells([recording(tracks)], QUICK, scales=TimeScales(0.05, 0.02, 20.0)).motion
    assert 0 < motion["beat"].count() < len(tracks)
    for descriptor in ("rocking", "gle_speed_1"):
        np.testing.assert_allclose(motion[descriptor], motion[descriptor].median(), rtol=0.3)
