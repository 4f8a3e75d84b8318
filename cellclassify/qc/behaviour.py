"""Sentences on what the cells do together: changes of speed, responses, directions and the sperm measures.

A shared change is a rise or fall of speed that most cells of a recording make at the same time. The run's
record holds only numbers, and both the console and the report get their wording from this module.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

from cellclassify.qc.phrases import count, first_and_more, length_symbol, listing, p_clause, rounded, span

if TYPE_CHECKING:
    from cellclassify.features.summary import SharedChange
    from cellclassify.results.record import Direction, Evidence, Response, RunRecord

_MOST_CHANGES = 3  # A sentence names at most this many changes of one recording.
# A change of speed is not mentioned if its size, |log(speed after / speed before)|, is below this fraction of
# the largest change in its recording.
_MINOR = 0.5
_AXES = ("+x", "+x and +y", "+y", "−x and +y", "−x", "−x and −y", "−y", "+x and −y")


def changes_headline(record: "RunRecord") -> str:
    """The shared changes in a few words. It is empty unless at least half of the recordings show them."""
    pattern, alike = _commonest_changes(record)
    if 2 * len(alike) < len(record.inputs):
        return ""
    times = [sum(own[place].t for own in alike) / len(alike) for place in range(len(pattern))]
    verbs = ["speed up" if rises else "slow down" for rises in pattern]
    clauses = [f"{verb} at {_rounded_time(time, 2):,g} s" for verb, time in zip(verbs, times, strict=True)]
    return f"Cells {listing(clauses)}"


def main_changes(record: "RunRecord") -> list["SharedChange"]:
    """The changes that `describe_changes` mentions."""
    pattern, alike = _commonest_changes(record)
    return [change for own in alike for change in own[: len(pattern)]]


def without_minor(changes: Sequence["SharedChange"]) -> list["SharedChange"]:
    """Sort one recording's changes by time, and drop any that are much smaller than its largest change."""
    largest = max((abs(math.log(change.ratio)) for change in changes), default=0.0)
    major = (change for change in changes if abs(math.log(change.ratio)) >= _MINOR * largest)
    return sorted(major, key=lambda change: change.t)


def _commonest_changes(record: "RunRecord") -> tuple[tuple[bool, ...], list[list["SharedChange"]]]:
    """Find the commonest sequence of rises and falls in speed.

    Return whether each change in the sequence is a rise, and the changes of each recording that shows it.
    """
    by_source, by_pattern = defaultdict(list), defaultdict(list)
    for change in record.analysis.changes if record.analysis else ():
        by_source[change.source].append(change)
    for own in by_source.values():
        changes = without_minor(own)
        by_pattern[tuple(change.ratio > 1 for change in changes[:_MOST_CHANGES])].append(changes)
    return max(by_pattern.items(), key=lambda item: len(item[1]), default=((), []))


def describe_changes(record: "RunRecord") -> str:
    """Describe the commonest sequence of shared changes. The text is empty if there are none."""
    if not (record.analysis and record.analysis.changes):
        return ""
    pattern, alike = _commonest_changes(record)
    unit = record.analysis.units["speed"]
    clauses = [_change_clause([changes[place] for changes in alike], unit) for place in range(len(pattern))]
    where = ""
    if len(alike) == len(record.inputs) > 1:
        where = " in every recording"
    elif len(record.inputs) > 1:
        where = f" in {first_and_more(changes[0].source for changes in alike)}"
    return f"The cells change together{where}: they {', and then '.join(clauses)}."


def describe_other_changes(record: "RunRecord") -> str:
    """Count the changes that `describe_changes` leaves out. The text is empty if there are none."""
    if not (record.analysis and (rest := len(record.analysis.changes) - len(main_changes(record)))):
        return ""
    return f"The file run.json lists {count(rest, 'more change')}, at other times or in other recordings."


def _change_clause(changes: Sequence["SharedChange"], unit: str) -> str:
    """One change as several recordings show it, such as "slow down at 1.8 s (from 90 to 22 µm/s)"."""
    when = span((_rounded_time(change.t, 3) for change in changes), ",g")
    how = "gradually around" if all(change.is_gradual for change in changes) else "at"
    before, after = (
        rounded(sum(getattr(one, name) for one in changes) / len(changes), 2)
        for name in ("speed_before", "speed_after")
    )
    verb = "speed up" if changes[0].ratio > 1 else "slow down"
    return f"{verb} {how} {when} s (from {before} to {after} {unit})"


