"""The two tables in which users annotate their data: labels of cells, and conditions of recordings.

Both have a few columns of text, which are found by their headers. A misread annotation would change the
result without any sign of it, so ambiguous headers and nearly identical labels are refused.
"""

import difflib
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path

import pandas as pd

from cellclassify.errors import InputError
from cellclassify.io.tables import thresholds
from cellclassify.io.tables.formats.layout import errors_named
from cellclassify.io.tables.formats.sheets import read_sheets
from cellclassify.io.tables.headers import list_columns, parse_header
from cellclassify.io.tables.table import as_text
from cellclassify.io.tables.text import restore_text, typed_name

_LABEL_ROLES = ("source", "label")
_LABEL_HEADERS = {
    "source": ("source", "file", "filename", "video", "path"),
    "label": ("label", "class", "type"),
    "track_id": ("trackid", "track", "particle", "cellid", "cell", "id"),
}

# There is one row for each recording, so a longer table must be something else.
_MAX_CONDITION_ROWS = 100_000
_CONDITION_ROLES = ("source", "condition")
_REPLICATE_NAMES = ("replicate", "replicates", "biologicalreplicate", "biorep", "rep", "repeat")
# For each role the earlier name is preferred, so a table with both "day" and "well" has its days as
# replicates.
_CONDITION_HEADERS = {
    "source": ("source", "sources", "file", "files", "filename", "video", "movie", "recording", "path"),
    "condition": ("condition", "conditions", "group", "treatment", "strain", "genotype"),
    "replicate": (*_REPLICATE_NAMES, "experiment", "day", "date", "batch", "culture", "dish", "well"),
    "time": ("time", "timepoint"),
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
    with errors_named(path):
        labels = pd.concat(map(_labelled_rows, _read_sheets_with(Path(path), _label_columns, _LABEL_ROLES)))
        if labels.empty:
            raise InputError("holds no labels. Add a row for each source or cell.")
        if len(unnamed := labels.index[labels["source"] == ""]):
            raise InputError(f"row {unnamed[0]} has a label but no source. Add the name of its file.")
        _refuse_similar_labels(labels["label"])
        labels["source"] = labels["source"].map(restore_text)
        return labels.assign(track_id=_track_ids(labels["track_id"])).reset_index(drop=True)


def _labelled_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of one sheet that have a label, as text."""
    texts = list(table.columns)
    columns = _label_columns(texts)
    _require_columns(texts, columns, _LABEL_ROLES, optional="track_id")
    rows = _rows_by_role(table, columns, _LABEL_HEADERS)
    rows["label"] = rows["label"].map(typed_name)
    return rows[rows["label"] != ""]


def _label_columns(texts: list[str]) -> dict[str, str]:
    """Find the header for each role in a table of labels."""
    return _find_columns(texts, _LABEL_HEADERS, lambda text: parse_header(text).name)


def _refuse_similar_labels(labels: pd.Series) -> None:
    """Refuse labels that differ only in case or a final full stop. "Fast" beside "fast" is probably a typing
    error, but they cannot simply be merged, because "WT" and "wt" may be two classes.
    """
    seen: dict[str, str] = {}
    for row, label in labels.drop_duplicates().items():
        twin = seen.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)
        if twin != label:
            raise InputError(
                f"row {row} has the label {label!r}, and another has {twin!r}. Spell them alike, or give "
                "them clearly different names."
            )


def _track_ids(texts: pd.Series) -> pd.Series:
    """Parse the track ids as whole numbers. An id is missing where a row labels every cell of its source."""
    digits = texts.str.extract(r"^([0-9]{1,15})(?:[.,]0{1,2})?$", expand=False)
    wrong = texts[digits.isna() & ~texts.str.lower().isin(["", "na", "nan", "n/a", "<na>", "all"])]
    if len(wrong):
        raise InputError(
            f"row {wrong.index[0]} has the track_id {wrong.iloc[0][:40]!r}. Use the whole number from "
            "cells.csv, or leave it empty to label every cell of the source."
        )
    return pd.to_numeric(digits).astype("Int64")


def read_conditions(table: "str | os.PathLike[str] | pd.DataFrame") -> pd.DataFrame:
    """Read the user's table of conditions into the text columns source, condition and replicate.

    It has the column time too if the table does. Rows without a condition are skipped. The headers of any
    other columns are listed in `attrs["unused"]`.
    """
    with errors_named("conditions" if isinstance(table, pd.DataFrame) else table):
        if isinstance(table, pd.DataFrame):
            sheets = [table.rename(columns=str).reset_index(drop=True)]
        elif Path(table).is_dir():
            raise InputError("is a folder. For one condition in each subfolder, give --conditions folders.")
        else:
            sheets = _read_sheets_with(Path(table), _condition_columns, _CONDITION_ROLES)
        rows = pd.concat(map(_condition_rows, sheets), ignore_index=True)
    rows = rows if rows["time"].ne("").any() else rows.drop(columns="time")
    rows.attrs["unused"] = [
        header
        for sheet in sheets
        for header, column in sheet.items()
        if header not in _condition_columns(list(sheet.columns)).values() and as_text(column).ne("").any()
    ]
    return rows


def _condition_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of one sheet that have a condition, as text."""
    texts = list(table.columns)
    columns = _condition_columns(texts)
    _require_columns(texts, columns, _CONDITION_ROLES, optional="replicate")
    if len(table) > _MAX_CONDITION_ROWS:
        raise InputError(
            f"has more than the limit of {_MAX_CONDITION_ROWS:,} rows. Give one row for each recording."
        )
    _refuse_ambiguous_headers(texts, columns)
    rows = _rows_by_role(table, columns, _CONDITION_HEADERS)
    rows["source"] = rows["source"].map(restore_text)
    rows["condition"] = rows["condition"].map(typed_name)
    rows["replicate"] = [_replicate_name(text, columns.get("replicate", "")) for text in rows["replicate"]]
    rows = rows[rows["condition"] != ""]
    if rows.empty:
        raise InputError("holds no conditions. Add a row for each recording.")
    if len(unnamed := rows.index[rows["source"] == ""]):
        raise InputError(f"row {unnamed[0]} has a condition but no source. Add the name of its file.")
    return rows


def _condition_columns(texts: list[str]) -> dict[str, str]:
    """Find the header for each role in a table of conditions."""
    return _find_columns(texts, _CONDITION_HEADERS, _base_name)


def _base_name(header: str) -> str:
    """Reduce a header such as "Replicate no." or "replicate_id" to "replicate"."""
    return re.sub("(?<=...)(id|no|nr|number|name)$", "", parse_header(header).name)


def _refuse_ambiguous_headers(texts: list[str], columns: dict[str, str]) -> None:
    """Refuse headers that could silently give the wrong comparison.

    If there are two factors, such as strain and treatment, either could be the condition. If "replicate" is
    misspelt, every file would count as a replicate of its own.
    """
    factors = [text for text in texts if _base_name(text) in _CONDITION_HEADERS["condition"]]
    if len(factors) > 1 and sum(_base_name(text).startswith("condition") for text in factors) != 1:
        raise InputError(
            f"both {factors[0]!r} and {factors[1]!r} could be the condition. Name one column condition; to "
            "compare their combinations, join them in it."
        )
    if _base_name(columns.get("replicate", "")) not in _REPLICATE_NAMES:
        for text in texts:
            if difflib.get_close_matches(
                _base_name(text), _REPLICATE_NAMES[:3], cutoff=thresholds.MIN_MISSPELLING_SIMILARITY
            ):
                raise InputError(f"has a column {text!r}. If it holds the replicates, name it replicate.")


def _replicate_name(text: str, header: str) -> str:
    """Name a replicate.

    Under the header "day", 2 becomes "day 2", so that the results show which column was used.
    """
    name, kind = typed_name(text), _base_name(header)
    # A spreadsheet may save 2 as 2.0 or 2.00E+00, and some keyboards type it as a wide digit.
    if re.fullmatch(r"\d{1,9}\.0|\d(\.\d+)?E\+0\d", name) and float(name).is_integer():
        name = str(int(float(name)))
    name = re.sub(r"\d", lambda digit: str(int(digit[0])), name)
    is_plain = not name or kind in _REPLICATE_NAMES or name.casefold().startswith(kind)
    return name if is_plain else f"{kind} {name}"


def _find_columns(
    texts: Sequence[str], names: Mapping[str, Sequence[str]], name_of: Callable[[str], str]
) -> dict[str, str]:
    """Find the header for each role.

    Earlier `names` are preferred, and among equal headers the leftmost is.
    """
    headers = {name_of(text): text for text in reversed(texts)}
    return {role: headers[name] for role, own in names.items() for name in reversed(own) if name in headers}


def _read_sheets_with(
    path: Path, columns_of: Callable[[list[str]], dict[str, str]], needed: Collection[str]
) -> list[pd.DataFrame]:
    """Read every sheet that has the `needed` roles.

    If none has, return the one that comes closest, so that the error can say what it lacks.
    """
    sheets = read_sheets(path, lambda row: len(columns_of(row)), numeric=False).values()
    whole = [sheet for sheet in sheets if set(needed) <= set(columns_of(list(sheet.columns)))]
    if whole:
        return [sheet for sheet in whole if len(sheet)] or whole[:1]
    return [max(sheets, key=lambda sheet: len(columns_of(list(sheet.columns))), default=pd.DataFrame())]


def _require_columns(
    texts: Sequence[str], columns: Mapping[str, str], needed: Sequence[str], optional: str
) -> None:
    """Refuse a sheet whose headers, `texts`, have no column for one of the `needed` roles."""
    if not set(needed) <= set(columns):
        found = f" {list_columns(texts)}" if texts else ""
        raise InputError(
            f"needs the columns {' and '.join(needed)}, and may have {optional}.{found} Add that header."
        )


def _rows_by_role(table: pd.DataFrame, columns: dict[str, str], roles: Collection[str]) -> pd.DataFrame:
    """Return a column of text for each role. It is empty if the table has no column for that role."""
    rows = pd.DataFrame({role: as_text(table[header]).str.strip() for role, header in columns.items()})
    rows = rows[rows["source"] != columns["source"]]  # Concatenated files repeat their header.
    return rows.reindex(columns=list(roles), fill_value="")
