"""Failures and warnings, with like ones gathered so that hundreds stay readable."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

_MOST_APART = 2


@dataclass(frozen=True)
class Message:
    """A warning or failure, taken apart so that its remedy can be set in bold."""

    subject: str
    cause: str
    remedy: str


def gather_messages(texts: Iterable[str], names: Mapping[str, str]) -> list[list[Message]]:
    """Those that differ only in file and numbers go together, unless there are few enough to show each."""
    kinds = defaultdict(list)
    for text in dict.fromkeys(texts):
        message = _parse(text, names)
        kinds[re.sub(r"\d[\d.,]*", "", message.cause + message.remedy)].append(message)
    gathered = []
    for alike in kinds.values():
        gathered += [alike] if len(alike) > _MOST_APART else [[message] for message in alike]
    return gathered


def _parse(text: str, names: Mapping[str, str]) -> Message:
    """From the form "FILE: cause. Remedy.", where the file's own name may hold a colon."""
    heads = [text[: match.start()] for match in re.finditer(": ", text)]
    known = [head for head in heads if head.replace("\\", "/") in names]
    head = next(iter(known or heads), "")
    body = text.removeprefix(f"{head}: ")
    *sentences, last = re.split(r"(?<=\.) (?=[A-Z`])", body)
    subject = names.get(head.replace("\\", "/"), head)
    return Message(subject, " ".join(sentences), last) if sentences else Message(subject, last, "")
