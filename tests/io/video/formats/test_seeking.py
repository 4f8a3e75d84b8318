"""Any order of access, from a fresh open, gives the pixels that FFmpeg decodes from the start."""

import av
import numpy as np
import pytest
from PIL import Image

from cellclassify.io.video import VIDEO_SUFFIXES, open_video
from cellclassify.pipeline.discover import find_inputs
from cellclassify.settings import Settings
from cellclassify.settings.groups import VideoSettings
from tests.io.findings import codes
from tests.io.video.samples import bar_numbers, cut, load, moving_bar, noise, save_movie, save_plain_avi

BAR = moving_bar(60)
H264 = {"x264-params": "keyint=10:bframes=3:b-adapt=0:scenecut=0"}
OPEN_GOP = {"x264-params": H264["x264-params"] + ":open-gop=1"}
HEVC = {"codec": "libx265", "x265-params": "keyint=10:log-level=none:pools=none:frame-threads=1"}
REFRESH = {"x264-params": "intra-refresh=1:keyint=10:bframes=0"}
MPEG2 = {"codec": "mpeg2video", "g": "9", "bf": "2"}
MJPEG = {"codec": "mjpeg", "pix_fmt": "yuvj420p"}
MOVIES = {
    **{f"h264.{suffix}": H264 for suffix in ("mp4", "m4v", "mov", "mkv", "avi", "mts", "m2ts", "h264")},
    **{f"open-gop.{suffix}": OPEN_GOP for suffix in ("mp4", "mkv", "avi", "mts", "h264")},
    **{f"hevc.{suffix}": HEVC for suffix in ("mp4", "mkv", "mts", "hevc")},
    **{f"mpeg2.{suffix}": MPEG2 for suffix in ("mpg", "mts", "avi")},
    **{f"mpeg4.{suffix}": {"codec": "mpeg4", "g": "10", "bf": "2"} for suffix in ("avi", "mp4", "mkv")},
    **{f"mjpeg.{suffix}": MJPEG for suffix in ("avi", "mov", "mkv")},
    **{f"{codec}.wmv": {"codec": codec, "g": "7"} for codec in ("wmv1", "wmv2", "msmpeg4")},
    **{f"{codec}.webm": {"codec": codec, "g": "10"} for codec in ("libvpx", "libvpx-vp9")},
    **{f"ffv1.{suffix}": {"codec": "ffv1", "pix_fmt": "gray", "g": "10"} for suffix in ("avi", "mkv")},
    **{f"raw-{kind}.avi": {"codec": "rawvideo", "pix_fmt": kind} for kind in ("gray", "bgr24", "gray16le")},
    **{f"png.{suffix}": {"codec": "png", "pix_fmt": "rgb24"} for suffix in ("avi", "mov")},
    **{f"{rate}.mkv": H264 | {"rate": rate} for rate in (1000, 1500, 2000, 10_000)},
    **{f"late-start.{suffix}": H264 | {"pts": range(45, 85)} for suffix in ("mp4", "mkv", "mts")},
    **{f"refresh.{suffix}": REFRESH for suffix in ("mp4", "mkv", "avi", "mts", "h264")},
    **{f"h264.{suffix}": H264 for suffix in ("flv", "3gp")},
    "vp8.ogv": {"codec": "libvpx", "g": "10"},
    "a.gif": {"codec": "gif", "pix_fmt": "gray", "rate": 25},
    "2000-mjpeg.mkv": MJPEG | {"rate": 2000},
    "2000-vp9.webm": {"codec": "libvpx-vp9", "g": "10", "rate": 2000},
    "1000.wmv": {"codec": "wmv2", "g": "7", "rate": 1000},
    "huffyuv.avi": {"codec": "huffyuv", "pix_fmt": "yuv422p"},
    "prores.mov": {"codec": "prores", "pix_fmt": "yuv422p10le"},
    "qtrle.mov": {"codec": "qtrle", "pix_fmt": "gray", "g": "10"},
}
# Each of these suffixes is another name for a format above, and gives the same bytes.
SYNONYMS = {"h264.264": H264, "hevc.h265": HEVC, "mpeg2.mpeg": MPEG2}


