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
    "a slow cell on the edge of a spot leaves no imprint in the spot": 1176,
    "a template that was cut from two cells is replaced": 3245,
    "a template that was cut from a cell and debris is replaced": 1318,
    "faint cells that only a coarser level shows are tracked": 1564,
    "a faint cell that the consecutive frames do not show is tracked": 1816,
    "the faint blocks of a codec are no cells": 3413,
    "a template that sticks to debris is dropped": 275238528,
    "cells that happen to lie close together are no body": 275238375,
    "faint cells swim although their steps are smaller than the noise": 695179803,
    "no trace of a moving shadow hides a noisy cell": 6235,
}


def track_scene(seed):
    scene, settings = make_scene(seed), Settings(fps=30)
    recording = track_video(open_array(scene.frames, settings, "scene"), settings, source="scene")
    return recording, score(scene, pd.DataFrame(recording.tracks))


@pytest.mark.parametrize("seed", SEEDS.values(), ids=SEEDS)
def test_the_scene_is_tracked_well(seed):
    assert track_scene(seed)[1].is_good


def test_faint_cells_that_are_missed_are_counted():
    recording, result = track_scene(1462)  # One of its two cells has a fifth of the contrast.
    missed = 1 - result.steps
    assert recording.details["self_check"]["overlooked"] == pytest.approx(missed, abs=0.1)
    assert ("partly_followed" in {warning.code for warning in recording.warnings}) == (missed > 0.2)


def test_cells_that_run_into_each_other_are_not_reported_as_lost():
    recording, result = track_scene(5640)
    assert result.is_good and recording.details["detections_left_out"]["in_contact"] > 6
    assert recording.details["self_check"]["lost"] < 0.1
