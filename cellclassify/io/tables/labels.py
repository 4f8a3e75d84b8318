"""The user's list of which cell belongs to which class."""

import os
import unicodedata
from pathlib import Path

import pandas as pd

from cellclassify.errors import InputError
from cellclassify.io.tables.headers import parse_header
from cellclassify.io.tables.lists import find_columns, read_list_sheets, require_columns, rows_by_role
from cellclassify.io.tables.rows import naming
from cellclassify.io.tables.text import restore_text, typed_name

_NEEDED = ("source", "label")
_NAMES = {
    "source": ("source", "file", "filename", "video", "path"),
    "label": ("label", "class", "type"),
    "track_id": ("trackid", "track", "particle", "cellid", "cell", "id"),
}


def read_labels(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a user's list of which cell belongs to which class.

    Parameters
    ----------
    path : str or path
        A text table or workbook. Rows without a label are passed over, so it may be filled in only in part.
        Every sheet that has the columns source and label counts.

    Returns
    -------
    pandas.DataFrame
        The columns source, label and track_id. A missing track_id stands for every cell of the source.

    Examples
    --------
    >>> list(read_labels("example_videos/truth.csv").columns)
    ['source', 'label', 'track_id']
    """
    with naming(path):
        labels = pd.concat(map(_labelled_rows, read_list_sheets(Path(path), _columns, _NEEDED)))
        if labels.empty:
            raise InputError("holds no labels. Add a row for each source or cell.")
        if len(unnamed := labels.index[labels["source"] == ""]):
            raise InputError(f"row {unnamed[0]} has a label but no source. Add the name of its file.")
        _refuse_near_twins(labels["label"])
        labels["source"] = labels["source"].map(restore_text)
        return labels.assign(track_id=_track_ids(labels["track_id"])).reset_index(drop=True)


def _labelled_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of one sheet that have a label, as text."""
    texts = list(table.columns)
    columns = _columns(texts)
    require_columns(texts, columns, _NEEDED, optional="track_id")
    rows = rows_by_role(table, columns, _NAMES)
    rows["label"] = rows["label"].map(typed_name)
    return rows[rows["label"] != ""]


def _columns(texts: list[str]) -> dict[str, str]:
    """The header for each role that a row names."""
    return find_columns(texts, _NAMES, lambda text: parse_header(text).name)


def _refuse_near_twins(labels: pd.Series) -> None:
    """A slip such as "Fast" for "fast" would become a class of its own, yet "WT" and "wt" may be two."""
    seen: dict[str, str] = {}
    for row, label in labels.drop_duplicates().items():
        twin = seen.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)
        if twin != label:
            raise InputError(
                f"row {row} has the label {label!r}, and another has {twin!r}. Spell them alike, or give "
                "them clearly different names."
            )


def _track_ids(texts: pd.Series) -> pd.Series:
    """Whole numbers, missing where a row stands for every cell."""
    digits = texts.str.extract(r"^([0-9]{1,15})(?:[.,]0{1,2})?$", expand=False)
    wrong = texts[digits.isna() & ~texts.str.lower().isin(["", "na", "nan", "n/a", "<na>", "all"])]
    if len(wrong):
        raise InputError(
            f"row {wrong.index[0]} has the track_id {wrong.iloc[0][:40]!r}. Use the whole number from "
            "cells.csv, or leave it empty to label every cell of the source."
        )
    return pd.to_numeric(digits).astype("Int64")
