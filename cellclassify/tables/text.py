"""Keeping users' text from being run as a formula when a spreadsheet opens a table."""

import re

# Apostrophes already in front are counted in, so that restoring gives back exactly what was protected.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def protect_text(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def restore_text(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
