"""Finding each row's frame and the frame rate, from a table's times or frame numbers.

The analysis needs evenly spaced frames. Frame numbers are used if the table has them. Otherwise each step in
time is rounded to a whole number of intervals, and failing that the rows are simply counted. The rate is then
the slope of a straight line fitted to time against frame. The residuals of that fit show uneven sampling,
which brings a warning or an error.
"""

import math
from dataclasses import replace

import numpy as np

from cellclassify.calibration import TOLERANCE, Calibration
from cellclassify.errors import InputError
from cellclassify.io.tables import thresholds
from cellclassify.io.tables.points import Int64s, Points
from cellclassify.io.tables.table import are_few
from cellclassify.qc.messages import tables as messages
from cellclassify.qc.messages import video as video_messages
from cellclassify.recording import Floats
from cellclassify.units import SECONDS

_MAX_TRACK_FRAMES = 20_000_000  # This includes gaps, and is 11 hours at 500 fps.
_TOO_LONG = f"spans more than {_MAX_TRACK_FRAMES:,} frames. Look for a wrong value among its times or frames."

_RESAMPLE = "Resample the tracks at one fixed interval, or put each rate in a file of its own."


def count_frames(points: Points, calibration: Calibration) -> tuple[Int64s, Calibration]:
    """Return each row's frame, and the calibration with its frame rate filled in.

    A rate that is already in `calibration` is the user's, and is kept.
    """
    times, unit = points.values.get("t"), points.units.get("t")
    if times is not None and "frame" in points.values and np.ptp(points.values["frame"]) == 0 < np.ptp(times):
        # A "frame" that never changes is a slice in depth, and does not count time.
        del points.values["frame"]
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
    _, steps, tracks = _steps_in_time(points, frames)
    if np.bincount(tracks, steps).max() > _MAX_TRACK_FRAMES:
        raise InputError(_TOO_LONG)
    if times is not None and "frame" in points.values and not points.is_ours:
        times = _without_outliers(points, frames, times)
    if times is not None and (interval := _fit_interval(points, frames, times, calibration.fps is not None)):
        calibration = _with_rate(points, calibration, interval)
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
    steps = _steps_in_time(points, times)[1]
    step = steps[steps > 0].min() if steps.any() else 1
    if fps is not None and step == 1:
        return True  # If they were seconds, the rate would be 1 fps and the result would be the same.
    if fps is not None and math.isclose(step * fps, 1, rel_tol=TOLERANCE):
        return False
    raise InputError(
        f"{points.headers['t'].text!r} has no unit and goes up by {step:g}, so it may be frames or time. "
        f"For frames give {'--fps' if step == 1 else '--time-unit frame and --fps'}; for time give "
        "--time-unit s (or ns, us, ms, min, h)."
    )


def _frames_from_order(points: Points, calibration: Calibration) -> Int64s:
    """Number the rows of each track, for a table that has neither times nor frames."""
    if calibration.fps is None:
        raise InputError(
            "has no column of times or frames. Name it with --columns t=HEADER, or give --fps if each "
            "row is the next frame."
        )
    points.findings.append(messages.time_assumed())
    order = np.argsort(points.tracks, kind="stable")
    frames = np.empty_like(order)
    frames[order] = np.arange(len(order)) - np.searchsorted(points.tracks[order], points.tracks[order])
    return frames


def _frames_from_times(points: Points, times: Floats, fps: float | None) -> Int64s:
    """Find the frames by rounding each step to a whole number of intervals.

    Working step by step keeps the rounding errors of the printed times from adding up.
    """
    order, steps, tracks = _steps_in_time(points, times)
    if not steps.any():
        return np.unique(times, return_inverse=True)[1]
    # Gaps only make steps longer, so the estimate starts from a short step and is refined to the mean of the
    # steps near it.
    interval = np.quantile(steps[steps > 0], 0.25, method="lower")
    for _ in range(3):
        single = steps[(steps > 0.5 * interval) & (steps < 1.501 * interval)]
        interval = single.mean()
    if np.ptp(times) > 1e12 * interval:
        raise InputError(_TOO_LONG)
    counts = np.rint(steps / interval)
    # At exactly 1,000 fps, times in milliseconds are exact. A step of two is then a lost frame, however
    # regularly it occurs.
    is_exact = fps and math.isclose(_last_digit(times) * SECONDS[points.units.get("t", "s")] * fps, 1)
    if not is_exact and _is_rounded_coarsely(steps, tracks, _last_digit(times)):
        counts, interval = np.sign(steps), steps[steps > 0].mean()
        points.findings.append(messages.coarse_times())
    _check_same_rate(steps, counts, tracks, _last_digit(times))
    starts = np.searchsorted(tracks, tracks)
    origin = 0 if 0 <= times.min() < thresholds.MAX_START_INTERVALS * interval else times.min()
    elapsed = np.cumsum(counts)
    frames = np.empty_like(order)
    frames[order] = np.rint((times[order][starts] - origin) / interval) + elapsed - elapsed[starts]
    return frames


