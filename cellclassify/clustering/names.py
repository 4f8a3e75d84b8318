"""Giving the user's names to the classes, but never a wrong one."""

from itertools import pairwise

import numpy as np
import pandas as pd

from cellclassify.clustering.assignment import Assignment, neutral_names
from cellclassify.clustering.wording import CLEAR_ORDER, rank_excess
from cellclassify.qc import Finding


def choose_names(
    found: Assignment, wanted: tuple[str, ...], pace: "pd.Series[float]"
) -> tuple[tuple[str, ...], list[Finding]]:
    """The name of each class, and warnings. `pace` is the column by which the classes were numbered."""
    own, count = found.names, len(found.names)
    if not wanted or not own or wanted == own:
        return own, []
    unused = f"--names: {','.join(wanted)} was not used, because"
    if own != neutral_names(count):
        text = f"{unused} the classifier has names of its own. To change them, train it again."
        return own, [Finding("names_unused", text)]
    if len(wanted) != count:
        there = "is one class" if count == 1 else f"are {count} classes"
        text = f"{unused} there {there}. Give one name for each class, slowest first."
        return own, [Finding("names_unused", text)]
    if found.method != "clustering":
        return wanted, []
    classes = {name: pace[found.tracks[found.groups == n]].to_numpy() for n, name in enumerate(wanted)}
    return wanted, [
        Finding(
            "names_order",
            f"--names: the classes named {slow} and {fast} overlap so much in speed (median {pace.name} "
            f"{np.median(classes[slow]):.3g} and {np.median(classes[fast]):.3g}) that their order may be "
            "chance. Look at a cell of each, and swap the names if need be.",
        )
        for slow, fast in pairwise(wanted)
        if rank_excess(classes[slow], classes[fast]) <= CLEAR_ORDER
    ]
