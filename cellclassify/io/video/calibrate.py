"""Deciding a video's frame rate and pixel size, and the time of each of its frames.

A value from the user always wins, although it brings a warning if it contradicts the file. Otherwise the
frame rate comes from the camera's time stamps, then from the file's header, and as a last resort from a
movie's playback rate, which brings a warning too. The pixel size comes from the header.

A camera takes frames on an even grid of times. Each frame's position on that grid, counted in intervals since
the first frame, is called its tick. Stamps stray from the grid for three reasons. Rounding moves a stamp by
less than the clock's resolution (`clock_step`), which is often a millisecond. Jitter delays a few stamps,
after which the others are on time again. A dropped frame delays every later stamp by a whole interval.
Dropped frames are therefore found as lasting jumps in the cumulative delay. Below, a "step" is the time from
one stamp to the next.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from cellclassify.calibration import (
    TOLERANCE,
    Calibration,
    calibration_beside,
    contradictions,
    override_with_flags,
    with_defaults,
)
from cellclassify.io.video.index import MAX_FRAMES, FrameIndex, Metadata
from cellclassify.qc import Finding
from cellclassify.qc.messages import video as messages
from cellclassify.settings.groups import CalibrationSettings

_PLAYBACK, _STAMPS = "playback rate", "time stamps"
# The clock's resolution is enlarged by this factor in comparisons, to allow for floating-point error.
_SLACK = 1.001
_MAX_STEP_ERROR = 0.1  # A step is reported as uneven if it is wrong by more than this share of an interval.
_MAX_CAMERA_JITTER = 0.02  # The steps of a camera's own clock vary by less than this share of an interval.
_JITTER_RECOVERY_FRAMES = 10  # Stamps that were merely late are back on time within this many frames.
# If more than this share of the steps are not a whole number of intervals, the stamps are too irregular to
# show dropped frames.
_MAX_OFF_GRID_SHARE = 0.2
# If the stamps are coarsely rounded, dropped frames are inferred from the rate that the header or the user
# states. That rate is believed if it implies that less than this share of the frames was dropped, and if at
# most this share of the stamps fails to fit it.
_MAX_DROPS_AT_STATED_RATE = 0.05
_MAX_PLAUSIBLE_DROPS = 0.2  # A rate that implies a larger share of dropped frames is taken to be wrong.
# Small deviations of the stamps from a straight line are put down to rounding. This is the limit, in units of
# the clock's resolution. Rounding accounts for one unit, and the margin is for the error of the fitted line.
_MAX_ROUNDING_DRIFT = 1.2


@dataclass(frozen=True)
class Timing:
    """The frame interval in seconds, each frame's tick, and any warnings about the timing."""

    interval: float
    ticks: NDArray[np.int64]
    warnings: tuple[Finding, ...]
    clock_step: float = 0.0  # The stamps were rounded to this many seconds.

    def rate_near(self, stated: float | None) -> float:
        """Return the stated rate if it matches the stamps to within rounding, or else the measured rate.

        Rounded stamps turn 30 fps into 29.9991. The first and last stamps may each be off by `clock_step`.
        """
        tolerance = 2 * self.clock_step / (self.ticks[-1] * self.interval)
        if stated and math.isclose(stated * self.interval, 1, rel_tol=tolerance):
            return stated
        return 1 / self.interval


def calibrate(
    frame_index: FrameIndex, path: Path | None, settings: CalibrationSettings
) -> tuple[Calibration, NDArray[np.int64], list[Finding]]:
    """Return the calibration to use, each frame's tick, and any warnings about them.

    Calibration files are looked for beside `path`, which is None for an array.
    """
    header, beside = frame_index.header, calibration_beside(path) if path else Calibration()
    given, width = override_with_flags(beside, settings), _plausible(header.pixel_width)
    stated = 1 / interval if (interval := _plausible(header.interval)) else None
    timing = _timing(frame_index, stated, given.fps)
    in_file = Calibration(*_frame_rate(header, stated, timing), width, header.source if width else "unknown")
    used = with_defaults(given, in_file)

    warnings = list(timing.warnings if timing else ())
    if header.times is not None and not timing and np.ptp(header.times) != 0:
        warnings.append(messages.stamps_out_of_order())
    doubt = None
    if in_file.fps and in_file.fps_source == _PLAYBACK:
        doubt = messages.playback_rate(in_file.fps)
    elif in_file.fps == 1 and in_file.fps_source != _STAMPS:
        doubt = messages.rate_uncalibrated()
    if not given.fps:
        warnings += [doubt] if doubt else contradictions(Calibration(stated, header.source), in_file)
    # If the file's rate is doubtful, the warning asks the user to give the true rate. So a given rate that
    # differs from a doubtful one is not reported as a contradiction.
    warnings += contradictions(with_defaults(replace(in_file, fps=None) if doubt else in_file, beside), used)
    aspect = _plausible(width / header.pixel_height if width and header.pixel_height else header.aspect)
    if aspect and not math.isclose(aspect, 1, rel_tol=TOLERANCE):
        warnings.append(messages.pixels_not_square(aspect))
    ticks = timing.ticks if timing else frame_index.ticks
    return used, np.arange(frame_index.count) if ticks is None else ticks, warnings


