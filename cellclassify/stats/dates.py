"""Replicates that are named by their date.

A spreadsheet stores some dates as dates and others as text, and people write one day in many ways. Replicates
are paired by name, so every way to write a day has to lead to one name. A date such as 04/03/2024 can be read
in two ways, and all such dates of an experiment are read in the way that pairs the most.
"""

import re
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from datetime import date, datetime

from cellclassify.qc import Finding
from cellclassify.qc.messages.conditions import conditions_respelt

_MIDNIGHT = re.compile(r"[ T]00:00(:00)?$")  # A spreadsheet's date is a moment, at the start of its day.
_NAME = re.compile(r"(?i)((?:day|date|batch|experiment|culture) )?(.*?)(?:[ T_]\d\d?:\d\d.*)?")
_PLAIN_FORMS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_DAY_FIRST, _MONTH_FIRST = ("%d %m %Y", "%d %m %y"), ("%m %d %Y", "%m %d %y")


def unify_dates(names: Collection[str]) -> tuple[dict[str, str], list[Finding]]:
    """Map all names of one day to one of them, with a warning if they are not plainly the same."""
    bare = {name: _MIDNIGHT.sub("", name) for name in names}
    readings = [_by_day(set(bare.values()), order) for order in (_DAY_FIRST, _MONTH_FIRST)]
    # The better reading understands more of the names, or else finds fewer different days in them.
    days = min(readings, key=lambda days: (-sum(map(len, days.values())), len(days)))
    chosen = {name: alike[0] for alike in days.values() for name in alike}
    findings = [conditions_respelt(alike, "replicate") for alike in days.values() if len(alike) > 1]
    return {name: chosen.get(bare[name], bare[name]) for name in names}, findings


def is_date(name: str) -> bool:
    """Whether a name is a date, however it is written."""
    return _read_date(name, (*_DAY_FIRST, *_MONTH_FIRST)) is not None


def _by_day(names: Collection[str], order: tuple[str, ...]) -> dict[date, list[str]]:
    """The names that are dates, by their day. A name in the international form comes first."""
    days = defaultdict(list)
    for name in sorted(names):
        if day := _read_date(name, order):
            days[day].append(name)
    return {day: sorted(alike, key=lambda name: not name.endswith(str(day))) for day, alike in days.items()}


def _read_date(name: str, order: tuple[str, ...]) -> date | None:
    """The day that a name gives, without any time of day. `order` has the forms that begin with no year."""
    match = _NAME.fullmatch(name)
    text = re.sub(r"^(20\d\d)(\d\d)(\d\d)$", r"\1 \2 \3", match[2] if match else "")
    for form in (*_PLAIN_FORMS, *order):
        with suppress(ValueError):
            return datetime.strptime(re.sub(r"[-/._, ]+", " ", text).strip(), form).date()
    return None
