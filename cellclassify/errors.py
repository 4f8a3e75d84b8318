"""The error and the Python warning that users are meant to see, and checks of arguments that raise them."""

import math
import os
import reprlib
import warnings
from pathlib import Path
from typing import Any

from cellclassify.qc import code_of


class InputError(Exception):
    """An unusable file, setting or call. The message names the file, the cause and the remedy.

    Examples
    --------
    >>> import cellclassify
    >>> try:
    ...     cellclassify.Settings(fps=-1)
    ... except cellclassify.InputError as error:
    ...     print(error)
    --fps cannot be -1: ...
    """

    @property
    def code(self) -> str:
        """A stable name for this kind of error, for programs to test. Some errors have an empty code."""
        return code_of(self.args[0]) if self.args else ""


class WrongArgument(InputError, TypeError):
    """An argument of the wrong type, or a keyword that does not exist."""


class InputWarning(UserWarning):
    """A warning about an input, from a function that writes no run.json in which to record it.

    Examples
    --------
    >>> import warnings
    >>> import cellclassify
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     cells = cellclassify.classify(cellclassify.read_tracks("results").head(20))
    >>> codes = [one.message.code for one in caught if one.category is cellclassify.InputWarning]
    """

    @property
    def code(self) -> str:
        """A stable name for this kind of warning, which stays the same when the wording changes."""
        return code_of(self.args[0]) if self.args else ""


def warn(*messages: str) -> None:
    """Issue an `InputWarning` for each message."""
    for message in messages:
        warnings.warn(InputWarning(message), stacklevel=2)


def check_type(name: str, value: object, kinds: Any, wanted: str) -> None:
    """Refuse an argument of a public function at once, if it is not of one of the types in `kinds`."""
    if not isinstance(value, kinds):
        raise wrong_argument(name, value, wanted)


def wrong_argument(name: str, value: object, wanted: str) -> WrongArgument:
    """The error for an argument `name` that is not what is `wanted`."""
    is_plain = isinstance(value, str | bytes | int | float | None)
    given = reprlib.repr(value) if is_plain else f"of type {type(value).__name__}"
    return WrongArgument(f"{name} cannot be {given}. Give {wanted}.")


def as_path(name: str, value: Any) -> Path:
    """Check that the argument `name` is a path, and return it as a `Path`."""
    check_type(name, value, str | os.PathLike, "a path")
    return Path(value)


def missing_extra(feature: str, extra: str) -> InputError:
    """The error for a feature whose optional packages are not installed."""
    return InputError(
        f'{feature} needs the {extra} extra. In your clone of cellclassify, run: pip install ".[{extra}]"'
    )


def require_positive(**values: float) -> None:
    """Raise an InputError that names any simulation parameter that is not finite and above 0."""
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise InputError(f"{name}: cannot simulate with {value}. Give a finite number above 0.")


def require_not_negative(**values: float) -> None:
    """Raise an InputError that names any simulation parameter that is not finite and at least 0."""
    for name, value in values.items():
        if not 0 <= value < math.inf:
            raise InputError(f"{name}: cannot simulate with {value}. Give a finite number, 0 or more.")
