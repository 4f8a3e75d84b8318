"""Links follow a cell's course, and a doubtful link is not made."""

import numpy as np
import pytest

from cellclassify.tracking.detections import Detections
from cellclassify.tracking.linking.links import link_detections
from tests.tracking.footage import assert_followed, eight_bit, film, line, track


def test_cells_that_move_more_than_their_size_in_a_frame(tmp_path):
    paths = [line(10 + 20j, 390 + 25j, 20), line(380 + 60j, 90 + 55j, 20)]
    assert_followed(track(tmp_path, eight_bit(film(paths, (80, 400), axes=(5, 4)))), paths, jitter=0.04)


def link(positions, area=1e6, max_step=None):
    """For an array of frames by cells: the cells that each track visits."""
    frame, cell = np.indices(positions.shape).reshape(2, -1)
    ones = np.ones(len(frame))
    objects = Detections(
        frame, positions.ravel(), 10 * ones, 10 * ones, 0 * ones, ones, cell / 1e6, *[ones < 0] * 3
    )
    tracks, _ = link_detections(objects, np.arange(len(positions)), area, max_step)
    return [(tracks.detections.precision[rows] * 1e6).round().tolist() for rows in tracks.rows()]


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
