"""Importing a package's public names only on first use, so that commands start quickly."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def import_on_use(
    package: str, homes: dict[str, list[str]], subpackages: tuple[str, ...] = ()
) -> Callable[[str], Any]:
    """Make a `__getattr__` for `package`. `homes` maps each of its modules to the names that it provides."""

    def get(name: str) -> Any:
        if name in subpackages:
            return import_module(f"{package}.{name}")
        for module, names in homes.items():
            if name in names:
                return getattr(import_module(f"{package}.{module}"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return get
