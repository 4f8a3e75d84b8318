"""The design of an experiment: each recording's condition, replicate and time point, and the control.

Users type these names by hand and leave things out. Names that differ only in case or spacing are taken for
one, a recording without a replicate counts as a replicate by itself, and a missing control is chosen by its
name. Each such assumption that could mislead gets a warning.
"""

import difflib
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from cellclassify.errors import InputError
from cellclassify.naming import short_names
from cellclassify.qc import Finding
from cellclassify.qc.messages.conditions import (
    conditions_control_assumed,
    conditions_missing,
    conditions_misspelt,
    conditions_replicate_missing,
    conditions_respelt,
    conditions_time_missing,
    conditions_time_unused,
)
from cellclassify.qc.phrases import listing
from cellclassify.stats.dates import unify_dates
from cellclassify.stats.thresholds import MAX_CONDITIONS, MIN_NAME_SIMILARITY
from cellclassify.units import seconds

# These are keys of notes, and columns of cells.csv.
CONDITION, REPLICATE, TIME = "condition", "replicate", "time"

_USUAL_CONTROLS = ("control", "ctrl", "ctl", "wildtype", "wt", "untreated", "vehicle", "dmso", "mock")
NOUNS = ("well", "day", "date", "plate", "chamber", "culture", "experiment", "sample", "animal", "donor")
_BEFORE = re.compile("(?i)before|pre|baseline")  # A time point of such a name comes first.

# A separator is ignored only within a name and next to a letter. So "-Ca" stays different from "Ca",
# and "1-2" from "12".
_SEPARATOR = re.compile(r"(?<=[^\W\d_])[ _-]+(?=[^\W_])|(?<=\d)[ _]+(?=[^\W\d_])")


class Membership(NamedTuple):
    """A recording's condition and replicate. Without a replicate, the recording counts as one by itself."""

    condition: str
    replicate: str = ""
    time: str = ""  # This is the time point of the experiment at which it was filmed, as the user wrote it.


@dataclass(frozen=True)
class Design:
    """The recordings that have a condition. Each of them has a replicate too."""

    assignments: dict[str, Membership]  # The keys are recordings: sources, or parts of a table.
    conditions: tuple[str, ...]  # The control comes first.
    n_unnamed: int  # This many recordings had no replicate, and were each taken for one.
    times: tuple[str, ...] = ()  # These are the time points in their order, if there are several.

    def at(self, time: str) -> "Design":
        """The design of one time point, with only the conditions that were filmed then."""
        own = {name: one for name, one in self.assignments.items() if one.time == time}
        present = {one.condition for one in own.values()}
        return replace(self, assignments=own, conditions=tuple(filter(present.__contains__, self.conditions)))

    @property
    def control(self) -> str:
        """The condition with which the others are compared."""
        return self.conditions[0]

    @property
    def noun(self) -> str:
        """The word for one replicate, such as "well", as far as their names tell."""
        if self.n_unnamed >= len(self.assignments):
            return "recording"
        names = {one.replicate.casefold() for one in self.assignments.values()}
        return next((noun for noun in NOUNS if all(name.startswith(noun) for name in names)), "replicate")


def _respell(given: Mapping[str, Membership]) -> tuple[dict[str, Membership], list[Finding]]:
    """The same assignments with one spelling for each name."""
    conditions, findings = unify((one.condition for one in given.values()), "condition")
    dates, of_dates = unify_dates({one.replicate for one in given.values()})
    replicates, of_replicates = unify((dates[one.replicate] for one in given.values()), "replicate")
    # A spreadsheet may give the time 1 as 1.0.
    typed = {one.time: re.sub(r"(\.\d*[1-9])0+$|\.0+$", r"\1", one.time) for one in given.values()}
    times, of_times = unify((typed[one.time] for one in given.values()), "time")
    spelt = {
        source: Membership(
            conditions[one.condition], replicates[dates[one.replicate]], times[typed[one.time]]
        )
        for source, one in given.items()
    }
    return spelt, [*findings, *of_dates, *of_replicates, *of_times]


