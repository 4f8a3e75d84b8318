"""Finding each row's frame and the frame rate, from a table's times or frame numbers.

The analysis needs evenly spaced frames. Frame numbers are used if the table has them. Otherwise each time
step is rounded to a whole number of frame intervals. If there are no times either, the rows are simply
counted. The interval is then refined as the slope of a straight line fitted to time against frame. Large
residuals of that fit mean uneven sampling, which brings a warning or an error. Below, an "interval" is the
usual time from one frame to the next, and a "step" leads from one row of a track to the next.
"""

import math
from dataclasses import replace
from itertools import chain

import numpy as np

from cellclassify.calibration import TOLERANCE, Calibration
from cellclassify.errors import InputError
from cellclassify.io.tables.points import Int64s, Points
from cellclassify.io.tables.table import are_few
from cellclassify.qc.messages import tables as messages
from cellclassify.qc.messages import video as video_messages
from cellclassify.recording import Floats
from cellclassify.spool import blocks_of, spooled
from cellclassify.units import SECONDS

_MAX_TRACK_FRAMES = 20_000_000  # This includes gaps, and is 11 hours at 500 fps.
# Times that begin more than this many intervals after zero are taken for dates, and frames are then counted
# from the earliest time.
_MAX_START_INTERVALS = 1e7
_MAX_JITTER_INTERVALS = 3  # A time that is wrong by more than this many intervals is an outlier.
_MAX_CLOCK_DRIFT = 0.05  # Times that stray by over this share of a track's duration mean a changing rate.
# A step is uneven if it is wrong by more than `_MAX_STEP_ERROR` intervals. At most `MAX_UNEVEN_SHARE` of a
# table's steps may be uneven.
_MAX_STEP_ERROR, MAX_UNEVEN_SHARE = 0.3, 0.05
_MAX_RMS_JITTER = 0.02  # A larger root mean square error of the steps, in intervals, brings a warning.
# Small deviations of the times from a straight line are put down to rounding. This is the limit, in units of
# the last printed digit. Rounding accounts for one unit, and the margin is for the error of the fitted line.
_MAX_ROUNDING_DRIFT = 1.4
# A track is taken to have a different frame rate if its duration differs from what the common rate predicts
# by more than the share `_MAX_DURATION_MISMATCH`. Tracks with fewer than `_MIN_STEPS_FOR_RATE` steps are not
# checked.
_MIN_STEPS_FOR_RATE, _MAX_DURATION_MISMATCH = 10, 0.02
_MAX_GAP_SHARE = 0.2  # There is a warning if more than this share of the steps skip frames.

_TOO_LONG = f"spans more than {_MAX_TRACK_FRAMES:,} frames. Look for a wrong value among its times or frames."
_RESAMPLE = "Resample the tracks at one fixed interval, or use a separate file for each frame rate."


def count_frames(points: Points, calibration: Calibration) -> Calibration:
    """Fill `points.frames`, and add the frame rate to the calibration. A rate from the user is kept."""
    values, times, unit = points.values, points.values.get("t"), points.units.get("t")
    if times is not None and "frame" not in values and _counts_frames(points, calibration.fps):
        values["frame"] = times
    if "frame" in values:
        if not is_whole(values["frame"]):
            raise InputError("its frames are not whole numbers. If they are times, give --columns t=HEADER.")
        points.frames = spooled(np.rint(values["frame"]).astype(np.int64))
        if times is None or unit == "frame" or not (unit or np.ptp(times - values["frame"])):
            times = None  # The time column is missing or just repeats the frame numbers, so ignore it.
        elif not points.is_ours:
            times = _without_outliers(points, times)
    elif times is not None:
        points.frames = spooled(_frames_from_times(points, times, calibration.fps))
    elif calibration.fps:
        points.findings.append(messages.time_assumed())
        points.frames = spooled(np.arange(len(points.tracks)) - points.starts[points.tracks])
    else:
        raise InputError(
            "has no column of times or frames. Name it with --columns t=HEADER, or give --fps if each "
            "row is the next frame."
        )
    if np.bincount(points.tracks, points.steps(points.frames)).max() > _MAX_TRACK_FRAMES:
        raise InputError(_TOO_LONG)
    if times is not None and (interval := _fit_interval(points, times, calibration.fps is not None)):
        calibration = _with_rate(points, calibration, *interval)
    if calibration.fps is None and times is not None:
        raise InputError(
            "has no track with more than one time point, so the frame rate cannot be worked out. Check its "
            "track ids."
        )
    if calibration.fps is None:
        raise InputError("has frame numbers but no times. Give the frame rate with --fps.")
    if not 1e-12 <= calibration.fps <= 1e12:
        raise InputError(f"its times give {calibration.fps:g} frames a second. Check them and --time-unit.")
    fps = calibration.fps if points.is_ours else _remove_stride(points, calibration.fps)
    return replace(calibration, fps=fps)


