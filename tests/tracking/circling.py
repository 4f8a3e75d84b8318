"""A video of five circling cells, to which the tests add disturbances."""

import numpy as np

from tests.tracking.footage import eight_bit, film

SHAPE, N = (200, 300), 120


STARTS = np.array([60 + 50j, 150 + 60j, 230 + 45j, 90 + 140j, 200 + 145j])


DIRT = np.array([25 + 95j, 115 + 20j, 265 + 110j, 145 + 170j, 170 + 105j])


def swimmers(step, time=None):
    """Each cell circles at its own pace."""
    time = np.arange(N) if time is None else time
    return [
        start + 18 * np.exp(1j * (k + (-1) ** k * (1 + k / 9) * step * time / 18))
        for k, start in enumerate(STARTS)
    ]


def filmed(paths, shift=0, dirt_axes=None):
    headings = [np.angle(np.gradient(path)) for path in paths]
    frames = film([path + shift for path in paths], SHAPE, axes=(8, 6), headings=headings)
    if dirt_axes:
        still = [np.zeros(N) + place + shift for place in DIRT]
        frames += film(still, SHAPE, axes=dirt_axes, headings=[np.zeros(N)] * len(DIRT), noise=0) - 50
    return eight_bit(frames)
