"""Keeping users' text safe and comparable in tables.

A spreadsheet runs a cell that begins with =, +, - or @ as a formula. Such text is written with an apostrophe
in front, which is removed again when the table is read.
"""

import re
import unicodedata

# Text that already begins with apostrophes is protected too, so that restoring always gives back the
# original.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
# Pasted text brings soft hyphens, spaces without width, marks of direction and byte-order marks.
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")


def protect_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run."""
    return f"'{text}" if _FORMULA.match(text) else text


def restore_text(text: str) -> str:
    """Undo `protect_text`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def typed_name(text: str) -> str:
    """Normalise a name that a user typed, removing invisible differences in its spaces and its accents."""
    return restore_text(" ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split()))
