"""From a table's times or frame numbers to evenly spaced frames and their rate."""

import math
from dataclasses import replace

import numpy as np

from cellclassify.calibration import Calibration
from cellclassify.errors import InputError
from cellclassify.recording import Floats
from cellclassify.tables.points import Integers, Points
from cellclassify.tables.table import are_few
from cellclassify.units import SECONDS

_SAME_RATE = 0.005  # relative
_SLIP = 3  # intervals: a time that is further off than this is no jitter
_DRIFT = 0.05  # of a track's duration: stamps that stray further from a line show a change of rate
_LONGEST_TRACK = 20_000_000  # frames, gaps included: 11 hours at 500 fps
_TOO_LONG = f"spans more than {_LONGEST_TRACK:,} frames. Look for a wrong value among its times or frames."
_RESAMPLE = "Resample the tracks at one fixed interval, or put each rate in a file of its own."


def count_frames(points: Points, calibration: Calibration) -> tuple[Integers, Calibration]:
    """Each row's frame, and the calibration with its rate. The user's rate, if any, is in `calibration`."""
    times, unit = points.values.get("t"), points.units.get("t")
    if times is not None and "frame" in points.values and np.ptp(points.values["frame"]) == 0 < np.ptp(times):
        del points.values["frame"]  # the one slice in depth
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
    _, steps, tracks = _steps(points, frames)
    if np.bincount(tracks, steps).max() > _LONGEST_TRACK:
        raise InputError(_TOO_LONG)
    if times is not None and "frame" in points.values and not points.is_ours:
        times = _without_slips(points, frames, times)
    if times is not None and (interval := _interval(points, frames, times, calibration.fps is not None)):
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


def _steps(points: Points, values: Floats | Integers) -> tuple[Integers, Floats, Integers]:
    """The order of the rows in time, the step that leads to each (0 at a track's start), and its track."""
    order = np.lexsort((values, points.tracks))
    tracks = points.tracks[order]
    steps = np.diff(values[order], prepend=0) * (np.diff(tracks, prepend=-1) == 0)
    return order, steps.astype(float), tracks


def _is_whole(values: Floats) -> bool:
    return bool(np.all(np.abs(values - np.rint(values)) < 1e-6))


def _whole(frames: Floats) -> Integers:
    if not _is_whole(frames):
        raise InputError(
            "its frame numbers are not whole. If they are times, name them with --columns t=HEADER."
        )
    return np.rint(frames).astype(np.int64)


def _equals_frame(points: Points) -> bool:
    return "frame" in points.values and np.ptp(points.values["t"] - points.values["frame"]) == 0


def _counts_frames(points: Points, fps: float | None) -> bool:
    """Whether the time column holds frame numbers. Whole numbers without a unit could be either."""
    times, unit = points.values["t"], points.units.get("t")
    if unit is not None or not _is_whole(times):
        return unit == "frame"
    steps = _steps(points, times)[1]
    step = steps[steps > 0].min() if steps.any() else 1
    if fps is not None and step == 1:
        return True  # were they seconds, the rate would be 1 and the result the same
    if fps is not None and math.isclose(step * fps, 1, rel_tol=_SAME_RATE):
        return False
    raise InputError(
        f"{points.headers['t'].text!r} has no unit and goes up by {step:g}, so it may be frames or time. "
        f"For frames give {'--fps' if step == 1 else '--time-unit frame and --fps'}; for time give "
        "--time-unit s (or ms, min, h)."
    )


def _frames_from_order(points: Points, calibration: Calibration) -> Integers:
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


def _last_digit(times: Floats) -> float:
    """The place value of the last digit that was printed."""
    return next((10.0**-digits for digits in range(7) if _is_whole(times * 10**digits)), 0.0)


