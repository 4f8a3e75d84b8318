"""How the user's corrections change the table of cells.

A class that the user assigned replaces the automatic class, which moves to the column automatic_label.
Assigned classes have no effect on the clustering. The viewer shows a correction at once, before the tracks
have been analysed again. It uses `lay_over` for assigned classes, and `preview_cells` for the other edits.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellclassify.clustering import Classification
from cellclassify.clustering.overview import describe_classes
from cellclassify.features.summary import AnalysisSummary
from cellclassify.qc.messages.results import classes_by_hand
from cellclassify.results.edits import Edit, labels_by_hand

BY_USER, AUTOMATIC = "label_by_user", "automatic_label"  # These are columns of cells.csv.
EXCLUDED = "excluded by the user"  # This is the status of an excluded track.
EDITED = "edited"  # The viewer gives this status to a track that has been cut or joined since its analysis.


def names_with_new(found: Sequence[str], labels: Mapping[tuple[str, int], str]) -> tuple[str, ...]:
    """The names of all classes. Classes that the user created come last, in order of creation."""
    return tuple(dict.fromkeys([*found, *labels.values()]))


def lay_over(
    cells: pd.DataFrame, found: Sequence[str], labels: Mapping[tuple[str, int], str]
) -> pd.DataFrame:
    """Apply the `labels` that the user assigned. `found` holds the names of the automatic classes."""
    keys = zip(cells["source"], cells["track_id"], strict=True)
    given = pd.Series([labels.get(key, "") for key in keys], cells.index, dtype=str)
    is_given = given != ""
    numbers = {name: number for number, name in enumerate(names_with_new(found, labels))}
    changed = {
        AUTOMATIC: cells["label"],
        BY_USER: given,
        "label": cells["label"].mask(is_given, given),
        "cluster": cells["cluster"].astype("Int64").mask(is_given, given.map(numbers).astype("Int64")),
    }
    if "confidence" in cells:
        changed["confidence"] = cells["confidence"].mask(is_given)
    return cells.assign(**changed)


def with_classes_by_hand(
    cells: pd.DataFrame, classification: Classification, analysis: AnalysisSummary, edits: Sequence[Edit]
) -> tuple[pd.DataFrame, Classification]:
    """Apply the classes that the user assigned, and update the counts, warnings and verdict to match."""
    if not (labels := labels_by_hand(edits)):
        return cells, classification
    summary = classification.summary
    found = [info.label for info in summary.classes]
    cells = lay_over(cells, found, labels)
    analysed = lay_over(classification.cells, found, labels)
    classes = describe_classes(analysed, names_with_new(found, labels), analysis)
    n_changed = int((cells["label"].fillna("") != cells[AUTOMATIC].fillna("")).sum())
    warnings = classification.warnings
    if n_changed:
        warnings = (*warnings, classes_by_hand(n_changed))
        summary = summary.with_outcome(n_moved_by_hand=n_changed)
    summary = replace(summary, classes=classes, n_unclassified=int(analysed["cluster"].isna().sum()))
    classification = replace(classification, cells=analysed, summary=summary, warnings=warnings)
    return cells, classification


def preview_cells(
    cells: pd.DataFrame, source: str, old_ids: pd.Series, ids: NDArray[np.int64], excluded: set[int]
) -> pd.DataFrame:
    """One source's rows of `cells` as they stand after new cuts, joins and exclusions.

    `old_ids` and `ids` give the track of each position before and after those edits. A changed track keeps
    its class for now, but loses its measures.
    """
    rows = pd.DataFrame({"new": ids, "old": old_ids})
    # Each track inherits the row of its parent. That is the old track with the same id or, for a part that
    # was cut off, the track that it was cut from.
    rows["kept"] = rows["new"] == rows["old"]
    parents = rows.sort_values("kept", kind="stable").groupby("new")["old"].last()
    changed = parents.index.isin(rows.loc[~rows["kept"], ["new", "old"]].to_numpy().ravel())

    table = cells[cells["source"] == source].set_index("track_id").reindex(parents).reset_index(drop=True)
    table = table.assign(
        source=source, track_id=parents.index, n_frames=rows.groupby("new").size().to_numpy()
    )
    changed |= (table["status"] == EXCLUDED).to_numpy()
    is_excluded = parents.index.isin(excluded)
    table["status"] = table["status"].fillna("").mask(changed, EDITED).mask(is_excluded, EXCLUDED)
    table["cluster"] = table["cluster"].mask(is_excluded)
    measured = table.select_dtypes(float).columns
    table.loc[changed | is_excluded, measured] = np.nan
    return table