def _timing(frame_index: FrameIndex, stated: float | None, given: float | None) -> Timing | None:
    """Read the time stamps, if there are any, with the help of the header's rate or the user's."""
    header = frame_index.header
    if header.times is None or not len(times := header.times[: frame_index.count]):
        return None
    fps = stated or given
    if not header.times_are_real:
        # The user's rate applies to a movie's stamps only if the movie plays in real time. Otherwise the
        # stamps run at the playback rate.
        duration = (len(times) - 1) / given if given else math.inf
        is_real_time = math.isclose(duration, times[-1] - times[0], rel_tol=_MAX_DROPS_AT_STATED_RATE)
        fps = given if is_real_time else _plausible(header.playback_fps)
    return read_timing(times, 1 / fps if fps else None, header.clock_step)


def _frame_rate(header: Metadata, stated: float | None, timing: Timing | None) -> tuple[float | None, str]:
    """Return the most reliable frame rate that the file gives, and the name of its source."""
    playback = _plausible(header.playback_fps)
    for fps, source in (
        (timing.rate_near(stated) if timing and header.times_are_real else None, _STAMPS),
        (stated, header.source),
        (timing.rate_near(playback) if timing else playback, _PLAYBACK),
    ):
        if fps:
            return float(f"{fps:.9g}"), source  # Rounding gives 500 instead of 499.99999999999994.
    return None, "unknown"


def _plausible(value: float | None) -> float | None:
    """Return None for a value that means "not set", for which files use zero, a negative number or NaN."""
    return float(value) if value is not None and 1e-9 < value < 1e9 else None


def read_timing(
    times: NDArray[np.float64], stated: float | None = None, clock_step: float = 0.0
) -> Timing | None:
    """Place the frames on an even grid of ticks. The result is None if the stamps do not advance.

    `stated` is the frame interval, in seconds, that the camera was set to. It is used only if the stamps are
    too coarse to show dropped frames by themselves. `clock_step` is the unit in which the format counts time,
    if it has one.
    """
    if len(times) < 2 or not (np.abs(times) < 1e12).all():
        return None
    times = times - times[0]
    steps = np.diff(times)
    if times[-1] < 1e-9 or (steps < 0).any():
        return None
    # Many programs round their stamps to milliseconds, which is no fault of the camera's timing.
    if np.allclose(times, times.round(3), rtol=0, atol=1e-7):
        clock_step = max(clock_step, 1e-3)
    rounding = _SLACK * clock_step
    ticks = np.arange(len(times)) + np.r_[0, _dropped(steps, rounding).cumsum()]
    # Measuring over half the video averages the jitter away, and the median ignores a few stray stamps.
    half = len(times) // 2
    interval = float(np.median((times[half:] - times[:-half]) / (ticks[half:] - ticks[:-half])))
    if interval <= 0:
        return None
    warnings, error = report_dropped(ticks), np.abs(steps - np.diff(ticks) * interval).max()
    if error > max(_MAX_STEP_ERROR * interval, rounding):
        warnings += (messages.uneven_stamps("jitter", largest_error=error / interval),)
    timing = Timing(interval, ticks, warnings, clock_step)
    may_hide_drops = interval < 2 * clock_step and np.ptp(steps) > clock_step / 2
    return _with_hidden_drops(timing, times, stated) if may_hide_drops else timing


