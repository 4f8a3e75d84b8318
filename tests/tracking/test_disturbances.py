"""What moves all cells at once is noticed: jumps, drift, repeated frames and changes of pace."""

import av
import numpy as np
import pytest

from cellclassify.io.video import open_video
from cellclassify.settings.tracking import TrackingSettings
from cellclassify.settings.video import VideoSettings
from cellclassify.tracking import track_video
from tests.tracking.footage import FPS, assert_followed, codes, eight_bit, film, match, track

SHAPE, N = (200, 300), 120
STARTS = np.array([60 + 50j, 150 + 60j, 230 + 45j, 90 + 140j, 200 + 145j])
DIRT = np.array([25 + 95j, 115 + 20j, 265 + 110j, 145 + 170j, 170 + 105j])


def swimmers(step, time=None):
    """Each cell circles at its own pace."""
    time = np.arange(N) if time is None else time
    return [
        start + 18 * np.exp(1j * (k + (-1) ** k * (1 + k / 9) * step * time / 18))
        for k, start in enumerate(STARTS)
    ]


def filmed(paths, shift=0, dirt_axes=None):
    headings = [np.angle(np.gradient(path)) for path in paths]
    frames = film([path + shift for path in paths], SHAPE, axes=(8, 6), headings=headings)
    if dirt_axes:
        still = [np.zeros(N) + place + shift for place in DIRT]
        frames += film(still, SHAPE, axes=dirt_axes, headings=[np.zeros(N)] * len(DIRT), noise=0) - 50
    return eight_bit(frames)


@pytest.mark.parametrize(("step", "jump"), [(0.3, 3), (0.3, -12 + 20j), (3, 25 - 9j)])
def test_a_stage_jump_is_named_marked_and_taken_out(tmp_path, step, jump):
    paths, shift = swimmers(step), np.where(np.arange(N) >= 70, jump, 0)
    recording = track(tmp_path, filmed(paths, shift))
    assert_followed(recording, [path + shift for path in paths], jitter=0.06)
    assert (
        codes(recording) == {"stage_jump"}
        and "jump" in recording.warnings[0]
        and "70" in recording.warnings[0]
    )
    for index, rows, _ in match(recording, paths):
        assert rows["frame"][rows["wild"] == 1].tolist() == [70]
        assert np.abs(rows["x"] + 1j * rows["y"] - paths[index]).max() < 0.5 + step


@pytest.mark.parametrize("dirt_axes", [(1.5, 1.5), (7, 6)], ids=["specks", "dirt like cells"])
@pytest.mark.parametrize("remove", [False, True])
def test_drift_is_measured_from_still_things_and_removed_on_request(tmp_path, remove, dirt_axes):
    paths, shift = swimmers(0.3), (0.08 - 0.05j) * np.arange(N)
    recording = track(tmp_path, filmed(paths, shift, dirt_axes), remove_drift=remove)
    assert_followed(recording, [path + shift for path in paths], jitter=0.06)
    assert "drift" in codes(recording)
    assert recording.details["drift"] == pytest.approx([0.08 * FPS, -0.05 * FPS], rel=0.03)
    for index, rows, _ in match(recording, paths):
        assert np.abs(rows["x"] + 1j * rows["y"] - paths[index] - shift * (not remove)).max() < 0.5


def test_still_dirt_and_circling_cells_are_no_drift(tmp_path):
    recording = track(tmp_path, filmed(swimmers(0.3), 0, (3, 3)), remove_drift=True)
    assert recording.details["drift"] is None and codes(recording) == {"no_drift"}


@pytest.mark.parametrize("step", [0.3, 3])
def test_repeated_frames_are_named_and_skipped_on_request(tmp_path, step):
    paths, shown = swimmers(step), np.arange(int(1.25 * N)) * 4 // 5
    frames = filmed(paths)[shown]
    recording = track(tmp_path, frames)
    assert_followed(recording, [path[shown] for path in paths], jitter=0.06)
    assert "repeat" in recording.warnings[0] and recording.details["repeated_frames"] == len(shown) - N
    skipped = track(tmp_path, frames, skip_repeats=True)
    assert_followed(skipped, paths, jitter=0.06)
    assert np.array_equal(shown[skipped.tracks["video_frame"]], skipped.tracks["frame"])


def test_slow_motion_that_begins_and_ends_is_named(tmp_path):
    time = np.cumsum(np.repeat([8, 1, 8], [30, 60, 30]))
    recording = track(tmp_path, filmed(swimmers(0.3, time)))
    assert codes(recording) == {"pace_change"} and "frames 29, 89" in recording.warnings[0]


def test_cells_that_all_glide_alike_are_kept_and_questioned(tmp_path):
    paths = [start + 0.25 * np.arange(N) for start in STARTS]
    recording = track(tmp_path, filmed(paths))
    assert_followed(recording, paths)
    assert codes(recording) == {"drift"}


def test_a_shaking_camera_is_named(tmp_path):
    shift = np.random.default_rng(0).normal(0, 1.5, (N, 2)) @ [1, 1j]
    assert "stage_moves" in codes(track(tmp_path, filmed(swimmers(3), shift, (1.5, 1.5))))


def test_a_wandering_shadow_is_no_cell(tmp_path):
    paths, (rows, columns) = swimmers(3), np.indices(SHAPE)
    distance = np.abs(columns + 1j * rows - np.linspace(80 + 100j, 220 + 100j, N)[:, None, None])
    recording = track(tmp_path, eight_bit(filmed(paths) - 40 * np.exp(-((distance / 45) ** 2))))
    assert_followed(recording, paths, jitter=0.15)


@pytest.mark.parametrize(
    ("codec", "step", "is_named"), [("libx264", 0.2, True), ("libx264", 3, False), ("ffv1", 0.2, False)]
)
def test_lossy_compression_is_named_where_the_steps_are_small(tmp_path, codec, step, is_named):
    with av.open(tmp_path / "a.mkv", "w") as container:
        stream = container.add_stream(codec, 30)
        stream.codec_context.height, stream.codec_context.width = SHAPE
        for frame in filmed(swimmers(step)):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "gray")))
        container.mux(stream.encode())
    with open_video(tmp_path / "a.mkv", VideoSettings(fps=FPS)) as video:
        assert ("lossy_video" in codes(track_video(video, TrackingSettings(), source="a"))) == is_named
