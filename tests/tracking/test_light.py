"""Cells are followed through changes of the light, and those changes are named."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellclassify.tracking.frames import Pyramid
from cellclassify.tracking.light import Fading, fit_fading, fit_shadows
from tests.tracking.circling import SHAPE, N, filmed, swimmers
from tests.tracking.footage import (
    assert_followed,
    codes,
    eight_bit,
    film,
    line,
    numbers_in,
    track,
    white_noise,
)

TIME = np.arange(N)[:, None, None]
SPOT = 40 * (1 - np.tanh((np.hypot(*np.mgrid[-100:100, -150:150]) - 80) / 5))


@pytest.mark.parametrize("step", [0.3, 3])
def test_bleaching_cells_are_followed_to_the_end_with_one_contrast(tmp_path, step):
    paths = swimmers(step)
    frames = (film(paths, SHAPE, axes=(8, 6), noise=0) - 50) * 5 * np.exp(-TIME / 45)
    recording = track(tmp_path, (frames + 100 + 4 * white_noise(frames.shape)).astype(np.uint16))
    assert_followed(recording, paths, jitter=0.08)
    assert codes(recording) == {"fading"}
    assert recording.tracks["contrast"] == pytest.approx(np.median(recording.tracks["contrast"]), rel=0.15)


@pytest.mark.parametrize(
    ("step", "relight", "changes"),
    [
        (3, lambda frames: frames * np.where(TIME < 47, 0.2, 1), [47]),
        (0.3, lambda frames: frames * 0.8 + SPOT * (TIME >= 75), [75]),
        (3, lambda frames: frames * 0.8 + SPOT * (TIME >= 75), [75]),
        (0.3, lambda frames: frames * np.where((TIME >= 30) & (TIME < 80), 0.5, 1), [30, 80]),
    ],
    ids=["lamp", "spot, slow cells", "spot", "pulse"],
)
def test_a_sudden_change_is_named_and_breaks_no_track(tmp_path, step, relight, changes):
    paths = swimmers(step)
    recording = track(tmp_path, eight_bit(relight(filmed(paths))))
    assert_followed(recording, paths, jitter=0.2)
    assert recording.details["light_changes"] == changes and codes(recording) == {"light_change"}


def test_flicker_is_neither_a_change_of_light_nor_repeated_frames(tmp_path):
    assert not codes(track(tmp_path, eight_bit(filmed(swimmers(0.3)) * (1 + 0.2 * np.sin(0.9 * TIME)))))


def test_frames_in_which_the_cells_cannot_be_seen_are_named(tmp_path):
    frames = filmed(swimmers(3))
    frames[50:90] = eight_bit(np.random.default_rng(0).normal(50, 3, frames[50:90].shape))
    recording = track(tmp_path, frames)
    [warning] = (warning for warning in recording.warnings if warning.code == "lost_frames")
    assert numbers_in(warning) >= {50, 89}
    assert recording.details["self_check"]["lost"] == pytest.approx(1 / 3, abs=0.01)


def test_two_channels_in_turn_are_named_first(tmp_path):
    frames = filmed(swimmers(1))
    frames[::2] = 200 - frames[::2] // 2
    assert track(tmp_path, frames).warnings[0].code == "alternating_frames"


@given(st.floats(0.005, 0.05), st.integers(0, 10))
def test_the_rate_of_fading_survives_one_wild_frame(rate, wild):
    frames = np.arange(11) * 20.0
    peaks = 300 * np.exp(-rate * frames)
    peaks[wild] *= 5
    assert fit_fading(frames, peaks).rate == pytest.approx(-rate)


def test_peaks_that_only_scatter_are_seldom_taken_for_fading():
    peaks = np.random.default_rng(0).lognormal(5, 0.5, (500, 11))
    assert np.mean([fit_fading(np.arange(11.0), row) != Fading() for row in peaks]) < 0.03


def test_a_moving_shadow_is_divided_out_and_a_large_cell_is_not():
    rows, columns = np.indices(SHAPE)
    light = 1 - 0.25 * np.exp(
        -((np.abs(columns + 1j * rows - line(80 + 100j, 220 + 100j, 11)[:, None, None]) / 60) ** 2)
    )
    clean = 100 + film([line(50 + 60j, 250 + 140j, 11)], SHAPE, axes=(30, 20), noise=1)
    assert fit_shadows(Pyramid(clean)) is None
    without_shadows = fit_shadows(Pyramid(shaded := (clean * light).astype("f4")))
    even = np.array([without_shadows(frame, index) for index, frame in enumerate(shaded)]) / clean
    assert np.abs(even / np.median(even, axis=(1, 2), keepdims=True) - 1).max() < 0.05


def test_a_cell_that_fills_a_tight_crop_is_no_shadow():
    assert fit_shadows(Pyramid(film([line(48 + 50j, 52 + 50j, 11)], (100, 100), axes=(25, 21)))) is None
