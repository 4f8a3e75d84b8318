"""What time stamps say of the frame rate, of dropped frames and of uneven timing."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from cellclassify.io.video.footage import MAX_FRAMES
from cellclassify.qc import Finding
from cellclassify.qc.messages import video as messages

UNEVEN = 0.1  # of an interval: a step that is further off is reported
CATCH_UP = 10  # frames within which stamps that were merely late are back on time
_MILLISECOND = 1e-3
_ROUNDING = 1.001 * _MILLISECOND  # the most by which rounding can change a step
_OFF_GRID = 0.2  # of the steps: if more lie between two ticks, the stamps cannot show drops
_STEADY = 0.02  # of an interval: the deviation of a camera's own steps stays below this
# A stated rate is believed if no more than this share of frames must have been dropped for it to hold.
_FEW_DROPS = 0.05
_MANY_DROPS = 0.2  # beyond this share, the camera simply ran at another rate


@dataclass(frozen=True)
class Timing:
    """The interval in seconds, each frame's count of intervals since the first, and any doubts."""

    interval: float
    ticks: NDArray[np.int64]
    warnings: tuple[Finding, ...]


def read_timing(times: NDArray[np.float64], stated: float | None = None) -> Timing | None:
    """Lay the frames on an even grid of ticks. None if the stamps are those of no running clock.

    `stated` is the interval that the camera was set to. It matters only where the stamps are too coarse.
    """
    if len(times) < 2 or not (np.abs(times) < 1e12).all():
        return None
    times = times - times[0]
    steps = np.diff(times)
    if times[-1] < 1e-9 or (steps < 0).any():
        return None
    # Many programs round their stamps to milliseconds, which is no fault of the camera's timing.
    rounding = _ROUNDING if np.allclose(times, times.round(3), rtol=0, atol=1e-7) else 0.0
    ticks = np.arange(len(times)) + np.r_[0, _dropped(steps, rounding).cumsum()]
    # Long baselines average the jitter away, and their median ignores a few stray stamps.
    half = len(times) // 2
    interval = float(np.median((times[half:] - times[:-half]) / (ticks[half:] - ticks[:-half])))
    if interval <= 0:
        return None
    timing = Timing(
        interval, ticks, _report_dropped(ticks) + _report_uneven(times, ticks, interval, rounding)
    )
    return _with_hidden_drops(timing, times, stated) if rounding and interval < 2 * _MILLISECOND else timing


def _dropped(steps: NDArray[np.float64], rounding: float) -> NDArray[np.int64]:
    """How many frames are missing within each step. A drop delays all later stamps; jitter does not."""
    none = np.zeros(len(steps), np.int64)
    typical = np.quantile(steps, 0.5, method="lower")
    regular = np.abs(steps - typical) <= max(typical / 2, rounding)
    if typical < 1e-9 or regular.mean() < 0.5:
        return none
    interval = steps[regular].mean()
    delay = np.r_[0, np.cumsum(steps / interval - 1)]
    lasting = sliding_window_view(np.pad(delay, (0, CATCH_UP), "edge"), CATCH_UP + 1).min(axis=1)
    dropped = np.where(regular | (steps < typical), 0, np.rint(np.diff(lasting))).clip(0)
    misfit = np.abs(steps - (1 + dropped) * interval)
    off_grid = np.mean(misfit > max(interval / 4, rounding)) > _OFF_GRID
    # Frames stamped as they reach the computer come in bursts, which lack a camera's steady pace.
    in_bursts = dropped.sum() > len(steps) and steps[regular].std() > max(_STEADY * interval, rounding / 2)
    return none if off_grid or in_bursts or dropped.sum() > MAX_FRAMES else dropped.astype(np.int64)


def _with_hidden_drops(timing: Timing, times: NDArray[np.float64], stated: float | None) -> Timing:
    """Above 500 fps, a step over a dropped frame can be as short as one that was merely rounded up.

    Drops then show as a delay against the stated rate, or by being spread less evenly than rounding is.
    """
    plain = np.diff(times)[np.diff(timing.ticks) == 1]
    n_stretches = len(times) - len(plain)
    elapsed, count = np.r_[0, plain.cumsum()], np.arange(len(plain) + 1)
    # Rounding keeps each stretch within one millisecond of a line. The rest is for the error of the fit.
    slope = np.cov(count, elapsed)[0, 1] / count.var(ddof=1) if len(plain) else 0
    is_even = np.ptp(elapsed - slope * count) < 1.2 * _ROUNDING * n_stretches
    interval = stated or _MILLISECOND
    if (ticks := _ticks_at(times, interval)) is not None:
        hidden = 1 - timing.ticks[-1] / ticks[-1]
        if (stated and 0 < hidden < _FEW_DROPS) or (not is_even and hidden < _MANY_DROPS):
            return Timing(interval, ticks, _report_dropped(ticks))
    if is_even:
        return timing
    doubt = Finding(
        "uneven_stamps",
        "its time stamps drift, and are too coarse to show whether frames were dropped. The frames are "
        "taken as evenly spaced. Give the camera's rate with --fps, or use a format with finer stamps.",
    )
    return Timing(timing.interval, timing.ticks, (*timing.warnings, doubt))


def _ticks_at(times: NDArray[np.float64], interval: float) -> NDArray[np.int64] | None:
    """The ticks of a camera with this interval and rounded stamps. None if the stamps do not fit one."""
    delay = times - np.arange(len(times)) * interval
    # The least delay still to come is free of rounding and of jitter, except in the very last frames.
    lasting = np.minimum.accumulate(delay[::-1])[::-1]
    if not math.isclose(interval, _MILLISECOND):
        lasting = np.minimum(lasting, delay[-CATCH_UP:].min())
    dropped = np.rint((lasting - lasting[0]) / interval)
    misfit = np.abs(delay - lasting[0] - dropped * interval)
    if dropped[-1] > MAX_FRAMES or np.mean(misfit > _ROUNDING) > _FEW_DROPS:
        return None
    return np.arange(len(times)) + dropped.astype(np.int64)


def _report_dropped(ticks: NDArray[np.int64]) -> tuple[Finding, ...]:
    """The warning, if any, for ticks that are skipped."""
    gaps = np.flatnonzero(np.diff(ticks) > 1)
    if not gaps.size:
        return ()
    n_frames = ticks[-1] + 1
    return (messages.dropped_frames(n_frames - len(ticks), n_frames, first=gaps[0]),)


def _report_uneven(
    times: NDArray[np.float64], ticks: NDArray[np.int64], interval: float, rounding: float
) -> tuple[Finding, ...]:
    """The warning, if any, for steps that neither drops nor rounding explain."""
    errors = np.abs(np.diff(times) - np.diff(ticks) * interval)
    uneven = np.count_nonzero(errors > max(UNEVEN * interval, rounding))
    if not uneven:
        return ()
    text = (
        f"its time stamps are uneven: {uneven:,} of {len(errors):,} intervals are off, by up to "
        f"{errors.max() / interval:.0%} of the usual {interval:.4g} s. The frames are taken as evenly "
        "spaced; unless only the stamps are at fault, speeds will be distorted."
    )
    return (Finding("uneven_stamps", text),)
