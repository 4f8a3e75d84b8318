"""From what a file says and what the user says to the calibration that is used."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cellclassify.calibration import Calibration, override_calibration, override_with_flags
from cellclassify.io.video.footage import Footage, Metadata
from cellclassify.io.video.timing import Timing, read_timing
from cellclassify.qc import Finding
from cellclassify.settings.video import VideoSettings

PLAYBACK = "playback rate"
STAMPS = "time stamps"
_STAMP_ERROR = 0.002  # s: by how much rounding can change the length of a movie, as `read_timing` measures it


@dataclass(frozen=True)
class Calibrated:
    """The calibration that is used, each frame's tick, and the doubts about both."""

    calibration: Calibration
    ticks: NDArray[np.int64]
    warnings: tuple[Finding, ...]


def calibrate(footage: Footage, path: Path | None, settings: VideoSettings) -> Calibrated:
    """`path` is where calibration files are looked for. An array has none."""
    header = footage.header
    given = (
        override_calibration(Calibration(), path, settings)
        if path
        else override_with_flags(Calibration(), settings)
    )
    stated = _interval_of_stamps(header, given)
    timing = None if header.times is None else read_timing(header.times[: footage.count], stated)
    fps, fps_source = (given.fps, given.fps_source) if given.fps else _frame_rate(header, timing)
    used = replace(given, fps=fps, fps_source=fps_source)
    if not given.pixel_size and (width := _plausible(header.pixel_width)):
        used = replace(used, pixel_size=width, pixel_size_source=header.source)

    warnings = list(timing.warnings if timing else ())
    if header.times is not None and not timing and np.ptp(header.times) != 0:
        text = (
            "its time stamps are out of order and are ignored, so dropped frames would go unnoticed. "
            "Check the frame rate against your notes."
        )
        warnings.append(Finding("stamps_out_of_order", text))
    if fps and not given.fps:
        warnings += _doubts_about_rate(header, fps, fps_source)
    if not math.isclose(_plausible(header.aspect) or 1, 1, rel_tol=0.01):
        text = (
            f"its pixels are not square ({header.aspect:.3g} times as wide as high) but are treated as "
            "square, so vertical distances are wrong. Rescale the video to square pixels."
        )
        warnings.append(Finding("pixels_not_square", text))
    ticks = timing.ticks if timing else footage.ticks
    return Calibrated(used, np.arange(footage.count) if ticks is None else ticks, tuple(warnings))


def _interval_of_stamps(header: Metadata, given: Calibration) -> float | None:
    """The interval by which the time stamps are meant to advance."""
    if header.times_are_real and (stated := _plausible(header.interval)):
        return stated
    fps = given.fps if header.times_are_real else _plausible(header.playback_fps)
    return 1 / fps if fps else None


def _frame_rate(header: Metadata, timing: Timing | None) -> tuple[float | None, str]:
    """The best rate that the file gives, and where it came from."""
    stamped = 1 / timing.interval if timing else None
    stated = _plausible(header.interval)
    playback = _plausible(header.playback_fps)
    if timing and stamped:
        # Stamps that are rounded make 29.9991 of 30 fps, so the stated rate stands if they allow it.
        doubt = _STAMP_ERROR / (timing.ticks[-1] * timing.interval)
        playback = playback if playback and math.isclose(stamped, playback, rel_tol=doubt) else stamped
    best_first = (
        (stamped if header.times_are_real else None, STAMPS),
        (stated and 1 / stated, header.source),
        (playback, PLAYBACK),
    )
    for fps, source in best_first:
        if fps:
            return float(f"{fps:.9g}"), source  # 500, not 499.99999999999994
    return None, Calibration.fps_source


def _doubts_about_rate(header: Metadata, fps: float, source: str) -> list[Finding]:
    """Warn of a mere playback rate, and of a header that the stamps contradict."""
    if source == PLAYBACK:
        text = (
            f"the frame rate of {fps:.6g} fps is only its playback rate, which often differs from "
            "the camera's. Give the rate of the recording with --fps."
        )
        return [Finding("playback_rate", text)]
    stated = _plausible(header.interval)
    if stated and not math.isclose(fps * stated, 1, rel_tol=0.01):
        text = (
            f"its header says {1 / stated:.6g} fps, but its time stamps show {fps:.6g} fps, which is "
            "used. If you know better, give --fps."
        )
        return [Finding("rate_disagrees", text)]
    return []


def _plausible(value: float | None) -> float | None:
    """Zero, and now and then a negative number or NaN, stands for "not set"."""
    return float(value) if value is not None and 1e-9 < value < 1e9 else None
