import gc
import weakref

import av
import numpy as np
import pytest

from cellclassify.errors import InputError
from cellclassify.io.video import open_video
from cellclassify.io.video.formats.movie_decoder import Decoder
from cellclassify.io.video.write import write_mp4, write_tiff
from tests.io.findings import codes, numbers
from tests.io.video.samples import bar_numbers, cut, load, moving_bar, noise, save_movie

BAR = moving_bar()
B_FRAMES = {"x264-params": "keyint=12:bframes=3:b-adapt=0:scenecut=0"}
OPEN_GOP = {"x264-params": "keyint=10:bframes=3:b-adapt=0:scenecut=0:open-gop=1"}
FAST_START = {"muxer": {"movflags": "faststart"}}
MOVIES = {
    "b-frames.mp4": B_FRAMES | FAST_START,
    "open-gop.mov": OPEN_GOP | FAST_START,
    "late-start.mp4": B_FRAMES | FAST_START | {"pts": range(45, 105)},
    "b-frames.mkv": B_FRAMES,
    "late-start.mkv": B_FRAMES | {"pts": range(45, 105)},
    "b-frames.avi": B_FRAMES,
    "open-gop.avi": OPEN_GOP,
    "mpeg4.avi": {"codec": "mpeg4", "bf": "2", "g": "10"},
    "mjpeg.avi": {"codec": "mjpeg", "pix_fmt": "yuvj420p"},
    "mjpeg.mov": {"codec": "mjpeg", "pix_fmt": "yuvj420p"} | FAST_START,
    "raw.avi": {"codec": "rawvideo", "pix_fmt": "gray"},
    "ffv1.avi": {"codec": "ffv1", "pix_fmt": "gray"},
}


