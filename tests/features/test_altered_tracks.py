"""Positions that another program has smoothed, rounded or repeated are named, and raw ones are not."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from cellclassify.features import analyse_cells
from cellclassify.features.alterations import find_alteration, grid_pitch
from cellclassify.settings.groups import AnalysisSettings
from tests.features.paths import brownian, swimmer


def swimmers(noise=0.1, **options):
    return [swimmer(600, 500, **{"speed": 100} | options, noise=noise, seed=seed) for seed in range(8)]


ALTERATIONS = {
    **{f"mean of {n}": (lambda x, n=n: uniform_filter1d(x, n, axis=0), "smoothed") for n in (2, 3, 5)},
    "binomial": (lambda x: (x[:-2] + 2 * x[1:-1] + x[2:]) / 4, "smoothed"),
    "whole pixels": (np.round, "rounded"),
    "pixels of 0.65": (lambda x: np.round(np.round(x / 0.65) * 0.65, 4), "rounded"),
    "twice": (lambda x: np.repeat(x, 2, axis=0), "repeated"),
    "25 to 30 fps": (lambda x: x[np.arange(700) * 5 // 6], "repeated"),
    "three decimals": (lambda x: np.round(x, 3), None),
    "none": (lambda x: x, None),
}


@pytest.mark.parametrize("name", ALTERATIONS)
def test_each_alteration_is_recognised(name):
    alter, expected = ALTERATIONS[name]
    assert find_alteration([alter(path) for path in swimmers()]) == expected


@pytest.mark.parametrize("name", ["mean of 3", "whole pixels", "twice", "none"])
def test_each_kind_of_alteration_has_its_warning(recording, name):
    alter, expected = ALTERATIONS[name]
    film = recording([alter(path) for path in swimmers()], 500)
    codes = [one.code for one in analyse_cells([film], AnalysisSettings(model="free")).warnings]
    assert [code for code in codes if code.endswith("_tracks")] == [f"{expected}_tracks"] * bool(expected)


@pytest.mark.parametrize("noise", [0, 0.002, 0.05])
@pytest.mark.parametrize("beat", [0, 30, 60, 110])
def test_raw_tracks_pass_whatever_their_beat_and_noise(noise, beat):
    assert (
        find_alteration(swimmers(noise, speed=5, beat=beat, amplitude=0.1 * bool(beat), overtone=0.5)) is None
    )


def test_motion_blur_and_cells_that_stop_are_no_alteration():
    blurred = [gaussian_filter1d(brownian(6000, 300, seed=seed), 2, axis=0)[::10] for seed in range(8)]
    stopping = [(np.diff(x, axis=0) * (np.arange(599)[:, None] % 60 < 20)).cumsum(axis=0) for x in swimmers()]
    assert find_alteration(blurred) is None and find_alteration(stopping) is None


def test_the_crossing_of_pixels_is_no_beat(recording):
    paths = [np.round(swimmer(2000, 500, speed=100, wandering=0.02, noise=0.05, seed=s)) for s in range(8)]
    assert grid_pitch(paths[0]) == 1
    cells = analyse_cells([recording(paths, 500)], AnalysisSettings(model="free")).cells
    assert cells["beat_frequency"].isna().all()
    np.testing.assert_allclose(cells["speed"], 100, rtol=0.05)


@pytest.mark.parametrize("shape", [(420, 2), (810, 1)])
def test_the_least_noise_that_is_judged_does_not_look_smoothed(shape):
    assert not any(find_alteration([noise]) for noise in np.random.default_rng(0).normal(size=(300, *shape)))