def _frames_from_times(points: Points, times: Floats, fps: float | None) -> Integers:
    """Count the intervals between rows, so that the rounding of printed times never adds up."""
    order, steps, tracks = _steps(points, times)
    if not steps.any():
        return np.unique(times, return_inverse=True)[1]
    interval = np.quantile(steps[steps > 0], 0.25, method="lower")
    for _ in range(3):
        single = steps[(steps > 0.5 * interval) & (steps < 1.501 * interval)]
        interval = single.mean()
    if np.ptp(times) > 1e12 * interval:
        raise InputError(_TOO_LONG)
    counts = np.rint(steps / interval)
    # At exactly 1,000 fps milliseconds are exact, and a step of two is a lost frame however regular it is.
    is_exact = fps and math.isclose(_last_digit(times) * SECONDS[points.units.get("t", "s")] * fps, 1)
    if not is_exact and _is_rounded_coarsely(steps, tracks, _last_digit(times)):
        counts, interval = np.sign(steps), steps[steps > 0].mean()
        points.note(
            "coarse_times",
            "its times have too few decimals to show each interval, so rows were taken as evenly spaced. "
            "If frames are missing, save the table with frame numbers.",
        )
    _check_same_rate(steps, counts, tracks, _last_digit(times))
    starts = np.searchsorted(tracks, tracks)
    origin = 0 if 0 <= times.min() < 1e7 * interval else times.min()  # a date is not a frame number
    elapsed = np.cumsum(counts)
    frames = np.empty_like(order)
    frames[order] = np.rint((times[order][starts] - origin) / interval) + elapsed - elapsed[starts]
    return frames


def _is_rounded_coarsely(steps: Floats, tracks: Integers, digit: float) -> bool:
    """At 700 fps, milliseconds go up by 1 or 2 in a regular pattern, which lost frames would not keep."""
    if not digit or set(np.rint(steps[steps > 0] / digit)) != {1, 2} or np.sum(steps > 1.5 * digit) < 5:
        return False
    drift = np.cumsum(steps - steps[steps > 0].mean() * (steps > 0))
    return bool(np.abs(drift - drift[np.searchsorted(tracks, tracks)]).max() < 1.1 * digit)


def _check_same_rate(steps: Floats, counts: Floats, tracks: Integers, digit: float) -> None:
    """Refuse tracks that only seem to share the others' interval: slightly off, or a multiple of it."""
    spans, frames, rows = (np.bincount(tracks, weights) for weights in (steps, counts, steps > 0))
    interval = spans.sum() / frames.sum()
    off = np.abs(spans - frames * interval) > 0.02 * spans + digit + interval / 2
    odd = (rows >= 10) & (off | (np.bincount(tracks, counts == 1) == 0))
    if odd.any():
        own = spans[rows >= 10] / rows[rows >= 10]
        raise InputError(
            f"its tracks are sampled at different intervals, {own.min():.4g} to {own.max():.4g}. {_RESAMPLE}"
        )


def _without_slips(points: Points, frames: Integers, times: Floats) -> Floats:
    """Beside frame numbers, a lone time that is far off is put back in line, or it would tilt the rate."""
    order, counts, tracks = _steps(points, frames)
    steps, inside = np.diff(times[order], prepend=0), np.diff(tracks, prepend=-1) == 0
    if not counts.any() or (interval := np.median(steps[counts > 0] / counts[counts > 0])) <= 0:
        return times
    is_off = inside & (np.abs(steps - counts * interval) > _SLIP * interval * np.maximum(counts, 1))
    off_after, is_last = np.r_[is_off[1:], False], np.r_[~inside[1:], True]
    # At a track's end there is only one step to judge by, and it may be the neighbour that slipped.
    middle = is_off & off_after
    first = ~inside & off_after & ~np.r_[middle[1:], False]
    later = middle | (is_off & is_last & ~np.r_[False, middle[:-1]])
    if not (slips := first | later).any() or not are_few(slips.sum(), len(times)):
        return times
    points.note(
        "uneven_stamps",
        f"{slips.sum()} times are far from what their frame numbers give and were not used, the first "
        f"in frame {frames[order][slips.argmax()]}. Check those rows.",
    )
    mended, starts, others = times.copy(), np.flatnonzero(first), np.flatnonzero(later)
    mended[order[starts]] = times[order[starts + 1]] - counts[starts + 1] * interval
    mended[order[others]] = times[order[others - 1]] + counts[others] * interval
    return mended


