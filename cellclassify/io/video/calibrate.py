"""Deciding which frame rate and pixel size to use for a video.

A value from the user, in a flag or a calibration file, always wins. Otherwise the frame rate comes from the
camera's time stamps, then from the interval in the file's header, and as a last resort from a movie's
playback rate, which brings a warning. The pixel size comes from the header. A value from the user that
contradicts the file brings a warning too.
"""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cellclassify.calibration import (
    TOLERANCE,
    Calibration,
    calibration_beside,
    contradictions,
    override_with_flags,
    with_defaults,
)
from cellclassify.io.video.index import FrameIndex, Metadata
from cellclassify.io.video.timing import MAX_DROPS_AT_STATED_RATE, Timing, read_timing
from cellclassify.qc import Finding
from cellclassify.qc.messages import video as messages
from cellclassify.settings.groups import CalibrationSettings

_PLAYBACK, _STAMPS = "playback rate", "time stamps"


def calibrate(
    frame_index: FrameIndex, path: Path | None, settings: CalibrationSettings
) -> tuple[Calibration, NDArray[np.int64], list[Finding]]:
    """Return the calibration to use, each frame's tick (see `timing`), and any warnings about them.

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
        is_real_time = math.isclose(duration, times[-1] - times[0], rel_tol=MAX_DROPS_AT_STATED_RATE)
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
