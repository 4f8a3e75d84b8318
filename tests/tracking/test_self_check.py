"""The tracker says when its result cannot be trusted."""

import av
import pytest

from cellclassify.io.video import open_video
from cellclassify.settings.groups import TrackingSettings, VideoSettings
from cellclassify.tracking import track_video
from tests.tracking.circling import SHAPE, filmed, swimmers
from tests.tracking.footage import FPS, codes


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
