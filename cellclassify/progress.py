"""The two callbacks that slow stages take: one reports their progress, and one shares out their work."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

from cellclassify.errors import check_type

Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with (task, done, total) on the caller's thread. An exception raised in it cancels the work."""

Mapper: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
"""Works like the built-in `map`, but may use other processes, so the function and items must pickle."""


def ignore_progress(task: str, done: int, total: int) -> None:
    """The default `Progress`."""


def check_progress(progress: object) -> None:
    """Check the `progress` argument of a public function."""
    check_type("progress", progress, Callable, "a function of (task, done, total)")
