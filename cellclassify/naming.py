"""Names for sources, whose full paths are too long for legends, menus and file names."""

from collections import Counter
from collections.abc import Iterable


def printable(text: str) -> str:
    """Old disks hold file names that are not Unicode, and no CSV or JSON file can."""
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
