"""The frame rate that a table's times give, once each row has its frame."""

import math
from dataclasses import replace

import numpy as np

from cellclassify.calibration import Calibration
from cellclassify.errors import InputError
from cellclassify.io.tables.points import Int64s, Points
from cellclassify.io.tables.table import are_few
from cellclassify.recording import Floats
from cellclassify.units import SECONDS

SAME_RATE = 0.005  # relative
_SLIP = 3  # intervals: a time that is further off than this is no jitter
_DRIFT = 0.05  # of a track's duration: stamps that stray further from a line show a change of rate
_FAR = 0.3  # intervals: a step that is further off than this is uneven
_MOST_FAR = 0.05  # of the steps; with more uneven ones, the table is refused
_JITTER = 0.02  # intervals, as a root mean square; more brings a warning
_ROUNDING = 1.4  # last digits: rounding never adds up to more than one, and the rest is for the fit's error
RESAMPLE = "Resample the tracks at one fixed interval, or put each rate in a file of its own."


def steps_in_time(points: Points, values: Floats | Int64s) -> tuple[Int64s, Floats, Int64s]:
    """The order of the rows in time, the step that leads to each (0 at a track's start), and its track."""
    order = np.lexsort((values, points.tracks))
    tracks = points.tracks[order]
    steps = np.where(np.diff(tracks, prepend=-1) == 0, np.diff(values[order], prepend=0), 0)
    return order, steps.astype(float), tracks


def is_whole(values: Floats) -> bool:
    """Whether all values are whole numbers, but for rounding."""
    return bool(np.all(np.abs(values - np.rint(values)) < 1e-6))


def last_digit(times: Floats) -> float:
    """The place value of the last digit that was printed."""
    return next((10.0**-digits for digits in range(7) if is_whole(times * 10**digits)), 0.0)


def without_slips(points: Points, frames: Int64s, times: Floats) -> Floats:
    """Beside frame numbers, a lone time that is far off is put back in line, or it would tilt the rate."""
    order, counts, tracks = steps_in_time(points, frames)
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


def fit_interval(points: Points, frames: Int64s, times: Floats, has_rate: bool) -> tuple[float, float] | None:
    """The time from frame to frame and its relative uncertainty, from a line through each track."""
    order, counts, tracks = steps_in_time(points, frames)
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
    residuals, starts, digit = clock - ticks * interval, np.flatnonzero(~inside), last_digit(times)
    drift = np.maximum.reduceat(residuals, starts) - np.minimum.reduceat(residuals, starts)
    if drift.max() < _ROUNDING * digit:
        errors[:] = 0
    # Frame numbers can be trusted over stamps that merely scatter, and over any if the rate is known.
    only_scatters = drift.max() < max(_SLIP, _DRIFT * np.ptp(ticks)) * interval
    if np.mean(errors > _FAR) > _MOST_FAR and not (is_numbered and (has_rate or only_scatters)):
        way_out = "If the frames were even, give --fps" + ("." if is_numbered else " and --columns t=.")
        raise InputError(
            f"is sampled unevenly: {np.mean(errors > _FAR):.0%} of its steps are far from "
            f"{interval:.4g}. {RESAMPLE} {way_out}"
        )
    if np.mean(errors**2) > _JITTER**2 or errors.max() > _FAR:
        points.note(
            "uneven_stamps",
            f"is sampled unevenly, with steps up to {errors.max():.0%} off their mean, but was analysed as "
            "even. If the time stamps are right, resample the tracks at a fixed interval.",
        )
    return interval, float(np.abs(residuals).max() / np.ptp(ticks) / interval)


def with_rate(points: Points, calibration: Calibration, measured: tuple[float, float]) -> Calibration:
    """Take the rate from the times, unless the user gave one."""
    interval, uncertainty = measured
    header, unit = points.headers["t"].text, points.units.get("t")
    fps = _roundest_rate(interval * SECONDS[unit or "s"], uncertainty)
    if calibration.fps is not None:
        rates = [fps] if unit else [fps / seconds for seconds in SECONDS.values()]
        if not any(math.isclose(rate, calibration.fps, rel_tol=SAME_RATE + uncertainty) for rate in rates):
            points.note(
                "rate_disagrees",
                f"{header!r} gives {fps:.6g} frames a second, but {calibration.fps_source} says "
                f"{calibration.fps:g}, which was used. Drop that if the table is right.",
            )
        return calibration
    if unit is None:
        if is_whole(points.values["t"]):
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
