"""Whatever a biologist would call the cells is found, of every kind in the sample, and nothing else."""

import re

import cv2
import numpy as np
import pytest

from cellclassify.settings.groups import TrackingSettings
from cellclassify.tracking import describe_cell_at, track_video
from tests.tracking.footage import (
    FPS,
    assert_followed,
    codes,
    eight_bit,
    film,
    line,
    match,
    save,
    track,
    white_noise,
)

SHAPE = (240, 320)
USUAL = [line(40 + 40j, 70 + 48j), line(160 + 50j, 130 + 40j), line(250 + 36j, 280 + 44j)]
OTHER = [line(70 + 160j, 90 + 170j), line(250 + 170j, 230 + 160j)]


def cells(paths, **looks):
    """Only the cells, with no ground and no noise."""
    return film(paths, SHAPE, noise=0, **looks) - 50


def filmed(*layers, ground=100):
    noises = white_noise(layers[0].shape)
    return np.array(
        [
            eight_bit([sum(parts) + ground + 2 * noise])[0]
            for noise, *parts in zip(noises, *layers, strict=True)
        ]
    )


@pytest.mark.parametrize(
    ("axes", "contrast"),
    [
        ((3.6, 2.7), 1),
        ((36, 27), 1),
        ((12, 9), 1 / 7),
        ((12, 9), -0.6),
        ((5, 4), -0.6),
        ((20, 3), 1),
    ],
    ids=["small", "large", "very faint", "dark", "small and dark", "long"],
)
def test_a_second_kind_is_followed_too(tmp_path, axes, contrast):
    frames = filmed(cells(USUAL, axes=(12, 9)), contrast * cells(OTHER, axes=axes, spot=20))
    assert_followed(track(tmp_path, frames), USUAL + OTHER, jitter=0.06)


def test_a_small_kind_that_only_beats_is_no_debris(tmp_path):
    beating = [path[0] + 0.5 * np.sin(2 * np.pi * 30 * np.arange(120) / FPS) for path in OTHER]
    small = cells(beating, axes=(5, 4), headings=[np.zeros(120)] * 2)
    assert_followed(track(tmp_path, filmed(cells(USUAL, axes=(12, 9)), small)), USUAL + beating, jitter=0.04)


def test_a_fast_cell_among_slow_ones_is_not_lost(tmp_path):
    fast = 160 + 150j + 70 * np.exp(0.4j * np.arange(120))  # its step is longer than its body
    assert_followed(track(tmp_path, filmed(cells([*USUAL, fast], axes=(12, 9)))), [*USUAL, fast], jitter=0.06)


def test_a_piece_that_never_leaves_a_cell_is_no_cell(tmp_path):
    tails = [path - 19 * np.exp(1j * np.angle(path[1] - path[0])) for path in USUAL]
    recording = track(tmp_path, filmed(cells(USUAL, axes=(12, 9)), cells(tails, axes=(4, 3), spot=0)))
    assert sorted(index for index, _, miss in match(recording, USUAL) if abs(miss).max() < 1) == [0, 1, 2]
    assert len(recording.tracks["frame"]) == 3 * 120


def specks(count):
    rng, frames = np.random.default_rng(2), np.zeros((120, *SHAPE), np.float32)
    places = (rng.uniform(0, SHAPE, (count, 2)) + rng.normal(0, 0.7, (120, count, 2)).cumsum(axis=0)) % SHAPE
    for frame, (rows, columns) in zip(frames, places.astype(int).transpose(0, 2, 1), strict=True):
        frame[rows, columns] = 500
        frame[:] = cv2.GaussianBlur(frame, (0, 0), 1)
    return frames


def test_one_cell_among_hundreds_of_specks(tmp_path):
    recording = track(tmp_path, filmed(cells(OTHER[:1]), specks(400), ground=40))
    [(_, _, miss)] = match(recording, OTHER[:1])
    assert len(miss) == 120 and np.abs(miss).max() < 1.5
    assert "poor_tracking" not in codes(recording)
    assert codes(recording) & {"other_kind", "partly_followed"}


def test_the_given_size_decides_which_things_are_the_cells(tmp_path):
    frames = filmed(cells(USUAL, axes=(24, 20)), cells(OTHER, axes=(4, 3)))
    recording = track(tmp_path, frames)
    assert_followed(recording, USUAL)
    [advice] = (warning for warning in recording.warnings if warning.code == "other_kind")
    assert float(re.search(r"--cell-size (\S+) --polarity bright", advice)[1]) == pytest.approx(7, rel=0.1)
    recording = track(tmp_path, frames, cell_size=7)
    assert_followed(recording, OTHER, jitter=0.04)
    assert recording.details["cell_size_px"] == 7