def _interval(points: Points, frames: Integers, times: Floats, has_rate: bool) -> tuple[float, float] | None:
    """The time from frame to frame and its relative uncertainty, from a line through each track."""
    order, counts, tracks = _steps(points, frames)
    if not counts.any():  # only single points, which give the rate if frame 0 is at time 0
        return (times.max() / frames.max(), 1e-9) if points.is_ours and frames.max() > 0 else None
    sizes = np.maximum(np.bincount(tracks), 1)
    ticks, clock = (values[order] - values.min() for values in (frames, times))
    ticks, clock = (values - (np.bincount(tracks, values) / sizes)[tracks] for values in (ticks, clock))
    interval = float(ticks @ clock / (ticks @ ticks))
    is_numbered = "frame" in points.values
    if not interval > 0 and is_numbered and has_rate:
        points.note("uneven_stamps", "its times do not rise with its frames, and were not used. Check them.")
        return None
    if not interval > 0:
        raise InputError(
            "its times do not rise with its frames. Leave them out with --columns t= and give --fps."
        )

    inside = np.diff(tracks, prepend=-1) == 0
    errors = np.abs(np.diff(clock, prepend=0) - counts * interval)[inside] / interval
    residuals, starts, digit = clock - ticks * interval, np.flatnonzero(~inside), _last_digit(times)
    drift = np.maximum.reduceat(residuals, starts) - np.minimum.reduceat(residuals, starts)
    if drift.max() < 1.4 * digit:  # rounding never adds up to more than a digit; the rest is for the fit
        errors[:] = 0
    # Frame numbers can be trusted over stamps that merely scatter, and over any if the rate is known.
    only_scatters = drift.max() < max(_SLIP, _DRIFT * np.ptp(ticks)) * interval
    if np.mean(errors > 0.3) > 0.05 and not (is_numbered and (has_rate or only_scatters)):
        way_out = "If the frames were even, give --fps" + ("." if is_numbered else " and --columns t=.")
        raise InputError(
            f"is sampled unevenly: {np.mean(errors > 0.3):.0%} of its steps are far from "
            f"{interval:.4g}. {_RESAMPLE} {way_out}"
        )
    if np.mean(errors**2) > 0.02**2 or errors.max() > 0.3:
        points.note(
            "uneven_stamps",
            f"is sampled unevenly, with steps up to {errors.max():.0%} off their mean, but was analysed as "
            "even. If the time stamps are right, resample the tracks at a fixed interval.",
        )
    return interval, float(np.abs(residuals).max() / np.ptp(ticks) / interval)


def _with_rate(points: Points, calibration: Calibration, measured: tuple[float, float]) -> Calibration:
    """Take the rate from the times, unless the user gave one."""
    interval, uncertainty = measured
    header, unit = points.headers["t"].text, points.units.get("t")
    fps = _roundest_rate(interval * SECONDS[unit or "s"], uncertainty)
    if calibration.fps is not None:
        rates = [fps] if unit else [fps / seconds for seconds in SECONDS.values()]
        if not any(math.isclose(rate, calibration.fps, rel_tol=_SAME_RATE + uncertainty) for rate in rates):
            points.note(
                "rate_disagrees",
                f"{header!r} gives {fps:.6g} frames a second, but {calibration.fps_source} says "
                f"{calibration.fps:g}, which was used. Drop that if the table is right.",
            )
        return calibration
    if unit is None:
        if _is_whole(points.values["t"]):
            raise InputError(
                f"{header!r} has no unit. Give it with --time-unit, or the frame rate with --fps."
            )
        points.note(
            "unit_assumed",
            f"{header!r} has no unit and was taken as seconds, which gives {fps:.6g} frames a second. "
            "Confirm or correct this with --time-unit.",
        )
    elif fps == 1 and points.units.get("x") == "px" and not points.is_ours:
        points.note(
            "rate_uncalibrated",
            "has exactly one frame a second and no pixel size, as an uncalibrated image does. "
            "If the true rate is another, give it with --fps.",
        )
    return replace(calibration, fps=fps, fps_source=f"column {header!r}")


def _roundest_rate(interval: float, uncertainty: float) -> float:
    """The rate or interval with the fewest digits that the times allow: 30, and not 30.0003."""
    if not interval > 1e-100:
        return math.inf
    for digits in range(12):
        for fps in float(f"{1 / interval:.{digits}e}"), 1 / float(f"{interval:.{digits}e}"):
            if abs(fps * interval - 1) <= min(uncertainty, 0.01) + 1e-12:
                return fps
    return 1 / interval


def _without_stride(points: Points, frames: Integers, calibration: Calibration) -> tuple[Integers, Calibration]:
    """A table of every fifth frame is a slower recording, and not one that is all gaps."""
    assert calibration.fps is not None
    steps = _steps(points, frames)[1]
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
    if np.mean(steps > 1) > 0.2:
        points.note(
            "many_gaps",
            f"{np.mean(steps > 1):.0%} of its steps skip frames, which were treated as gaps. "
            "If the rate changes within the table, split it up.",
        )
    return frames, calibration
