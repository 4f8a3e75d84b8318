"""The tracker says when its result cannot be trusted."""

import av
import numpy as np
import pytest

from cellclassify.io.video import open_video
from cellclassify.settings.groups import TrackingSettings, VideoSettings
from cellclassify.tracking import track_video
from tests.tracking.circling import SHAPE, N, filmed, swimmers
from tests.tracking.footage import FPS, codes, eight_bit, film, line, track


@pytest.mark.parametrize(
    ("codec", "step", "is_named"), [("libx264", 0.2, True), ("libx264", 3, False), ("ffv1", 0.2, False)]
)
def test_lossy_compression_is_named_where_the_steps_are_small(tmp_path, codec, step, is_named):
    with av.open(tmp_path / "a.mkv", "w") as container:
        stream = container.add_stream(codec, 30)
        stream.codec_context.height, stream.codec_context.width = SHAPE
        for frame in filmed(swimmers(step))[:30]:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "gray")))
        container.mux(stream.encode())
    with open_video(tmp_path / "a.mkv", VideoSettings(fps=FPS)) as video:
        assert ("lossy_video" in codes(track_video(video, TrackingSettings(), source="a"))) == is_named


def test_one_swimmer_among_many_dead_cells_is_tracked_well(tmp_path):
    dead = np.add.outer(60j + 30j * np.arange(5), 30 + 40 * np.arange(7)).ravel()
    paths = [line(20 + 22j, 280 + 25j), *(np.full(N, place) for place in dead)]
    recording = track(tmp_path, eight_bit(film(paths, SHAPE, axes=(8, 6))))
    assert len(recording.tracks["frame"]) == 36 * N and not codes(recording)


def test_things_that_appear_for_a_moment_are_counted_as_false_tracks(tmp_path):
    frames, rng = filmed(swimmers(3)), np.random.default_rng(0)
    for start in range(0, N, 4):
        places = [line(place, place + 3, 4) for place in rng.uniform(30, (270, 170), (3, 2)) @ [1, 1j]]
        frames[start : start + 4] = np.maximum(
            frames[start : start + 4], eight_bit(film(places, SHAPE, axes=(8, 6), noise=0) - 10)
        )
    recording = track(tmp_path, frames)
    assert "false_tracks" in codes(recording)
    assert recording.details["self_check"]["false"] == pytest.approx(3 / 8, abs=0.15)
