"""From a table's times or frame numbers to evenly spaced frames and their rate."""

import math
from dataclasses import replace

import numpy as np

from cellclassify.calibration import Calibration
from cellclassify.errors import InputError
from cellclassify.io.tables.points import Int64s, Points
from cellclassify.io.tables.rate import (
    RESAMPLE,
    SAME_RATE,
    fit_interval,
    is_whole,
    last_digit,
    steps_in_time,
    with_rate,
    without_slips,
)
from cellclassify.recording import Floats
from cellclassify.units import SECONDS

_LONGEST_TRACK = 20_000_000  # frames, gaps included: 11 hours at 500 fps
_LATEST_START = 1e7  # intervals: times that begin later are dates, and frames are counted from the first
_OTHER_RATE = 0.02  # of a track's duration: if it is further from what its frames give, it has another rate
_FEWEST_STEPS = 10  # for a track to show a rate of its own
_MANY_GAPS = 0.2  # of the steps
_TOO_LONG = f"spans more than {_LONGEST_TRACK:,} frames. Look for a wrong value among its times or frames."


def count_frames(points: Points, calibration: Calibration) -> tuple[Int64s, Calibration]:
    """Each row's frame, and the calibration with its rate. The user's rate, if any, is in `calibration`."""
    times, unit = points.values.get("t"), points.units.get("t")
    if times is not None and "frame" in points.values and np.ptp(points.values["frame"]) == 0 < np.ptp(times):
        del points.values["frame"]  # it never changes, so it is a slice in depth and counts no time
    if "frame" not in points.values and times is not None and _counts_frames(points, calibration.fps):
        points.values["frame"], times = times, None
    elif unit == "frame" or (times is not None and unit is None and _equals_frame(points)):
        times = None

    if "frame" in points.values:
        frames = _whole(points.values["frame"])
    elif times is not None:
        frames = _frames_from_times(points, times, calibration.fps)
    else:
        frames = _frames_from_order(points, calibration)
    _, steps, tracks = steps_in_time(points, frames)
    if np.bincount(tracks, steps).max() > _LONGEST_TRACK:
        raise InputError(_TOO_LONG)
    if times is not None and "frame" in points.values and not points.is_ours:
        times = without_slips(points, frames, times)
    if times is not None and (interval := fit_interval(points, frames, times, calibration.fps is not None)):
        calibration = with_rate(points, calibration, interval)
    if calibration.fps is None and times is not None:
        raise InputError(
            "has no cell at two times, so it shows no frame rate. Check the column of track ids."
        )
    if calibration.fps is None:
        raise InputError(
            "counts frames, but does not say how fast they were taken. Give the rate with --fps."
        )
    if not 1e-12 <= calibration.fps <= 1e12:
        raise InputError(f"its times give {calibration.fps:g} frames a second. Check them and --time-unit.")
    return _without_stride(points, frames, calibration)


def _whole(frames: Floats) -> Int64s:
    """Frame numbers as integers."""
    if not is_whole(frames):
        raise InputError(
            "its frame numbers are not whole. If they are times, name them with --columns t=HEADER."
        )
    return np.rint(frames).astype(np.int64)


def _equals_frame(points: Points) -> bool:
    """Whether the times are only the frame numbers again."""
    return "frame" in points.values and np.ptp(points.values["t"] - points.values["frame"]) == 0


def _counts_frames(points: Points, fps: float | None) -> bool:
    """Whether the time column holds frame numbers. Whole numbers without a unit could be either."""
    times, unit = points.values["t"], points.units.get("t")
    if unit is not None or not is_whole(times):
        return unit == "frame"
    steps = steps_in_time(points, times)[1]
    step = steps[steps > 0].min() if steps.any() else 1
    if fps is not None and step == 1:
        return True  # were they seconds, the rate would be 1 and the result the same
    if fps is not None and math.isclose(step * fps, 1, rel_tol=SAME_RATE):
        return False
    raise InputError(
        f"{points.headers['t'].text!r} has no unit and goes up by {step:g}, so it may be frames or time. "
        f"For frames give {'--fps' if step == 1 else '--time-unit frame and --fps'}; for time give "
        "--time-unit s (or ms, min, h)."
    )


