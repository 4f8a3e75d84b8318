"""Users' text in tables, which a spreadsheet must not run as a formula."""

import re
import unicodedata

# Apostrophes already in front are counted in, so that restoring gives back exactly what was protected.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def protect_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run."""
    return f"'{text}" if _FORMULA.match(text) else text


def restore_text(text: str) -> str:
    """Undo `protect_text`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def typed_name(text: str) -> str:
    """A name without the differences that cannot be seen: kinds of space, and ways to store an accent."""
    return restore_text(" ".join(unicodedata.normalize("NFC", text).split()))
