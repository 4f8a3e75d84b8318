"""An input's frame rate and pixel size, and where each came from.

They can come from the input's own metadata, from a calibration.toml in its folder, from a TOML file named
after the input, or from the flags. Each of these overrides those before it. The origin of each value is kept,
so that the user can be told. A value that contradicts the input's metadata is used, but brings a
serious warning, because it may be left over from another recording.
"""

import math
from dataclasses import dataclass
from pathlib import Path

from cellclassify.errors import InputError
from cellclassify.qc import Finding
from cellclassify.qc.messages import video as messages
from cellclassify.settings import read_toml
from cellclassify.settings.groups import CalibrationSettings

FOLDER_CALIBRATION = "calibration.toml"
# Two frame rates or pixel sizes count as equal within this relative difference. It was set by hand. It
# allows for a value that was typed with three digits, and for the jitter of a camera's time stamps.
TOLERANCE = 0.01


@dataclass(frozen=True)
class Calibration:
    """The frame rate in 1/s and the pixel size in µm, each with the name of its source."""

    fps: float | None = None
    fps_source: str = "unknown"
    pixel_size: float | None = None
    pixel_size_source: str = "unknown"


def calibration_beside(path: Path) -> Calibration:
    """Read the calibration files for `path`. Its NAME.toml overrules the folder's calibration.toml."""
    path, found = path.absolute(), Calibration()
    files = [path.parent / FOLDER_CALIBRATION, path.parent / f"{path.name}.toml", path / FOLDER_CALIBRATION]
    for file in filter(Path.is_file, files):
        values = read_toml(file)
        if unknown := sorted(set(values) - {"fps", "pixel_size"}):
            raise InputError(f"{file}: may hold only fps and pixel_size. Give {unknown[0]!r} with --config.")
        try:
            given = CalibrationSettings(**values)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        found = with_defaults(Calibration(given.fps, file.name, given.pixel_size, file.name), found)
    return found


def override_with_flags(found: Calibration, settings: CalibrationSettings) -> Calibration:
    """Override a calibration with the frame rate and pixel size in the settings, where they are given."""
    return with_defaults(Calibration(settings.fps, "--fps", settings.pixel_size, "--pixel-size"), found)


def contradictions(stated: Calibration, used: Calibration) -> tuple[Finding, ...]:
    """Warn if the frame rate or pixel size in use differs from the input's own metadata."""
    findings = []
    if used.fps and stated.fps and not math.isclose(used.fps, stated.fps, rel_tol=TOLERANCE):
        findings.append(messages.rate_disagrees(used.fps, used.fps_source, stated.fps, stated.fps_source))
    size, in_file = used.pixel_size, stated.pixel_size
    if size and in_file and not math.isclose(size, in_file, rel_tol=TOLERANCE):
        findings.append(messages.rescaled(size, used.pixel_size_source, in_file, stated.pixel_size_source))
    return tuple(findings)


def with_defaults(calibration: Calibration, defaults: Calibration) -> Calibration:
    """Fill in the values that `calibration` lacks from `defaults`."""
    rate = calibration if calibration.fps else defaults
    size = calibration if calibration.pixel_size else defaults
    return Calibration(rate.fps, rate.fps_source, size.pixel_size, size.pixel_size_source)
