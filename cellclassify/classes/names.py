"""Giving the user's names to the classes, but never a wrong one."""

from itertools import pairwise

import numpy as np

from cellclassify.classes.sorting import Sorting, neutral_names
from cellclassify.recording import Floats

CLEAR_ORDER = 1.64  # standard errors: one-sided 95%


def choose_names(sorting: Sorting, wanted: tuple[str, ...], B: Floats) -> tuple[tuple[str, ...], list[str]]:
    """The name of each class, and warnings. `B` holds the mean squared velocity of each sorted cell."""
    own, count = sorting.names, len(sorting.names)
    if not wanted or not own or wanted == own:
        return own, []
    unused = f"--names: {','.join(wanted)} was not used, because"
    if own != neutral_names(count):
        return own, [f"{unused} the classifier has names of its own. To change them, train it again."]
    if len(wanted) != count:
        found = "is one class" if count == 1 else f"are {count} classes"
        return own, [f"{unused} there {found}. Give one name for each class, slowest first."]
    if sorting.method != "clustering":
        return wanted, []
    classes = {name: B[sorting.groups == number] for number, name in enumerate(wanted)}
    return wanted, [
        f"--names: the classes named {slow} and {fast} overlap so much in speed (median B "
        f"{np.median(classes[slow]):.3g} and {np.median(classes[fast]):.3g}) that their order may be chance. "
        "Look at a cell of each, and swap the names if need be."
        for slow, fast in pairwise(wanted)
        if not _is_clearly_below(classes[slow], classes[fast])
    ]


def _is_clearly_below(lower: Floats, higher: Floats) -> bool:
    """Mann and Whitney's test, in its normal approximation; scipy.stats is slow to import."""
    pairs = len(lower) * len(higher)
    in_order = np.searchsorted(np.sort(lower), higher).sum()
    return bool(in_order - pairs / 2 > CLEAR_ORDER * np.sqrt(pairs * (len(lower) + len(higher) + 1) / 12))