def is_whole(values: Floats, scale: float = 1) -> bool:
    """Whether all values, times `scale`, are whole numbers apart from rounding errors."""
    # The first few values are checked by themselves, because they usually settle the question.
    parts = (part * scale for part in chain([values[:100]], blocks_of(values)))
    return all((np.abs(part - np.rint(part)) < 1e-6).all() for part in parts)


def _last_digit(times: Floats) -> float:
    """Return the place value of the last printed digit, such as 0.001 for times with three decimals."""
    return next((10.0**-digits for digits in range(7) if is_whole(times, 10**digits)), 0.0)


def _counts_frames(points: Points, fps: float | None) -> bool:
    """Whether the time column holds frame numbers. Whole numbers without a unit could be either."""
    times, unit = points.values["t"], points.units.get("t")
    if unit is not None or not is_whole(times):
        return unit == "frame"
    steps = points.steps(times)
    step = steps[steps > 0].min() if steps.any() else 1
    if fps is not None and step == 1:
        return True  # If the times are really seconds, the rate is 1 fps and they count frames anyway.
    if fps is not None and math.isclose(step * fps, 1, rel_tol=TOLERANCE):
        return False
    raise InputError(
        f"{points.headers['t'].text!r} has no unit and goes up by {step:g}, so it may be frames or time. "
        f"For frames give {'--fps' if step == 1 else '--time-unit frame and --fps'}; for time give "
        "--time-unit s (or ns, us, ms, min, h)."
    )


def _frames_from_times(points: Points, times: Floats, fps: float | None) -> Int64s:
    """Round each step to a whole number of intervals, so that the errors of printed times do not add up."""
    steps, digit, starts = spooled(points.steps(times)), _last_digit(times), points.starts
    if not steps.any():
        return np.unique(times, return_inverse=True)[1]
    # Gaps only make steps longer, so the estimate starts from a short step and is refined to the mean of the
    # steps near it.
    interval = np.quantile(steps[steps > 0], 0.25, method="lower")
    for _ in range(3):
        interval = steps[(steps > 0.5 * interval) & (steps < 1.501 * interval)].mean()
    if np.ptp(times) > 1e12 * interval:
        raise InputError(_TOO_LONG)
    counts = spooled(np.rint(steps / interval))
    # If the last printed digit equals one frame interval, as milliseconds do at 1,000 fps, the times are
    # exact. A step of 2 ms then always means a lost frame, and never rounding.
    is_exact = fps and math.isclose(digit * SECONDS[points.units.get("t", "s")] * fps, 1)
    if digit and not is_exact and _is_rounded_coarsely(points, steps, digit):
        counts, interval = np.sign(steps), steps[steps > 0].mean()
        points.findings.append(messages.coarse_times())
    _check_same_rate(points.tracks, steps, counts, digit)
    origin = 0 if 0 <= times.min() < _MAX_START_INTERVALS * interval else times.min()
    elapsed = np.cumsum(counts)
    elapsed += (np.rint((times[starts] - origin) / interval) - elapsed[starts])[points.tracks]
    return elapsed.astype(np.int64)


