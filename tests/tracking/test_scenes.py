"""Scenes from the random generator, each of which shows one way in which tracking can go wrong."""

import pandas as pd
import pytest

from benchmarks.tracking_scenes import make_scene, score
from cellclassify.io.video import open_array
from cellclassify.settings import Settings
from cellclassify.tracking import track_video

SEEDS = {
    "a cell that falls into halves is not two cells that merge": 338,
    "a cell that leaves is not the one that enters there": 284,
    "slow cells lie on the edge of a spot of light": 220,
    "hollow cells lie under strong vignetting": 477,
    "the broken rim of a hollow cell is one cell": 232,
    "the granules of a turning body are one cell": 1157,
    "granular cells are whole although many are cut by the border": 1063,
    "slow neighbours are no parts of a body": 1763,
    "large cells are chosen although the consecutive frames do not show them": 1541,
    "a faint cell beside a bright one is no halo": 865,
}


@pytest.mark.parametrize("seed", SEEDS.values(), ids=SEEDS)
def test_the_scene_is_tracked_well(seed):
    scene, settings = make_scene(seed), Settings(fps=30)
    recording = track_video(open_array(scene.frames, settings, "scene"), settings, source="scene")
    assert score(scene, pd.DataFrame(recording.tracks)).is_good


def test_faint_cells_that_are_missed_are_counted():
    scene, settings = make_scene(3301), Settings(fps=30)  # One of its two cells has a fifth of the contrast.
    recording = track_video(open_array(scene.frames, settings, "scene"), settings, source="scene")
    missed = 1 - score(scene, pd.DataFrame(recording.tracks)).steps
    assert recording.details["self_check"]["overlooked"] == pytest.approx(missed, abs=0.1)
    assert ("partly_followed" in {warning.code for warning in recording.warnings}) == (missed > 0.2)
