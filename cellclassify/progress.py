"""How long work reports back, and how it is spread over processes."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

from cellclassify.errors import check_type

Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with (task, done, total) on the caller's thread. An exception raised in it cancels the work."""

Mapper: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
"""Like the built-in `map`: lazy and in order. It may run elsewhere, so function and items must pickle."""


def ignore_progress(task: str, done: int, total: int) -> None:
    """The default `Progress`."""


def check_progress(progress: object) -> None:
    """Check the `progress` argument of a public function."""
    check_type("progress", progress, Callable, "a function of (task, done, total)")
