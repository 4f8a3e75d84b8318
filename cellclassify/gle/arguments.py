"""Checks of the arguments of the public functions, so that a mistake never gives a wrong number."""

import difflib
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cellclassify.errors import InputError
from cellclassify.recording import Floats


class ArgumentError(InputError, ValueError):
    """An argument that cannot be used. Programs may catch it as an InputError or as a ValueError."""


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not among the choices, and suggest the most similar choice."""
    if not (isinstance(value, str) and value in choices):
        close = difflib.get_close_matches(str(value), choices, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise ArgumentError(f"{name} cannot be {value!r}. Choose from {', '.join(choices)}.{hint}")


def require_positive(**values: Any) -> None:
    """Refuse what is not a finite number above 0."""
    for name, value in values.items():
        if not (_is_number(value) and 0 < value < np.inf):
            raise ArgumentError(f"{name} cannot be {value!r}. Give a finite number above 0.")


def require_not_negative(**values: Any) -> None:
    """Refuse what is not a finite number of 0 or more."""
    for name, value in values.items():
        if not (_is_number(value) and 0 <= value < np.inf):
            raise ArgumentError(f"{name} cannot be {value!r}. Give a finite number, 0 or more.")


def require_count(least: int = 0, **values: object) -> None:
    """Refuse what is not a whole number of at least `least`."""
    for name, value in values.items():
        if not (isinstance(value, Integral) and int(value) >= least):
            raise ArgumentError(f"{name} cannot be {value!r}. Give a whole number, {least} or more.")


def as_curve(name: str, values: ArrayLike, fewest: int) -> Floats:
    """Convert to an array with one value for each lag, and refuse one that has too few values."""
    curve = np.asarray(values, dtype=float)
    if curve.ndim != 1 or len(curve) < fewest:
        raise ArgumentError(
            f"{name} has the shape {curve.shape}. Give one value for each lag from 0, and {fewest} or more."
        )
    return curve


def _is_number(value: object) -> bool:
    """Whether the value is a Python or numpy scalar, or an array with no dimensions."""
    return isinstance(value, float | Real) or (isinstance(value, np.ndarray) and value.shape == ())
