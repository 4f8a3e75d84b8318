"""The design of an experiment: each recording's condition, replicate and time point, and the control.

Users often give only part of the design. A recording without a replicate then counts as a replicate by
itself. If no control is named, a condition with a name such as "wt" or "untreated" is taken, or else the
first in alphabetical order. Each such assumption that could mislead gets a warning.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from cellclassify.errors import InputError
from cellclassify.naming import short_names
from cellclassify.qc import Finding
from cellclassify.qc.messages import conditions as messages
from cellclassify.qc.phrases import listing
from cellclassify.stats.names import closest, find_misspellings, folded, unify, unify_dates
from cellclassify.units import seconds

# These are keys of an input's notes in run.json, and also columns of cells.csv.
CONDITION, REPLICATE, TIME = "condition", "replicate", "time"
GROUP = [CONDITION, REPLICATE, TIME]
MAX_CONDITIONS = 400  # This leaves room for a plate of 384 wells.

_USUAL_CONTROLS = ("control", "ctrl", "ctl", "wildtype", "wt", "untreated", "vehicle", "dmso", "mock")
NOUNS = ("well", "day", "date", "plate", "chamber", "culture", "experiment", "sample", "animal", "donor")
_BEFORE = re.compile("(?i)before|pre|baseline")  # A time point of such a name comes first.


class Membership(NamedTuple):
    """A recording's condition and replicate. If no replicate is named, the recording is its own replicate."""

    condition: str
    replicate: str = ""
    time: str = ""  # This is the time point of the experiment at which it was filmed, as the user wrote it.


@dataclass(frozen=True)
class Design:
    """The recordings that have a condition. Each of them has a replicate too."""

    assignments: dict[str, Membership]  # The keys are recordings: sources, or parts of a table.
    conditions: tuple[str, ...]  # The control comes first.
    n_unnamed: int  # This many recordings had no named replicate, so each counts as a replicate.
    times: tuple[str, ...] = ()  # These are the time points in their order, if there are several.

    def place_of(self, member: Membership) -> tuple[int, int]:
        """A key that sorts by time point, and then by condition."""
        return ("", *self.times).index(member.time), self.conditions.index(member.condition)

    @property
    def control(self) -> str:
        """The condition with which the others are compared."""
        return self.conditions[0]

    @property
    def noun(self) -> str:
        """The word for one replicate, such as "well" if the names of all replicates start with "well"."""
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
        source: Membership(conditions[condition], replicates[dates[replicate]], times[typed[time]])
        for source, (condition, replicate, time) in given.items()
    }
    return spelt, [*findings, *of_dates, *of_replicates, *of_times]


def make_design(
    given: Mapping[str, Membership], sources: Collection[str], control: str | None
) -> tuple[Design, list[Finding]]:
    """Complete the design, and warn of each assumption that could mislead.

    `given` holds the recordings that have a condition, and must not be empty. `sources` names all recordings.
    """
    from natsort import natsorted

    given, findings = _respell(given)
    names = short_names(sources)
    conditions = natsorted(sorted({one.condition for one in given.values()}))
    if len(conditions) > MAX_CONDITIONS:
        raise InputError(
            f"--conditions: there are {len(conditions):,} conditions, and the limit is {MAX_CONDITIONS}. "
            "Check that the column condition holds the strain or treatment, and not the name of each file or "
            "cell."
        )
    findings += find_misspellings(one.condition for one in given.values())
    if left_out := [names[source] for source in sources if source not in given]:
        findings.append(messages.conditions_missing(left_out))
    unnamed = [names[source] for source, one in given.items() if not one.replicate]
    if 0 < len(unnamed) < len(given):
        findings.append(messages.conditions_replicate_missing(unnamed))
    if control is None:
        usual = [name for word in _USUAL_CONTROLS for name in conditions if folded(name) == word]
        control = [*usual, *conditions][0]
        if not usual and len(conditions) > 1:
            findings.append(messages.conditions_control_assumed(control))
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
    """Return the assignments, the time points in their order, and any warnings.

    The times are ignored if there is only one, or if no condition shares a time with the control. Otherwise,
    recordings without a time are left out.
    """
    from natsort import natsorted, ns

    times = {one.time for one in given.values()} - {""}
    of_control = {one.time for one in given.values() if one.condition == control} & times
    of_others = {one.time for one in given.values() if one.condition != control}
    if len(times) < 2 or (of_others and not of_control & of_others):
        pooled = {source: one._replace(time="") for source, one in given.items()}
        return pooled, (), [messages.conditions_time_unused()] if len(times) > 1 else []
    order = natsorted(sorted(times), key=lambda time: (not _BEFORE.match(time), time), alg=ns.FLOAT)
    if None not in (values := [time_value(time) for time in order]):
        order = [time for _, time in sorted(zip(values, order, strict=True))]
    missing = [names[source] for source, one in given.items() if not one.time]
    timed = {source: one for source, one in given.items() if one.time}
    return timed, tuple(order), [messages.conditions_time_missing(missing)] if missing else []


def time_value(time: str) -> float | None:
    """A time point such as "2" or "30 min" as a number, which is in seconds if it has a unit."""
    match = re.fullmatch(r"([-+]?\d*\.?\d+) ?(.*)", time)
    return seconds(match[1], match[2] or "s") if match else None


def find_control(control: str, conditions: Collection[str]) -> str:
    """Return the condition that `control` names, ignoring differences of case and spacing."""
    for name in conditions:
        if folded(name) == folded(control):
            return name
    hint = f"Did you mean {meant!r}?" if (meant := closest(control, conditions)) else "Give one of them."
    raise InputError(f"--control: {control!r} is none of the conditions ({listing(conditions)}). {hint}")
