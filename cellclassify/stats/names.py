"""The names of conditions and replicates, as people type them."""

import difflib
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable

from cellclassify.qc import Finding

_MOST_NAMED = 8
_ALIKE = 0.75  # difflib's ratio; one wrong letter in four
# Only between a letter and what follows: "-Ca" is not "Ca", nor "1-2" the same as "12".
_SEPARATOR = re.compile(r"(?<=[^\W\d_])[ _-]+(?=[^\W_])|(?<=\d)[ _]+(?=[^\W\d_])")


def folded(name: str) -> str:
    """The same for names that differ only in case or spacing, such as "Wild type" and "wild-type"."""
    return _SEPARATOR.sub("", " ".join(unicodedata.normalize("NFKC", name).casefold().split()))


def unify(names: Iterable[str], what: str) -> tuple[dict[str, str], list[Finding]]:
    """For each name the commonest of its spellings, and a warning wherever there were several."""
    spellings: dict[str, list[str]] = defaultdict(list)
    for name, _ in sorted(Counter(names).items(), key=lambda item: (-item[1], item[0])):
        spellings[folded(name)].append(name)
    notices = [
        Finding(
            "conditions_respelt",
            f"--conditions: {listing(map(repr, alike))} were taken for one {what}, {alike[0]!r}. "
            "If they are not, give them clearly different names.",
        )
        for alike in spellings.values()
        if len(alike) > 1
    ]
    return {name: alike[0] for alike in spellings.values() for name in alike}, notices


def note_slips(conditions: Iterable[str]) -> list[Finding]:
    """A warning for each condition that occurs once, and is nearly the name of one that occurs more often."""
    counts = Counter(conditions)
    usual = [name for name, count in counts.items() if count > 1]
    return [
        Finding(
            "conditions_misspelt",
            f"--conditions: {name!r} has one recording, and was kept apart from {meant!r}. "
            "If it is a slip of the pen, correct it.",
        )
        for name, count in counts.items()
        if count == 1 and (meant := closest(name, usual))
    ]


def closest(name: str, known: Collection[str]) -> str:
    """The known name of which this may be a misspelling; empty if there is none."""
    by_folded = {folded(one): one for one in known}
    close = difflib.get_close_matches(folded(name), by_folded, n=1, cutoff=_ALIKE)
    return by_folded[close[0]] if close else ""


def listing(items: Iterable[str]) -> str:
    """As in "a, b and c". A long list is cut short."""
    names = list(dict.fromkeys(items))
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
