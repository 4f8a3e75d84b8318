"""Outlines are measured to a fraction of a pixel."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellclassify.tracking.detection.outline import as_tall_image, outer_contours, trace_outlines


@given(st.floats(20, 28), st.floats(20, 28), st.floats(5, 9), st.floats(1.2, 2), st.floats(-1.5, 1.5))
def test_an_outline_gives_back_its_ellipse(x, y, half_width, elongation, angle):
    rows, columns = np.indices((48, 50))
    own = (columns - x + 1j * (rows - y)) * np.exp(-1j * angle)
    image = 2 - np.hypot(own.real / elongation, own.imag) / half_width
    image[round(y), round(x)] = 0  # a hole, which must be filled
    tall = as_tall_image(image[None])
    blobs = trace_outlines(tall, outer_contours(tall > 1), np.ones_like, 48).ellipses
    assert blobs.centre == pytest.approx([complex(x, y)], abs=0.03)
    assert blobs.minor == pytest.approx([2 * half_width], rel=0.01)
    assert blobs.major == pytest.approx([2 * half_width * elongation], rel=0.01)
    assert blobs.angle == pytest.approx([angle], abs=0.01)
