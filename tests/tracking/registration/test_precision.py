"""The centre and the orientation, against known paths."""

import numpy as np
import pytest

from cellclassify.simulate import SYNCHRO, WOBBLER, arrange_scene, simulate_swimmers
from tests.tracking.footage import FPS, assert_followed, eight_bit, film, line, match, track


def test_a_circling_cell_keeps_its_head_across_pieces(tmp_path):
    path = 60 + 50j + 20 * np.exp(1j * np.linspace(0, 8, 450))
    recording = track(tmp_path, eight_bit(film([path], (100, 120))))
    assert_followed(recording, [path])
    rows = recording.tracks
    error = np.angle(np.exp(1j * rows["orientation"]) / np.gradient(path))
    assert np.degrees(np.sqrt(np.mean(error**2))) < 0.3
    assert (rows["orientation"] > -np.pi).all() and (rows["orientation"] <= np.pi).all()
    assert np.median(rows["major"]) == pytest.approx(32, rel=0.05)
    assert np.median(rows["minor"]) == pytest.approx(24, rel=0.05)


def test_a_round_cell_that_turns_keeps_its_centre(tmp_path):
    path = 60 + 50j + 15 * np.exp(1j * np.linspace(0, 3, 150))
    assert_followed(track(tmp_path, eight_bit(film([path], (100, 120), axes=(20, 20)))), [path])


@pytest.mark.parametrize("axes", [(5, 4), (16, 12)])
def test_no_pixel_locking(tmp_path, axes):
    path = line(40 + 40j, 52 + 40j, 200)
    [(_, _, miss)] = match(track(tmp_path, eight_bit(film([path], (80, 100), axes=axes, noise=0.5))), [path])
    assert 2 * abs(np.mean((miss.real - miss.real.mean()) * np.exp(2j * np.pi * path.real))) < 0.01


@pytest.mark.parametrize("appearance_period", [None, 4.0])
def test_flagella_and_a_changing_interior_add_no_oscillation(tmp_path, appearance_period):
    cells = [simulate_swimmers(kind, 1, n_frames=300, seed=3)[0] for kind in (SYNCHRO, WOBBLER)]
    scene = arrange_scene(cells, pixel_size=0.25)
    paths = [(cell.centre / 0.25) @ [1, 1j] for cell in scene.swimmers]
    found = match(track(tmp_path, np.array(list(scene.frames(appearance_period=appearance_period)))), paths)
    assert len(found) == 2
    for index, _, miss in found:
        cell = scene.swimmers[index]
        own = miss * np.exp(-1j * cell.heading)
        own -= np.polyval(np.polyfit(np.arange(300) / FPS, own, 3), np.arange(300) / FPS)
        assert own.std() / np.sqrt(2) < 0.02
        for part in (own.real, own.imag):
            assert 2 * abs(np.mean(part * np.exp(1j * cell.phases[:, 0]))) < 0.01
