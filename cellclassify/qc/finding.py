"""A finding is something that a stage noticed, and that the user should hear of.

Programs should recognise a finding by its code, and never by its wording. A finding is a `str`, because the
warnings of `Results`, `Video` and `InputWarning` have been text since the first release.
"""

from enum import IntEnum
from typing import Any, Self


class Severity(IntEnum):
    """What a finding could do to the answer."""

    NOTE = 1  # It is normal for a good recording, or only says what was done.
    WARNING = 2  # Some numbers may be biased, or some cells may be missing.
    SERIOUS = 3  # The answer itself may be wrong.


class Finding(str):
    """A message of whole sentences, with its code. The functions in `qc.messages` create findings.

    Parameters
    ----------
    code : str
        A lasting name for this kind of finding, such as ``"stage_jump"``.
    text : str
        What the user reads: the cause, and then the remedy.
    """

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        finding = super().__new__(cls, text)
        finding.code = code
        return finding

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, str(self))


def code_of(warning: str) -> str:
    """The code of a finding. It is empty for plain text, such as a warning stored by release 1.0."""
    return warning.code if isinstance(warning, Finding) else ""


def about(source: object, warning: str) -> Finding:
    """The same finding, led by the name of the input that it concerns."""
    return Finding(code_of(warning), f"{source}: {warning}")
