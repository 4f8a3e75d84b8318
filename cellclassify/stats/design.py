"""The design of an experiment: each recording's condition and replicate, and the control."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from cellclassify.errors import InputError
from cellclassify.naming import short_names
from cellclassify.qc import Finding
from cellclassify.stats.matching import Membership
from cellclassify.stats.names import closest, folded, listing, note_slips, unify

MAX_CONDITIONS = 400  # a plate of 384 wells
_USUAL_CONTROLS = ("control", "ctrl", "ctl", "wildtype", "wt", "untreated", "vehicle", "dmso", "mock")
_NOUNS = ("well", "day", "plate", "chamber", "culture", "experiment", "sample", "animal", "donor")


@dataclass(frozen=True)
class Design:
    """Only the sources that have a condition are in it, and each of them has a replicate."""

    assignments: dict[str, Membership]  # by recording: a source, or a part of a table
    conditions: tuple[str, ...]  # the control first
    n_unnamed: int  # sources that were taken for a replicate of their own

    @property
    def control(self) -> str:
        """The condition with which the others are compared."""
        return self.conditions[0]

    @property
    def noun(self) -> str:
        """What one replicate is, as far as their names tell."""
        if self.n_unnamed == len(self.assignments):
            return "recording"
        names = {one.replicate.casefold() for one in self.assignments.values()}
        return next((noun for noun in _NOUNS if all(name.startswith(noun) for name in names)), "replicate")


def _respell(given: Mapping[str, Membership]) -> tuple[dict[str, Membership], list[Finding]]:
    """The same assignments with one spelling for each name."""
    conditions, notices = unify((one.condition for one in given.values()), "condition")
    replicates, more = unify((one.replicate for one in given.values()), "replicate")
    spelt = {
        source: Membership(conditions[one.condition], replicates[one.replicate])
        for source, one in given.items()
    }
    return spelt, [*notices, *more]


def make_design(
    given: Mapping[str, Membership], sources: Collection[str], control: str | None
) -> tuple[Design, list[Finding]]:
    """Fill in what was left unsaid, with a warning wherever that could mislead. `given` is not empty."""
    from natsort import natsorted

    given, notices = _respell(given)
    names = short_names(sources)
    conditions = natsorted(sorted({one.condition for one in given.values()}))
    if len(conditions) > MAX_CONDITIONS:
        raise InputError(
            f"--conditions: there are {len(conditions):,}, and the limit is {MAX_CONDITIONS}. Check that the "
            "column condition holds the strain or treatment, and not the name of each file or cell."
        )
    notices += note_slips(one.condition for one in given.values())
    if left_out := [names[source] for source in sources if source not in given]:
        text = (
            f"--conditions: these recordings have no condition, and are left out of the comparison: "
            f"{listing(left_out)}. Give each of them one, if it belongs to the experiment."
        )
        notices.append(Finding("conditions_missing", text))
    unnamed = [names[source] for source, one in given.items() if not one.replicate]
    if 0 < len(unnamed) < len(given):
        text = (
            f"--conditions: these recordings have no replicate, so each counts as one: {listing(unnamed)}. "
            "If they share a dish or day with others, name it: as it is, the evidence may be overstated."
        )
        notices.append(Finding("conditions_replicate_missing", text))
    if control is None:
        usual = [name for word in _USUAL_CONTROLS for name in conditions if folded(name) == word]
        control = [*usual, *conditions][0]
        if not usual and len(conditions) > 1:
            text = f"--control: is not given, so {control} was taken, the first by name. Name the right one."
            notices.append(Finding("conditions_control_assumed", text))
    control = find_control(control, conditions)
    # The parts of a table that differ only in the spelling of their condition are one recording.
    own, _ = unify((names[source] for source in given), "recording")
    assignments = {
        source: Membership(one.condition, one.replicate or own[names[source]])
        for source, one in given.items()
    }
    return Design(assignments, tuple(dict.fromkeys([control, *conditions])), len(unnamed)), notices


def find_control(control: str, conditions: Collection[str]) -> str:
    """The condition that the user means, in whatever case it was typed."""
    for name in conditions:
        if folded(name) == folded(control):
            return name
    hint = f"Did you mean {meant!r}?" if (meant := closest(control, conditions)) else "Give one of them."
    raise InputError(f"--control: {control!r} is none of the conditions, {listing(conditions)}. {hint}")