def _frames_from_order(points: Points, calibration: Calibration) -> Int64s:
    """Count each track's rows, for want of a clock."""
    if calibration.fps is None:
        raise InputError(
            "has no column of times or frames. Name it with --columns t=HEADER, or give --fps if each "
            "row is the next frame."
        )
    points.note(
        "time_assumed",
        "has no column of times or frames, so each row was taken as its cell's next frame. "
        "If there is one, name it with --columns t=HEADER.",
    )
    order = np.argsort(points.tracks, kind="stable")
    frames = np.empty_like(order)
    frames[order] = np.arange(len(order)) - np.searchsorted(points.tracks[order], points.tracks[order])
    return frames


def _frames_from_times(points: Points, times: Floats, fps: float | None) -> Int64s:
    """Count the intervals between rows, so that the rounding of printed times never adds up."""
    order, steps, tracks = steps_in_time(points, times)
    if not steps.any():
        return np.unique(times, return_inverse=True)[1]
    # Gaps only lengthen steps, so begin with a short one and refine it to the mean of those near it.
    interval = np.quantile(steps[steps > 0], 0.25, method="lower")
    for _ in range(3):
        single = steps[(steps > 0.5 * interval) & (steps < 1.501 * interval)]
        interval = single.mean()
    if np.ptp(times) > 1e12 * interval:
        raise InputError(_TOO_LONG)
    counts = np.rint(steps / interval)
    # At exactly 1,000 fps milliseconds are exact, and a step of two is a lost frame however regular it is.
    is_exact = fps and math.isclose(last_digit(times) * SECONDS[points.units.get("t", "s")] * fps, 1)
    if not is_exact and _is_rounded_coarsely(steps, tracks, last_digit(times)):
        counts, interval = np.sign(steps), steps[steps > 0].mean()
        points.note(
            "coarse_times",
            "its times have too few decimals to show each interval, so rows were taken as evenly spaced. "
            "If frames are missing, save the table with frame numbers.",
        )
    _check_same_rate(steps, counts, tracks, last_digit(times))
    starts = np.searchsorted(tracks, tracks)
    origin = 0 if 0 <= times.min() < _LATEST_START * interval else times.min()
    elapsed = np.cumsum(counts)
    frames = np.empty_like(order)
    frames[order] = np.rint((times[order][starts] - origin) / interval) + elapsed - elapsed[starts]
    return frames


def _is_rounded_coarsely(steps: Floats, tracks: Int64s, digit: float) -> bool:
    """At 700 fps, milliseconds go up by 1 or 2 in a regular pattern, which lost frames would not keep."""
    if not digit or set(np.rint(steps[steps > 0] / digit)) != {1, 2} or np.sum(steps > 1.5 * digit) < 5:
        return False
    drift = np.cumsum(steps - steps[steps > 0].mean() * (steps > 0))
    return bool(np.abs(drift - drift[np.searchsorted(tracks, tracks)]).max() < 1.1 * digit)


def _check_same_rate(steps: Floats, counts: Floats, tracks: Int64s, digit: float) -> None:
    """Refuse tracks that only seem to share the others' interval: slightly off, or a multiple of it."""
    spans, frames, rows = (np.bincount(tracks, weights) for weights in (steps, counts, steps > 0))
    interval = spans.sum() / frames.sum()
    off = np.abs(spans - frames * interval) > _OTHER_RATE * spans + digit + interval / 2
    odd = (rows >= _FEWEST_STEPS) & (off | (np.bincount(tracks, counts == 1) == 0))
    if odd.any():
        own = spans[rows >= _FEWEST_STEPS] / rows[rows >= _FEWEST_STEPS]
        raise InputError(
            f"its tracks are sampled at different intervals, {own.min():.4g} to {own.max():.4g}. {RESAMPLE}"
        )


def _without_stride(points: Points, frames: Int64s, calibration: Calibration) -> tuple[Int64s, Calibration]:
    """A table of every fifth frame is a slower recording, and not one that is all gaps."""
    assert calibration.fps is not None
    steps = steps_in_time(points, frames)[1]
    steps = steps[steps > 0].astype(np.int64)
    if points.is_ours or len(steps) < 3:
        return frames, calibration
    if (stride := int(np.gcd.reduce(steps))) > 1:
        fps = calibration.fps / stride
        points.note(
            "frames_renumbered",
            f"holds only one frame in {stride}, so frames were renumbered at {fps:.6g} a second. "
            "Make sure that the rate you gave, if any, is that of the camera.",
        )
        return frames // stride, replace(calibration, fps=fps)
    if np.mean(steps > 1) > _MANY_GAPS:
        points.note(
            "many_gaps",
            f"{np.mean(steps > 1):.0%} of its steps skip frames, which were treated as gaps. "
            "If the rate changes within the table, split it up.",
        )
    return frames, calibration
