"""From an ellipse's axis, which has two ends, to a continuous direction with a head."""

import numpy as np

from cellclassify.tracking.arrays import Positions, Reals


def continuous_axis(angle: Reals) -> Reals:
    """The same axes, never turning by more than a right angle from one frame to the next."""
    return np.unwrap(angle, period=np.pi)


def point_ahead(axis: Reals, centre: Positions) -> Reals:
    """The end of a continuous axis that leads over the whole track, in (-pi, pi]."""
    direction = np.exp(1j * axis)
    advance = np.sum(np.diff(centre) * (direction[1:] + direction[:-1]).conj()).real
    return np.pi - (np.pi - axis - (advance < 0) * np.pi) % (2 * np.pi)
