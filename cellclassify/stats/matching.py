"""Finding each recording's condition, from a row of a table.

People name a file in many ways: with or without its folder or suffix, in another case, or by its path on
another computer. A row is matched to the end of a source's path, exactly if possible and loosely otherwise. A
loose match gets a warning, and so does every row that could not be used.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, TypeAlias

from cellclassify.naming import short_names
from cellclassify.qc import Finding
from cellclassify.qc.messages.conditions import (
    conditions_ambiguous,
    conditions_contradict,
    conditions_loose,
    conditions_repeated,
    conditions_unmatched,
)
from cellclassify.stats.design import Membership, closest

_Parts: TypeAlias = tuple[str, ...]
_SUFFIX = re.compile(r"(\.ome)?\.[a-z][a-z0-9]{1,6}$")
_MOST_SUGGESTED = 8
_WITHOUT_SUFFIX = 2  # This is the index of that form among `_forms`.


def match_rows(
    rows: Iterable[tuple[str, Membership]], sources: Collection[str], table: str
) -> tuple[dict[str, Membership], list[Finding]]:
    """Each source's assignment, and a warning for each kind of row that could not be used as it stands.

    A row names the end of a source's path, or a folder or file that holds several sources. A row for one
    source overrules a row for its folder.
    """
    index = _Index(sources)
    claims: dict[str, list[tuple[int, Membership]]] = defaultdict(list)
    unmatched: list[str] = []
    ambiguous: list[str] = []
    loose: list[tuple[str, str]] = []
    for name, assignment in rows:
        places, is_loose = index.find(name)
        if len(places) != 1:
            (ambiguous if places else unmatched).append(name)
            continue
        ((place, members),) = places.items()
        if is_loose:
            loose.append((name, place[-1]))
        for source in members:
            claims[source].append((len(place), assignment))

    names, assigned, repeated, contradicted = short_names(sources), {}, [], {}
    for source, all_claims in claims.items():
        nearest = max(depth for depth, _ in all_claims)
        given = [assignment for depth, assignment in all_claims if depth == nearest]
        if len(set(given)) > 1:
            contradicted[names[source]] = given
        else:
            assigned[source] = given[0]
            if len(given) > 1:
                repeated.append(names[source])
    free = [names[source] for source in sources if source not in claims]
    suggestions = dict.fromkeys(unmatched, "")
    suggestions |= {name: closest(name, free) for name in unmatched[:_MOST_SUGGESTED]}
    problems: list[tuple[Callable[[str, Any], Finding], Any]] = [
        (conditions_unmatched, suggestions),
        (conditions_ambiguous, ambiguous),
        (conditions_contradict, contradicted),
        (conditions_repeated, repeated),
        (conditions_loose, loose),
    ]
    return assigned, [word(table, found) for word, found in problems if found]


class _Index:
    """Every source, and every folder or file that holds some, by each ending of its path."""

    def __init__(self, sources: Collection[str]) -> None:
        self._members: dict[_Parts, list[str]] = defaultdict(list)
        for source in sources:
            parts = _parts(source)
            for end in range(1, len(parts) + 1):
                self._members[parts[:end]].append(source)
        # These are the names of the folders that hold only some of the sources.
        self._telling = {
            place[-1].casefold() for place, own in self._members.items() if len(own) < len(sources)
        }
        self._endings: dict[tuple[int, _Parts], list[_Parts]] = defaultdict(list)
        for place in self._members:
            for level, form in enumerate(_forms(place)):
                for start in range(len(form)):
                    self._endings[level, form[start:]].append(place)

    def find(self, name: str) -> tuple[dict[_Parts, list[str]], bool]:
        """The places that a name may mean, with their sources, and whether the match is a loose one."""
        parts = _parts(name)
        if parts in self._members:
            return {parts: self._members[parts]}, False
        # A path from another computer begins otherwise. But wt/a.tif must never be taken for mutant/a.tif.
        is_absolute = bool(re.match(r"[/\\~]|[A-Za-z]:", name))
        for start in range(len(parts) if is_absolute else 1):
            if start and parts[start - 1].casefold() in self._telling:
                continue
            for level, form in enumerate(_forms(parts[start:])):
                if places := self._endings.get((level, form)):
                    # A folder of frames and the folder that holds only it are one recording.
                    distinct = {tuple(self._members[place]): place for place in places}
                    is_stem = level == _WITHOUT_SUFFIX and parts[-1] == _stem(places[0][-1])
                    is_loose = start > 0 or (level > 0 and not is_stem)
                    return {place: self._members[place] for place in distinct.values()}, is_loose
        return {}, False


def _forms(parts: _Parts) -> Iterator[_Parts]:
    """Yield ever looser forms of a path: as it is, in lower case, and without its suffix."""
    yield parts
    yield tuple(part.casefold() for part in parts)
    yield tuple(_stem(part).casefold() for part in parts)


def _stem(name: str) -> str:
    """A file's name without its suffix, such as .csv or .ome.tif."""
    match = _SUFFIX.search(name.lower())
    return name[: match.start()] if match else name


def _parts(path: str) -> _Parts:
    """Split a path into its names. The recordings within a table are named `file#part`, so "#" splits too."""
    path = unicodedata.normalize("NFC", path)  # macOS stores accents apart from their letters.
    path = path.replace("\xa0", " ")  # Pasted names often have no-break spaces.
    return tuple(part.strip() for part in re.split(r"[/\\#]", path) if part not in ("", "."))
