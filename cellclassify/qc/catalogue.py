"""The catalogue of warnings and notes: a decorator that declares each one, and a function that lists them."""

import inspect
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from importlib import import_module
from typing import ParamSpec

from cellclassify.qc.finding import Finding, Severity

Numbers = ParamSpec("Numbers")


@dataclass(frozen=True)
class Entry:
    """What the manual says about one kind of warning or note, which is identified by its `code`."""

    code: str
    stage: str  # This is the name of the module in `qc.messages`.
    severity: Severity
    meaning: str
    remedy: str


_ENTRIES: dict[str, Entry] = {}


def message(
    severity: Severity, remedy: str
) -> Callable[[Callable[Numbers, str | tuple[str, str]]], Callable[Numbers, Finding]]:
    """Declare a function that puts a stage's numbers into words.

    The function's name becomes the warning's code, and its docstring explains the warning in the manual. The
    function returns sentences that state the problem, and `remedy` is appended to them. If the function can
    give more specific advice, it returns the problem and that advice as a pair, and `remedy` appears only in
    the manual.
    """

    def declare(write_text: Callable[Numbers, str | tuple[str, str]]) -> Callable[Numbers, Finding]:
        code, stage = write_text.__name__, write_text.__module__.rpartition(".")[2]
        meaning = " ".join((inspect.getdoc(write_text) or "").split())
        _ENTRIES[code] = Entry(code, stage, severity, meaning, remedy)

        @wraps(write_text)
        def make_finding(*args: Numbers.args, **kwargs: Numbers.kwargs) -> Finding:
            words = write_text(*args, **kwargs)
            sentences = (words, remedy) if isinstance(words, str) else words
            return Finding(code, " ".join(sentences).strip())

        return make_finding

    return declare


def catalogue() -> dict[str, Entry]:
    """Every code, with its severity, meaning and remedy."""
    messages = import_module("cellclassify.qc.messages")
    for module in pkgutil.iter_modules(messages.__path__):
        import_module(f"{messages.__name__}.{module.name}")
    return dict(_ENTRIES)
