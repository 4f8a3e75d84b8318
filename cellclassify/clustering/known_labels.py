"""Labels that the user knows beforehand: matching them to cells, and scoring a grouping against them.

A labels file names each recording by its path, or by any ending of its path that fits no other recording.
"""

from collections import defaultdict
from collections.abc import Collection
from itertools import permutations
from math import perm

import numpy as np
import pandas as pd

from cellclassify.naming import typed_name
from cellclassify.qc import Finding
from cellclassify.qc.messages import classes as messages
from cellclassify.recording import Floats

# Trying up to this many pairings takes a few milliseconds, which is far less than importing scipy.optimize.
_MOST_PAIRINGS = 10_000


def match_labels(
    cells: pd.DataFrame, labels: pd.DataFrame, path: str = "labels file"
) -> tuple["pd.Series[str]", list[Finding]]:
    """Return each cell's known label, or "", and a warning for each kind of row that could not be used.

    A row without a track_id labels all cells of its source. A row with a track_id labels one cell, and takes
    precedence.
    """
    endings = _index_endings(cells["source"].unique().tolist())
    keys = list(zip(cells["source"], cells["track_id"], strict=True))
    present = set(keys)
    given: dict[tuple[str, int | None], set[str]] = defaultdict(set)
    unmatched, ambiguous = [], []
    for name, track, label in labels.reindex(columns=["source", "track_id", "label"]).itertuples(index=False):
        sources = endings.get(_parts(name), [])
        track_id = None if pd.isna(track) else int(track)
        if len(sources) > 1:
            ambiguous.append(f"{name} ({' or '.join(sources[:2])})")
        elif not sources or not (track_id is None or (sources[0], track_id) in present):
            unmatched.append(_cell_name(name, track_id))
        else:
            given[sources[0], track_id].add(label)
    conflicting = [
        f"{_cell_name(*key)} ({' and '.join(sorted(names))})"
        for key, names in given.items()
        if len(names) > 1
    ]
    agreed = {key: min(names) if len(names) == 1 else "" for key, names in given.items()}
    known = [agreed.get(key, agreed.get((key[0], None), "")) for key in keys]
    problems = {"unmatched": unmatched, "ambiguous": ambiguous, "conflicting": conflicting}
    findings = [messages.labels_unmatched(path, problem, rows) for problem, rows in problems.items() if rows]
    return pd.Series(known, cells.index, dtype=str), [*labels.attrs.get("warnings", ()), *findings]


def agreement(first: "pd.Series[int]", second: "pd.Series[int] | pd.Series[str]") -> float | None:
    """The share of cells on which two groupings agree, after their groups are paired in the best way."""
    both = first.notna() & second.notna()
    if not both.any():
        return None
    rows, columns = pd.factorize(first[both])[0], pd.factorize(second[both])[0]
    counts = np.zeros((rows.max() + 1, columns.max() + 1))
    np.add.at(counts, (rows, columns), 1)
    return float(_best_pairing(counts if len(counts) <= counts.shape[1] else counts.T) / both.sum())


def _best_pairing(counts: Floats) -> float:
    """The largest sum of entries that takes one from each row, and at most one from each column."""
    n_rows, n_columns = counts.shape
    if perm(n_columns, n_rows) <= _MOST_PAIRINGS:
        pairings = np.array(list(permutations(range(n_columns), n_rows)))
        return float(counts[np.arange(n_rows), pairings].sum(axis=1).max())
    from scipy.optimize import linear_sum_assignment

    return float(counts[linear_sum_assignment(counts, maximize=True)].sum())


def _index_endings(sources: Collection[str]) -> dict[tuple[str, ...], list[str]]:
    """Map every ending of a path, such as ("day1", "a.tif"), to the sources that have it."""
    endings, whole = defaultdict(list), defaultdict(list)
    for source in sources:
        whole[parts := _parts(source)].append(source)
        for start in range(1, len(parts)):
            endings[parts[start:]].append(source)
    # A source's whole path always means that source, even if another source's path ends in the same way.
    return {**endings, **whole}


def _parts(path: str) -> tuple[str, ...]:
    """Split a path into its folders and its file name, whether it has slashes or backslashes."""
    path = typed_name(path)  # Pasted names have odd spaces, and macOS stores accents apart from letters.
    return tuple(part for part in path.replace("\\", "/").split("/") if part not in ("", "."))


def _cell_name(source: str, track_id: int | None) -> str:
    """A row of the labels file, as a warning names it."""
    return source if track_id is None else f"{source} track {track_id}"
