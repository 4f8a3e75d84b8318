"""One spelling for each name of a condition, a replicate or a time point.

Users type these names by hand, so names that differ only in case or spacing are treated as the same.
Replicates are paired by name and are often named by their date, so all ways of writing one day must give the
same name too. A date such as 04/03/2024 can be read with the day or the month first. All dates of an
experiment are read in the same way, and the way that pairs the most replicates is chosen.
"""

import difflib
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import date, datetime

from cellclassify.qc import Finding
from cellclassify.qc.messages.conditions import conditions_misspelt, conditions_respelt

_MIN_SIMILARITY = 0.75  # This is difflib's similarity ratio. It allows about one wrong letter in four.
# A separator is ignored only within a name and next to a letter. So "-Ca" stays different from "Ca",
# and "1-2" from "12".
_SEPARATOR = re.compile(r"(?<=[^\W\d_])[ _-]+(?=[^\W_])|(?<=\d)[ _]+(?=[^\W\d_])")
_MIDNIGHT = re.compile(r"[ T]00:00(:00)?$")  # Spreadsheets add the time 00:00 to a plain date.
_NAME = re.compile(r"(?i)((?:day|date|batch|experiment|culture) )?(.*?)(?:[ T_]\d\d?:\d\d.*)?")
_PLAIN_FORMS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_DAY_FIRST, _MONTH_FIRST = ("%d %m %Y", "%d %m %y"), ("%m %d %Y", "%m %d %y")


def folded(name: str) -> str:
    """Remove differences of case and spacing, so that "Wild type" and "wild-type" give the same text."""
    return _SEPARATOR.sub("", " ".join(unicodedata.normalize("NFKC", name).casefold().split()))


def unify(names: Iterable[str], what: str) -> tuple[dict[str, str], list[Finding]]:
    """Map each name to the commonest of its spellings, and warn wherever there were several."""
    spellings: dict[str, list[str]] = defaultdict(list)
    for name, _ in sorted(Counter(names).items(), key=lambda item: (-item[1], item[0])):
        spellings[folded(name)].append(name)
    findings = [conditions_respelt(alike, what) for alike in spellings.values() if len(alike) > 1]
    return {name: alike[0] for alike in spellings.values() for name in alike}, findings


def find_misspellings(conditions: Iterable[str]) -> list[Finding]:
    """Warn of each condition that occurs only once, and closely resembles one that occurs more often."""
    counts = Counter(conditions)
    usual = [name for name, count in counts.items() if count > 1]
    return [
        conditions_misspelt(name, meant)
        for name, count in counts.items()
        if count == 1 and (meant := closest(name, usual))
    ]


def closest(name: str, known: Collection[str]) -> str:
    """Return the known name of which `name` may be a misspelling, or "" if there is none."""
    by_folded = {folded(one): one for one in known}
    close = difflib.get_close_matches(folded(name), by_folded, n=1, cutoff=_MIN_SIMILARITY)
    return by_folded[close[0]] if close else ""


def unify_dates(names: Collection[str]) -> tuple[dict[str, str], list[Finding]]:
    """Give all spellings of a date one name. Warn unless they differ only by a trailing 00:00."""
    bare = {name: _MIDNIGHT.sub("", name) for name in names}
    readings = [_by_day(set(bare.values()), order) for order in (_DAY_FIRST, _MONTH_FIRST)]
    # Choose the order of day and month that parses more names or, in a tie, that gives fewer distinct days.
    days = min(readings, key=lambda days: (-sum(map(len, days.values())), len(days)))
    chosen = {name: alike[0] for alike in days.values() for name in alike}
    findings = [conditions_respelt(alike, "replicate") for alike in days.values() if len(alike) > 1]
    return {name: chosen.get(bare[name], bare[name]) for name in names}, findings


def is_date(name: str) -> bool:
    """Whether a name is a date, however it is written."""
    return _read_date(name, (*_DAY_FIRST, *_MONTH_FIRST)) is not None


def _by_day(names: Collection[str], order: tuple[str, ...]) -> dict[date, list[str]]:
    """Group the names that are dates by their day. In each group, a name like 2024-03-04 comes first."""
    days = defaultdict(list)
    for name in sorted(names):
        if day := _read_date(name, order):
            days[day].append(name)
    return {day: sorted(alike, key=lambda name: not name.endswith(str(day))) for day, alike in days.items()}


def _read_date(name: str, order: tuple[str, ...]) -> date | None:
    """Parse a name as a date, ignoring any time of day. `order` has the day-first or month-first formats."""
    match = _NAME.fullmatch(name)
    text = re.sub(r"^(20\d\d)(\d\d)(\d\d)$", r"\1 \2 \3", match[2] if match else "")
    for form in (*_PLAIN_FORMS, *order):
        with suppress(ValueError):
            return datetime.strptime(re.sub(r"[-/._, ]+", " ", text).strip(), form).date()
    return None
