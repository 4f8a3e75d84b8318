"""Taking each recording's condition and replicate from the subfolders that it lies in.

One level of subfolders names the conditions, and one more may name the replicates. That is the outermost
level that could, because whatever lies within one day or dish shares its history. Acquisition programs give
each recording a folder of its own, so folders whose names do not say that they are replicates get a warning.
"""

import os
import re
from collections.abc import Collection, Mapping

from cellclassify.errors import InputError
from cellclassify.qc import Finding
from cellclassify.qc.messages.conditions import conditions_folders_assumed, conditions_folders_pooled
from cellclassify.stats.dates import is_date
from cellclassify.stats.design import NOUNS, Membership, folded

_WORDS = "|".join((*NOUNS, "dish", "batch", "replicate", "repeat", "biorep", "rep", "exp"))
_NUMBERED_REPLICATE = re.compile(rf"(?i)({_WORDS})([ _-]?[a-z]?\d.*|[ _-][a-z])")


def assign_by_folders(
    sources: Collection[str], control: str | None
) -> tuple[dict[str, Membership], list[Finding]]:
    """Take the conditions from the subfolders below the folder that holds all sources.

    They are at the level at which the control's name is found, as in day1/wt/a.tif, or else at the first.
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
            "Sort them so, or give --conditions a table of source and condition."
        )
    others = {source: below[source][:level] + below[source][level + 1 :] for source in conditions}
    replicates, findings = _find_replicates(others)
    return {
        source: Membership(name, replicates.get(source, "")) for source, name in conditions.items()
    }, findings


def subfolders_of(sources: Collection[str]) -> dict[str, list[str]]:
    """For each source, the names of its folders below the one that holds all sources."""
    folders = {source: source.split("/")[:-1] for source in sources}
    shared = len(os.path.commonprefix(list(folders.values())))  # noqa: RUF071 (of whole names, not letters)
    return {source: names[shared:] for source, names in folders.items()}


def _find_replicates(folders: Mapping[str, list[str]]) -> tuple[dict[str, str], list[Finding]]:
    """Each source's replicate, from its folders other than that of its condition.

    A level that is the same everywhere, as in wt/videos and mutant/videos, is passed over unless its name is
    that of a replicate.
    """
    for level in range(max(map(len, folders.values()))):
        replicates = {source: names[level] for source, names in folders.items() if len(names) > level}
        names = sorted(set(replicates.values()))
        are_named = all(_NUMBERED_REPLICATE.fullmatch(name) or is_date(name) for name in names)
        if are_named or len(names) > 1:
            findings = [] if are_named else [conditions_folders_assumed(names)]
            if len(inner := {one[level + 1] for one in folders.values() if len(one) > level + 1}) > 1:
                findings.append(conditions_folders_pooled(names, sorted(inner)))
            return replicates, findings
    return {}, []
