"""Compiling the inner loops with numba.

The machine code is cached, so it is compiled only once after an install. The cache only saves time: code that
cannot be loaded is compiled again, and code that cannot be saved is used all the same. The cache is renewed
only when a function's own file changes, so a compiled function must not use a constant from another file.
"""

import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets them use vector instructions. NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy"}
# `_OwnFiles` uses numba's internals, so it is used only up to this release of numba, the latest that was
# tested. Later releases use numba's standard cache.
_LAST_TRIED = (0, 68)


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the machine code beside the source or in the user's cache."""
    try:
        dispatcher = numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither place can be written to.
        dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(AttributeError):  # If numba renames this private attribute, its standard cache is used.
        dispatcher._cache = _ForgivingCache(dispatcher._cache)
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """Compile a function that only compiled functions call. Leaving out its Python wrapper saves time.

    The function is inlined into its callers, so that results do not depend on the cache. Without inlining,
    the process that compiles it and a process that loads it from the cache would run different copies of it,
    which may add up sums in a different order.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


class _ForgivingCache:
    """Wraps numba's cache of one function, so that no fault in it can stop a run."""

    def __init__(self, ordinary: Any) -> None:
        self._ordinary = ordinary
        self._load, self._save = ordinary.load_overload, ordinary.save_overload
        if numba.version_info.short <= _LAST_TRIED:
            with suppress(ImportError, AttributeError):
                files = _OwnFiles(ordinary)
                self._load, self._save = files.load_overload, files.save_overload

    def __getattr__(self, name: str) -> Any:
        return getattr(self._ordinary, name)

    def load_overload(self, *arguments: Any) -> Any:
        """Return the cached code for some argument types. None makes numba compile it."""
        with suppress(Exception):  # A damaged file can raise any error.
            if (code := self._load(*arguments)) is not None:
                return code
        _say_once("Compiling the inner loops. That takes about ten seconds, and only once after an install.")
        return None

    def save_overload(self, *arguments: Any) -> None:
        """Save code that has just been compiled, or say why that failed."""
        try:
            self._save(*arguments)
        except OSError as error:
            _say_once(
                f"The compiled code cannot be saved ({error.strerror}), so the next run will compile it "
                "again. Free some space, or name another folder in the environment variable NUMBA_CACHE_DIR."
            )
        except Exception:  # numba's index is damaged. Emptying it lets the next run save its code.
            with suppress(Exception):
                self._ordinary.flush()


class _OwnFiles:
    """Keeps a function's machine code in one file for each processor and each set of argument types.

    numba numbers its files and lists them in an index. Two processes that compile at the same time can take
    the same number, and then load each other's code. Here each file is named after its processor and
    argument types, so no index is needed. Each file begins with a checksum, because damaged machine code
    would crash Python.
    """

    def __init__(self, ordinary: Any) -> None:
        from numba.core.runtime import rtsys
        from numba.core.serialize import dumps

        self._start_runtime, self._dumps = rtsys.initialize, dumps
        self._rebuild, self._reduce = ordinary._impl.rebuild, ordinary._impl.reduce
        self._can_be_saved = ordinary._impl.check_cachable
        self._stem = Path(ordinary.cache_path, ordinary._impl.filename_base)
        self._origin = ascii((numba.__version__, ordinary._impl.locator.get_source_stamp()))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load the code without importing all of numba's compiler, which would take a third of a second."""
        path = self._path(signature, context.codegen())
        checksum, _, content = path.read_bytes().partition(b"\n")
        if checksum != self._checksum(path, content):
            return None
        self._start_runtime(context)
        return self._rebuild(context, pickle.loads(content))

    def save_overload(self, signature: Any, code: Any) -> None:
        """Save the code. A file that is left incomplete will fail its checksum."""
        if self._can_be_saved(code):
            path, content = self._path(signature, code.codegen), self._dumps(self._reduce(code))
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                path.write_bytes(self._checksum(path, content) + b"\n" + content)
            except OSError:
                path.unlink(missing_ok=True)  # If the disk is full, leave the space for the results.
                raise

    def _path(self, signature: Any, generator: Any) -> Path:
        """Return the path of the file for these argument types and this processor."""
        key = hashlib.sha256(ascii((signature, generator.magic_tuple())).encode()).hexdigest()
        return Path(f"{self._stem}.{key[:16]}.nbc")

    def _checksum(self, path: Path, content: bytes) -> bytes:
        """Hash the code with its source file's stamp and numba's release, so that stale code is rejected."""
        return hashlib.sha256(ascii((self._origin, path.name)).encode() + content).hexdigest().encode()


@cache
def _say_once(text: str) -> None:
    """Tell the user, unless this process already has."""
    logging.getLogger("cellclassify").warning(text)
