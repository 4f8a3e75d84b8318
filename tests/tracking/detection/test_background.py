"""Footage as labs have it gives the tracks of clean footage."""

import cv2
import numpy as np
import pytest

from tests.tracking.footage import (
    FPS,
    assert_followed,
    assert_no_cells,
    eight_bit,
    film,
    line,
    match,
    track,
    white_noise,
)

TIME = np.arange(120) / FPS
PATHS = [line(40 + 35j, 150 + 42j), 120 + 88j + 0.3 * np.sin(2 * np.pi * 50 * TIME) - 4 * TIME]
HEADINGS = [np.full(120, np.angle(110 + 7j)), np.full(120, np.pi)]
FLICKER = 1 + 0.2 * np.sin(2 * np.pi * 100 * TIME)[:, None, None]
VIGNETTE = 1 - 0.4 * np.linspace(-1, 1, 200) ** 2


@pytest.fixture(scope="module")
def clean():
    return film(PATHS, headings=HEADINGS)


def with_dirt(frames):
    """A speck much smaller than a cell, a wall, and a burnt-in scale bar that does not flicker."""
    dirt = np.zeros(frames.shape[1:], np.float32)
    cv2.circle(dirt, (45, 85), 6, 150, -1)
    dirt[:, 188:193] = 150
    frames = (frames + cv2.GaussianBlur(dirt, (0, 0), 1)) * FLICKER
    frames[:, 110:116, 10:80] = 255
    return frames


APPEARANCES = {
    "8 bit": eight_bit,
    "dark cells": lambda f: eight_bit(255 - f),
    "12 bit in 16": lambda f: (16 * f).astype(np.uint16),
    "16 bit with an offset": lambda f: (20_000 + 50 * f).astype(np.uint16),
    "signed": lambda f: (20 * f - 2000).astype(np.int16),
    "tiny floats about zero": lambda f: (f - 50) * np.float32(1e-6),
    "doubles with a dead pixel": lambda f: np.where(
        np.arange(f[0].size).reshape(f[0].shape) == 5, np.nan, f / 255.0
    ),
    "dark field": lambda f: eight_bit(f - 60),
    "flicker": lambda f: eight_bit(f * FLICKER),
    "flicker that saturates": lambda f: eight_bit(1.3 * f * FLICKER),
    "dirt": lambda f: eight_bit(with_dirt(f)),
}


@pytest.mark.parametrize("appearance", APPEARANCES)
def test_a_swimmer_and_a_nearly_still_cell_are_followed(tmp_path, clean, appearance):
    recording = track(tmp_path, APPEARANCES[appearance](clean))
    assert_followed(recording, PATHS)
    assert recording.details["polarity"] == ("dark" if appearance == "dark cells" else "bright")


def test_vignetting_does_not_move_the_centre(tmp_path, clean):
    found = match(track(tmp_path, eight_bit((255 - clean) * VIGNETTE)), PATHS)
    assert [len(miss) for _, _, miss in found] == [120, 120]
    assert all(np.diff(miss).std() / 2 < 0.02 and np.abs(miss).max() < 0.15 for _, _, miss in found)


def test_blank_frames_stay_gaps_in_unbroken_tracks(tmp_path, clean):
    frames = eight_bit(clean)
    frames[[0, 6, 50, 51, 52]], frames[90] = 0, 255
    found = match(track(tmp_path, frames), PATHS)
    assert len(found) == 2
    for _, rows, miss in found:
        assert set(range(120)) - set(rows["frame"]) == {0, 6, 50, 51, 52, 90}
        assert miss.std() < 0.03


@pytest.mark.parametrize("size", [None, 10])
@pytest.mark.parametrize("kind", ["blank", "noise", "photons", "dirt"])
def test_a_video_without_cells_gives_a_warning_and_no_tracks(tmp_path, kind, size):
    rng = np.random.default_rng(1)
    noise = 50 + 7 * white_noise((120, 120, 200))
    frames = {
        "blank": lambda: 0 * noise,
        "noise": lambda: noise,
        "photons": lambda: rng.poisson(0.2, noise.shape),
        "dirt": lambda: with_dirt(noise),
    }
    recording = track(tmp_path, eight_bit(frames[kind]()), cell_size=size)
    assert_no_cells(recording)
    assert recording.warnings[0].startswith("cells.tif: ")


def test_keep_still_tracks_what_never_moves(tmp_path):
    paths = [np.full(60, 70.25 + 50.5j)]
    frames = eight_bit(film(paths))
    assert not len(track(tmp_path, frames).tracks["frame"])
    assert_followed(track(tmp_path, frames, keep_still=True), paths)


def test_one_cell_that_nearly_fills_the_frame(tmp_path):
    paths = [line(40 + 36j, 43 + 37j)]
    assert_followed(track(tmp_path, eight_bit(film(paths, (72, 84), axes=(28, 22)))), paths)


def test_faint_cells_are_followed_too(tmp_path, clean):
    frames = clean.copy()
    frames[:, 62:] = 50 + 0.33 * (frames[:, 62:] - 50)
    assert_followed(track(tmp_path, eight_bit(frames)), PATHS)
