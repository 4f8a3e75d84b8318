"""Filtering drops what the border cuts, and keeps small cells."""

import numpy as np

from tests.tracking.footage import all_codes, eight_bit, film, line, match, track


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