def assert_any_order_agrees(path, frames, **settings):
    count = len(frames)
    order = np.random.default_rng(0).permutation(count)
    leaps = [index for start in range(5, count - 1, 11) for index in (start, start + 1)]
    for indices in order, range(count - 1, -1, -1), leaps:
        with open_video(path, VideoSettings(**settings)) as video:
            assert [index for index in indices if not np.array_equal(video[index], frames[index])] == []
    for start in order[:6]:  # each call opens the file afresh
        assert np.array_equal(list(video.read(start, start + 2)), frames[start : start + 2]), start


def test_every_movie_suffix_is_tried():
    others = {".tif", ".tiff", ".btf", ".tf8", ".cine", ".mraw", ".npy", ".nd2", ".czi", ".lif", ".seq"}
    assert {"." + name.split(".")[1] for name in MOVIES | SYNONYMS} == set(VIDEO_SUFFIXES) - others


@pytest.mark.parametrize(("name", "options"), (MOVIES | SYNONYMS).items(), ids=MOVIES | SYNONYMS)
def test_every_container_and_codec(tmp_path, name, options):
    path = save_movie(tmp_path / name, moving_bar(40), **options)
    video, frames = load(path, fps=500)
    assert bar_numbers(frames >> 8 * (frames.itemsize - 1)) == video.ticks.tolist() == list(range(40))
    assert not video.warnings
    assert open_video(path).calibration.fps == pytest.approx(options.get("rate", 30), rel=1e-3)
    if name in MOVIES:
        assert_any_order_agrees(path, frames)


def test_small_equal_frames_that_share_a_place_in_a_wmv(tmp_path):
    frames = np.arange(40, 200, 2, dtype=np.uint8)[:, None, None] + np.zeros((16, 16), np.uint8)
    path = save_movie(tmp_path / "a.wmv", frames, "wmv2", g="2")
    read = load(path)[1]
    assert np.abs(read - frames.astype(int)).max() < 4
    assert_any_order_agrees(path, read)


def test_a_palette_avi(tmp_path):
    indices, levels = noise(24, 8, 12), np.random.default_rng(0).permutation(256).astype(np.uint8)
    path = save_plain_avi(tmp_path / "a.avi", indices, palette=levels.repeat(4).tobytes())
    assert_any_order_agrees(path, levels[indices])
    assert_any_order_agrees(path, indices, masks=True)