def _dropped(steps: NDArray[np.float64], rounding: float) -> NDArray[np.int64]:
    """Count the frames that are missing within each step. A drop delays all later stamps, unlike jitter."""
    none = np.zeros(len(steps), np.int64)
    typical = np.quantile(steps, 0.5, method="lower")
    regular = np.abs(steps - typical) <= max(typical / 2, rounding)
    if typical < 1e-9 or regular.mean() < 0.5:
        return none
    interval = steps[regular].mean()
    delay = np.r_[0, np.cumsum(steps / interval - 1)]
    window = _JITTER_RECOVERY_FRAMES
    lasting = sliding_window_view(np.pad(delay, (0, window), "edge"), window + 1).min(axis=1)
    dropped = np.where(regular | (steps < typical), 0, np.rint(np.diff(lasting))).clip(0)
    misfit = np.abs(steps - (1 + dropped) * interval)
    off_grid = np.mean(misfit > max(interval / 4, rounding)) > _MAX_OFF_GRID_SHARE
    # Frames that are stamped on reaching the computer arrive in bursts. The pauses between the bursts are not
    # drops, and are recognised by the unsteady steps around them.
    max_jitter = max(_MAX_CAMERA_JITTER * interval, rounding / 2)
    in_bursts = dropped.sum() > len(steps) and steps[regular].std() > max_jitter
    return none if off_grid or in_bursts or dropped.sum() > MAX_FRAMES else dropped.astype(np.int64)


def _with_hidden_drops(timing: Timing, times: NDArray[np.float64], stated: float | None) -> Timing:
    """Look for dropped frames that a coarse clock has hidden.

    If an interval is shorter than twice the clock's resolution, a step over a dropped frame can be as short
    as one that was merely rounded up. Drops then show only as a growing delay against the stated rate, or
    because they are spread less evenly than rounding errors are.
    """
    plain = np.diff(times)[np.diff(timing.ticks) == 1]
    n_stretches = len(times) - len(plain)
    elapsed, count = np.r_[0, plain.cumsum()], np.arange(len(plain) + 1)
    # If rounding is the only error, the stamps between known drops stay within `clock_step` of a line.
    slope = np.cov(count, elapsed)[0, 1] / count.var(ddof=1) if len(plain) else 0
    is_even = np.ptp(elapsed - slope * count) < _MAX_ROUNDING_DRIFT * timing.clock_step * n_stretches
    interval = stated or timing.clock_step
    if (ticks := _ticks_at(times, interval, timing.clock_step)) is not None:
        hidden = 1 - timing.ticks[-1] / ticks[-1]
        is_believed = stated and 0 < hidden < _MAX_DROPS_AT_STATED_RATE
        if is_believed or (not is_even and hidden < _MAX_PLAUSIBLE_DROPS):
            return Timing(interval, ticks, report_dropped(ticks), timing.clock_step)
    doubts = () if is_even else (messages.uneven_stamps("coarse"),)
    return replace(timing, warnings=timing.warnings + doubts)


def _ticks_at(times: NDArray[np.float64], interval: float, clock_step: float) -> NDArray[np.int64] | None:
    """Return each frame's tick, assuming this frame interval, or None if the stamps contradict it."""
    delay = times - np.arange(len(times)) * interval
    # The minimum of all later delays is free of rounding and jitter, except in the very last frames.
    lasting = np.minimum.accumulate(delay[::-1])[::-1]
    if not math.isclose(interval, clock_step):
        lasting = np.minimum(lasting, delay[-_JITTER_RECOVERY_FRAMES:].min())
    dropped = np.rint((lasting - lasting[0]) / interval)
    misfit = np.abs(delay - lasting[0] - dropped * interval)
    if dropped[-1] > MAX_FRAMES or np.mean(misfit > _SLACK * clock_step) > _MAX_DROPS_AT_STATED_RATE:
        return None
    return np.arange(len(times)) + dropped.astype(np.int64)


def report_dropped(ticks: NDArray[np.int64], names: Sequence[str] = ()) -> tuple[Finding, ...]:
    """Warn if any ticks are skipped. For a folder of frames, the warning uses the `names` of the files."""
    if not (gaps := np.flatnonzero(np.diff(ticks) > 1)).size:
        return ()
    n_frames = ticks[-1] + 1
    return (messages.dropped_frames(n_frames - len(ticks), n_frames, names[gaps[0]] if names else gaps[0]),)
