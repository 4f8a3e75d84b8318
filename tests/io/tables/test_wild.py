"""A step that no cell can have made is marked, and a cell's own fast steps are not."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellclassify.io.tables import recordings_from_frame
from cellclassify.settings.groups import TableSettings


def wild_frames(path, frames=None, **settings):
    frames = range(len(path)) if frames is None else frames
    table = pd.DataFrame({"frame": frames, "x [um]": path[:, 0], "y [um]": path[:, 1]})
    (recording,) = recordings_from_frame(table, TableSettings(fps=10, **settings))
    marked = recording.tracks["frame"][np.flatnonzero(recording.tracks.get("wild", []))].tolist()
    assert bool(marked) == any(warning.code == "wild_steps" for warning in recording.warnings)
    assert np.array_equal(recording.tracks["x"], path[:, 0])
    return marked


def walk(count, seed=0):
    return np.random.default_rng(seed).normal(size=(count, 2)).cumsum(axis=0)


@given(st.integers(12, 500), st.floats(0, 1), st.integers(0, 99), st.floats(1e-3, 1e3))
def test_a_jump_or_a_stray_point_anywhere_and_at_any_scale(count, where, seed, scale):
    path, place = walk(count, seed), 1 + int(where * (count - 2))
    assert wild_frames(path * scale) == []
    jump, stray = path.copy(), path.copy()
    jump[place:] += 30
    stray[place] += 30
    assert wild_frames(jump * scale) == [place]
    assert wild_frames(stray * scale) == [place, place + 1][: count - place]
    assert wild_frames(stray * scale, keep_wild=True) == []


def test_stray_points_close_together():
    path = walk(200)
    path[[50, 52, 53]] += [[90], [-70], [120]]
    assert wild_frames(path) == [50, 51, 52, 53, 54]


@pytest.mark.parametrize("dash", [[20] * 4, [3, 8, 20, 8, 3]])
def test_a_dash_after_a_rest_is_kept(dash):
    steps = np.diff(walk(300), axis=0)
    steps[100 : 100 + len(dash), 0] += dash
    assert wild_frames(steps.cumsum(axis=0)) == []


def test_a_step_over_a_gap_and_a_flicker_of_whole_pixels_are_kept():
    frames = np.r_[0:50, 150:200]
    assert wild_frames(np.c_[frames, frames] + walk(100) / 10, frames) == []
    assert wild_frames(np.c_[np.isin(np.arange(200), [20, 90]) + 40.0, np.full(200, 7)]) == []
