"""Cells that enter, leave, touch and cross: no false positions, and no swapped identities."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellclassify.settings.tracking import TrackingSettings
from cellclassify.tracking import track_video
from cellclassify.tracking.link import link_objects
from cellclassify.tracking.objects import Objects
from cellclassify.tracking.pairs import near_pairs
from tests.tracking.footage import assert_followed, eight_bit, film, line, match, save, track

MEETINGS = {
    "cross": [line(25 + 58j, 175 + 62j), line(175 + 62j, 25 + 58j)],
    "graze": [line(25 + 49j, 175 + 49j), line(175 + 71j, 25 + 71j)],
    "bounce": [86 + 60j - np.abs(line(-60, 60)), 114 + 60j + np.abs(line(-60, 60))],
}


@pytest.mark.parametrize("every", [1, 6], ids=["fast film", "slow film"])
@pytest.mark.parametrize("meeting", MEETINGS)
def test_cells_keep_their_identity_through_a_meeting(tmp_path, meeting, every):
    paths = [path[::every] for path in MEETINGS[meeting]]
    recording = track(tmp_path, eight_bit(film(paths, headings=[np.zeros(len(paths[0]))] * 2)))
    found = match(recording, paths)
    assert sorted(index for index, _, _ in found) == [0, 1]
    apart = np.abs(paths[0] - paths[1])
    for _, rows, miss in found:
        assert rows["frame"][[0, -1]].tolist() == [0, len(apart) - 1]
        assert np.abs(miss[rows["contact"] == 0]).max() < 0.3 and np.abs(miss).max() < 4
        assert rows["contact"][apart[rows["frame"]] < 24].all()
        assert not rows["contact"][apart[rows["frame"]] > 48].any()


def test_a_pair_that_never_parts_is_two_cells_in_contact(tmp_path):
    paths = [line(130 + 30j, 160 + 30j), line(160 + 90j, 130 + 90j)]
    paths += [line(30 + 50j, 60 + 50j), line(30 + 75j, 60 + 75j)]
    found = sorted(match(track(tmp_path, eight_bit(film(paths))), paths), key=lambda one: one[0])
    assert [(index, rows["contact"].mean()) for index, rows, _ in found] == [(0, 0), (1, 0), (2, 1), (3, 1)]
    assert all(len(miss) == 120 and np.abs(miss).max() < 1.5 for _, _, miss in found)


def test_a_pair_that_overlaps_throughout_is_never_taken_for_one_cell(tmp_path):
    paths = [line(130 + 30j, 160 + 30j), line(160 + 90j, 130 + 90j)]
    paths += [line(30 + 50j, 60 + 50j), line(30 + 72j, 60 + 72j)]
    recording = track(tmp_path, eight_bit(film(paths)))
    assert_followed(recording, paths[:2])
    assert any("in contact" in text for text in recording.warnings)


def test_the_border_gives_no_false_positions(tmp_path):
    paths = [line(-20 + 60j, 220 + 60j)]
    recording = track(tmp_path, eight_bit(film(paths)))
    [(_, rows, miss)] = match(recording, paths)
    assert np.abs(miss).max() < 0.1
    assert 15 < rows["x_px"].min() < 25 and 175 < rows["x_px"].max() < 185
    assert any("border" in text for text in recording.warnings)


def test_cells_that_move_more_than_their_size_in_a_frame(tmp_path):
    paths = [line(10 + 20j, 390 + 25j, 20), line(380 + 60j, 90 + 55j, 20)]
    assert_followed(track(tmp_path, eight_bit(film(paths, (80, 400), axes=(5, 4)))), paths, jitter=0.04)


def link(positions, area=1e6, max_step=None):
    """For an array of frames by cells: the cells that each track visits."""
    frame, cell = np.indices(positions.shape).reshape(2, -1)
    ones = np.ones(len(frame))
    objects = Objects(frame, positions.ravel(), 10 * ones, 10 * ones, 0 * ones, ones, cell, *[ones < 0] * 3)
    tracks, _ = link_objects(objects, np.arange(len(positions)), area, max_step)
    return [tracks.objects.precision[rows].tolist() for rows in tracks.rows()]


def test_a_course_decides_where_the_nearest_neighbour_is_wrong():
    one_behind_the_other = np.arange(8)[:, None] * 40 + np.array([0, 45 + 8j])
    assert link(one_behind_the_other) == [[0] * 8, [1] * 8]


def test_a_toss_up_is_left_unlinked():
    assert all(len(track) == 1 for track in link(np.array([[-4, 4], [4j, 0.1 - 4j]])))


def test_the_longest_step_can_be_set():
    positions = np.arange(6)[:, None] * np.array([30, 5]) + [0, 200j]
    assert sorted(map(len, link(positions))) == [6, 6]
    assert sorted(map(len, link(positions, max_step=20))) == [1] * 6 + [6]


@pytest.mark.parametrize("seed", range(3))
def test_swimmers_that_step_half_their_spacing_are_linked_and_not_swapped(seed):
    rng = np.random.default_rng(seed)
    headings = rng.uniform(0, 7, 100) + rng.normal(0, 0.15, (30, 100)).cumsum(axis=0)
    steps = rng.uniform(5, 50, 100) * np.exp(1j * headings)
    positions = rng.uniform(0, 1000, (100, 2)) @ [1, 1j] + steps.cumsum(axis=0)
    changes = np.concatenate([np.diff(track) for track in link(positions)])
    assert len(changes) > 0.95 * 29 * 100 and (changes != 0).mean() < 0.003


def test_specks_that_lie_at_random_in_every_frame_make_no_tracks():
    positions = np.random.default_rng(0).uniform(0, 1000, (20, 300, 2)) @ [1, 1j]
    lengths = np.array([len(track) for track in link(positions)])
    assert lengths.max() < 10 and (lengths == 1).sum() > 0.9 * positions.size


@given(st.integers(0, 1000), st.floats(0.5, 30))
def test_near_pairs_are_those_that_brute_force_finds(seed, reach):
    rng = np.random.default_rng(seed)
    frames, points = rng.integers(3, size=(2, 60)), rng.uniform(-40, 40, (2, 60, 2)) @ [1, 1j]
    near = (frames[0][:, None] == frames[1]) & (np.abs(points[0][:, None] - points[1]) <= reach)
    found = near_pairs(frames[0], points[0], frames[1], points[1], reach)
    assert sorted(zip(*found, strict=True)) == sorted(zip(*np.nonzero(near), strict=True))


def test_workers_do_not_change_the_tracks_of_a_slow_film_with_crossings(tmp_path):
    paths = [path[::4] for paths in MEETINGS.values() for path in paths][:4]
    with save(tmp_path, eight_bit(film(paths, (400, 400)))) as video:
        one, three = (track_video(video, TrackingSettings(), source="", workers=n).tracks for n in (1, 3))
    assert len(one["frame"]) and all(np.array_equal(one[name], three[name]) for name in one)


@pytest.mark.parametrize("offset", [3, 8])
def test_cells_that_creep_over_each_other_are_never_followed_as_one(tmp_path, offset):
    # They overlap for several blocks of frames, with no waist between them.
    paths = [line(50 + 40j, 150 + 40j, 700), line(150 + 40j, 50 + 40j, 700) + 1j * offset]
    paths += [line(30 + 95j, 70 + 95j, 700), line(170 + 95j, 130 + 95j, 700)]
    frames = film(paths, headings=[np.zeros(700)] * 4)
    found = match(track(tmp_path, eight_bit(np.minimum(frames, 200))), paths)
    assert {index for index, _, _ in found} == {0, 1, 2, 3}
    for _, rows, miss in found:
        assert np.abs(miss[rows["contact"] == 0]).max(initial=0) < 0.5 and np.abs(miss).max() < 5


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