def make_design(
    given: Mapping[str, Membership], sources: Collection[str], control: str | None
) -> tuple[Design, list[Finding]]:
    """Fill in what was left unsaid, with a warning wherever that could mislead. `given` is not empty."""
    from natsort import natsorted

    given, findings = _respell(given)
    names = short_names(sources)
    conditions = natsorted(sorted({one.condition for one in given.values()}))
    if len(conditions) > MAX_CONDITIONS:
        raise InputError(
            f"--conditions: there are {len(conditions):,}, and the limit is {MAX_CONDITIONS}. Check that the "
            "column condition holds the strain or treatment, and not the name of each file or cell."
        )
    findings += find_misspellings(one.condition for one in given.values())
    if left_out := [names[source] for source in sources if source not in given]:
        findings.append(conditions_missing(left_out))
    unnamed = [names[source] for source, one in given.items() if not one.replicate]
    if 0 < len(unnamed) < len(given):
        findings.append(conditions_replicate_missing(unnamed))
    if control is None:
        usual = [name for word in _USUAL_CONTROLS for name in conditions if folded(name) == word]
        control = [*usual, *conditions][0]
        if not usual and len(conditions) > 1:
            findings.append(conditions_control_assumed(control))
    control = find_control(control, conditions)
    # The parts of a table that differ only in the spelling of their condition are one recording.
    own, _ = unify((names[source] for source in given), "recording")
    assignments = {
        source: one._replace(replicate=one.replicate or own[names[source]]) for source, one in given.items()
    }
    assignments, times, of_times = _settle_times(assignments, control, names)
    present = {one.condition for one in assignments.values()}
    ordered = tuple(dict.fromkeys([control, *filter(present.__contains__, conditions)]))
    return Design(assignments, ordered, len(unnamed), times), [*findings, *of_times]


def _settle_times(
    given: dict[str, Membership], control: str, names: Mapping[str, str]
) -> tuple[dict[str, Membership], tuple[str, ...], list[Finding]]:
    """The assignments and their time points in order. Times that allow no comparison are dropped."""
    from natsort import natsorted, ns

    times = {one.time for one in given.values()} - {""}
    of_control = {one.time for one in given.values() if one.condition == control} & times
    of_others = {one.time for one in given.values() if one.condition != control}
    if len(times) < 2 or (of_others and not of_control & of_others):
        pooled = {source: one._replace(time="") for source, one in given.items()}
        return pooled, (), [conditions_time_unused()] if len(times) > 1 else []
    order = natsorted(sorted(times), key=lambda time: (not _BEFORE.match(time), time), alg=ns.FLOAT)
    if None not in (values := [time_value(time) for time in order]):
        order = [time for _, time in sorted(zip(values, order, strict=True))]
    missing = [names[source] for source, one in given.items() if not one.time]
    timed = {source: one for source, one in given.items() if one.time}
    return timed, tuple(order), [conditions_time_missing(missing)] if missing else []


def time_value(time: str) -> float | None:
    """A time point such as "2" or "30 min" as a number, which is in seconds if it has a unit."""
    match = re.fullmatch(r"([-+]?\d*\.?\d+) ?(.*)", time)
    return seconds(match[1], match[2] or "s") if match else None


def find_control(control: str, conditions: Collection[str]) -> str:
    """The condition that the user means, in whatever case it was typed."""
    for name in conditions:
        if folded(name) == folded(control):
            return name
    hint = f"Did you mean {meant!r}?" if (meant := closest(control, conditions)) else "Give one of them."
    raise InputError(f"--control: {control!r} is none of the conditions, {listing(conditions)}. {hint}")


def folded(name: str) -> str:
    """A form that names share if they differ only in case or spacing, such as "Wild type" and "wild-type"."""
    return _SEPARATOR.sub("", " ".join(unicodedata.normalize("NFKC", name).casefold().split()))


def unify(names: Iterable[str], what: str) -> tuple[dict[str, str], list[Finding]]:
    """Map each name to the commonest of its spellings, and warn wherever there were several."""
    spellings: dict[str, list[str]] = defaultdict(list)
    for name, _ in sorted(Counter(names).items(), key=lambda item: (-item[1], item[0])):
        spellings[folded(name)].append(name)
    findings = [conditions_respelt(alike, what) for alike in spellings.values() if len(alike) > 1]
    return {name: alike[0] for alike in spellings.values() for name in alike}, findings


def find_misspellings(conditions: Iterable[str]) -> list[Finding]:
    """A warning for each condition that occurs once, and is nearly the name of one that occurs more often."""
    counts = Counter(conditions)
    usual = [name for name, count in counts.items() if count > 1]
    return [
        conditions_misspelt(name, meant)
        for name, count in counts.items()
        if count == 1 and (meant := closest(name, usual))
    ]


def closest(name: str, known: Collection[str]) -> str:
    """The known name of which this may be a misspelling; empty if there is none."""
    by_folded = {folded(one): one for one in known}
    close = difflib.get_close_matches(folded(name), by_folded, n=1, cutoff=MIN_NAME_SIMILARITY)
    return by_folded[close[0]] if close else ""
