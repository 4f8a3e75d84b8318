"""Filtering drops what the border cuts, and keeps small cells."""

import cv2
import numpy as np
import pytest

from tests.tracking.circling import DIRT, SHAPE, N, filmed, swimmers
from tests.tracking.footage import all_codes, assert_followed, codes, eight_bit, film, line, match, track


def test_the_border_gives_no_false_positions(tmp_path):
    paths = [line(-20 + 60j, 220 + 60j)]
    recording = track(tmp_path, eight_bit(film(paths)))
    [(_, rows, miss)] = match(recording, paths)
    assert np.abs(miss).max() < 0.1
    assert 15 < rows["x_px"].min() < 25 and 175 < rows["x_px"].max() < 185
    assert "left_out_at_border" in all_codes(recording)


def test_a_small_cell_beside_a_large_one_is_no_appendage(tmp_path):
    large = [line(40 + 30j, 60 + 30j), line(150 + 90j, 130 + 90j), line(150 + 30j, 170 + 35j)]
    small = [line(45 + 62j, 58 + 63j)]
    frames = film(large) + film(small, axes=(9, 7), noise=0) - 50
    assert sorted(index for index, _, _ in match(track(tmp_path, eight_bit(frames)), large + small)) == [
        0,
        1,
        2,
        3,
    ]


@pytest.mark.parametrize("step", [0.3, 3])
def test_still_lookalikes_are_kept_with_the_same_contrast_and_specks_are_not(tmp_path, step):
    paths, dead = swimmers(step), [np.full(N, place) for place in DIRT]
    frames = filmed(paths, dirt_axes=(8, 6))
    frames[:, 180:183, 40:43] = 190
    recording = track(tmp_path, frames)
    assert_followed(recording, paths + dead, jitter=0.06)
    assert not codes(recording)
    contrast = np.array([rows["contrast"].mean() for _, rows in recording.cells()])
    assert contrast == pytest.approx(np.median(contrast), rel=0.05) and 100 < contrast[0] < 140


def test_a_cell_that_stops_for_good_keeps_its_track(tmp_path):
    paths = swimmers(3)[:2] + swimmers(3, np.minimum(np.arange(N), 30))[2:]
    frames = 255 - eight_bit(film(paths, SHAPE, axes=(7, 7), spot=0))
    recording = track(tmp_path, frames)
    assert_followed(recording, paths, jitter=0.06)
    assert recording.tracks["contrast"] == pytest.approx(-140, rel=0.15)  # The edge is soft.


def test_the_letters_of_a_scale_bar_are_no_cells(tmp_path):
    frames = filmed(paths := swimmers(3))
    for frame in frames:
        cv2.putText(frame, "20 um", (20, 190), 0, 0.6, 190, 2, cv2.LINE_AA)
    assert_followed(track(tmp_path, frames), paths, jitter=0.06)


def test_still_things_that_are_fainter_than_every_swimmer_are_dirt_and_are_counted(tmp_path):
    paths, still = swimmers(3), [np.full(N, place) for place in DIRT]
    frames = film(paths, SHAPE, axes=(8, 6)) + 0.65 * (film(still, SHAPE, axes=(8, 6), noise=0) - 50)
    recording = track(tmp_path, eight_bit(frames))
    assert_followed(recording, paths, jitter=0.06)
    assert recording.details["detections_left_out"]["still"] == 5 * N and "left_out_still" in all_codes(
        recording
    )
