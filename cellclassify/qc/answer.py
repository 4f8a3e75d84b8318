"""The answer of a run, which the console, the report and the viewer all show first.

A run can find several things, and the headline goes to the one that the user most likely wants to know. In
order of preference, that is a comparison of conditions, several classes, a change of speed that all cells
share, states between which the cells switch, or a single class. The other results follow in one sentence
each. If the tracking was poor, the answer says that and nothing else.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias

from cellclassify.qc import behaviour, verdict
from cellclassify.qc.comparison import without_doubted
from cellclassify.qc.finding import Severity
from cellclassify.qc.phrases import count, listing, p_clause
from cellclassify.qc.ranking import Ranking, is_poorly_tracked, rank_findings
from cellclassify.qc.self_check import describe_self_check

if TYPE_CHECKING:
    from cellclassify.clustering.summary import ClassSummary
    from cellclassify.results.record import RunRecord

Topic: TypeAlias = Literal["tracking", "conditions", "classes", "changes", "states"]
Trust: TypeAlias = Literal["sound", "limited", "doubtful", "none"]

_MOST_SENTENCES = 4  # At most this many conditions, responses or directions get a sentence each.


@dataclass(frozen=True)
class Answer:
    """What was found, why, and how far to trust it."""

    topic: Topic
    headline: str
    reasons: list[str]
    trust: Trust
    advice: str  # This is `trust` as a short sentence.
    grounds: str  # These sentences say what that advice rests on.
    others: list[tuple[str, str]]  # Each further result has a title and a sentence.
    findings: Ranking  # These are the warnings and notes.


def state_answer(record: "RunRecord") -> Answer:
    """The answer of a run. For a run that only tracked or checked orientations, it describes the tracks."""
    findings, n_tracks = rank_findings(record), sum(entry.n_tracks for entry in record.inputs)
    if not n_tracks:
        advice = "If the inputs do show cells, set --cell-size or --polarity."
        grounds = "`cellclassify view` shows what the tracker sees."
        return Answer("tracking", "No cells were found", [], "none", advice, grounds, [], findings)
    if is_poorly_tracked(record):
        grounds = "The tracks may not follow the real cells, so no result that depends on them is reported."
        advice = "Do not use these results."
        return Answer("tracking", "Poor tracking: mend it first", [], "none", advice, grounds, [], findings)
    found = _candidate_headlines(record) or {
        "tracking": (f"Found {count(n_tracks, 'track')} in {count(len(record.inputs), 'recording')}", [])
    }
    topic, *rest = found
    headline, reasons = found[topic]
    others = [(name.capitalize(), found[name][1][0]) for name in rest if name != "classes"]
    if "classes" in rest and record.classes:
        others.append(("Classes", _classes_aside(record.classes, topic)))
    if topic == "classes" and record.classes and record.classes.outcome and record.classes.outcome.basis:
        others.append(("What tells them apart", verdict.describe_basis(record.classes.outcome.basis)))
    return Answer(
        topic, headline, reasons, *_trust(record, topic, findings), others + _asides(record), findings
    )


def _candidate_headlines(record: "RunRecord") -> dict[Topic, tuple[str, list[str]]]:
    """Give a headline and its reasons for each result that could lead the answer, in order of preference."""
    if record.classes is None or record.analysis is None:
        return {}
    found: dict[Topic, tuple[str, list[str]]] = {}
    classes = classes_headline(record.classes), [verdict.explain_classes(record.classes)]
    if record.conditions:
        found["conditions"] = (
            record.conditions.headline,
            _first_few(list(map(without_doubted, record.conditions.sentences))),
        )
    if len(record.classes.classes) > 1:
        found["classes"] = classes
    if headline := behaviour.changes_headline(record):
        found["changes"] = headline, [behaviour.describe_changes(record)]
    if states := verdict.describe_states(record.analysis):
        names = listing(state.name for state in record.analysis.states)
        found["states"] = f"The cells switch between states: {names}", [states]
    return found | {"classes": classes}


def classes_headline(summary: "ClassSummary") -> str:
    """How many classes there are, among how many cells."""
    n_classes, n_cells = len(summary.classes), count(sum(kind.n_cells for kind in summary.classes), "cell")
    if summary.method == "none":
        kind = summary.outcome.kind if summary.outcome else None  # Releases 1.0 and 1.1 stored no outcome.
        return {
            "too few cells": "Too few cells to look for classes",
            "no motile cell": "No cell is motile",
            "no cell": "No track could be analysed",
        }.get(str(kind), "No classes were found")
    if summary.method != "clustering":
        return f"{n_cells} sorted by your {summary.method}"
    found = f"{n_classes} classes among {n_cells}" if n_classes > 1 else f"one class among {n_cells}"
    return f"Perhaps {found}" if verdict.doubt_classes(summary) else found.capitalize()


def _classes_aside(summary: "ClassSummary", topic: Topic) -> str:
    """A sentence on the number of classes, for when the headline is about something else."""
    # Without an explanation, "one class" would seem to contradict a difference between the conditions.
    if topic == "conditions" and summary.method == "clustering" and len(summary.classes) == 1:
        return f"{classes_headline(summary)}: the conditions overlap, even if their averages differ."
    return f"{classes_headline(summary)}."


def _asides(record: "RunRecord") -> list[tuple[str, str]]:
    """Give a title and a sentence for each result that never leads the answer."""
    if record.analysis is None:
        return []
    sentences = {
        "Changes": [] if behaviour.changes_headline(record) else [behaviour.describe_changes(record)],
        "Stimulus": _first_few(behaviour.describe_responses(record)),
        "CASA": [behaviour.describe_casa(record)],
        "Direction": _first_few(behaviour.describe_directions(record)),
        "Motility": [verdict.describe_motility(record.analysis)],
    }
    return [(title, sentence) for title, own in sentences.items() for sentence in own if sentence]


def _first_few(sentences: list[str]) -> list[str]:
    """The first `_MOST_SENTENCES` sentences, followed by a count of the rest."""
    rest = len(sentences) - _MOST_SENTENCES
    return [*sentences[:_MOST_SENTENCES], f"The report has {rest} more below."] if rest > 0 else sentences


def _trust(record: "RunRecord", topic: Topic, findings: Ranking) -> tuple[Trust, str, str]:
    """How far to trust the headline, the advice that follows from that, and its grounds."""
    summary, doubt = record.classes, ""
    grounds = [describe_self_check(record.inputs)]
    if summary and topic == "classes" and not (doubt := verdict.doubt_classes(summary)):
        grounds.insert(0, verdict.support_classes(summary))
    if topic == "changes":
        p_value = max(change.p_value for change in behaviour.main_changes(record))
        grounds.insert(0, f"So many cells would rarely change together by chance ({p_clause(p_value)}).")
    compared = record.conditions if topic == "conditions" else None
    if compared and compared.noun != "recording":
        which = "The test compares" if compared.is_tested else "A test must compare"
        grounds.insert(0, f"{which} whole {compared.noun}s, and not single cells.")
    elif compared:
        grounds.append(
            "Each recording counts as a replicate. If several show the same dish, the evidence is overstated."
        )
    if summary and summary.outcome and (n_moved := summary.outcome.n_moved_by_hand):
        grounds.append(f"The counts include {count(n_moved, 'track')} that you moved by hand.")
    basis = " ".join(filter(None, [doubt, *grounds]))
    if doubt:
        return "doubtful", "Do not rely on the number of classes yet.", basis
    if findings.shown and findings.shown[0].severity == Severity.SERIOUS:
        return "doubtful", "Deal with the first warning before you use this result.", basis
    if compared and not compared.is_tested:
        return "limited", "No test was possible, so this run cannot show that the conditions differ.", basis
    if record.failures:
        return "limited", "This result holds only for the inputs that could be used.", basis
    if topic == "classes" and summary and summary.method == "none":
        return "limited", "This run cannot say how many kinds of cell there are.", basis
    if findings.shown:
        return "limited", "You can use this result, within the limits that the warnings name.", basis
    return "sound", "The checks that could be made gave no reason for doubt.", basis
