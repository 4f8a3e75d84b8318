"""An input's frame rate and pixel size, and where each came from.

Several sources can give them. From the weakest to the strongest, these are the input's own metadata, a
calibration.toml in its folder, a TOML file of its own, and the flags. The source of each value is kept, so
that the user can be told. A value that contradicts the input's own is used, but brings a serious warning,
because it may be left over from another recording.
"""

import math
from dataclasses import dataclass, replace
from pathlib import Path

from cellclassify.errors import InputError
from cellclassify.qc import Finding
from cellclassify.qc.messages import video as messages
from cellclassify.settings.groups import CalibrationSettings
from cellclassify.settings.toml import read_toml

FOLDER_CALIBRATION = "calibration.toml"
# Two frame rates or pixel sizes count as equal within this relative difference. It was set by hand, to admit
# a value that was typed with three digits.
TOLERANCE = 0.01


@dataclass(frozen=True)
class Calibration:
    """The frame rate in 1/s and the pixel size in µm, each with the name of its source."""

    fps: float | None = None
    fps_source: str = "unknown"
    pixel_size: float | None = None
    pixel_size_source: str = "unknown"


def calibration_files(path: Path) -> list[Path]:
    """The files that calibrate the input at `path`, weakest first: its folder's, then its own."""
    path = path.absolute()
    candidates = [path.parent / FOLDER_CALIBRATION, path.parent / f"{path.name}.toml"]
    if path.is_dir():
        candidates.append(path / FOLDER_CALIBRATION)
    return [file for file in candidates if file.is_file()]


def override_calibration(found: Calibration, path: Path, settings: CalibrationSettings) -> Calibration:
    """Override the input's own calibration with any calibration files, and then with the flags."""
    for file in calibration_files(path):
        found = _override(found, _read_calibration(file), file.name, file.name)
    return override_with_flags(found, settings)


def override_with_flags(found: Calibration, settings: CalibrationSettings) -> Calibration:
    """Override a calibration with the frame rate and pixel size in the settings, where they are given."""
    return _override(found, settings, "--fps", "--pixel-size")


def contradictions(stated: Calibration, used: Calibration) -> tuple[Finding, ...]:
    """Warn of each value in use that differs from the one that the input states."""
    findings = []
    if used.fps and stated.fps and not math.isclose(used.fps, stated.fps, rel_tol=TOLERANCE):
        findings.append(messages.rate_disagrees(used.fps, used.fps_source, stated.fps, stated.fps_source))
    size, own = used.pixel_size, stated.pixel_size
    if size and own and not math.isclose(size, own, rel_tol=TOLERANCE):
        findings.append(messages.rescaled(size, used.pixel_size_source, own, stated.pixel_size_source))
    return tuple(findings)


def with_defaults(calibration: Calibration, defaults: Calibration) -> Calibration:
    """Take any value that a calibration lacks from another one."""
    rate = calibration if calibration.fps else defaults
    size = calibration if calibration.pixel_size else defaults
    return Calibration(rate.fps, rate.fps_source, size.pixel_size, size.pixel_size_source)


def _override(found: Calibration, given: CalibrationSettings, fps_from: str, size_from: str) -> Calibration:
    """Replace the values that are given, and record where each came from."""
    if given.fps is not None:
        found = replace(found, fps=given.fps, fps_source=fps_from)
    if given.pixel_size is not None:
        found = replace(found, pixel_size=given.pixel_size, pixel_size_source=size_from)
    return found


def _read_calibration(file: Path) -> CalibrationSettings:
    """A calibration file, which may hold no other setting."""
    values = read_toml(file)
    if unknown := sorted(set(values) - {"fps", "pixel_size"}):
        raise InputError(f"{file}: may hold only fps and pixel_size. Move {unknown[0]!r} to a --config file.")
    try:
        return CalibrationSettings(**values)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
