"""A table's lengths and angles in this package's units and axes."""

import math
from dataclasses import replace

import numpy as np

from cellclassify.calibration import Calibration
from cellclassify.io.tables.headers import Header
from cellclassify.io.tables.points import Points
from cellclassify.recording import Columns, Floats, LengthUnit
from cellclassify.units import MICROMETRES, RADIANS

_SAME_PLACE = 0.5  # px: two columns that differ by less give one position in two units
_METRE = MICROMETRES["m"]
_ANGLE_ROUNDING = 0.01  # rad, by which a printed angle may exceed its range
_SEMI_AXES = ("ellipsemajor", "ellipseminor", "ellipselongaxis", "ellipseshortaxis")  # TrackMate's
# Our angle is offset + sign * theirs.
_CONVENTIONS = {
    "image": (0.0, 1),
    "trackmate": (0.0, 1),
    "scikit-image": (math.pi / 2, -1),
    "imagej": (0.0, -1),
    "matlab": (0.0, -1),
}


def with_pixel_size(points: Points, calibration: Calibration) -> Calibration:
    """Add the pixel size that a table shows by giving its positions both in pixels and in real units."""
    role = "x_as_pixels" if "x_as_pixels" in points.values else "x_px"
    if role not in points.values or points.units.get("x") not in MICROMETRES:
        return calibration
    real, pixels = points.values["x"] * MICROMETRES[points.units["x"]], points.values[role]
    if not np.abs(pixels).max() > 1e-6:
        return calibration
    size = float(f"{real @ pixels / (pixels @ pixels):.6g}")
    if size > 1e-12 and np.abs(real / size - pixels).max() < _SAME_PLACE:
        return replace(
            calibration, pixel_size=size, pixel_size_source=f"column {points.headers[role].text!r}"
        )
    return calibration


def convert_lengths(
    points: Points, found: Calibration, calibration: Calibration
) -> tuple[Columns, LengthUnit]:
    """The lengths in µm where possible. `found` is the calibration that the file itself holds."""
    unit, size = points.units.get("x", "px"), calibration.pixel_size
    length_unit: LengthUnit = "px" if unit == "px" and size is None else "um"
    correction = 1.0
    if size and found.pixel_size and not math.isclose(size, found.pixel_size, rel_tol=1e-5):
        correction = size / found.pixel_size
    scales = {"px": 1.0}
    if length_unit == "um":
        scales = {name: scale * correction for name, scale in MICROMETRES.items()} | {"px": size or math.nan}
    _note_doubts(points, found, calibration, correction)

    columns: Columns = {}
    for role in ("x", "y", "z", "major", "minor"):
        if role in points.values:
            scale = scales.get(points.units.get(role, unit), math.nan)
            if math.isnan(scale):
                points.note(
                    "column_left_out",
                    f"{points.headers[role].text!r} and x are not both in pixels or both in real units, so "
                    "it was left out. Give --pixel-size.",
                )
                continue
            columns[role] = (
                points.values[role] * scale * (2 if points.headers[role].name in _SEMI_AXES else 1)
            )
    if points.is_ours and "precision" in points.extras:  # the tracker gives it in the unit of x
        points.extras["precision"] = points.extras["precision"] * scales[unit]
    for axis in ("x", "y"):
        if f"{axis}_px" in points.values:
            columns[f"{axis}_px"] = points.values[f"{axis}_px"]
        elif axis in columns and points.units.get(axis, unit) == "px":
            columns[f"{axis}_px"] = points.values[axis]
        elif axis in columns and size:
            columns[f"{axis}_px"] = columns[axis] / size
    return columns, length_unit


def _note_doubts(points: Points, found: Calibration, calibration: Calibration, correction: float) -> None:
    """Warn of each length whose unit was assumed or overruled."""
    if "x" not in points.values:
        return
    header, unit = points.headers["x"], points.units.get("x")
    size, origin = calibration.pixel_size, calibration.pixel_size_source
    # TrackMate and Imaris, which write "position x", save calibrated positions. So may a table whose x
    # differs from its x in pixels.
    looks_calibrated = header.name == "positionx" or "x_px" in points.values
    if unit is None and (size is None or looks_calibrated):
        points.note(
            "unit_assumed",
            f"{header.text!r} has no unit and was taken as pixels. If it is in µm, give --position-unit um"
            f"{'' if size else '; if in pixels, give --pixel-size to get µm'}.",
        )
    if unit in ("cm", "m") and np.abs(points.values["x"]).max() * MICROMETRES[unit] > _METRE:
        points.note(
            "unit_assumed",
            f"{header.text!r} was taken to be in {unit}, which puts cells metres apart. If it is a centre of "
            "mass, give its unit with --position-unit.",
        )
    if correction != 1:
        points.note(
            "rescaled",
            f"has a pixel size of {found.pixel_size:g} µm, but {origin} says {size:g}, so its lengths were "
            "rescaled. Drop that if the table is right.",
        )
    elif unit in MICROMETRES and size and not found.pixel_size:
        points.note(
            "not_rescaled",
            f"is already in {unit}, so {origin} did not rescale it. If it is really in pixels, give "
            "--position-unit px.",
        )
    if "z" in points.values and points.units.get("z", unit or "px") == "px" and not points.is_ours:
        points.note(
            "unit_assumed",
            "has z in pixels or slices, which were taken to be as deep as a pixel is wide. If they are not, "
            "leave z out with --columns z=.",
        )


def convert_angles(points: Points, convention: str | None) -> Floats:
    """The orientation as atan2(dy, dx) in image axes."""
    angles = points.values["orientation"]
    if points.is_ours:
        return angles
    in_degrees = bool(np.any(np.abs(angles) > 2 * math.pi + _ANGLE_ROUNDING))
    convention = convention or _convention(points, in_degrees)
    unit = points.units.get("orientation") or (
        "deg" if in_degrees or convention in ("imagej", "matlab") else "rad"
    )
    if convention is None:
        convention = "image"
        points.note(
            "angle_assumed",
            f"{points.headers['orientation'].text!r} was taken as an angle in {unit} from x towards y. "
            "Confirm or correct this with --angle-convention.",
        )
    points.details |= {"angle_convention": convention, "angle_unit": unit}
    offset, sign = _CONVENTIONS[convention]
    return (offset + sign * angles * RADIANS[unit] + math.pi) % (2 * math.pi) - math.pi


def _convention(points: Points, in_degrees: bool) -> str | None:
    """The program whose names the columns bear, provided that the angles are in its range."""
    angle, major, time = (points.headers.get(role, Header("", "")) for role in ("orientation", "major", "t"))
    largest = np.nan_to_num(np.abs(points.values["orientation"])).max()
    if angle.name in ("ellipsetheta", "ellipseangle"):
        return "trackmate"
    if (angle.text, time.text) == ("orientation_rad", "t_s"):  # our own table for trackpy
        return "image"
    if angle.name == "orientation" and major.name in ("majoraxislength", "axismajorlength"):
        if "_" in major.text:
            return "scikit-image" if largest < math.pi / 2 + _ANGLE_ROUNDING else None
        return "matlab" if in_degrees and largest <= 90 else None
    is_imagej = (angle.name, major.name) == ("angle", "major") and in_degrees and largest <= 180
    return "imagej" if is_imagej else None
