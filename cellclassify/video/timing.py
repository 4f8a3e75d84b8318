"""What time stamps say of the frame rate, of dropped frames and of uneven timing."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from cellclassify.video.footage import MAX_FRAMES

UNEVEN = 0.1  # of an interval: a step that is further off is reported
CATCH_UP = 10  # frames within which stamps that were merely late are back on time


@dataclass(frozen=True)
class Timing:
    interval: float
    ticks: NDArray[np.int64]
    warnings: tuple[str, ...]


def read_timing(times: NDArray[np.float64]) -> Timing | None:
    """Lay the frames on an even grid of ticks. None if the stamps are those of no running clock."""
    if len(times) < 2 or not (np.abs(times) < 1e12).all():
        return None
    times = times - times[0]
    steps = np.diff(times)
    if times[-1] < 1e-9 or (steps < 0).any():
        return None
    # Many programs round their stamps to milliseconds, which is no fault of the camera's timing.
    rounding = 1.001e-3 if np.allclose(times, times.round(3), rtol=0, atol=1e-7) else 0.0
    ticks = np.arange(len(times)) + np.r_[0, _dropped(steps, rounding).cumsum()]
    # Long baselines average the jitter away, and their median ignores a few stray stamps.
    half = len(times) // 2
    interval = float(np.median((times[half:] - times[:-half]) / (ticks[half:] - ticks[:-half])))
    if interval <= 0:
        return None
    errors = np.abs(steps - np.diff(ticks) * interval)
    return Timing(interval, ticks, _report_dropped(ticks) + _report_uneven(errors, interval, rounding))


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
    off_grid = np.mean(misfit > max(interval / 4, rounding)) > 0.2
    # Frames stamped as they reach the computer come in bursts, which lack a camera's steady pace.
    in_bursts = dropped.sum() > len(steps) and steps[regular].std() > max(interval / 50, rounding / 2)
    return none if off_grid or in_bursts or dropped.sum() > MAX_FRAMES else dropped.astype(np.int64)


def _report_dropped(ticks: NDArray[np.int64]) -> tuple[str, ...]:
    gaps = np.flatnonzero(np.diff(ticks) > 1)
    if not gaps.size:
        return ()
    return (
        f"its time stamps show dropped frames: {ticks[-1] + 1 - len(ticks):,} of {ticks[-1] + 1:,}, the "
        f"first after frame {gaps[0]}. They stay gaps in the tracks. To avoid them, record a smaller "
        "region or to a faster disk.",
    )


def _report_uneven(errors: NDArray[np.float64], interval: float, rounding: float) -> tuple[str, ...]:
    uneven = np.count_nonzero(errors > max(UNEVEN * interval, rounding))
    if not uneven:
        return ()
    return (
        f"its time stamps are uneven: {uneven:,} of {len(errors):,} intervals are off, by up to "
        f"{errors.max() / interval:.0%} of the usual {interval:.4g} s. The frames are taken as evenly "
        "spaced; unless only the stamps are at fault, speeds will be distorted.",
    )