def _is_rounded_coarsely(points: Points, steps: Floats, digit: float) -> bool:
    """Whether a mix of short and long time steps comes from rounding and not from lost frames.

    At 700 fps, for example, times in milliseconds go up by 1 or 2 in a regular pattern, which lost frames
    would not follow.
    """
    n_long = np.count_nonzero(steps > 1.5 * digit)
    if not 5 <= n_long < np.count_nonzero(steps) or steps.max() > 2.5 * digit:
        return False
    drift = np.cumsum(steps - steps[steps > 0].mean() * (steps > 0))
    return bool(np.abs(drift - drift[points.starts][points.tracks]).max() < 1.1 * digit)


def _check_same_rate(tracks: Int64s, steps: Floats, counts: Floats, digit: float) -> None:
    """Refuse a table whose tracks have different intervals. `counts` says how many frames a step spans."""
    spans, frames, rows = (np.bincount(tracks, weights) for weights in (steps, counts, steps > 0))
    interval, is_long = spans.sum() / frames.sum(), rows >= _MIN_STEPS_FOR_RATE
    is_off = np.abs(spans - frames * interval) > _MAX_DURATION_MISMATCH * spans + digit + interval / 2
    if (is_long & (is_off | (np.bincount(tracks, counts == 1) == 0))).any():
        own = spans[is_long] / rows[is_long]
        raise InputError(
            f"its tracks are sampled at different intervals, {own.min():.4g} to {own.max():.4g}. {_RESAMPLE}"
        )


def _remove_stride(points: Points, fps: float) -> float:
    """If a table holds only every nth frame, number those frames consecutively. Return the resulting rate."""
    steps = points.steps(points.frames)
    steps = steps[steps > 0]
    if len(steps) < 3:
        return fps
    if (stride := int(np.gcd.reduce(steps))) > 1:
        points.findings.append(messages.frames_renumbered(stride, fps / stride))
        points.frames //= stride
    elif np.mean(steps > 1) > _MAX_GAP_SHARE:
        points.findings.append(messages.many_gaps(float(np.mean(steps > 1))))
    return fps / stride


def _without_outliers(points: Points, times: Floats) -> Floats:
    """Replace a few wrong steps in time by what the frame numbers imply, so that the rate is unbiased."""
    counts, steps = spooled(points.steps(points.frames)), spooled(points.steps(times))
    if not counts.any() or (interval := np.median(steps[counts > 0] / counts[counts > 0])) <= 0:
        return times
    is_off = np.abs(steps - counts * interval) > _MAX_JITTER_INTERVALS * interval * np.maximum(counts, 1)
    # One wrong time spoils the step to it and the step from it.
    if not is_off.any() or not are_few(n_rows := math.ceil(is_off.sum() / 2), len(times)):
        return times
    frame = points.frames[is_off.argmax()]
    points.findings.append(video_messages.uneven_stamps("outliers", n_rows=n_rows, first_frame=frame))
    return np.cumsum(np.where(is_off, counts * interval, steps))


