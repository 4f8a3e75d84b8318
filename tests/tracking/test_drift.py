"""Jumps, drift and shaking of the stage are noticed, and are not confused with what the cells do."""

import numpy as np
import pytest

from cellclassify.tracking.detections import Detections, Tracks
from cellclassify.tracking.drift import StageMotion, find_jumps
from tests.tracking.circling import DIRT, SHAPE, STARTS, N, filmed, swimmers
from tests.tracking.footage import FPS, assert_followed, codes, eight_bit, film, line, match, track


@pytest.mark.parametrize(("step", "jump"), [(0.3, 3), (0.3, -12 + 20j), (3, 25 - 9j)])
def test_a_stage_jump_is_named_marked_and_taken_out(tmp_path, step, jump):
    paths, shift = swimmers(step), np.where(np.arange(N) >= 70, jump, 0)
    recording = track(tmp_path, filmed(paths, shift))
    assert_followed(recording, [path + shift for path in paths], jitter=0.06)
    assert codes(recording) == {"stage_jump"} and recording.details["jumps"] == [70]
    for index, rows, _ in match(recording, paths):
        assert rows["frame"][rows["wild"] == 1].tolist() == [70]
        assert np.abs(rows["x"] + 1j * rows["y"] - paths[index]).max() < 0.5 + step


def test_a_knock_over_three_frames_is_a_jump_and_no_change_of_pace(tmp_path):
    paths, shift = swimmers(0.3), 10j * np.clip((np.arange(N) - 60) / 3, 0, 1)
    recording = track(tmp_path, filmed(paths, shift))
    assert_followed(recording, [path + shift for path in paths], jitter=0.06)
    assert codes(recording) == {"stage_jump"} and recording.details["jumps"] == [61, 62, 63]


@pytest.mark.parametrize(
    ("remove", "dirt_axes"), [(True, (1.5, 1.5)), (False, (7, 6))], ids=["specks", "cells"]
)
def test_drift_is_measured_from_still_things_and_removed_on_request(tmp_path, remove, dirt_axes):
    paths, shift = swimmers(0.3), (0.08 - 0.05j) * np.arange(N)
    recording = track(tmp_path, filmed(paths, shift, dirt_axes), remove_drift=remove)
    paths += [np.full(N, place) for place in DIRT if dirt_axes == (7, 6)]  # They could be dead cells.
    assert_followed(recording, [path + shift for path in paths], jitter=0.06)
    assert "drift" in codes(recording)
    assert recording.details["drift"] == pytest.approx([0.08 * FPS, -0.05 * FPS], rel=0.03)
    for index, rows, _ in match(recording, paths):
        assert np.abs(rows["x"] + 1j * rows["y"] - paths[index] - shift * (not remove)).max() < 0.5


def test_still_dirt_and_circling_cells_are_no_drift(tmp_path):
    recording = track(tmp_path, filmed(swimmers(0.3), 0, (3, 3)), remove_drift=True)
    assert recording.details["drift"] is None and codes(recording) == {"no_drift"}


def test_cells_that_all_glide_alike_are_kept_and_questioned(tmp_path):
    paths = [start + 0.25 * np.arange(N) for start in STARTS]
    recording = track(tmp_path, filmed(paths))
    assert_followed(recording, paths)
    assert codes(recording) == {"drift"}


def test_a_shaking_camera_is_named(tmp_path):
    shift = np.random.default_rng(0).normal(0, 1.5, (N, 2)) @ [1, 1j]
    assert "stage_moves" in codes(track(tmp_path, filmed(swimmers(3), shift, (1.5, 1.5))))


def test_a_wandering_shadow_is_no_cell(tmp_path):
    paths, (rows, columns) = swimmers(3), np.indices(SHAPE, sparse=True)
    across, down = columns - np.linspace(80, 220, N)[:, None, None], rows - 100
    shadow = 40 * np.exp(-((across / 45) ** 2)) * np.exp(-((down / 45) ** 2))
    recording = track(tmp_path, eight_bit(filmed(paths) - shadow))
    assert_followed(recording, paths, jitter=0.15)


def test_a_flow_that_only_some_intervals_show_is_a_drift_and_no_moving_view():
    steps = np.array([4, np.nan, 4.1, 0, np.nan, np.nan, 3.9, np.nan, 4, np.nan], complex)
    motion = StageMotion(np.arange(0, 110, 10), steps)
    assert motion.drift == pytest.approx(0.4) and not motion.unexplained(np.zeros(110)).any()


def test_a_few_fast_cells_that_leave_and_enter_are_no_jump():
    places = np.array(
        [[20, 100j], [50, 30 + 100j], [150 + 50j, 130 + 160j], [180 + 50j, 160 + 160j]]
    ).T.ravel()
    ones, no = np.ones(8), np.zeros(8, bool)
    found = Detections(np.tile(np.arange(4), 2), places, ones, ones, ones, ones, ones, no, no, no)
    tracks = Tracks(found, np.full(4, 2))
    assert not find_jumps(tracks, np.arange(4), area=200**2).shifts
    assert list(find_jumps(tracks, np.arange(4), area=20_000**2).shifts) == [2]


def test_the_jump_of_a_single_cell_is_named(tmp_path):
    path = line(40 + 40j, 52 + 40j, 60) + 5j * (np.arange(60) >= 30)
    recording = track(tmp_path, eight_bit(film([path], (80, 100), axes=(8, 6), headings=[np.zeros(60)])))
    assert codes(recording) == {"stage_jump"} and recording.details["jumps"] == [30]


@pytest.mark.parametrize("n_cells", [40, 65, 121, 500])
def test_a_jump_is_found_among_any_number_of_cells(n_cells):
    rng, frames = np.random.default_rng(n_cells), np.arange(20)
    steps = rng.normal(0, 0.2, (n_cells, len(frames), 2)) @ [1, 1j]
    places = rng.uniform(0, 2000, (n_cells, 1, 2)) @ [1, 1j] + steps.cumsum(axis=1)
    places[: int(0.8 * n_cells), 10:] += 6 + 3j  # The others are stuck to something that did not move.
    places = rng.permutation(places).ravel()
    ones, no = np.ones(len(places)), np.zeros(len(places), bool)
    found = Detections(np.tile(frames, n_cells), places, ones, ones, ones, ones, ones, no, no, no)
    jumps = find_jumps(Tracks(found, np.full(n_cells, len(frames))), frames, area=2000**2)
    assert jumps.shifts == {10: pytest.approx(6 + 3j, abs=0.2)}
