"""Deciding which frame rate and pixel size to use for a video.

A value from the user, in a flag or a calibration file, always wins. Otherwise the frame rate comes from the
camera's time stamps, then from the interval in the file's header, and as a last resort from a movie's
playback rate, which brings a warning. The pixel size comes from the header.
"""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cellclassify.calibration import Calibration, override_calibration, override_with_flags
from cellclassify.io.video import thresholds
from cellclassify.io.video.index import FrameIndex, Metadata
from cellclassify.io.video.timing import Timing, read_timing
from cellclassify.qc import Finding
from cellclassify.qc.messages import video as messages
from cellclassify.settings.groups import VideoSettings

PLAYBACK = "playback rate"
STAMPS = "time stamps"


@dataclass(frozen=True)
class Calibrated:
    """The calibration to use, each frame's tick (see `timing`), and any warnings about them."""

    calibration: Calibration
    ticks: NDArray[np.int64]
    warnings: tuple[Finding, ...]


def calibrate(frame_index: FrameIndex, path: Path | None, settings: VideoSettings) -> Calibrated:
    """Combine the file's metadata with the user's values.

    Calibration files are looked for beside `path`, which is None for an array.
    """
    header = frame_index.header
    given = (
        override_calibration(Calibration(), path, settings)
        if path
        else override_with_flags(Calibration(), settings)
    )
    stated = _interval_of_stamps(header, given)
    timing = None if header.times is None else read_timing(header.times[: frame_index.count], stated)
    fps, fps_source = (given.fps, given.fps_source) if given.fps else _frame_rate(header, timing)
    used = replace(given, fps=fps, fps_source=fps_source)
    if not given.pixel_size and (width := _plausible(header.pixel_width)):
        used = replace(used, pixel_size=width, pixel_size_source=header.source)

    warnings = list(timing.warnings if timing else ())
    if header.times is not None and not timing and np.ptp(header.times) != 0:
        warnings.append(messages.stamps_out_of_order())
    if fps and not given.fps:
        warnings += _check_rate(header, fps, fps_source)
    if not math.isclose(_plausible(header.aspect) or 1, 1, rel_tol=thresholds.CALIBRATION_TOLERANCE):
        warnings.append(messages.pixels_not_square(header.aspect))
    ticks = timing.ticks if timing else frame_index.ticks
    return Calibrated(used, np.arange(frame_index.count) if ticks is None else ticks, tuple(warnings))


def _interval_of_stamps(header: Metadata, given: Calibration) -> float | None:
    """Return the interval in seconds by which the time stamps should advance, if it is known."""
    if header.times_are_real and (stated := _plausible(header.interval)):
        return stated
    fps = given.fps if header.times_are_real else _plausible(header.playback_fps)
    return 1 / fps if fps else None


def _frame_rate(header: Metadata, timing: Timing | None) -> tuple[float | None, str]:
    """Return the most reliable frame rate that the file gives, and the name of its source."""
    stamped = 1 / timing.interval if timing else None
    stated = _plausible(header.interval)
    playback = _plausible(header.playback_fps)
    if timing and stamped:
        # Rounded stamps turn 30 fps into 29.9991, so the stated rate is kept if it lies within their error.
        tolerance = thresholds.MAX_DURATION_ERROR / (timing.ticks[-1] * timing.interval)
        playback = playback if playback and math.isclose(stamped, playback, rel_tol=tolerance) else stamped
    best_first = (
        (stamped if header.times_are_real else None, STAMPS),
        (stated and 1 / stated, header.source),
        (playback, PLAYBACK),
    )
    for fps, source in best_first:
        if fps:
            return float(f"{fps:.9g}"), source  # Rounding gives 500 instead of 499.99999999999994.
    return None, Calibration.fps_source


def _check_rate(header: Metadata, fps: float, source: str) -> list[Finding]:
    """Warn if the rate is only a playback rate, or if the time stamps contradict the header."""
    if source == PLAYBACK:
        return [messages.playback_rate(fps)]
    stated = _plausible(header.interval)
    if stated and not math.isclose(fps * stated, 1, rel_tol=thresholds.CALIBRATION_TOLERANCE):
        return [messages.rate_disagrees(fps, source, 1 / stated, header.source)]
    return []


def _plausible(value: float | None) -> float | None:
    """Return None for a value that means "not set".

    Files use zero for that, and sometimes a negative number or NaN.
    """
    return float(value) if value is not None and 1e-9 < value < 1e9 else None
