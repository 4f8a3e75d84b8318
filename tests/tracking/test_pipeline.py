"""Settings, units, previews and errors."""

import json
import subprocess
import sys
from pathlib import Path

import hypothesis
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellclassify.errors import InputError
from cellclassify.settings.groups import TrackingSettings
from cellclassify.tracking import choose_settings, draw_preview, preview_frame, track_video
from tests.tracking.footage import FPS, eight_bit, film, line, match, save, track

ROOT = Path(__file__).parents[2]
PATHS = [line(40 + 30j, 150 + 35j, 450), line(150 + 85j, 110 + 88j, 450)]


@pytest.fixture(scope="module")
def frames():
    return eight_bit(film(PATHS))


@pytest.fixture
def video(tmp_path, frames):
    with save(tmp_path, frames, pixel_size=0.5) as video:
        yield video


def test_workers_do_not_change_the_result(video):
    one, three = (track_video(video, TrackingSettings(), source="a", workers=n) for n in (1, 3))
    for name, column in one.tracks.items():
        assert np.array_equal(column, three.tracks[name])


def test_a_region_and_a_range_keep_the_whole_video_s_coordinates(video):
    settings = TrackingSettings(region=(70, 60, 500, 500), frames=(100, 200), cell_size=14)
    recording = track_video(video, settings, source="a")
    [(index, rows, miss)] = match(recording, PATHS)
    assert index == 1 and np.abs(miss).max() < 0.1
    assert rows["frame"].tolist() == list(range(100, 200))
    assert np.array_equal(rows["t"], rows["frame"] / FPS) and np.array_equal(rows["x"], rows["x_px"] / 2)
    assert recording.length_unit == "um" and np.median(rows["major"]) == pytest.approx(16, rel=0.05)
    details = json.loads(json.dumps(recording.details))
    assert (details["shape"], details["region"]) == ([450, 120, 200], [70, 60, 130, 60])


def test_dropped_frames_count_as_time(video):
    video.ticks = video.ticks + 3 * (video.ticks >= 20)
    recording = track_video(video, TrackingSettings(frames=(0, 40)), source="a")
    assert [rows["frame"].tolist() for _, rows in recording.cells()] == [[*range(20), *range(23, 43)]] * 2
    assert recording.tracks["video_frame"].tolist() == list(range(40)) * 2


def test_the_preview_outlines_the_cells_and_follows_the_threshold(video):
    choice = choose_settings(video, TrackingSettings(region=(70, 60, 130, 60)))
    assert choice.polarity == "bright" and choice.cell_size_px == pytest.approx(np.sqrt(32 * 24), rel=0.05)
    preview = preview_frame(video, choice, 0)
    [outline] = preview.outlines
    assert (outline.min(axis=0) + outline.max(axis=0)) / 2 == pytest.approx([150, 85], abs=0.7)
    assert np.argwhere(preview.mask).mean(axis=0) == pytest.approx([85, 150], abs=0.7)
    assert preview_frame(video, choice.with_threshold(0.2), 0).mask.sum() > 1.2 * preview.mask.sum()
    picture = draw_preview(video, choice, 0)
    coloured = np.argwhere(picture[..., 0] != picture[..., 2])
    assert picture.shape == (120, 200, 3) and coloured.mean(axis=0) == pytest.approx([85, 150], abs=1)


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"region": (300, 0, 50, 50)}, "--region"),
        ({"frames": (500, 600)}, "--frames"),
        ({"cell_size": 0.01}, "--cell-size"),
        ({"cell_size": 500}, "--cell-size"),
    ],
)
def test_impossible_settings_are_refused(video, settings, remedy):
    with pytest.raises(InputError, match=f"cells.tif.*{remedy}"):
        track_video(video, TrackingSettings(**settings), source="a")


def test_no_frame_rate_is_refused(tmp_path, frames):
    with save(tmp_path, frames[:5], fps=None) as video, pytest.raises(InputError, match=r"^a: .*--fps"):
        track_video(video, TrackingSettings(), source="a")


def test_an_error_in_progress_cancels(video):
    def cancel(task, done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        track_video(video, TrackingSettings(), source="a", workers=2, progress=cancel)


def test_tracking_imports_no_slow_library(video):
    # This run caches the machine code, and loading that must not need numba's compiler.
    track_video(video, TrackingSettings(frames=(0, 60)), source="")
    script = (
        "import sys; from tests.tracking.footage import *;"
        "video = open_video(sys.argv[1], VideoSettings(fps=9));"
        "track_video(video, TrackingSettings(frames=(0, 60)), source='');"
        "assert not {'scipy.signal', 'scipy.optimize', 'skimage', 'pandas'} & set(sys.modules);"
        "import numba; from cellclassify import compiled;"
        "from cellclassify.tracking.registration import lucas_kanade;"
        "assert lucas_kanade.register.stats.cache_hits;"
        "assert 'scipy.linalg' not in sys.modules or numba.version_info.short > compiled._LAST_TRIED"
    )
    subprocess.run([sys.executable, "-c", script, video.path], check=True, cwd=ROOT)


@hypothesis.settings(max_examples=20)
@given(
    st.integers(2, 30),
    st.tuples(st.integers(8, 70), st.integers(8, 70)),
    st.sampled_from(["u1", "u2", "u4", "i2", "f4", "f8"]),
    st.sampled_from([0, 1, 30]),
    st.integers(2, 20),
    st.sampled_from([{}, {"keep_still": True}, {"cell_size": 8}, {"polarity": "dark"}, {"threshold": 0.95}]),
)
def test_any_odd_little_video_gives_a_sound_recording(
    tmp_path_factory, n, shape, dtype, noise, size, settings
):
    path = line(complex(shape[1], shape[0]) / 2, complex(shape[1], shape[0]) / 3, n)
    frames = film([path], shape, axes=(size, 0.7 * size), noise=noise)
    rows = track(tmp_path_factory.mktemp("odd"), eight_bit(frames).astype(dtype), **settings).tracks
    assert all(np.isfinite(column).all() for column in rows.values())
    assert (np.diff(rows["track_id"] * n + rows["frame"]) > 0).all()
    assert (rows["major"] >= rows["minor"]).all() and (rows["minor"] > 0).all()


def test_the_preview_does_not_count_specks_as_cells(tmp_path):
    cells = [line(40 + 35j, 70 + 40j), line(150 + 85j, 120 + 80j)]
    frames = film(cells) + film([line(160 + 25j, 161 + 40j)], axes=(4, 4), noise=0, spot=0) - 50
    with save(tmp_path, eight_bit(frames)) as video:
        preview = preview_frame(video, choose_settings(video, TrackingSettings()), 60)
    assert (len(preview.outlines), len(preview.rejected)) == (2, 1)
