"""Tracks with all that is known of their cells, for other programs to use."""

from pathlib import Path

import pandas as pd

from cellclassify.clustering.overview import LEADING_MEASURES
from cellclassify.files import atomic_path
from cellclassify.results.csv_writer import write_frame

MEASURES = LEADING_MEASURES
_OF_CELL = ("label", "cluster", "status", "confidence", *MEASURES, "B", "condition", "replicate")


def describe_rows(
    paths: pd.DataFrame, cells: pd.DataFrame, fps: float | None, micrometres: float | None
) -> pd.DataFrame:
    """A row for each of one source's `paths`, in plain types. The cluster of a cell with no class is -1.

    `micrometres` is the length of one unit of the paths, if that is known.
    """
    cells = cells.set_index("track_id")[[name for name in _OF_CELL if name in cells]]
    plain = {
        name: column.astype(float)
        if pd.api.types.is_numeric_dtype(column)
        else column.fillna("").astype(object)
        for name, column in cells.items()
    }
    cells = pd.DataFrame(plain | {"cluster": cells["cluster"].fillna(-1).astype(int)})
    rows = cells.rename(columns={"label": "class"}).reindex(paths["track_id"]).reset_index()
    if fps:
        rows["t_s"] = paths["frame"].to_numpy() / fps
    if micrometres:
        rows[["x_um", "y_um"]] = paths[["x", "y"]].to_numpy() * micrometres
    return rows


def save_table(path: Path, table: pd.DataFrame) -> None:
    """As a CSV file that is never left half written, and whose texts no spreadsheet takes for formulas."""
    with atomic_path(path) as scratch:
        write_frame(scratch, table)