def test_a_palette_that_changes_on_the_way(tmp_path):
    indices, expected = noise(24, 8, 12), []
    with av.open(str(tmp_path / "a.avi"), "w") as container:
        stream = container.add_stream("rawvideo", rate=25, width=12, height=8, pix_fmt="pal8")
        for number, frame in enumerate(indices):
            levels = np.roll(np.arange(256, dtype=np.uint8), 50 * (number // 7))
            palette = np.column_stack([np.full(256, 255, np.uint8), levels, levels, levels])
            container.mux(stream.encode(av.VideoFrame.from_ndarray((frame, palette), "pal8")))
            expected.append(levels[frame])
    assert_any_order_agrees(tmp_path / "a.avi", np.array(expected))


@pytest.mark.parametrize("code", [b"Y16 ", b"Y12 ", bytes(4)])
def test_sixteen_bit_avi(tmp_path, code):
    frames = noise(24, 8, 12, dtype="uint16") * np.uint16(15)
    assert_any_order_agrees(save_plain_avi(tmp_path / "a.avi", frames, code), frames)


def test_what_cannot_be_measured_well_is_reported(tmp_path):
    interlaced = save_movie(tmp_path / "a.mts", BAR, rate=25, **{"x264-params": "interlaced=1"})
    lossy = save_movie(tmp_path / "a.mp4", BAR)
    warnings = [load(path, fps=500, masks=path == lossy)[0].warnings for path in (interlaced, lossy)]
    assert [notice.code for (notice,) in warnings] == ["interlaced", "lossy_masks"]


@pytest.mark.parametrize("name", ["h264.mts", "h264.h264", "wmv2.wmv"])
def test_a_stream_that_ends_within_a_frame(tmp_path, name):
    path = save_movie(tmp_path / name, BAR + noise(*BAR.shape) // 8, **MOVIES[name])
    whole = load(path)[1]
    cut(path, 0.63)
    video, frames = load(path, fps=500)
    assert len(frames) > 25
    assert np.array_equal(frames, whole[: len(frames)])
    assert [warning.code for warning in video.warnings] == ["cut_short"]


@pytest.mark.parametrize(
    ("name", "rate"), [("h264.mkv", 1000), ("h264.mkv", 2000), ("ffv1.avi", 1000), ("wmv2.wmv", 1000)]
)
def test_drops_in_fast_movies(tmp_path, name, rate):
    ticks = np.delete(np.arange(123), [20, 60, 100])
    video, _ = load(save_movie(tmp_path / name, moving_bar(120), pts=ticks, rate=rate, **MOVIES[name]))
    assert (video.ticks[-1], video.calibration.fps) == (122, rate)
    assert video.warnings[0].code == "dropped_frames"


def test_a_movie_that_was_cut_from_one_with_intra_refresh(tmp_path):
    whole = save_movie(tmp_path / "whole.mp4", BAR, **REFRESH)
    with av.open(str(whole)) as source, av.open(str(tmp_path / "part.mp4"), "w") as part:
        stream = part.add_stream_from_template(source.streams.video[0])
        packets = [packet for packet in source.demux() if packet.size]
        for packet in packets[[n for n, packet in enumerate(packets) if packet.is_keyframe][1] :]:
            packet.stream = stream
            part.mux(packet)
    frames = load(tmp_path / "part.mp4")[1]
    assert len(frames) >= 40
    assert np.array_equal(frames, load(whole)[1][-len(frames) :])


def test_a_gif_whose_frames_hold_only_what_changed(tmp_path):
    first, *others = map(Image.fromarray, BAR)
    first.save(
        path := tmp_path / "a.gif", save_all=True, append_images=others, duration=[30, 40, 30] * 20, loop=0
    )
    video, frames = load(path)
    assert np.array_equal(frames, BAR)
    assert (video.calibration.fps, codes(video)) == (pytest.approx(30), ["playback_rate"])
    assert_any_order_agrees(path, frames)
    first.save(tmp_path / "logo.gif")
    assert [source.data for source in find_inputs(tmp_path, None, Settings()).inputs] == [path]
    movie = save_movie(tmp_path / "a.mp4", BAR)
    assert [source.data for source in find_inputs(tmp_path, None, Settings()).inputs] == [movie]


@pytest.mark.parametrize(
    ("fps", "clock", "lost"),
    [
        *((fps, 600, []) for fps in (240, 350, 500, 590)),
        (24, 30, []),
        (2000, 3000, []),
        (240, 600, [50, 200]),
        (500, 600, [50, 51, 120, 200]),
        (600, 600, [50, 200]),
    ],
)
def test_a_coarse_clock_neither_invents_nor_hides_drops(tmp_path, fps, clock, lost):
    ticks = np.delete(np.arange(300), lost)
    frames, stamps = np.zeros((len(ticks), 16, 16), np.uint8), np.floor(ticks * clock / fps + 0.5)
    muxer = {"video_track_timescale": str(clock)}
    path = save_movie(tmp_path / "a.mov", frames, pts=stamps, rate=clock, muxer=muxer, bf="0")
    video = open_video(path, VideoSettings(fps=fps))
    assert (video.ticks[-1], codes(video)) == (299, ["dropped_frames"] if lost else [])
    assert np.mean(video.ticks == ticks) > 0.97  # Rounding hides just which frame it was.
    if not lost and fps < 0.95 * clock:
        assert open_video(path).calibration.fps == pytest.approx(fps, rel=0.005)
