"""Compiling the inner loops with numba.

The machine code is cached, so it is compiled only once after an install. If no cache can be written, each run
compiles it anew. The cache is renewed only when a function's own file changes, so a compiled function must
not use a constant from another file.
"""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets them use vector instructions. NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy"}
# `_QuickCache` uses numba's internals, so later releases get the ordinary cache until they are tried.
_LAST_TRIED = (0, 68)


class _QuickCache(FunctionCache):
    """Loads machine code without first importing all of numba's compiler, which takes a third of a second."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the cached code for these argument types, or None. It starts only numba's runtime."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


class _Announcer(event.Listener):
    """Explains the pause when numba first has to compile one of our functions."""

    has_spoken = False

    def on_start(self, start: event.Event) -> None:
        """Announce the pause once. numba calls this before it compiles any function."""
        if not self.has_spoken and start.data["dispatcher"].__module__.startswith(__package__):
            self.has_spoken = True
            logging.getLogger("cellclassify").warning(
                "Compiling the tracker. That takes about ten seconds, and only once after an install."
            )

    def on_end(self, end: event.Event) -> None:
        """Do nothing. numba requires a listener to have this method."""


event.register("numba:compile", _Announcer())


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the machine code beside the source or in the user's cache."""
    try:
        dispatcher = numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither place can be written to.
        return cast(Function, numba.njit(**_OPTIONS)(function))
    if numba.version_info.short <= _LAST_TRIED:
        dispatcher._cache = _QuickCache(function)
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """Compile a function that only compiled functions call. Leaving out its Python wrapper saves time."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function))
