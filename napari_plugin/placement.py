"""Converting between a video's frames and pixels and napari's world coordinates.

A user's layer may have any scale, offset, rotation and units. The plugin's layers copy these, so that the
tracks are drawn on the right pixels.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cellclassify.calibration import Calibration
from cellclassify.viewer import Workspace
from cellclassify.viewer.inputs import calibration_of

_UNWARPED = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@dataclass(frozen=True)
class Placement:
    """Where a video lies in napari's world. Its axes are time, any others such as depth, then y and x."""

    scale: tuple[float, ...]
    translate: tuple[float, ...]
    units: tuple[str, ...]
    axis_labels: tuple[str, ...]
    # If there are axes between time and y, such as depth, these indices say which plane is tracked.
    between: tuple[int, ...] = ()
    # This is any rotation or shear of y and x. It is applied after the scale and the translation.
    warp: tuple[tuple[float, ...], ...] = _UNWARPED

    @classmethod
    def standalone(cls, workspace: Workspace) -> Self:
        """The placement to use when there is no layer of the user's to align with."""
        size, unit = workspace.pixel
        unit = "pixel" if unit == "px" else unit
        return cls((1, size, size), (0, 0, 0), ("pixel", unit, unit), ("frame", "y", "x"))

    @classmethod
    def of(cls, layer: Any, time_axis: int, between: tuple[int, ...] = ()) -> Self:
        """The placement of a layer's data."""
        origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
        steps = np.array([layer.data_to_world(step) for step in np.eye(layer.ndim)]).T - origin[:, None]
        scale, translate = np.array(layer.scale, float), np.array(layer.translate, float)
        scale[:-2], translate[:-2] = np.diag(steps)[:-2], origin[:-2]
        warp = np.eye(3)
        warp[:2, :2] = steps[-2:, -2:] / scale[-2:]
        warp[:2, 2] = origin[-2:] - warp[:2, :2] @ translate[-2:]
        return cls(
            tuple(scale[time_axis:].tolist()),
            tuple(translate[time_axis:].tolist()),
            tuple(map(str, layer.units[time_axis:])),
            tuple(layer.axis_labels[time_axis:]),
            between,
            _UNWARPED if np.allclose(warp, _UNWARPED) else tuple(map(tuple, warp.tolist())),
        )

    @property
    def ndim(self) -> int:
        """The number of axes, from time to x."""
        return len(self.scale)

    @property
    def pixel(self) -> NDArray[np.float64]:
        """The height and the width of one of the video's pixels, in world units."""
        return np.linalg.norm(np.array(self.warp)[:2, :2] * self.scale[-2:], axis=0)

    @property
    def calibration(self) -> Calibration:
        """The frame rate and the pixel size. Each is known only if its axis has a unit."""
        return calibration_of(abs(self.scale[0]), self.units[0], float(self.pixel[1]), self.units[-1])

    def retimed(self, start: float, interval: float) -> Self:
        """Return a placement whose frame n lies at frame `start + n * interval` of this placement."""
        translate = (self.translate[0] + start * self.scale[0], *self.translate[1:])
        return replace(self, scale=(self.scale[0] * interval, *self.scale[1:]), translate=translate)

    def zoomed(self, factor: float) -> Self:
        """Return a copy of this placement with pixels that are `factor` times as large."""
        return replace(self, scale=(*self.scale[:-2], self.scale[-2] * factor, self.scale[-1] * factor))

    def frame_at(self, dims: Any) -> int:
        """The frame that napari's sliders show."""
        if dims.ndim < self.ndim:
            return 0
        return round((dims.point[-self.ndim] / self.unit_factor(dims, 0) - self.translate[0]) / self.scale[0])

    def go_to(self, dims: Any, frame: int) -> None:
        """Move napari's time slider to this frame."""
        if dims.ndim >= self.ndim:
            place = (self.translate[0] + frame * self.scale[0]) * self.unit_factor(dims, 0)
            dims.set_point(dims.ndim - self.ndim, place)

    def unit_factor(self, dims: Any, axis: int) -> float:
        """The factor from an axis's unit to napari's world unit, which is the smallest unit of any layer."""
        from_end = axis % self.ndim - self.ndim
        if dims.units is None or len(dims.units) < -from_end:
            return 1
        return _convert(self.units[axis], dims.units[from_end])


@cache
def _convert(own: str, world: Any) -> float:
    """The factor from one unit to another, or 1 if they do not convert. It is cached because pint is slow."""
    one = 1 * world
    return 1 / one.to(own).magnitude if one.is_compatible_with(own) else 1
