"""The comparison of conditions, in sentences that can go into a paper.

The package `stats` makes every decision, and this module only words the results. The functions take the table
effects.csv with two more columns. `is_significant` marks the clear effects, and `is_parameter` marks the
parameters of the fitted memory kernel. `verb` is "swim", or "move" for cells that crawl.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cellclassify.qc.finding import Finding
from cellclassify.qc.phrases import count, is_share, listing, measure_name, p_clause, rounded

if TYPE_CHECKING:
    import pandas as pd

    from cellclassify.results.record import Separation, Spread
    from cellclassify.stats.design import Design

_MOST_IN_HEADLINE = 3  # A headline names at most this many conditions.
_MOST_OTHERS = 3  # A sentence gives numbers for this many measures beside speed.
_DOUBTED = "A difference in"  # Every sentence about a doubtful difference starts with these words.


def effect_numbers(row: Any) -> list[str]:
    """Format a row's effect, and its confidence limits if it has any. Shares are in percentage points."""
    numbers = np.array([row.effect, row.effect_low, row.effect_high], float)
    numbers = numbers[np.isfinite(numbers)] * (100 if is_share(row.measure) else 1)
    if row.effect_kind == "ratio":
        # Use three significant digits if two would make any of the numbers read the same. A ratio from 1 to 2
        # gets one digit more.
        digits = 3 if len({_with_digits(one, 2) for one in numbers}) < len(numbers) else 2
        return [_with_digits(one, digits + 1 if 1 <= one < 2 else digits) for one in numbers]
    decimals = 0 if is_share(row.measure) else 2
    if not is_share(row.measure) and numbers.any():
        decimals = max(0, 1 - int(np.floor(np.log10(np.abs(numbers).max()))))
    return [f"{one:+.{decimals}f}".replace("-", "−") if round(one, decimals) else "0" for one in numbers]


def headline(effects: pd.DataFrame, design: Design, verb: str) -> str:
    """The result in a few words."""
    control, found = design.control, effects[effects["is_significant"]]
    if effects["effect"].isna().all():
        return f"Nothing could be compared with {control}"
    if effects["p_value"].isna().all():
        return f"Too few {design.noun}s to test against {control}"
    if found.empty and effects.loc[effects["measure"] == "speed", "p_value"].isna().all():
        return f"Speed could not be tested against {control}"
    if found.empty:
        return f"No clear difference from {control}"
    names, speeds = found["condition"].unique().tolist(), found[found["measure"] == "speed"]
    names.sort(key=design.conditions.index)
    who = listing(names)
    if len(names) > _MOST_IN_HEADLINE:
        who = f"{len(names)} of {len(design.conditions) - 1} conditions"
    ending = "s" if len(names) == 1 else ""
    is_faster = speeds["value"] > speeds["control_value"]
    if speeds["condition"].nunique() == len(names) and is_faster.nunique() == 1:
        comparative = "faster" if is_faster.all() else "slower"
        return f"{who} {verb}{ending} {comparative} than {control}{_when(speeds, design)}"
    return f"{who} differ{ending} from {control}{_when(found, design)}"


def _when(found: pd.DataFrame, design: Design) -> str:
    """The time points of these effects, as the end of a headline."""
    if not (times := [time for time in design.times if (found["time"] == time).any()]):
        return ""
    if len(times) == len(design.times):
        return " at every time"
    return f" at time{'s' if times[1:] else ''} {listing(times, _MOST_IN_HEADLINE + 1)}"


def condition_sentences(effects: pd.DataFrame, design: Design, verb: str) -> Iterator[str]:
    """A sentence or two for each condition but the control, at each time point at which both were filmed."""
    for condition in design.conditions[1:]:
        for time, own in effects[effects["condition"] == condition].groupby("time", sort=False):
            sentence = _condition_sentence(own, condition, design, verb)
            yield f"At time {time}: {sentence}" if time else sentence


def without_doubted(sentences: str) -> str:
    """Remove the sentences on differences that are in doubt, because a warning already reports those."""
    return sentences.partition(f" {_DOUBTED} ")[0]


def at_time(warning: Finding, time: str) -> Finding:
    """Insert the time point, if there is one, into a warning about the comparison."""
    subject, _, rest = warning.partition(": ")
    return Finding(warning.code, f"{subject} at time {time}: {rest}") if time else warning


def _condition_sentence(own: pd.DataFrame, condition: str, design: Design, verb: str) -> str:
    """One condition's speed against the control's, and whatever else clearly differs."""
    speed = next(own[own["measure"] == "speed"].itertuples(), None)
    others = own[(own["measure"] != "speed") & own["is_significant"]]
    if speed is None or np.isnan(speed.effect):
        lacking = design.control if speed is not None and speed.n_replicates else condition
        first = f"No motile cell of {lacking} was measured, so there is no speed to compare."
        subject = condition
    else:
        first, subject = _speed_sentence(speed, design.noun, verb), "It"
        if speed.is_significant:  # B, the mean squared velocity, would only repeat the speed result.
            others, subject = others[others["measure"] != "B"], "It also"
    return f"{first} {_other_differences(others, subject)}".strip()


