import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellclassify.io.video.calibrate import read_timing
from tests.io.findings import codes


@given(
    fps=st.floats(0.01, 400),
    drops=st.dictionaries(st.integers(0, 298), st.integers(1, 20), max_size=12),
    jitter=st.floats(0, 0.04),
)
def test_the_rate_and_the_drops_are_recovered(fps, drops, jitter):
    ticks = np.r_[0, np.cumsum([1 + drops.get(step, 0) for step in range(299)])]
    timing = read_timing(1234.5 + (ticks + np.random.default_rng(0).uniform(-jitter, jitter, 300)) / fps)
    assert timing.ticks.tolist() == ticks.tolist()
    assert 1 / timing.interval == pytest.approx(fps, rel=1e-3)
    assert len(timing.warnings) == bool(drops)


@pytest.mark.parametrize("fps", [30, 300, 500, 700, 909, 1500, 4000])
def test_stamps_rounded_to_milliseconds_are_no_fault(fps):
    timing = read_timing((np.arange(2000) / fps).round(3))
    assert (timing.ticks[-1], timing.warnings) == (1999, ())
    assert 1 / timing.interval == pytest.approx(fps, rel=2e-3)


def test_late_stamps_that_catch_up_are_not_drops():
    times = np.arange(500) * 0.0021
    times[100:104] = times[104] - 1e-5
    timing = read_timing(times)
    assert (timing.ticks[-1], timing.interval) == (499, pytest.approx(0.0021))
    assert codes(timing)[0] == "uneven_stamps"


@pytest.mark.parametrize("burst", [2, 5, 20, 100])
def test_stamps_that_arrive_in_bursts_are_not_drops(burst):
    index, jitter = np.arange(2000), np.random.default_rng(0).uniform(0, 0.3, 2000)
    timing = read_timing(index // burst * burst * 0.0021 + (index % burst + jitter) * 1e-4)
    assert (timing.ticks[-1], timing.interval) == (1999, pytest.approx(0.0021, rel=0.01))
    assert codes(timing)[0] == "uneven_stamps"


def test_pauses_of_a_steady_camera_are_gaps():
    ticks = (np.arange(5)[:, None] * 1000 + np.arange(100)).ravel()
    assert read_timing(ticks / 480).ticks.tolist() == ticks.tolist()


def test_a_damaged_stamp_is_no_endless_gap():
    timing = read_timing(np.r_[np.arange(99) / 480, 1e9])
    assert (timing.ticks[-1], timing.interval) == (99, pytest.approx(1 / 480))
    assert codes(timing)[0] == "uneven_stamps"


def test_a_change_of_rate_is_reported():
    assert codes(read_timing(np.cumsum([0.02] * 100 + [0.027] * 80)))[0] == "uneven_stamps"


@pytest.mark.parametrize("times", [[0, 0, 0], [0, 2, 1], [0, np.nan, 2], [0, 1, np.inf], [1]])
def test_stamps_of_no_running_clock(times):
    assert read_timing(np.array(times, float)) is None


@pytest.mark.parametrize(
    "lost", [[100, 300, 500, 700, 900], [3, 40, 41, 77, 1002], range(25, 1000, 50), [500]]
)
def test_drops_at_exactly_1000_fps(lost):
    ticks = np.delete(np.arange(1005), lost)
    timing = read_timing(ticks / 1000, stated=0.001)
    assert (timing.ticks.tolist(), timing.interval) == (ticks.tolist(), 0.001)
    assert [warning.code for warning in timing.warnings] == ["dropped_frames"]


def test_uneven_drops_at_1000_fps_need_no_header():
    ticks = np.delete(np.arange(1005), [30, 60, 110, 700, 720])
    assert read_timing(ticks / 1000).ticks.tolist() == ticks.tolist()


@pytest.mark.parametrize("fps", [600, 700, 800, 900, 1200, 1500, 2000, 4000])
def test_drops_among_stamps_rounded_to_milliseconds(fps):
    assert read_timing((np.arange(3000) / fps).round(3), 1 / fps).warnings == ()
    ticks = np.delete(np.arange(3000), [200, 310, 405, 520, 640, 801, 2500])
    timing = read_timing((ticks / fps).round(3), stated=1 / fps)
    assert timing.ticks[-1] == 2999
    assert np.mean(timing.ticks == ticks) > 0.98  # rounding hides just which frame it was
    assert read_timing((ticks / fps).round(3)).warnings  # without the rate, at least a doubt


def test_a_camera_that_is_slower_than_it_was_set_to_drops_nothing():
    timing = read_timing((np.arange(2000) / 909).round(3), stated=0.001)
    assert (timing.ticks[-1], 1 / timing.interval) == (1999, pytest.approx(909, rel=1e-3))
