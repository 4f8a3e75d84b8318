"""Deciding which frame rate and pixel size to use for a video.

A value from the user, in a flag or a calibration file, always wins. Otherwise the frame rate comes from the
camera's time stamps, then from the interval in the file's header, and as a last resort from a movie's
playback rate, which brings a warning. The pixel size comes from the header. A value from the user that
contradicts the file brings a warning too.
"""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cellclassify.calibration import (
    TOLERANCE,
    Calibration,
    contradictions,
    override_calibration,
    override_with_flags,
    with_defaults,
)
from cellclassify.io.video import thresholds
from cellclassify.io.video.index import FrameIndex, Metadata
from cellclassify.io.video.timing import Timing, read_timing
from cellclassify.qc import Finding
from cellclassify.qc.messages import video as messages
from cellclassify.settings.groups import CalibrationSettings

PLAYBACK = "playback rate"
STAMPS = "time stamps"


@dataclass(frozen=True)
class Calibrated:
    """The calibration to use, each frame's tick (see `timing`), and any warnings about them."""

    calibration: Calibration
    ticks: NDArray[np.int64]
    warnings: tuple[Finding, ...]


def calibrate(frame_index: FrameIndex, path: Path | None, settings: CalibrationSettings) -> Calibrated:
    """Combine the file's metadata with the user's values.

    Calibration files are looked for beside `path`, which is None for an array.
    """
    header = frame_index.header
    beside = override_calibration(Calibration(), path, CalibrationSettings()) if path else Calibration()
    given = override_with_flags(beside, settings)
    timing = _timing(frame_index, given)
    own = Calibration(*_frame_rate(header, timing))
    if width := _plausible(header.pixel_width):
        own = replace(own, pixel_size=width, pixel_size_source=header.source)
    used = with_defaults(given, own)

    warnings = list(timing.warnings if timing else ())
    if header.times is not None and not timing and np.ptp(header.times) != 0:
        warnings.append(messages.stamps_out_of_order())
    doubt = _doubt(own)
    if not given.fps:
        warnings += doubt or contradictions(Calibration(_stated_rate(header), header.source), own)
    # The user is asked to replace a doubtful rate, so doing that contradicts nothing.
    warnings += contradictions(with_defaults(replace(own, fps=None) if doubt else own, beside), used)
    if not math.isclose(_plausible(header.aspect) or 1, 1, rel_tol=TOLERANCE):
        warnings.append(messages.pixels_not_square(header.aspect))
    ticks = timing.ticks if timing else frame_index.ticks
    return Calibrated(used, np.arange(frame_index.count) if ticks is None else ticks, tuple(warnings))


def _timing(frame_index: FrameIndex, given: Calibration) -> Timing | None:
    """Read the time stamps, if there are any, with the help of the rate at which they should advance."""
    header = frame_index.header
    if header.times is None or not len(times := header.times[: frame_index.count]):
        return None
    if header.times_are_real:
        fps = _stated_rate(header) or given.fps
    else:
        # A movie's stamps follow the camera's rate only if it was saved to play in real time.
        duration = (len(times) - 1) / given.fps if given.fps else math.inf
        is_real_time = math.isclose(
            duration, times[-1] - times[0], rel_tol=thresholds.MAX_DROPS_AT_STATED_RATE
        )
        fps = given.fps if is_real_time else _plausible(header.playback_fps)
    return read_timing(times, 1 / fps if fps else None, header.clock_step)


def _stated_rate(header: Metadata) -> float | None:
    """The frame rate that follows from the interval in the header."""
    return 1 / interval if (interval := _plausible(header.interval)) else None


def _frame_rate(header: Metadata, timing: Timing | None) -> tuple[float | None, str]:
    """Return the most reliable frame rate that the file gives, and the name of its source."""
    stated, playback = _stated_rate(header), _plausible(header.playback_fps)
    best_first = (
        (timing.rate_near(stated) if timing and header.times_are_real else None, STAMPS),
        (stated, header.source),
        (timing.rate_near(playback) if timing else playback, PLAYBACK),
    )
    for fps, source in best_first:
        if fps:
            return float(f"{fps:.9g}"), source  # Rounding gives 500 instead of 499.99999999999994.
    return None, Calibration.fps_source


def _doubt(own: Calibration) -> tuple[Finding, ...]:
    """Warn if the file's rate is only a playback rate, or looks like a placeholder."""
    if own.fps and own.fps_source == PLAYBACK:
        return (messages.playback_rate(own.fps),)
    return (messages.rate_uncalibrated(),) if own.fps == 1 and own.fps_source != STAMPS else ()


def _plausible(value: float | None) -> float | None:
    """Return None for a value that means "not set".

    Files use zero for that, and sometimes a negative number or NaN.
    """
    return float(value) if value is not None and 1e-9 < value < 1e9 else None
