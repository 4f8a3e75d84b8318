"""The measures of sperm analysis, against closed forms and against another program's."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ellipe

import cellclassify
from cellclassify.features.casa import measure_casa
from tests.stats.experiment import QUIET, walkers


def as_values(path):
    return np.column_stack([path.real, path.imag])


@given(st.floats(20, 150), st.floats(0.5, 4), st.floats(0, 7), st.floats(0.1, 0.4))
def test_a_sine_wave_whose_beat_fills_the_window(speed, amplitude, angle, phase):
    fps, window, beat = 510, 51, 10
    t = np.arange(2 * fps + 1) / fps
    path = (speed * t + 1j * amplitude * np.sin(2 * np.pi * beat * t + phase)) * np.exp(1j * angle)
    top = np.hypot(speed, 2 * np.pi * beat * amplitude)
    vcl = 2 / np.pi * top * ellipe(1 - (speed / top) ** 2)
    expected = {"VCL": vcl, "VSL": speed, "VAP": speed, "LIN": speed / vcl, "STR": 1, "WOB": speed / vcl}
    expected |= {"ALH": 2 * amplitude, "BCF": 2 * beat}
    assert measure_casa(as_values(path), fps, window) == pytest.approx(expected, rel=0.003)


def test_a_circle_and_a_straight_line_with_a_gap():
    turn = 2 * np.pi / 50
    found = measure_casa(as_values(10 * np.exp(1j * turn * np.arange(51))), 50, 5)
    vcl, shrinking = 50 * 20 * np.sin(turn / 2), np.sin(5 * turn / 2) / (5 * np.sin(turn / 2))
    assert [found[name] for name in ("VCL", "VSL", "VAP", "BCF")] == pytest.approx(
        [vcl, 0, shrinking * vcl, 0]
    )
    line = np.arange(30)[:, None] * [0.6, 0.8]
    line[10:14] = np.nan
    expected = dict.fromkeys(("VCL", "VSL", "VAP"), 50) | dict.fromkeys(("LIN", "STR", "WOB"), 1)
    assert measure_casa(line, 50, 5) == pytest.approx(expected | {"ALH": 0, "BCF": 0})
    assert not measure_casa(line[:5], 50, 5)


def test_shares_are_of_the_cells_in_view_and_follow_the_limits(tmp_path):
    passing = [walkers(60, n, n_cells=1, n_frames=15, first_id=10 + n) for n in range(4)]
    passing = [one.assign(**{"t [s]": one["t [s]"] + 1.5 * n}) for n, one in enumerate(passing)]
    tracks = pd.concat([walkers(10, 0, n_cells=1, n_frames=60), *passing])
    results = cellclassify.run(tracks, tmp_path, replace(QUIET, casa=True))
    assert results.casa.progressive.tolist() == [False] + [True] * 4
    assert (results.record.casa.overall.motile, results.record.casa.overall.progressive) == pytest.approx(
        (1, 0.5)
    )
    strict = cellclassify.run(results, tmp_path, replace(QUIET, casa=True, casa_motile_vap=20))
    assert strict.record.casa.overall.motile == pytest.approx(0.5)
    assert (
        cellclassify.run(strict, tmp_path, QUIET).record.casa is None and not (tmp_path / "casa.csv").exists()
    )


def test_zebrafish_sperm_have_the_vap_that_their_authors_give(shared):
    """The authors count no time for a missed frame, so only tracks without one can agree exactly."""
    tracks = cellclassify.read_tracks(shared / "data" / "behaviour" / "zebrafish-sperm.csv")
    theirs = pd.read_csv(shared / "data" / "reference" / "zebrafish-sperm-casa.csv").set_index("track_id")
    ratios, is_whole = [], []
    for track_id, rows in tracks.groupby("track_id"):
        frames = rows["frame"].to_numpy()
        values = np.full((np.ptp(frames) + 1, 2), np.nan)
        values[frames - frames.min()] = np.column_stack([rows["x"], rows["y"]])
        if vap := theirs.VAP_um_s[track_id]:
            ratios.append(measure_casa(values, 33, 5)["VAP"] / vap)
            is_whole.append(len(values) == len(rows))
    assert np.array(ratios)[is_whole] == pytest.approx(1, rel=0.01)
    assert np.median(ratios) == pytest.approx(1, rel=0.03)
