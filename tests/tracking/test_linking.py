"""Cells that enter, leave, touch and cross: no false positions, and no swapped identities."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellclassify.tracking.link import NONE, link_frames
from cellclassify.tracking.outline import Blobs
from cellclassify.tracking.pairs import near_pairs
from tests.tracking.footage import assert_followed, eight_bit, film, line, match, track

MEETINGS = {
    "cross": [line(25 + 58j, 175 + 62j), line(175 + 62j, 25 + 58j)],
    "graze": [line(25 + 49j, 175 + 49j), line(175 + 71j, 25 + 71j)],
    "bounce": [86 + 60j - np.abs(line(-60, 60)), 114 + 60j + np.abs(line(-60, 60))],
}


@pytest.mark.parametrize("meeting", MEETINGS)
def test_contact_ends_both_tracks(tmp_path, meeting):
    paths = MEETINGS[meeting]
    recording = track(tmp_path, eight_bit(film(paths, headings=[np.zeros(120)] * 2)))
    found = match(recording, paths)
    assert sorted(index for index, _, _ in found) == [0, 0, 1, 1]
    assert all(np.abs(miss).max() < 0.3 for _, _, miss in found)
    assert recording.details["detections_left_out"]["in_contact"] > 0


def test_a_pair_that_never_parts_is_no_cell(tmp_path):
    singles = [line(130 + 30j, 160 + 30j), line(160 + 90j, 130 + 90j)]
    recording = track(
        tmp_path, eight_bit(film([*singles, line(30 + 50j, 60 + 50j), line(30 + 72j, 60 + 72j)]))
    )
    assert_followed(recording, singles)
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


def blobs_at(positions):
    """From an array of frames by cells."""
    frame = np.repeat(np.arange(len(positions)), positions.shape[1])
    ones = np.ones(len(frame))
    return Blobs(frame, positions.ravel(), 10 * ones, 10 * ones, 0 * ones, ones, ones == 0)


def test_the_assignment_is_optimal_where_the_nearest_neighbour_is_wrong():
    links = link_frames(blobs_at(np.array([[0, 6], [4, 9.9]], complex)), np.arange(2), 10)
    assert links.next[:2].tolist() == [2, 3]


def test_a_toss_up_is_left_unlinked():
    links = link_frames(blobs_at(np.array([[-4, 4], [4j, 0.1 - 4j]])), np.arange(2), 10)
    assert (links.next == NONE).all()


def test_thousands_of_specks_are_linked_one_to_one():
    positions = np.random.default_rng(0).uniform(0, 1000, (8, 5000, 2)) @ [1, 1j]
    links = link_frames(blobs_at(positions), np.arange(8), 10)
    linked = np.flatnonzero(links.next != NONE)
    assert len(linked) and (links.previous[links.next[linked]] == linked).all()


@given(st.integers(0, 1000), st.floats(0.5, 30))
def test_near_pairs_are_those_that_brute_force_finds(seed, reach):
    rng = np.random.default_rng(seed)
    frames, points = rng.integers(3, size=(2, 60)), rng.uniform(-40, 40, (2, 60, 2)) @ [1, 1j]
    near = (frames[0][:, None] == frames[1]) & (np.abs(points[0][:, None] - points[1]) <= reach)
    found = near_pairs(frames[0], points[0], frames[1], points[1], reach)
    assert sorted(zip(*found, strict=True)) == sorted(zip(*np.nonzero(near), strict=True))
