"""Which labels can be read where cells are close together."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from cellclassify.overlay import ComplexPoints

# Both as shares of the height of a line.
_DIGIT_WIDTH = 0.5
_DIGIT_HEIGHT = 0.6


def find_covered(ids: NDArray[np.int64], places: ComplexPoints, line_height: float) -> NDArray[np.bool_]:
    """Whether each id would run into an earlier one. Side by side, 10 and 36 would read as 1036."""
    covered = np.zeros(len(ids), bool)
    if len(ids) > 1:
        width = _DIGIT_WIDTH * line_height * len(str(ids.max()))
        scaled = np.column_stack([places.real / width, places.imag / (_DIGIT_HEIGHT * line_height)])
        covered[KDTree(scaled).query_pairs(1, p=np.inf, output_type="ndarray")[:, 1]] = True
    return covered
