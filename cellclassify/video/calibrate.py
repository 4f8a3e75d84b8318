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


def calibrate(footage: Footage, path: Path, settings: VideoSettings) -> Calibrated:
    header = footage.header
    timing = None if header.times is None else read_timing(header.times[: footage.count])
    fps, fps_source = _frame_rate(header, timing)
    width, height = _plausible(header.pixel_width), _plausible(header.pixel_height)
    found = Calibration(fps, fps_source, width, header.source if width else Calibration.pixel_size_source)
    used = override_calibration(found, path, settings)

    warnings = list(timing.warnings if timing else ())
    if fps and used.fps_source == fps_source:
        warnings += _doubts_about_rate(header, fps, fps_source)
    if width and height and not math.isclose(width, height, rel_tol=0.01):
        warnings.append(
            f"its pixels are not square ({width:.4g} by {height:.4g} µm) but are treated as square, so "
            "vertical distances are wrong. Rescale the video to square pixels."
        )
    return Calibrated(used, timing.ticks if timing else np.arange(footage.count), tuple(warnings))


def _frame_rate(header: Header, timing: Timing | None) -> tuple[float | None, str]:
    """Time stamps win over the header's interval, unless they only serve playback."""
    stated = _plausible(header.interval), header.source
    stamped = timing.interval if timing else None, PLAYBACK if header.playback_only else STAMPS
    for interval, source in (stated, stamped) if header.playback_only else (stamped, stated):
        if interval:
            return float(f"{1 / interval:.9g}"), source  # 500, not 499.99999999999994
    return None, Calibration.fps_source


def _doubts_about_rate(header: Header, fps: float, source: str) -> list[str]:
    if source == PLAYBACK:
        return [
            f"the frame rate of {fps:.6g} fps is the movie's playback rate, which often differs from "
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