def _is_rounded_coarsely(steps: Floats, tracks: Int64s, digit: float) -> bool:
    """Whether steps of two lengths come from rounding and not from lost frames.

    At 700 fps, for example, times in milliseconds go up by 1 or 2 in a regular pattern, which lost frames
    would not follow.
    """
    if not digit or set(np.rint(steps[steps > 0] / digit)) != {1, 2} or np.sum(steps > 1.5 * digit) < 5:
        return False
    drift = np.cumsum(steps - steps[steps > 0].mean() * (steps > 0))
    return bool(np.abs(drift - drift[np.searchsorted(tracks, tracks)]).max() < 1.1 * digit)


def _check_same_rate(steps: Floats, counts: Floats, tracks: Int64s, digit: float) -> None:
    """Refuse a table in which some track's interval differs slightly from the others, or is a multiple of
    theirs.
    """
    spans, frames, rows = (np.bincount(tracks, weights) for weights in (steps, counts, steps > 0))
    interval = spans.sum() / frames.sum()
    off = np.abs(spans - frames * interval) > thresholds.MAX_DURATION_MISMATCH * spans + digit + interval / 2
    odd = (rows >= thresholds.MIN_STEPS_FOR_RATE) & (off | (np.bincount(tracks, counts == 1) == 0))
    if odd.any():
        own = spans[rows >= thresholds.MIN_STEPS_FOR_RATE] / rows[rows >= thresholds.MIN_STEPS_FOR_RATE]
        raise InputError(
            f"its tracks are sampled at different intervals, {own.min():.4g} to {own.max():.4g}. {_RESAMPLE}"
        )


def _without_stride(points: Points, frames: Int64s, calibration: Calibration) -> tuple[Int64s, Calibration]:
    """Renumber a table that holds only every n-th frame, so that it is a slower recording and not one full of
    gaps.
    """
    assert calibration.fps is not None
    steps = _steps_in_time(points, frames)[1]
    steps = steps[steps > 0].astype(np.int64)
    if points.is_ours or len(steps) < 3:
        return frames, calibration
    if (stride := int(np.gcd.reduce(steps))) > 1:
        fps = calibration.fps / stride
        points.findings.append(messages.frames_renumbered(stride, fps))
        return frames // stride, replace(calibration, fps=fps)
    if np.mean(steps > 1) > thresholds.MAX_GAP_SHARE:
        points.findings.append(messages.many_gaps(float(np.mean(steps > 1))))
    return frames, calibration


def _steps_in_time(points: Points, values: Floats | Int64s) -> tuple[Int64s, Floats, Int64s]:
    """Sort the rows by track and time.

    Return that order, the step that leads to each sorted row (0 at the start of a track), and each sorted
    row's track.
    """
    order = np.lexsort((values, points.tracks))
    tracks = points.tracks[order]
    steps = np.where(np.diff(tracks, prepend=-1) == 0, np.diff(values[order], prepend=0), 0)
    return order, steps.astype(float), tracks


def is_whole(values: Floats) -> bool:
    """Whether all values are whole numbers, apart from rounding errors."""
    return bool(np.all(np.abs(values - np.rint(values)) < 1e-6))


def _last_digit(times: Floats) -> float:
    """Return the place value of the last printed digit, such as 0.001 for times with three decimals."""
    return next((10.0**-digits for digits in range(7) if is_whole(times * 10**digits)), 0.0)


def _without_outliers(points: Points, frames: Int64s, times: Floats) -> Floats:
    """Replace isolated wrong times by what their frame numbers imply, so that they do not bias the rate."""
    order, counts, tracks = _steps_in_time(points, frames)
    steps, inside = np.diff(times[order], prepend=0), np.diff(tracks, prepend=-1) == 0
    if not counts.any() or (interval := np.median(steps[counts > 0] / counts[counts > 0])) <= 0:
        return times
    is_off = inside & (
        np.abs(steps - counts * interval) > thresholds.MAX_JITTER_INTERVALS * interval * np.maximum(counts, 1)
    )
    off_after, is_last = np.r_[is_off[1:], False], np.r_[~inside[1:], True]
    # The first and last rows of a track have only one step. If that step is wrong, the outlier may be the
    # neighbouring row instead.
    middle = is_off & off_after
    first = ~inside & off_after & ~np.r_[middle[1:], False]
    later = middle | (is_off & is_last & ~np.r_[False, middle[:-1]])
    if not (outliers := first | later).any() or not are_few(outliers.sum(), len(times)):
        return times
    points.findings.append(
        video_messages.uneven_stamps(
            "outliers", n_rows=outliers.sum(), first_frame=frames[order][outliers.argmax()]
        )
    )
    corrected, starts, others = times.copy(), np.flatnonzero(first), np.flatnonzero(later)
    corrected[order[starts]] = times[order[starts + 1]] - counts[starts + 1] * interval
    corrected[order[others]] = times[order[others - 1]] + counts[others] * interval
    return corrected


