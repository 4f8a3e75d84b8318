"""Finding each recording's condition, from a row of a table or from the subfolders that it lies in.

People name a file in many ways: with or without its folder or suffix, in another case, or by its path on
another computer. A row is matched to the end of a source's path, exactly if possible and loosely otherwise. A
loose match gets a warning, and so does every row that could not be used.

Without a table, one level of subfolders names the conditions, and another level may name the replicates. If
several levels could name the replicates, the outermost is used, because recordings within one day or dish are
not independent. Acquisition programs often put each recording in a separate folder, which is not a replicate.
So there is a warning unless the folders have names such as day1 or rep2.
"""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from cellclassify.errors import InputError
from cellclassify.naming import short_names, typed_name
from cellclassify.qc import Finding
from cellclassify.qc.messages import conditions as messages
from cellclassify.stats.design import NOUNS, Membership
from cellclassify.stats.names import closest, folded, is_date

_Parts: TypeAlias = tuple[str, ...]
_SUFFIX = re.compile(r"(\.ome)?\.[a-z][a-z0-9]{1,6}$")
_MOST_SUGGESTED = 8  # A similar file name is sought for at most this many unmatched rows.
_WITHOUT_SUFFIX = 2  # `_forms` yields the path without its suffix at this index.
_WORDS = "|".join((*NOUNS, "dish", "batch", "replicate", "repeat", "biorep", "rep", "exp"))
_NUMBERED_REPLICATE = re.compile(rf"(?i)({_WORDS})([ _-]?[a-z]?\d.*|[ _-][a-z])")


def match_rows(
    rows: Iterable[tuple[str, Membership]], sources: Collection[str], table: str
) -> tuple[dict[str, Membership], list[Finding]]:
    """Return each source's condition and replicate, and a warning for each kind of problem in the rows.

    A row gives the end of a source's path, or names a folder or file that holds several sources. A row for
    one source overrules a row for its folder.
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
        (messages.conditions_unmatched, suggestions),
        (messages.conditions_ambiguous, ambiguous),
        (messages.conditions_contradict, contradicted),
        (messages.conditions_repeated, repeated),
        (messages.conditions_loose, loose),
    ]
    return assigned, [word(table, found) for word, found in problems if found]


class _Index:
    """Finds the "places" that a name in the table may mean, by the ending of their path.

    A place is a source, or a folder or file that holds sources.
    """

    def __init__(self, sources: Collection[str]) -> None:
        self._members: dict[_Parts, list[str]] = defaultdict(list)
        for source in sources:
            parts = _parts(source)
            for end in range(1, len(parts) + 1):
                self._members[parts[:end]].append(source)
        # A folder that holds only some of the sources tells them apart, so `find` must never drop its name.
        self._distinguishing = {
            place[-1].casefold() for place, own in self._members.items() if len(own) < len(sources)
        }
        self._endings: dict[tuple[int, _Parts], list[_Parts]] = defaultdict(list)
        for place in self._members:
            for level, form in enumerate(_forms(place)):
                for start in range(len(form)):
                    self._endings[level, form[start:]].append(place)

    def find(self, name: str) -> tuple[dict[_Parts, list[str]], bool]:
        """Return the places that a name may mean, each with its sources, and whether the match was loose."""
        parts = _parts(name)
        if parts in self._members:
            return {parts: self._members[parts]}, False
        # A path from another computer starts with other folders, so leading folders may be dropped. But
        # wt/a.tif must never be taken for mutant/a.tif.
        is_absolute = bool(re.match(r"[/\\~]|[A-Za-z]:", name))
        for start in range(len(parts) if is_absolute else 1):
            if start and parts[start - 1].casefold() in self._distinguishing:
                continue
            for level, form in enumerate(_forms(parts[start:])):
                if places := self._endings.get((level, form)):
                    # A folder of frames and a parent folder that holds nothing else are the same recording.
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
    path = typed_name(path)  # Pasted names have odd spaces, and macOS stores accents apart from letters.
    return tuple(part.strip() for part in re.split(r"[/\\#]", path) if part not in ("", "."))


def assign_by_folders(
    sources: Collection[str], control: str | None
) -> tuple[dict[str, Membership], list[Finding]]:
    """Take the conditions from the subfolders below the folder that holds all sources.

    The conditions are the folders at the level that has the control's name, as in day1/wt/a.tif. If no level
    has that name, the first level is used.
    """
    below = subfolders_of(sources)
    levels = (
        level
        for names in below.values()
        for level, name in enumerate(names)
        if control and folded(name) == folded(control)
    )
    level = min(levels, default=0)
    conditions = {source: names[level] for source, names in below.items() if len(names) > level}
    if len(set(conditions.values())) < 2:
        raise InputError(
            "--conditions: no table is given, and the inputs do not lie in one subfolder for each condition. "
            "Sort them into such subfolders, or give --conditions a table of source and condition."
        )
    others = {source: below[source][:level] + below[source][level + 1 :] for source in conditions}
    replicates, findings = _find_replicates(others)
    given = {source: Membership(name, replicates.get(source, "")) for source, name in conditions.items()}
    return given, findings


def subfolders_of(sources: Collection[str]) -> dict[str, list[str]]:
    """For each source, the names of its folders below the one that holds all sources."""
    folders = {source: source.split("/")[:-1] for source in sources}
    shared = len(os.path.commonprefix(list(folders.values())))  # noqa: RUF071 (it compares whole names)
    return {source: names[shared:] for source, names in folders.items()}


def _find_replicates(folders: Mapping[str, list[str]]) -> tuple[dict[str, str], list[Finding]]:
    """Find each source's replicate among its folders, which no longer include the folder of its condition.

    A level that has the same name everywhere, as in wt/videos and mutant/videos, is skipped unless it is
    named like a replicate.
    """
    for level in range(max(map(len, folders.values()))):
        replicates = {source: names[level] for source, names in folders.items() if len(names) > level}
        names = sorted(set(replicates.values()))
        are_named = all(_NUMBERED_REPLICATE.fullmatch(name) or is_date(name) for name in names)
        if are_named or len(names) > 1:
            findings = [] if are_named else [messages.conditions_folders_assumed(names)]
            if len(inner := {one[level + 1] for one in folders.values() if len(one) > level + 1}) > 1:
                findings.append(messages.conditions_folders_pooled(names, sorted(inner)))
            return replicates, findings
    return {}, []
