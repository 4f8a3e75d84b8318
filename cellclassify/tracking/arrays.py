"""Names for the arrays of this package, which say what they hold."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Image: TypeAlias = NDArray[Any]
"""Grey levels by (row, column), or a stack of such by (frame, row, column)."""

Positions: TypeAlias = NDArray[np.complex128]
"""Positions or steps in pixels, as column + i row. Multiplying by exp(i angle) turns them."""

Reals: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
