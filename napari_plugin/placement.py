"""Where the picture lies in napari's world, whose axes may have any scale, offset and unit."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cellclassify.viewer import Workspace

OURS = "cellclassify"  # a key in the metadata of each layer that this plugin adds; its value is the role
_UNWARPED = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


def is_our_layer(layer: Any) -> bool:
    """Whether the plugin added this layer. A duplicate that the user made counts as the user's layer."""
    return OURS in layer.metadata and layer.source.parent is None


@dataclass(frozen=True)
class Placement:
    """A picture's position in napari's world. The axes run from time, through any others, to y and x."""

    scale: tuple[float, ...]
    translate: tuple[float, ...]
    units: tuple[str, ...]
    axis_labels: tuple[str, ...]
    between: tuple[int, ...] = ()  # the plane that is tracked, on the axes between time and y
    # This is any rotation or shear of y and x. It is applied after the scale and the translation.
    warp: tuple[tuple[float, ...], ...] = _UNWARPED

    @classmethod
    def alone(cls, workspace: Workspace) -> Self:
        """The placement of a picture when there is no layer of the user's to align it with."""
        size, unit = workspace.pixel
        unit = {"px": "pixel"}.get(unit, unit)
        return cls((1, size, size), (0, 0, 0), ("pixel", unit, unit), ("frame", "y", "x"))

    @classmethod
    def of(cls, layer: Any, time_axis: int, between: tuple[int, ...]) -> Self:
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
        """The height and the width of one unit of the picture."""
        return np.linalg.norm(np.array(self.warp)[:2, :2] * self.scale[-2:], axis=0)

    def retimed(self, start: float, interval: float) -> Self:
        """This placement with frame n moved to where frame `start + n * interval` is now."""
        scale, translate = self.scale, self.translate
        return replace(
            self,
            scale=(scale[0] * interval, *scale[1:]),
            translate=(translate[0] + start * scale[0], *translate[1:]),
        )

    def zoomed(self, factor: float) -> Self:
        """This placement for a picture whose unit of length is `factor` times as large."""
        return replace(self, scale=(*self.scale[:-2], self.scale[-2] * factor, self.scale[-1] * factor))

    def options(self, role: str, ndim: int) -> dict[str, Any]:
        """The arguments that put a layer of the last `ndim` axes in register."""
        affine = np.eye(ndim + 1)
        affine[-3:, -3:] = self.warp
        names = ("scale", "translate", "units", "axis_labels")
        return {name: getattr(self, name)[-ndim:] for name in names} | {
            "affine": affine,
            "metadata": {OURS: role},
        }

    def frame_at(self, dims: Any) -> int:
        """The frame that napari's sliders show."""
        if dims.ndim < self.ndim:
            return 0
        return round((dims.point[-self.ndim] / self._to_world(dims, 0) - self.translate[0]) / self.scale[0])

    def go_to(self, dims: Any, frame: int) -> None:
        """Move the slider of time."""
        if dims.ndim >= self.ndim:
            place = (self.translate[0] + frame * self.scale[0]) * self._to_world(dims, 0)
            dims.set_point(dims.ndim - self.ndim, place)

    def to_world(self, dims: Any, point: complex) -> NDArray[np.float64]:
        """From x + iy in the picture to (y, x) in the world."""
        return (self._matrix(dims) @ [point.imag, point.real, 1])[:2]

    def to_picture(self, dims: Any, position: Any) -> complex:
        """The inverse of `to_world`."""
        y, x, _ = np.linalg.solve(self._matrix(dims), [*position[-2:], 1])
        return complex(x, y)

    def _matrix(self, dims: Any) -> NDArray[np.float64]:
        """The affine map from (y, x, 1) in the picture to the world."""
        own = np.diag([*self.scale[-2:], 1.0])
        own[:2, 2] = self.translate[-2:]
        return np.diag([self._to_world(dims, -2), self._to_world(dims, -1), 1]) @ self.warp @ own

    def _to_world(self, dims: Any, axis: int) -> float:
        """The factor from an axis's unit to the world's. napari uses the smallest of the layers' units."""
        place = axis % self.ndim - self.ndim
        if dims.units is None or len(dims.units) < -place:
            return 1
        return _factor(self.units[axis], dims.units[place])


@cache
def _factor(own: str, world: Any) -> float:
    """The factor from one unit to another, or 1 if they do not convert. It is cached because pint is slow."""
    one = 1 * world
    return 1 / one.to(own).magnitude if one.is_compatible_with(own) else 1