def shaped(draw, path):
    """Frames of one cell that `draw` paints, pointing right, on a picture of 120 x 120 pixels."""
    picture = np.zeros((120, 120), np.float32)
    draw(picture)
    picture, frames = cv2.GaussianBlur(picture, (0, 0), 1), []
    for centre, along in zip(path, np.exp(1j * np.angle(np.gradient(path))), strict=True):
        warp = np.array([along, 1j * along, centre - along * (60 + 60j)])
        frames.append(cv2.warpAffine(picture, np.array([warp.real, warp.imag]), SHAPE[::-1]))
    return np.array(frames)


def tapered(picture):
    cv2.fillPoly(picture, [np.array([[90, 60], [75, 51], [15, 60], [75, 69]])], -60)


def notched(picture):
    cv2.circle(picture, (60, 60), 18, 110, -1)
    cv2.line(picture, (62, 60), (5, 66), -50, 5)


def hollow(picture):
    cv2.ellipse(picture, (60, 60), (30, 14), 0, 0, 360, -60, 2)


def transparent(picture):
    inside = cv2.ellipse(np.zeros_like(picture), (60, 60), (40, 15), 0, 0, 360, 1, -1)
    picture[:] = inside * 300 * cv2.GaussianBlur(np.random.default_rng(5).normal(size=(120, 120)), (0, 0), 2)


def bent(picture):
    cv2.ellipse(picture, (60, 82), (40, 30), 0, 205, 335, -70, 6)


@pytest.mark.parametrize("step", [0.5, 6], ids=["fast film", "slow film"])
@pytest.mark.parametrize("draw", [tapered, notched, hollow, transparent, bent])
def test_a_lone_cell_of_any_shape_is_one_track(tmp_path, draw, step):
    path = 160 + 120j + 50 * np.exp(1j * step / 50 * np.arange(50))
    recording = track(tmp_path, filmed(shaped(draw, path)))
    [(_, rows, miss)] = match(recording, [path])
    assert len(miss) == 50 and not rows["contact"].any() and not recording.warnings
    assert (miss * np.exp(-1j * np.angle(np.gradient(path)))).std() < 1


@pytest.mark.parametrize("ink", [255, 0])
def test_a_running_clock_and_a_camera_s_counter_are_no_cells(tmp_path, ink):
    frames = filmed(0.25 * cells(OTHER, axes=(12, 9)), ground=120)
    for index, frame in enumerate(frames):
        cv2.putText(frame, f"t = {index * 13.7:06.1f}", (150, 25), 0, 0.7, ink, 2, cv2.LINE_AA)
        frame[0, 40:72] = [255 * int(bit) for bit in f"{index * 2654435761 % 2**32:032b}"]
    recording = track(tmp_path, frames)
    assert_followed(recording, OTHER, jitter=0.04)
    assert codes(recording) == {"writing"}


def test_cells_in_a_regular_array_are_no_clock(tmp_path):
    wells = np.add.outer(10j + 20j * np.arange(8), 10 + 20 * np.arange(8)).ravel()
    phases = np.random.default_rng(0).uniform(0, 7, len(wells))
    paths = list(wells[:, None] + 4 * np.exp(1j * np.add.outer(phases, np.arange(60) / 5)))
    recording = track(tmp_path, eight_bit(film(paths, (160, 160), axes=(2.5, 2.5), spot=0)))
    assert len(match(recording, paths)) == 64 and not codes(recording)


def test_things_that_only_tremble_are_said_to(tmp_path):
    rng = np.random.default_rng(3)
    trembling = [path[0] + rng.normal(0, 0.1, (120, 2)).cumsum(axis=0) @ [1, 1j] for path in USUAL]
    recording = track(tmp_path, filmed(cells(trembling, headings=[np.zeros(120)] * 3)))
    assert recording.warnings[0].code == "poor_tracking"
    assert recording.details["self_check"]["moving"] < 0.05


def test_a_click_on_a_cell_gives_the_settings_that_find_its_kind(tmp_path):
    frames = filmed(cells(USUAL, axes=(24, 20)), -0.6 * cells(OTHER, axes=(4, 3), spot=0))
    with save(tmp_path, frames, pixel_size=0.5) as video:
        large, small, nothing = (
            describe_cell_at(video, TrackingSettings(), 60, place.real, place.imag)
            for place in (USUAL[0][60] + 9, OTHER[1][60], 160 + 120j)
        )
        assert large == {"cell_size": pytest.approx(21.9, rel=0.1), "polarity": "bright"}
        assert small == {"cell_size": pytest.approx(3.5, rel=0.2), "polarity": "dark"}
        assert nothing is None
        assert_followed(track_video(video, TrackingSettings(**small), source=""), OTHER, jitter=0.05)
