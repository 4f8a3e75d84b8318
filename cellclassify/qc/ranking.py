"""Choosing which warnings and notes of a run the reader sees first.

The same warning often arises in many recordings, so all findings of one kind are merged into one `Notice`.
The notices are ranked by how much they could change the answer. Only the first few warnings are shown, and
the rest are folded away. run.json still keeps every single finding.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from cellclassify.naming import short_names
from cellclassify.qc.catalogue import catalogue
from cellclassify.qc.finding import Severity, code_of
from cellclassify.qc.messages.conditions import is_about_conditions
from cellclassify.qc.messages.results import comes_first
from cellclassify.qc.phrases import count, listing

if TYPE_CHECKING:
    from cellclassify.results.record import RunRecord

MOST_SHOWN = 3
DOUBTFUL_RATE = {"playback_rate", "rate_uncalibrated"}  # These codes cast doubt on the frame rate.

# These warnings concern the paper's fits, which affect the answer only with `--features paper`.
_OF_PAPERS_FIT = ("poor_fit", "noise_fit_on_apparatus", "too_slow_for_model", "tracks_no_memory_kernel")
# If the tracking was poor, the warnings of these later stages only follow from that, so they count as notes.
_AFTER_TRACKING = ("features", "classes", "conditions")


@dataclass(frozen=True)
class Message:
    """A warning or failure, taken apart so that its file can be shortened and its remedy set in bold."""

    subject: str
    cause: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.subject}: {self.cause} {self.remedy}".removeprefix(": ").strip()


@dataclass(frozen=True)
class Notice:
    """The findings of one kind. There is one message for each recording that it concerns."""

    code: str
    severity: Severity
    messages: tuple[Message, ...]

    @property
    def lead(self) -> Message:
        """The first message, which also says how many more recordings have such a finding."""
        first, *others = self.messages
        if not others:
            return first
        return Message(f"{first.subject} (and likewise {len(others):,} more)", first.cause, first.remedy)


@dataclass(frozen=True)
class Ranking:
    """A run's notices, most important first: the warnings that are shown, and all the rest."""

    shown: list[Notice]
    folded: list[Notice]


def is_poorly_tracked(record: "RunRecord") -> bool:
    """Whether so much of the run was tracked poorly that nothing which rests on the tracks should be said."""
    poor = [entry for entry in record.inputs if "poor_tracking" in map(code_of, entry.warnings)]
    if any(entry.n_tracks for entry in record.inputs) and not any(entry.n_tracks for entry in poor):
        return False  # A video in which nothing was found cannot spoil the tracks of the others.
    return record.classes.poor_tracking if record.classes else 2 * len(poor) >= len(record.inputs)


def rank_findings(record: "RunRecord", others: Iterable[str] = ()) -> Ranking:
    """Merge and rank a run's findings, together with any `others` that have arisen since."""
    entries, is_poor = catalogue(), is_poorly_tracked(record)
    harmless = _harmless_codes(record)

    def severity(code: str) -> Severity:
        if code not in entries:  # Release 1.0 stored no codes, and a later release may have more.
            return Severity.WARNING
        is_moot = is_poor and entries[code].stage in _AFTER_TRACKING
        return Severity.NOTE if is_moot or code in harmless else entries[code].severity

    def weight(kind: tuple[tuple[str, int], list[str]]) -> tuple[float, ...]:
        (_, occurrence), (first, *others) = kind
        is_of_one = any(first.startswith(f"{entry.source}: ") for entry in record.inputs)
        reach = (1 + len(others)) / len(record.inputs) if is_of_one else 1
        is_fatal = comes_first(first) or code_of(first) == "poor_tracking"
        return severity(code_of(first)), is_fatal, -occurrence, is_about_conditions(first), reach

    names = source_names(record)
    kinds = sorted(_gather([*others, *record.warnings], names).items(), key=weight, reverse=True)
    notices = [
        Notice(code_of(alike[0]), severity(code_of(alike[0])), tuple(parse(text, names) for text in alike))
        for _, alike in kinds
    ]
    n_shown = min(sum(notice.severity > Severity.NOTE for notice in notices), MOST_SHOWN)
    return Ranking(notices[:n_shown], notices[n_shown:])


def _harmless_codes(record: "RunRecord") -> set[str]:
    """The warnings that cannot change the answer of this run, and so are only notes."""
    if (analysis := record.analysis) is None:
        return set()
    codes = set() if analysis.compared_by == "paper" else set(_OF_PAPERS_FIT)
    if (motility := analysis.motility) is not None:
        (lowest, highest), share = motility.extremes, motility.share
        # Tracks of uncertain motility do not matter if the range of shares that they allow is no wider than
        # the motile share's confidence interval.
        if highest - lowest <= share.high - share.low:
            codes.add("motile_share_uncertain")
    return codes


def describe_folded(notices: Sequence[Notice]) -> str:
    """How many notices are not shown, such as "2 more warnings and 3 notes"."""
    n_notes = sum(notice.severity == Severity.NOTE for notice in notices)
    counts = {"more warning": len(notices) - n_notes, "note": n_notes}
    return listing(count(number, noun) for noun, number in counts.items() if number)


def merge_failures(record: "RunRecord") -> list[Notice]:
    """The inputs that could not be used, grouped by the cause."""
    names = source_names(record)
    kinds = _gather((failure.message for failure in record.failures), names)
    return [
        Notice("", Severity.SERIOUS, tuple(parse(text, names) for text in alike)) for alike in kinds.values()
    ]


def source_names(record: "RunRecord") -> dict[str, str]:
    """The short name of each input, whether it could be used or not."""
    return short_names([*(entry.source for entry in record.inputs), *(one.source for one in record.failures)])


def _gather(texts: Iterable[str], names: Mapping[str, str]) -> dict[tuple[str, int], list[str]]:
    """Group findings by their code or, if they have none, by their wording apart from any numbers.

    Two findings of one kind about the same file say different things, so they must not be merged. The key of
    a group is therefore the kind, together with 1 for its first occurrence in a file, 2 for its second, and
    so on.
    """
    kinds, occurrences = defaultdict(list), Counter[tuple[str, str]]()
    for text in dict.fromkeys(texts):
        message = parse(text, names)
        kind = code_of(text) or re.sub(r"\d[\d.,]*", "", message.cause + message.remedy)
        occurrences[kind, message.subject] += 1
        kinds[kind, occurrences[kind, message.subject]].append(text)
    return kinds


def parse(text: str, names: Mapping[str, str]) -> Message:
    """Split a text of the form "FILE: cause. Remedy." into its parts. The file's name may hold a colon."""
    heads = [text[: match.start()] for match in re.finditer(": ", text)]
    known = [head for head in heads if head.replace("\\", "/") in names]
    head = next(iter(known or heads), "")
    body = text.removeprefix(f"{head}: ")
    *sentences, last = re.split(r"(?<=\.) (?=[A-Z`])", body)
    subject = names.get(head.replace("\\", "/"), head)
    return Message(subject, " ".join(sentences), last) if sentences else Message(subject, last, "")