@pytest.mark.parametrize("name", MOVIES)
def test_a_cut_movie_gives_its_first_frames_and_says_so(tmp_path, name):
    path = save_movie(tmp_path / name, BAR, **MOVIES[name])
    with av.open(str(path)) as container:
        packet = list(container.demux())[38]
    path.write_bytes(path.read_bytes()[: packet.pos + packet.size // 2])
    video, frames = load(path, fps=500)
    assert 32 <= len(frames) <= 38
    assert bar_numbers(frames) == video.ticks.tolist() == list(range(len(frames)))
    assert codes(video) == ["cut_short"]


def test_an_mp4_without_its_index_is_refused(tmp_path):
    path = save_movie(tmp_path / "a.mp4", BAR)
    cut(path, 0.5)
    with pytest.raises(InputError, match=r"a\.mp4: .*lost its index"):
        open_video(path)


def test_an_edit_list_hides_frames(tmp_path):
    path = save_movie(tmp_path / "trimmed.mp4", BAR, pts=range(-17, 43), **B_FRAMES)
    video, frames = load(path, fps=500)
    assert bar_numbers(frames) == list(range(17, 60))
    assert not video.warnings
    with video:
        assert bar_numbers(video[index] for index in (30, 0, 8, 1)) == [47, 17, 25, 18]


@pytest.mark.parametrize("name", ["b-frames.mp4", "b-frames.mkv", "raw.avi", "ffv1.avi"])
def test_gaps_in_time_are_dropped_frames(tmp_path, name):
    ticks = [*range(20), *range(23, 63)]
    video, frames = load(save_movie(tmp_path / name, BAR, pts=ticks, **MOVIES[name]))
    assert bar_numbers(frames) == list(range(60))
    assert video.ticks.tolist() == ticks
    assert video.calibration.fps == pytest.approx(30, rel=1e-3)
    assert len(video.warnings) == 2
    assert (codes(video)[0], numbers(video.warnings[0])[:2]) == ("dropped_frames", [3, 63])


@pytest.mark.parametrize(
    ("codec", "pix_fmt"),
    [("rawvideo", name) for name in ("yuv420p", "gray", "bgr24", "uyvy422", "nv12")]
    + [("ffv1", "yuv420p10le"), ("ffv1", "gray16le"), ("mjpeg", "yuvj420p")],
)
def test_levels_run_from_black_to_white(tmp_path, codec, pix_fmt):
    levels = np.array([0, 64, 128, 255], np.uint8)
    frames = np.broadcast_to(levels.repeat(16), (3, 16, 64))
    video, read = load(save_movie(tmp_path / "a.avi", frames, codec, pix_fmt))
    assert read[1, 8, 8::16] / np.iinfo(video.dtype).max * 255 == pytest.approx(levels, abs=1.5)


def test_the_playback_warning_comes_only_when_that_rate_is_used(tmp_path):
    path = save_movie(tmp_path / "a.mp4", BAR[:5])
    video, _ = load(path)
    assert (video.calibration.fps, video.calibration.fps_source) == (30, "playback rate")
    assert video.warnings[0].startswith(f"{path}: ")
    assert (codes(video)[0], numbers(video.warnings[0])) == ("playback_rate", [30])
    (tmp_path / "calibration.toml").write_text("fps = 500", encoding="utf-8")
    video, _ = load(path)
    assert (video.calibration.fps, video.warnings) == (500, ())


@pytest.mark.parametrize("shape", [(6, 32, 48), (6, 33, 47)])
@pytest.mark.parametrize("playback_fps", [None, 29.97])
def test_written_videos_come_back_with_their_calibration(tmp_path, shape, playback_fps):
    frames = noise(*shape)
    write_mp4(tmp_path / "a.mp4", iter(frames), 9003.2, 0.325, playback_fps, crf=0)
    write_tiff(tmp_path / "a.tif", iter(frames), 6, 9003.2, 0.325)
    for name in "a.mp4", "a.tif":
        video, read = load(tmp_path / name)
        assert np.array_equal(read, frames)
        assert (video.calibration.fps, video.calibration.pixel_size) == pytest.approx((9003.2, 0.325))
        assert not video.warnings


def test_colour_movies_get_an_even_size_and_keep_their_colours(tmp_path):
    write_mp4(tmp_path / "a.mp4", np.full((3, 33, 47, 3), (200, 30, 90), np.uint8), 500)
    with av.open(str(tmp_path / "a.mp4")) as container:
        frame = next(container.decode(video=0))
    assert (frame.format.name, frame.height, frame.width) == ("yuv420p", 34, 48)
    assert frame.to_ndarray(format="rgb24")[5, 5] == pytest.approx([200, 30, 90], abs=3)


def test_a_stored_calibration_lapses_when_the_movie_is_resized_or_retimed(tmp_path):
    write_mp4(tmp_path / "a.mp4", BAR, 500, 0.325)
    with av.open(str(tmp_path / "a.mp4")) as original, av.open(str(tmp_path / "b.mp4"), "w") as edited:
        edited.metadata["comment"] = original.metadata["comment"]
        stream = edited.add_stream("libx264", rate=25, width=64, height=16)
        for frame in BAR[::20, ::2, ::2]:
            edited.mux(stream.encode(av.VideoFrame.from_ndarray(frame.copy(), "gray")))
        edited.mux(stream.encode(None))
    calibration = load(tmp_path / "b.mp4")[0].calibration
    assert (calibration.fps_source, calibration.pixel_size) == ("playback rate", None)


def test_an_interrupted_write_leaves_nothing(tmp_path):
    def frames():
        yield from BAR[:3]
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_mp4(tmp_path / "a.mp4", frames(), 500)
    with pytest.raises(KeyboardInterrupt):
        write_tiff(tmp_path / "a.tif", frames(), 60, 500, None)
    with pytest.raises(InputError, match="no frames"):
        write_mp4(tmp_path / "a.mp4", [], 500)
    assert not list(tmp_path.iterdir())


def test_a_closed_movie_frees_its_frames_without_the_garbage_collector(tmp_path, monkeypatch):
    write_mp4(tmp_path / "a.mp4", BAR, 500)
    decoders = []
    monkeypatch.setattr(Decoder, "__enter__", lambda self: decoders.append(weakref.ref(self)) or self)
    gc.disable()
    try:
        with open_video(tmp_path / "a.mp4") as video:
            list(video.read(3, 6))
        assert {decoder() for decoder in decoders} == {None}
    finally:
        gc.enable()