def _rounded_time(t: float, digits: int) -> float:
    """Round a time to significant digits. From 10 s on, round to 0.1 s so that late changes stay distinct."""
    return float(f"{t:.{digits}g}") if abs(t) < 10 else round(t, 1)


def describe_responses(record: "RunRecord") -> list[str]:
    """For each condition, compare the speed after the stimulus with the speed before it."""
    has_changes = bool(record.analysis and record.analysis.changes)
    return [_response_sentences(one, has_changes) for one in record.responses]


def _response_sentences(found: "Response", has_changes: bool) -> str:
    """Give the size of a response and the evidence for it. If it is clear, also describe the recovery."""
    evidence = _evidence(found)
    if found.low is not None and found.high is not None:
        evidence = f"95% CI {found.low:.2f} to {found.high:.2f}; {evidence}"
    size = (
        f"In the {rounded(found.duration, 2)} s after the stimulus, {_cells(found)} move {found.ratio:.2f} "
        f"times as fast as before it ({evidence})"
    )
    # If there are too few replicates for a test, a shared change of speed counts as evidence of a response.
    if not (found.is_clear or (found.p_value is None and has_changes)):
        return f"{size}, which may be chance."
    if found.half_recovery_time is None:
        return f"{size}. They do not recover before the recording ends."
    recovery = f"{size}. Their speed is halfway back after {rounded(found.half_recovery_time, 2)} s"
    if found.recovery_time is None:
        return f"{recovery}, but it does not fully recover before the recording ends."
    return f"{recovery}, and it is 90% of the way back after {rounded(found.recovery_time, 2)} s."


def describe_directions(record: "RunRecord") -> list[str]:
    """For each condition with a clear direction, name that direction and say if a flow could explain it."""
    return [_direction_sentences(one) for one in record.directions if one.is_clear]


def _direction_sentences(found: "Direction") -> str:
    """Describe a clear direction. Its angle is counted from the x axis towards the y axis."""
    cause = "The debris does not drift, which suggests taxis. But if it is stuck, there may be a flow."
    if found.flow_speed is None:
        cause = "There is too little debris in view to tell taxis from a flow."
    elif found.flow_speed:
        cause = (
            "This is taxis, because the direction remains after subtracting the flow that the debris shows."
        )
    cells, axis = _cells(found), _AXES[round(4 * found.angle / math.pi) % len(_AXES)]
    return (
        f"T{cells[1:]} tend to head towards {axis}, at {round(math.degrees(found.angle)) % 360}° "
        f"(direction index {found.index:.2f}; {_evidence(found)}). {cause}"
    )


def describe_casa(record: "RunRecord") -> str:
    """The motile and progressive shares, with the limits and the smoothing on which they depend."""
    if not (record.casa and record.analysis):
        return ""
    settings, shares = record.settings, record.casa.overall
    unit = f"{length_symbol(record.analysis.length_unit)}/s"
    return (
        f"Of the cells in view, {shares.motile:.0%} are motile (VAP ≥ {settings.casa_motile_vap:g} {unit}) "
        f"and {shares.progressive:.0%} progressive (VAP ≥ {settings.casa_progressive_vap:g} {unit} and "
        f"STR ≥ {settings.casa_progressive_str:g}). The average path is the moving "
        f"mean of {settings.casa_window} frames, at {record.analysis.fps:.4g} fps."
    )


def _cells(found: "Evidence") -> str:
    """A phrase for the cells that were tested, such as "the cells of wt at time 2"."""
    cells = f"the cells of {found.condition}" if found.condition else "the cells"
    return f"{cells} at time {found.time}" if found.time else cells


def _evidence(found: "Evidence") -> str:
    """The number of replicates or cells in a test, and its p-value."""
    units = count(found.n, found.noun)
    return f"{units}; {'not tested' if found.p_value is None else p_clause(found.p_value)}"
