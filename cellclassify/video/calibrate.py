"""From what a file says and what the user says to the calibration that is used."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cellclassify.calibration import Calibration, override_calibration
from cellclassify.settings.video import VideoSettings
from cellclassify.video.footage import Footage, Header
from cellclassify.video.timing import Timing, read_timing

PLAYBACK = "playback rate"
STAMPS = "time stamps"


@dataclass(frozen=True)
class Calibrated:
    calibration: Calibration
    ticks: NDArray[np.int64]
    warnings: tuple[str, ...]


def calibrate(footage: Footage, path: Path | None, settings: VideoSettings) -> Calibrated:
    header = footage.header
    timing = None if header.times is None else read_timing(header.times[: footage.count])
    fps, fps_source = _frame_rate(header, timing)
    width = _plausible(header.pixel_width)
    found = Calibration(fps, fps_source, width, header.source if width else Calibration.pixel_size_source)
    used = override_calibration(found, path, settings) if path else _given(settings)

    warnings = list(timing.warnings if timing else ())
    if header.times is not None and not timing and np.ptp(header.times) != 0:
        warnings.append(
            "its time stamps are out of order and are ignored, so dropped frames would go unnoticed. "
            "Check the frame rate against your notes."
        )
    if fps and used.fps_source == fps_source:
        warnings += _doubts_about_rate(header, fps, fps_source)
    if not math.isclose(_plausible(header.aspect) or 1, 1, rel_tol=0.01):
        warnings.append(
            f"its pixels are not square ({header.aspect:.3g} times as wide as high) but are treated as "
            "square, so vertical distances are wrong. Rescale the video to square pixels."
        )
    ticks = timing.ticks if timing else footage.ticks
    return Calibrated(used, np.arange(footage.count) if ticks is None else ticks, tuple(warnings))


def _given(settings: VideoSettings) -> Calibration:
    """An array has no calibration but the user's."""
    return Calibration(
        settings.fps,
        "--fps" if settings.fps else Calibration.fps_source,
        settings.pixel_size,
        "--pixel-size" if settings.pixel_size else Calibration.pixel_size_source,
    )


def _frame_rate(header: Header, timing: Timing | None) -> tuple[float | None, str]:
    stamped = 1 / timing.interval if timing else None
    stated = _plausible(header.interval)
    best_first = (
        (stamped if header.times_are_real else None, STAMPS),
        (stated and 1 / stated, header.source),
        (stamped or _plausible(header.playback_fps), PLAYBACK),
    )
    for fps, source in best_first:
        if fps:
            return float(f"{fps:.9g}"), source  # 500, not 499.99999999999994
    return None, Calibration.fps_source


def _doubts_about_rate(header: Header, fps: float, source: str) -> list[str]:
    if source == PLAYBACK:
        return [
            f"the frame rate of {fps:.6g} fps is only its playback rate, which often differs from "
            "the camera's. Give the rate of the recording with --fps."
        ]
    stated = _plausible(header.interval)
    if stated and not math.isclose(fps * stated, 1, rel_tol=0.01):
        return [
            f"its header says {1 / stated:.6g} fps, but its time stamps show {fps:.6g} fps, which is "
            "used. If you know better, give --fps."
        ]
    return []


def _plausible(value: float | None) -> float | None:
    """Zero, and now and then a negative number or NaN, stands for "not set"."""
    return float(value) if value is not None and 1e-9 < value < 1e9 else None
