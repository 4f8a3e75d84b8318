"""Short names for input files, and the handling of text that users supply.

A spreadsheet runs a cell that begins with =, +, - or @ as a formula. Such text is written with an apostrophe
in front, which is removed again when the table is read.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

# Text that already begins with apostrophes is protected too, so that it is always restored exactly.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
# Pasted text may contain soft hyphens, zero-width spaces, direction marks and byte-order marks.
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")


def protect_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def restore_text(text: str) -> str:
    """Undo `protect_text`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def typed_name(text: str) -> str:
    """Normalise a name that a user typed, removing invisible differences in its spaces and its accents."""
    return restore_text(" ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split()))


def printable(text: str) -> str:
    """Escape the bytes that UTF-8 cannot hold. They occur in file names that have an older encoding."""
    return text.encode("utf-8", "backslashreplace").decode()


def short_names(sources: Iterable[str]) -> dict[str, str]:
    """For each source, its file name with just enough of its folders to tell it from the others."""
    pending = {source: source.split("/") for source in sources}
    names = dict.fromkeys(pending, "")
    depth = 0
    while pending:
        depth += 1
        names |= {source: "/".join(parts[-depth:]) for source, parts in pending.items()}
        counts = Counter(names[source] for source in pending)
        pending = {source: parts for source, parts in pending.items() if counts[names[source]] > 1}
    return names