def _fit_interval(points: Points, times: Floats, has_rate: bool) -> tuple[float, float] | None:
    """Return the time from frame to frame and its relative uncertainty, or None if the times do not give it.

    The interval is the slope of a least-squares fit of time against frame, with an intercept for each track.
    """
    frames, tracks, is_numbered = points.frames, points.tracks, "frame" in points.values
    # If every track is a single point, no line can be fitted. This program's own tables still give the rate,
    # because their frame 0 is at time 0.
    if not points.steps(frames).any():
        return (times.max() / frames.max(), 1e-9) if points.is_ours and frames.max() > 0 else None
    ticks, clock = (
        spooled(values - (np.bincount(tracks, values) / np.bincount(tracks))[tracks])
        for values in (values - values.min() for values in (frames, times))
    )
    interval = float(ticks @ clock / (ticks @ ticks))
    if not interval > 0 and is_numbered and has_rate:
        points.findings.append(video_messages.uneven_stamps("not_rising"))
        return None
    if not interval > 0:
        raise InputError(
            "its times do not increase with its frame numbers. Give the frame rate with --fps, and add "
            "'--columns t=' to ignore the times."
        )

    residuals, starts = spooled(clock / interval - ticks), points.starts  # Residuals are in intervals.
    drift = np.max(np.maximum.reduceat(residuals, starts) - np.minimum.reduceat(residuals, starts))
    is_only_rounded = drift * interval < _MAX_ROUNDING_DRIFT * _last_digit(times)
    errors = np.zeros(1) if is_only_rounded else np.abs(np.delete(points.steps(residuals), starts))
    # Uneven times are tolerated in a table with frame numbers, provided that the times only scatter without
    # drifting, or that the user gave the rate.
    only_scatters = drift < max(_MAX_JITTER_INTERVALS, _MAX_CLOCK_DRIFT * np.ptp(ticks))
    uneven_share = np.mean(errors > _MAX_STEP_ERROR)
    if uneven_share > MAX_UNEVEN_SHARE and not (is_numbered and (has_rate or only_scatters)):
        to_ignore = "" if is_numbered else ", and add '--columns t=' to ignore the times"
        raise InputError(
            f"is sampled unevenly: {uneven_share:.0%} of its time steps are far from {interval:.4g}. "
            f"{_RESAMPLE} If the camera did film at a constant rate, give it with --fps{to_ignore}."
        )
    if np.mean(errors**2) > _MAX_RMS_JITTER**2 or errors.max() > _MAX_STEP_ERROR:
        points.findings.append(video_messages.uneven_stamps("jitter", largest_error=errors.max()))
    return interval, float(np.abs(residuals).max() / np.ptp(ticks))


def _with_rate(points: Points, calibration: Calibration, interval: float, uncertainty: float) -> Calibration:
    """Set the frame rate from the measured interval. A rate that the user gave is only checked against it."""
    header, unit, given = points.headers["t"].text, points.units.get("t"), calibration.fps
    fps, source = _roundest_rate(interval * SECONDS[unit or "s"], uncertainty), f"column {header!r}"
    # ImageJ and TrackMate count each frame of an uncalibrated video as one second.
    is_placeholder = (
        (fps, unit) == (1, "s")
        and is_whole(points.values["t"])
        and ("frame" in points.values or points.units.get("x") == "px")
        and not (points.is_ours or header == "t_s")  # Our trackpy export uses the header t_s.
    )
    if given is not None:
        rates = [fps] if unit else [fps / seconds for seconds in SECONDS.values()]
        agrees = any(math.isclose(rate, given, rel_tol=TOLERANCE + uncertainty) for rate in rates)
        if not (agrees or is_placeholder):
            points.findings.append(video_messages.rate_disagrees(given, calibration.fps_source, fps, source))
        return calibration
    if unit is None and is_whole(points.values["t"]):
        raise InputError(f"{header!r} has no unit. Give one with --time-unit, or the frame rate with --fps.")
    if unit is None:
        points.findings.append(messages.unit_assumed("time", header, fps=fps))
    elif is_placeholder:
        points.findings.append(video_messages.rate_uncalibrated())
    return replace(calibration, fps=fps, fps_source=source)


def _roundest_rate(interval: float, uncertainty: float) -> float:
    """Round the rate or its interval to as few digits as the uncertainty allows, so 30.0003 becomes 30."""
    if not interval > 1e-100:
        return math.inf
    for digits in range(12):
        for fps in float(f"{1 / interval:.{digits}e}"), 1 / float(f"{interval:.{digits}e}"):
            if abs(fps * interval - 1) <= min(uncertainty, TOLERANCE) + 1e-12:
                return fps
    return 1 / interval
