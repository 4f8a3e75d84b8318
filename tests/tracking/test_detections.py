"""The search for neighbouring detections."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cellclassify.tracking.detections import near_pairs


@given(st.integers(0, 1000), st.floats(0.5, 30))
def test_near_pairs_are_those_that_brute_force_finds(seed, reach):
    rng = np.random.default_rng(seed)
    frames, points = rng.integers(3, size=(2, 60)), rng.uniform(-40, 40, (2, 60, 2)) @ [1, 1j]
    near = (frames[0][:, None] == frames[1]) & (np.abs(points[0][:, None] - points[1]) <= reach)
    found = near_pairs(frames[0], points[0], frames[1], points[1], reach)
    assert sorted(zip(*found, strict=True)) == sorted(zip(*np.nonzero(near), strict=True))
