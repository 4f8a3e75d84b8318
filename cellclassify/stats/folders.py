"""Conditions from where the files lie: one subfolder for each."""

import os
from collections.abc import Collection

from cellclassify.errors import InputError
from cellclassify.stats.matching import Membership
from cellclassify.stats.names import folded


def assign_by_folders(sources: Collection[str], control: str | None) -> dict[str, Membership]:
    """Below the folder that holds all sources, one level names the conditions and the rest the replicates.

    That is the level at which the control's name is found, as in day1/wt/a.tif, or else the first.
    """
    folders = {source: source.split("/")[:-1] for source in sources}
    shared = len(os.path.commonprefix(list(folders.values())))  # noqa: RUF071 (of whole names, not letters)
    below = {source: names[shared:] for source, names in folders.items()}
    levels = (
        level
        for names in below.values()
        for level, name in enumerate(names)
        if control and folded(name) == folded(control)
    )
    level = min(levels, default=0)
    others = {source: "/".join(names[:level] + names[level + 1 :]) for source, names in below.items()}
    # wt/videos and mutant/videos are no replicate.
    are_replicates = len(set(others.values()) - {""}) > 1
    given = {
        source: Membership(names[level], others[source] if are_replicates else "")
        for source, names in below.items()
        if len(names) > level
    }
    if len({one.condition for one in given.values()}) < 2:
        raise InputError(
            "--conditions: no table is given, and the inputs do not lie in one subfolder for each condition. "
            "Sort them so, or give --conditions a table of source and condition."
        )
    return given
