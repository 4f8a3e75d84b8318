"""Cells that enter, leave, touch and cross: no false positions, and no swapped identities."""

import numpy as np
import pytest

from cellclassify.settings.groups import TrackingSettings
from cellclassify.tracking import track_video
from tests.tracking.footage import all_codes, assert_followed, eight_bit, film, line, match, save, track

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
    assert "left_out_in_contact" in all_codes(recording)


def test_workers_do_not_change_the_tracks_of_a_slow_film_with_crossings(tmp_path):
    paths = [path[::4] for paths in MEETINGS.values() for path in paths][:4]
    with save(tmp_path, eight_bit(film(paths, (400, 400)))) as video:
        one, three = (track_video(video, TrackingSettings(), source="", workers=n).tracks for n in (1, 3))
    assert len(one["frame"]) and all(np.array_equal(one[name], three[name]) for name in one)


def test_cells_that_creep_over_each_other_are_never_followed_as_one(tmp_path):
    # They overlap for several blocks of frames, with no waist between them.
    paths = [line(50 + 40j, 150 + 40j, 700), line(150 + 40j, 50 + 40j, 700) + 3j]
    paths += [line(30 + 95j, 70 + 95j, 700), line(170 + 95j, 130 + 95j, 700)]
    frames = film(paths, headings=[np.zeros(700)] * 4)
    found = match(track(tmp_path, eight_bit(np.minimum(frames, 200))), paths)
    assert {index for index, _, _ in found} == {0, 1, 2, 3}
    for _, rows, miss in found:
        assert np.abs(miss[rows["contact"] == 0]).max(initial=0) < 0.5 and np.abs(miss).max() < 5
