"""Checks of a simulation's parameters, which refuse values that would give NaN or nonsense."""

import math

from cellclassify.errors import InputError


def require_positive(**values: float) -> None:
    """Raise InputError, under the argument's name, unless each is finite and above 0."""
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise InputError(f"{name}: cannot simulate with {value}. Give a finite number above 0.")


def require_not_negative(**values: float) -> None:
    """Raise InputError, under the argument's name, unless each is finite and at least 0."""
    for name, value in values.items():
        if not 0 <= value < math.inf:
            raise InputError(f"{name}: cannot simulate with {value}. Give a finite number, 0 or more.")
