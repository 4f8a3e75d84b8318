"""From a drawn video to the comparison: the measured axis gives what the true heading would."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from cellclassify.features.orientation import compare_orientation
from cellclassify.io.video import open_video
from cellclassify.io.video.write import write_tiff
from cellclassify.settings import Settings
from cellclassify.simulate import SYNCHRO, WOBBLER, Swimmer, arrange_scene, simulate_swimmers
from cellclassify.tracking import track_video

N_FRAMES = 500


def check_against_truth(swimmer, path):
    """Film the swimmer, and return its axis error against V(t)."""
    scene = arrange_scene([swimmer], pixel_size=0.3)
    write_tiff(path, scene.frames(), scene.n_frames, scene.fps, scene.pixel_size)
    with open_video(path) as video:
        recording = track_video(video, Settings(), source=path.name)
    assert len(recording.tracks["frame"]) == N_FRAMES
    truth = {"x": swimmer.centre[:, 0], "y": swimmer.centre[:, 1], "orientation": swimmer.heading}
    off = np.arcsin(np.abs(np.sin(recording.tracks["orientation"] - swimmer.heading)))
    assert np.degrees(np.median(off)) < 2

    measured = compare_orientation(recording, Settings()).cells
    expected = compare_orientation(replace(recording, tracks=recording.tracks | truth), Settings()).cells
    assert measured["n_compared"] > 100
    for name in ("axis_error_deg", "bias_deg"):
        assert measured[name] == pytest.approx(expected[name], abs=2)
    return measured["axis_error_deg"][0]


@pytest.mark.parametrize("population", [SYNCHRO, WOBBLER], ids=["synchro", "wobbler"])
def test_simulated_swimmer(population, tmp_path):
    (swimmer,) = simulate_swimmers(population, 1, n_frames=N_FRAMES)
    assert check_against_truth(swimmer, tmp_path / "cell.tif") < 30


def test_real_path_replayed_forwards_and_sideways(shared, tmp_path):
    path = np.loadtxt(shared / "data/synchros/S2.txt", skiprows=1)[:N_FRAMES, 1:]
    heading = np.angle(gaussian_filter1d(path, 100, axis=0, order=1) @ [1, 1j])
    forwards, sideways = (
        check_against_truth(Swimmer.on_path(path, 500, heading=heading + turn), tmp_path / f"{turn}.tif")
        for turn in (0, np.pi / 2)
    )
    assert forwards < 25
    assert sideways > 65
