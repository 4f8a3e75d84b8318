"""A warning for the user, which programs recognise by its code and never by its wording."""

from typing import Any, Self


class Notice(str):
    """Whole sentences that name the cause and the remedy. It is a `str`, as warnings have always been.

    Parameters
    ----------
    code : str
        A lasting name for this kind of warning, such as ``"stage_jump"``.
    text : str
        What the user reads.
    """

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        notice = super().__new__(cls, text)
        notice.code = code
        return notice

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, str(self))


def code_of(warning: str) -> str:
    """A warning's code; empty for plain text, such as a warning stored by release 1.0."""
    return warning.code if isinstance(warning, Notice) else ""


def about(source: object, warning: str) -> Notice:
    """The same warning, led by the name of the input that it concerns."""
    return Notice(code_of(warning), f"{source}: {warning}")
