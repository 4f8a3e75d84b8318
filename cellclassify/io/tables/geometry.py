"""Converting a table's lengths and angles to this package's units and conventions.

Lengths become µm if their unit or the pixel size is known, and stay in pixels otherwise. An orientation
becomes an angle in radians from x towards y. Programs measure angles in different ways, so the program that
wrote a table is recognised by its headers. Every assumption brings a warning.
"""

import math
from dataclasses import replace

import numpy as np

from cellclassify.calibration import Calibration
from cellclassify.io.tables.headers import Header
from cellclassify.io.tables.points import Points
from cellclassify.qc.messages import tables as messages
from cellclassify.recording import Columns, Floats, LengthUnit
from cellclassify.spool import spooled
from cellclassify.units import MICROMETRES, RADIANS

_ANGLE_ROUNDING = 0.01  # An angle that was printed with two decimals may exceed its range by this much.
# TrackMate gives half axes under these names.
_SEMI_AXES = ("ellipsemajor", "ellipseminor", "ellipselongaxis", "ellipseshortaxis")
# Each convention is an (offset, sign) pair, such that our angle is offset + sign * theirs.
_CONVENTIONS = {
    "image": (0.0, 1),
    "trackmate": (0.0, 1),
    "scikit-image": (math.pi / 2, -1),
    "imagej": (0.0, -1),
    "matlab": (0.0, -1),
}


def with_pixel_size(points: Points, calibration: Calibration) -> Calibration:
    """If the table has positions both in pixels and in real units, fit the pixel size to them."""
    role = "x_as_pixels" if "x_as_pixels" in points.values else "x_px"
    if role not in points.values or points.units.get("x") not in MICROMETRES:
        return calibration
    real, pixels = points.values["x"] * MICROMETRES[points.units["x"]], points.values[role]
    if not np.abs(pixels).max() > 1e-6:
        return calibration
    size = float(f"{real @ pixels / (pixels @ pixels):.6g}")
    # Allow a misfit of half a pixel, since either column may have been rounded to whole pixels.
    if not (size > 1e-12 and np.abs(real / size - pixels).max() < 0.5):
        return calibration
    return replace(calibration, pixel_size=size, pixel_size_source=f"column {points.headers[role].text!r}")


def convert_lengths(
    points: Points, found: Calibration, calibration: Calibration
) -> tuple[Columns, LengthUnit]:
    """Convert the lengths to µm where possible. `found` is the calibration that the file itself holds."""
    unit, size = points.units.get("x", "px"), calibration.pixel_size
    length_unit: LengthUnit = "px" if unit == "px" and size is None else "um"
    correction = 1.0  # If the user overrules the file's pixel size, lengths in µm must be rescaled too.
    if size and found.pixel_size and not math.isclose(size, found.pixel_size, rel_tol=1e-5):
        correction = size / found.pixel_size
    scales = {"px": 1.0}
    if length_unit == "um":
        scales = {name: scale * correction for name, scale in MICROMETRES.items()} | {"px": size or math.nan}
    _warn_of_units(points, found, calibration)

    columns: Columns = {}
    for role in ("x", "y", "z", "major", "minor"):
        if role in points.values:
            scale = scales.get(points.units.get(role, unit), math.nan)
            if math.isnan(scale):
                points.findings.append(messages.column_left_out(points.headers[role].text))
                continue
            scale *= 2 if points.headers[role].name in _SEMI_AXES else 1
            columns[role] = points.values[role] if scale == 1 else spooled(points.values[role] * scale)
    if points.is_ours and "precision" in points.extras:  # Our tracker gives the precision in the unit of x.
        points.extras["precision"] = spooled(points.extras["precision"] * scales[unit])
    for axis in ("x", "y"):
        if f"{axis}_px" in points.values:
            columns[f"{axis}_px"] = points.values[f"{axis}_px"]
        elif axis in columns and points.units.get(axis, unit) == "px":
            columns[f"{axis}_px"] = points.values[axis]
        elif axis in columns and size:
            columns[f"{axis}_px"] = spooled(columns[axis] / size)
    return columns, length_unit


def _warn_of_units(points: Points, found: Calibration, calibration: Calibration) -> None:
    """Warn of each length whose unit was assumed or overruled."""
    if "x" not in points.values:
        return
    header, unit = points.headers["x"], points.units.get("x")
    size, origin = calibration.pixel_size, calibration.pixel_size_source
    # TrackMate and Imaris, whose header is "position x", save calibrated positions. A table that has a
    # separate x in pixels is probably calibrated too.
    looks_calibrated = header.name == "positionx" or "x_px" in points.values
    if unit is None and (size is None or looks_calibrated):
        points.findings.append(messages.unit_assumed("position", header.text, has_pixel_size=bool(size)))
    if unit in ("cm", "m") and np.abs(points.values["x"]).max() * MICROMETRES[unit] > MICROMETRES["m"]:
        points.findings.append(messages.unit_assumed("centre_of_mass", header.text, unit=unit))
    if unit in MICROMETRES and size and not found.pixel_size:
        points.findings.append(messages.not_rescaled(unit, origin))
    if "z" in points.values and points.units.get("z", unit or "px") == "px" and not points.is_ours:
        points.findings.append(messages.unit_assumed("depth"))


def convert_angles(points: Points, convention: str | None) -> Floats:
    """Convert the orientation to atan2(dy, dx) in the axes of the image."""
    angles = points.values["orientation"]
    if points.is_ours:
        return angles
    in_degrees = bool(np.any(np.abs(angles) > 2 * math.pi + _ANGLE_ROUNDING))
    convention = convention or _convention(points, in_degrees)
    likely_unit = "deg" if in_degrees or convention in ("imagej", "matlab") else "rad"
    unit = points.units.get("orientation", likely_unit)
    if convention is None:
        convention = "image"
        points.findings.append(messages.angle_assumed(points.headers["orientation"].text, unit))
    points.details |= {"angle_convention": convention, "angle_unit": unit}
    offset, sign = _CONVENTIONS[convention]
    return (offset + sign * angles * RADIANS[unit] + math.pi) % (2 * math.pi) - math.pi


def _convention(points: Points, in_degrees: bool) -> str | None:
    """Recognise from the headers which program wrote the angles, and check that they are in its range."""
    angle, major, time = (points.headers.get(role, Header("", "")) for role in ("orientation", "major", "t"))
    largest = np.nanmax(np.abs(points.values["orientation"]), initial=0)
    if angle.name in ("ellipsetheta", "ellipseangle"):
        return "trackmate"
    if (angle.text, time.text) == ("orientation_rad", "t_s"):  # This is a table that we exported for trackpy.
        return "image"
    if angle.name == "orientation" and major.name in ("majoraxislength", "axismajorlength"):
        if "_" in major.text:
            return "scikit-image" if largest < math.pi / 2 + _ANGLE_ROUNDING else None
        return "matlab" if in_degrees and largest <= 90 else None
    is_imagej = (angle.name, major.name) == ("angle", "major") and in_degrees and largest <= 180
    return "imagej" if is_imagej else None