def _fit_interval(
    points: Points, frames: Int64s, times: Floats, has_rate: bool
) -> tuple[float, float] | None:
    """Return the time from frame to frame and its relative uncertainty, or None if the times do not give it.

    The interval is the slope of a least-squares fit of time against frame, with an intercept for each track.
    """
    order, counts, tracks = _steps_in_time(points, frames)
    # Every track is a single point. In our own tables frame 0 is at time 0, which still gives the rate.
    if not counts.any():
        return (times.max() / frames.max(), 1e-9) if points.is_ours and frames.max() > 0 else None
    sizes = np.maximum(np.bincount(tracks), 1)
    ticks, clock = (values[order] - values.min() for values in (frames, times))
    ticks, clock = (values - (np.bincount(tracks, values) / sizes)[tracks] for values in (ticks, clock))
    interval = float(ticks @ clock / (ticks @ ticks))
    is_numbered = "frame" in points.values
    if not interval > 0 and is_numbered and has_rate:
        points.findings.append(video_messages.uneven_stamps("not_rising"))
        return None
    if not interval > 0:
        raise InputError(
            "its times do not rise with its frames. Leave them out with --columns t= and give --fps."
        )

    inside = np.diff(tracks, prepend=-1) == 0
    errors = np.abs(np.diff(clock, prepend=0) - counts * interval)[inside] / interval
    residuals, starts, digit = clock - ticks * interval, np.flatnonzero(~inside), _last_digit(times)
    drift = np.maximum.reduceat(residuals, starts) - np.minimum.reduceat(residuals, starts)
    if drift.max() < thresholds.MAX_ROUNDING_DRIFT * digit:
        errors[:] = 0
    # Frame numbers are trusted over times that merely scatter. If the rate is known, they are trusted over
    # any times.
    only_scatters = (
        drift.max()
        < max(thresholds.MAX_JITTER_INTERVALS, thresholds.MAX_CLOCK_DRIFT * np.ptp(ticks)) * interval
    )
    uneven_share = np.mean(errors > thresholds.MAX_STEP_ERROR)
    if uneven_share > thresholds.MAX_UNEVEN_SHARE and not (is_numbered and (has_rate or only_scatters)):
        remedy = "If the frames were even, give --fps" + ("." if is_numbered else " and --columns t=.")
        raise InputError(
            f"is sampled unevenly: {uneven_share:.0%} of its steps are far from "
            f"{interval:.4g}. {_RESAMPLE} {remedy}"
        )
    if np.mean(errors**2) > thresholds.MAX_RMS_JITTER**2 or errors.max() > thresholds.MAX_STEP_ERROR:
        points.findings.append(video_messages.uneven_stamps("jitter", largest_error=errors.max()))
    return interval, float(np.abs(residuals).max() / np.ptp(ticks) / interval)


def _with_rate(points: Points, calibration: Calibration, measured: tuple[float, float]) -> Calibration:
    """Take the frame rate from the measured interval.

    A rate from the user is kept, with a warning if it disagrees.
    """
    interval, uncertainty = measured
    header, unit = points.headers["t"].text, points.units.get("t")
    fps = _roundest_rate(interval * SECONDS[unit or "s"], uncertainty)
    # ImageJ and TrackMate count each frame of an uncalibrated video as one second.
    is_placeholder = (
        (fps, unit) == (1, "s")
        and is_whole(points.values["t"])
        and ("frame" in points.values or points.units.get("x") == "px")
        and not (points.is_ours or header == "t_s")  # The latter heads a table that we exported for trackpy.
    )
    if calibration.fps is not None:
        rates = [fps] if unit else [fps / seconds for seconds in SECONDS.values()]
        if not is_placeholder and not any(
            math.isclose(rate, calibration.fps, rel_tol=TOLERANCE + uncertainty) for rate in rates
        ):
            points.findings.append(
                video_messages.rate_disagrees(
                    calibration.fps, calibration.fps_source, fps, f"column {header!r}"
                )
            )
        return calibration
    if unit is None:
        if is_whole(points.values["t"]):
            raise InputError(
                f"{header!r} has no unit. Give it with --time-unit, or the frame rate with --fps."
            )
        points.findings.append(messages.unit_assumed("time", header, fps=fps))
    elif is_placeholder:
        points.findings.append(video_messages.rate_uncalibrated())
    return replace(calibration, fps=fps, fps_source=f"column {header!r}")


def _roundest_rate(interval: float, uncertainty: float) -> float:
    """Return the rate, or the inverse of the interval, that has the fewest digits within the uncertainty.

    This gives 30 fps instead of 30.0003.
    """
    if not interval > 1e-100:
        return math.inf
    for digits in range(12):
        for fps in float(f"{1 / interval:.{digits}e}"), 1 / float(f"{interval:.{digits}e}"):
            if abs(fps * interval - 1) <= min(uncertainty, thresholds.MAX_RATE_ROUNDING) + 1e-12:
                return fps
    return 1 / interval
