"""The classes that the user has set by hand, laid over those that were found."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from cellclassify.clustering.overview import counted_cells
from cellclassify.clustering.summary import ClassInfo
from cellclassify.pipeline.cell_tables import CellTables
from cellclassify.qc import Finding
from cellclassify.results.edits import Edit, labels_by_hand

BY_USER, AUTOMATIC = "label_by_user", "automatic_label"  # columns of cells.csv


def names_with_new(found: Sequence[str], labels: Mapping[tuple[str, int], str]) -> tuple[str, ...]:
    """The names of all classes. Those that only the user has given come last, in the order given."""
    return tuple(dict.fromkeys([*found, *labels.values()]))


def lay_over(
    cells: pd.DataFrame, found: Sequence[str], labels: Mapping[tuple[str, int], str]
) -> pd.DataFrame:
    """The cells with these labels in the place of those found, which move to a column of their own."""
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


def with_classes_by_hand(tables: CellTables, edits: Sequence[Edit]) -> CellTables:
    """The tables, with counts that include the classes set by hand and a verdict that mentions them."""
    if not (labels := labels_by_hand(edits)):
        return tables
    classification, summary = tables.classification, tables.classification.summary
    found = [info.label for info in summary.classes]
    cells = lay_over(tables.cells, found, labels)
    analysed = lay_over(classification.cells, found, labels)
    counted = counted_cells(analysed[analysed["cluster"].notna()], tables.analysis.summary)
    confidences = {info.label: info.confidence for info in summary.classes}
    classes = tuple(
        ClassInfo(number, name, int((counted["label"] == name).sum()), confidences.get(name))
        for number, name in enumerate(names_with_new(found, labels))
    )
    n_changed = int((cells["label"].fillna("") != cells[AUTOMATIC].fillna("")).sum())
    warnings = classification.warnings
    if n_changed:
        tracks = "1 track has" if n_changed == 1 else f"{n_changed:,} tracks have"
        text = (
            f"cells.csv: {tracks} been moved to another class by hand. Counts and shares include that, and "
            f"the evidence for the classes does not. The column {AUTOMATIC} has the classes as found."
        )
        warnings = (*warnings, Finding("classes_by_hand", text))
        summary = replace(summary, verdict=f"{summary.verdict} Since then, {tracks} been moved by hand.")
    summary = replace(summary, classes=classes, n_unclassified=int(analysed["cluster"].isna().sum()))
    classification = replace(classification, cells=analysed, summary=summary, warnings=warnings)
    return replace(tables, cells=cells, classification=classification)
