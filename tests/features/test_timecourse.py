"""Time courses, shared changes and common motion, for cells whose speed and heading are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellclassify import Settings
from cellclassify.features import AnalysisSummary
from cellclassify.features.timecourse import _weighted_medians, follow_cells
from tests.features.paths import swimmer

FPS = 20
T = np.arange(200) / FPS  # The recordings begin at frame 7.
SUMMARY = AnalysisSummary(FPS, "um", {}, coordinates=("x", "y"))


def paths(count, factor=1.0, seed=0):
    """Cells of 20 to 40 µm/s, whose steps are all scaled by a factor for each frame."""
    found = []
    for n, speed in enumerate(np.linspace(20, 40, count)):
        steps = np.diff(swimmer(201, FPS, speed=speed, seed=[seed, n]), axis=0)
        noise = np.random.default_rng([seed, n]).lognormal(0, 0.1, 200)
        found.append((steps * np.roll(factor * noise, 1)[:, None]).cumsum(axis=0))
    return found


def follow(recording, tracks, stimulus=None, **columns):
    ids = np.arange(len(tracks))
    cells = {"track_id": ids, "cell_id": ids, "speed": 1.0, "motile": True, "position_noise": 0.0}
    cells |= {"source": "cells.csv", "is_cell": True, "roll_frequency": np.nan} | columns
    return follow_cells(
        recording(tracks, FPS), pd.DataFrame(cells), SUMMARY, replace(Settings(), stimulus=stimulus)
    )


@settings(max_examples=10)
@given(st.integers(20, 180), st.sampled_from([0.2, 0.6, 2.0]))
def test_a_step_is_found_with_its_frame_and_its_size(recording, frame, ratio):
    (change,) = follow(recording, paths(16, np.where(np.arange(200) < frame, 1, ratio), frame)).changes
    assert change.t == pytest.approx((7 + frame) / FPS, abs=1.1 / FPS)
    assert (change.ratio, change.speed_before) == pytest.approx((ratio, 30), rel=0.1)
    assert not change.is_gradual


def test_a_brief_dip_is_two_changes_and_a_slow_decline_is_one(recording):
    dip = follow(recording, paths(20, np.where((T >= 4) & (T < 4.5), 0.3, 1))).changes
    assert [one.t for one in dip] == pytest.approx([4.35, 4.85], abs=0.06)
    (decline,) = follow(recording, paths(20, 1 - T / 20)).changes
    assert decline.is_gradual and 0.45 < decline.ratio < 0.6


def test_a_change_is_found_beside_tracks_that_do_not_swim(recording):
    tracks = [np.zeros((200, 2)), *paths(16, np.where(T < 5, 1, 0.5))]
    (change,) = follow(recording, tracks, motile=[False] + [True] * 16).changes
    assert change.ratio == pytest.approx(0.5, rel=0.1)


def test_fast_cells_that_leave_lower_the_speed_and_make_no_change(recording):
    course = follow(recording, [path[: 200 - 5 * n] for n, path in enumerate(paths(30))])
    assert course.timecourse.speed.iloc[-1] < 0.75 * course.timecourse.speed.iloc[0]
    assert not course.changes and course.timecourse.relative_speed.to_numpy() == pytest.approx(1, rel=0.12)


def test_the_course_counts_cells_in_view_and_no_bin_spans_the_stimulus(recording):
    still, east = np.zeros((200, 2)), T[:, None] * [30, 0]
    stops = np.minimum(T, 4.07)[:, None] * [0, 10]
    kinds = {"motile": [True, True, True, False, False], "is_cell": [True] * 4 + [False]}
    table = follow(recording, [east, east[:82], stops, still, still], 4.45, **kinds).timecourse
    before, after = table[table.t < 4.45].iloc[:-1], table[table.t > 4.45]
    expected = [4, 30, 3 / 4, 5**0.5 / 3, np.arctan2(1, 2)]
    assert len(table) == 40 and np.allclose(before.iloc[:, 2:7], expected)
    assert np.allclose(after[["n_cells", "motile"]], [3, 1 / 3])


@pytest.mark.parametrize(
    ("flow", "is_one_way"), [(0 * T, False), (45 * T, True), (40 * np.sin(2 * np.pi * 0.4 * T), True)]
)
def test_cells_that_are_carried_along_go_one_way(recording, flow, is_one_way):
    tracks = [path + flow[:, None] * [0.6, 0.8] for path in paths(25)]
    assert follow(recording, tracks).is_one_way == is_one_way
    assert not follow(recording, tracks, cell_id=0).is_one_way  # Pieces of one cell are no evidence.


def test_tracks_that_all_begin_at_the_origin_do_not_go_one_way(recording):
    headings = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    tracks = [30 * T[:, None] * [np.cos(heading), np.sin(heading)] for heading in headings]
    assert not follow(recording, tracks).is_one_way


@pytest.mark.parametrize("turning", [0, 0.15])
def test_cells_in_a_dish_that_is_turned_go_the_way_of_their_neighbours(recording, turning):
    places = np.random.default_rng(0).uniform(-1000, 1000, (40, 2))
    turn = np.exp(1j * turning * np.sin(T))
    tracks = [(path + place) @ [1, 1j] * turn for path, place in zip(paths(40), places, strict=True)]
    assert follow(recording, [np.c_[z.real, z.imag] for z in tracks]).is_one_way == bool(turning)


@given(st.integers(0, 999), st.integers(1, 5))
def test_a_weighted_median_is_that_of_the_repeated_values(seed, n_rows):
    rng = np.random.default_rng(seed)
    counts = rng.integers(0, 3, (n_rows, 6))
    values = np.where(counts, rng.normal(size=counts.shape), np.nan)
    expected = [pd.Series(np.repeat(*column)).median() for column in zip(values.T, counts.T, strict=True)]
    np.testing.assert_allclose(_weighted_medians(values, counts), expected)


def test_cells_that_roll_in_step_make_no_change(recording):
    tracks = paths(20, 1 + 0.4 * np.exp(-T) * np.cos(2 * np.pi * T))
    assert follow(recording, tracks).changes
    assert not follow(recording, tracks, roll_frequency=[1.0] * 8 + [np.nan] * 12).changes


def test_a_long_recording_with_fewer_steps_gives_the_same_course(recording, monkeypatch):
    tracks = paths(16, np.where(np.arange(200) < 100, 1, 0.5))
    whole = follow(recording, tracks)
    monkeypatch.setattr("cellclassify.features.steps._MOST_STEPS", 100)
    monkeypatch.setattr("cellclassify.features.steps._FEWEST_MOMENTS", 80)
    thinned = follow(recording, tracks)
    assert not thinned.timecourse.equals(whole.timecourse)
    pd.testing.assert_frame_equal(
        *(one.timecourse[["t", "n_cells", "speed"]] for one in (thinned, whole)), rtol=0.15
    )
    assert thinned.directions.duration.to_numpy() == pytest.approx(whole.directions.duration, abs=0.11)
    assert [one.t for one in thinned.changes] == pytest.approx([whole.changes[0].t], abs=0.11)