def _speed_sentence(row: Any, noun: str, verb: str) -> str:
    """Word the row of effects.csv for speed, with the evidence for the effect in brackets."""
    effect, *ends = effect_numbers(row)
    claim = f"{row.condition} {verb}s at {effect} times the speed of {row.control}"
    if row.effect_kind != "ratio":
        claim = f"The speed of {row.condition} differs from that of {row.control} by {effect}"
    evidence = f"{row.n_replicates} and {row.n_control_replicates} {noun}s"
    if row.paired:
        evidence = count(row.n_replicates, f"paired {noun}")
    if not ends:
        return f"{claim} ({evidence}; {row.note}), which may be chance."
    details = f"95% CI {' to '.join(ends)}; {evidence}; adjusted {p_clause(row.p_adjusted)}"
    return f"{claim} ({details}){'' if row.is_significant else ', which may be chance'}."


def _other_differences(found: pd.DataFrame, subject: str) -> str:
    """Name the other measures that differ, motility first. Those with a caveat get their own sentence."""
    doubtful, found = found[found["note"] != ""], found[found["note"] == ""]
    is_parameter = found["is_parameter"]
    rows: list[Any] = list(found[~is_parameter].itertuples())
    rows.sort(key=lambda row: (row.measure != "motile", row.p_value))
    parts = [f"{measure_name(row.measure)} ({_change(row)})" for row in rows[:_MOST_OTHERS]]
    parts += [measure_name(row.measure) for row in rows[_MOST_OTHERS:]]
    if names := [measure_name(name) for name in found["measure"][is_parameter] if "noise_" not in name]:
        parts.append(f"the fitted model's {', '.join(names)}")
    sentences = [f"{subject} differs in {listing(parts)}."] if parts else []
    for note, names in doubtful[~doubtful["is_parameter"]].groupby("note")["measure"]:
        sentences.append(f"{_DOUBTED} {listing(map(measure_name, names))} is in doubt: {note}.")
    return " ".join(sentences)


def _change(row: Any) -> str:
    """The size of an effect, as "1.4 times" for a ratio and otherwise as "40% against 25%"."""
    if is_share(row.measure):
        return f"{row.value:.0%} against {row.control_value:.0%}"
    if row.effect_kind == "ratio":
        return f"{effect_numbers(row)[0]} times"
    return f"{rounded(row.value, 2)} against {rounded(row.control_value, 2)}"


def design_sentence(effects: pd.DataFrame, design: Design) -> str:
    """What was taken for a replicate, and how it was tested."""
    noun, parts = design.noun, []
    if noun == "recording":
        parts.append(
            "No replicates were named, so each recording counts as one. If several show the same dish or "
            "culture, the evidence is overstated."
        )
    parts.append(f"Each {noun} gives one value for a measure, such as the median speed of its motile cells.")
    if n_tests := int(effects["p_value"].count()):
        pairing = f", paired where conditions share {noun}s" if effects["paired"].any() else ""
        parts.append(f"These are compared by robust t-tests{pairing}, and p is adjusted for {n_tests} tests.")
    return " ".join(parts)


def separation_sentence(found: Separation, design: Design) -> str:
    """Say how accurately single cells are assigned to their condition, or that there is no evidence."""
    cells = f"single cells of {found.condition} and {design.control}"
    if found.low is None:
        return f"There are too few {design.noun}s to say whether {cells} can be told apart."
    if not found.is_clear:
        return f"There is no evidence that {cells} can be told apart better than by chance."
    return (
        f"S{cells[1:]} are told apart with {found.accuracy:.0%} accuracy (95% CI {found.low:.0%} to "
        f"{found.high:.0%}; chance is 50%; cross-validated by {design.noun})."
    )


def spread_sentence(spreads: Sequence[Spread], noun: str) -> str:
    """Say how the variance of speed divides between replicates and cells.

    If the sampling error of speed is unknown, also describe a measure whose sampling error is known.
    """
    speed = [one for one in spreads if one.measure == "speed"]
    sampled = sorted((one for one in spreads if one.sampling is not None), key=lambda one: one.measure != "B")
    parts = []
    for one in [*speed, *([] if speed and speed[0].sampling is not None else sampled[:1])]:
        name = "the mean squared velocity B" if one.measure == "B" else measure_name(one.measure)
        shares = [f"{one.replicates:.0%} lies between {noun}s", f"{one.cells:.0%} lies between cells"]
        if one.sampling is not None:
            shares.append(f"{one.sampling:.0%} is the sampling error of single tracks")
        parts.append(f"Of the variance in {name}, {listing(shares)}.")
    return " ".join(parts)


def _with_digits(value: float, digits: int) -> str:
    """Format a number with at least this many significant digits, and never with an exponent."""
    decimals = max(0, digits - 1 - int(np.floor(np.log10(value)))) if value > 0 else 0
    return f"{value:,.{decimals}f}"
