import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellclassify.errors import InputError
from cellclassify.io.tables import recordings_from_frame
from cellclassify.settings.groups import TableSettings
from tests.io.findings import codes


def timed(times, header="t [s]", tracks=1, **settings):
    table = pd.DataFrame({"track": tracks, header: times, "x [um]": np.arange(len(times))})
    return recordings_from_frame(table, TableSettings(**settings))[0]


@pytest.mark.parametrize("fps", [30, 29.97, 14.2, 60, 300, 400, 500, 700, 1000, 1 / 20])
def test_times_rounded_to_milliseconds_give_the_true_rate(fps):
    recording = timed(np.round(np.arange(600) / fps, 3))
    assert recording.fps == pytest.approx(fps, rel=1e-9)
    assert recording.tracks["frame"].tolist() == list(range(600))


@given(st.floats(0.01, 300), st.sets(st.integers(10, 190), max_size=30), st.sampled_from([0, 1.7e9]))
def test_lost_frames_stay_gaps(fps, lost, start):
    frames = np.setdiff1d(np.arange(200), list(lost))
    recording = timed(np.round(start + frames / fps, 4))
    assert recording.fps == pytest.approx(fps, rel=1e-3)
    assert (recording.tracks["frame"] - recording.tracks["frame"][0]).tolist() == frames.tolist()


@pytest.mark.parametrize(
    ("step", "settings", "fps", "code"),
    [
        (1, {"fps": 14.2}, 14.2, ""),
        (1, {"time_unit": "min"}, 1 / 60, ""),
        (20, {"fps": 0.05}, 0.05, ""),
        (2, {"time_unit": "ms"}, 500, ""),
        (2, {"time_unit": "frame", "fps": 500}, 250, "frames_renumbered"),
        (0.1, {}, 10, "unit_assumed"),
        (0.1, {"fps": 10}, 10, ""),
        (0.1, {"fps": 25}, 25, "rate_disagrees"),
    ],
)
def test_time_without_a_unit(step, settings, fps, code):
    recording = timed(np.arange(12) * step, "t", **settings)
    assert recording.fps == pytest.approx(fps)
    assert recording.tracks["t"] == pytest.approx(np.arange(12) / fps)
    assert codes(recording) == ([code] if code else [])


@pytest.mark.parametrize(("step", "settings"), [(1, {}), (20, {}), (2, {"fps": 500})])
def test_whole_times_without_a_unit_are_asked_about(step, settings):
    with pytest.raises(InputError, match="frames or time"):
        timed(np.arange(12) * step, "t", **settings)


def test_jitter_is_named():
    recording = timed(np.arange(500) / 10 + np.random.default_rng(0).normal(0, 0.004, 500))
    assert recording.fps == pytest.approx(10, rel=1e-3)
    assert codes(recording)[0] == "uneven_stamps"


def test_irregular_times_are_refused():
    with pytest.raises(InputError, match="unevenly"):
        timed(np.random.default_rng(0).uniform(0.1, 1, 200).cumsum())


@pytest.mark.parametrize("interval", [0.11, 0.125, 0.2, 0.5])
def test_tracks_at_different_rates_are_refused(interval):
    with pytest.raises(InputError, match="different intervals"):
        timed(np.r_[np.arange(50) * 0.1, np.arange(50) * interval], tracks=np.repeat([1, 2], 50))


@pytest.mark.parametrize(
    "steps", [[0.1] * 50 + [0.12] * 50, [0.1] * 50 + [0.2] * 50, [2, 3, 2, 2, 2, 3, 3, 3] * 9]
)
def test_a_rate_that_changes_within_a_track_is_not_passed_over(steps):
    try:
        recording = timed(np.cumsum(steps))
    except InputError as error:
        assert "unevenly" in str(error)
    else:
        assert {"uneven_stamps", "many_gaps"} & set(codes(recording))


def test_calibration_file_beside_a_table(read, tmp_path):
    (tmp_path / "tracks.csv.toml").write_text("fps = 20\npixel_size = 0.5\n")
    recording = read("frame,x\n0,2\n1,4\n")
    assert (recording.fps, recording.calibration.fps_source) == (20, "tracks.csv.toml")
    assert recording.tracks["x"].tolist() == [1, 2]


def test_minutes_and_seconds_as_a_spreadsheet_shows_them():
    assert timed(["00:59.0", "00:59.5", "01:00.0", "01:00.5"], "time").fps == 2


def test_a_constant_slice_is_no_frame_number(read):
    assert read("Slice,time [s],x\n1,0,5\n1,0.25,6\n1,0.5,7\n").fps == 4


def test_times_rounded_to_repeats_are_refused_with_a_remedy_that_works():
    times = np.round(np.arange(100) / 500, 2)
    with pytest.raises(InputError, match="give --fps and add '--columns t='"):
        timed(times)
    assert timed(times, columns=["t="], fps=500).tracks["frame"].tolist() == list(range(100))


def test_regular_drops_at_exactly_1000_fps():
    frames = np.delete(np.arange(1005), range(100, 1000, 200))
    assert timed(frames / 1000, fps=1000).tracks["frame"].tolist() == frames.tolist()
    assert codes(timed(frames / 1000))[0] == "coarse_times"
