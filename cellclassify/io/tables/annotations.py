"""The two tables in which users annotate their data: labels of cells, and conditions of recordings.

Both have a few columns of text, which are found by their headers. A misread annotation would change the
result without any sign of it, so ambiguous headers and nearly identical labels are refused.
"""

import difflib
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from cellclassify.errors import InputError
from cellclassify.io.tables.formats.layouts import Wanted
from cellclassify.io.tables.formats.opening import errors_named, file_kind
from cellclassify.io.tables.formats.sheets import find_sheets
from cellclassify.io.tables.headers import list_columns, parse_header
from cellclassify.io.tables.table import Numbers, Table, as_text
from cellclassify.naming import restore_text, typed_name
from cellclassify.qc import about

_REPLICATE_NAMES = ("replicate", "replicates", "biologicalreplicate", "biorep", "rep", "repeat")
# These are the accepted headers for each column that is read. In each dict the first two columns are
# required. Earlier headers are preferred, so a table with both "day" and "well" uses its days as the
# replicates.
_LABELS = {
    "source": ("source", "file", "filename", "video", "path"),
    "label": ("label", "class", "type"),
    "track_id": ("trackid", "track", "particle", "cellid", "cell", "id"),
}
_CONDITIONS = {
    "source": ("source", "sources", "file", "files", "filename", "video", "movie", "recording", "path"),
    "condition": ("condition", "conditions", "group", "treatment", "strain", "genotype"),
    "replicate": (*_REPLICATE_NAMES, "experiment", "day", "date", "batch", "culture", "dish", "well"),
    "time": ("time", "timepoint"),
}
_MAX_CONDITION_ROWS = 100_000  # There is one row for each recording, so a longer table is something else.
# A header is taken for a misspelling of "replicate" if difflib rates it at least this similar.
_MIN_SIMILARITY = 0.75

Vocabulary = Mapping[str, Sequence[str]]


def read_labels(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a text table or workbook of labels into the columns source, label and track_id.

    A missing track_id stands for every cell of the source. Rows without a label are skipped. Any warnings
    about the file are listed in `attrs["warnings"]`.
    """
    with errors_named(path):
        sheets = _read_sheets(Path(path), _LABELS)
        labels = _join([_rows_by_role(sheet.data, _LABELS) for sheet in sheets], "label")
        # "Fast" beside "fast" is probably a typing error. They are not merged, as "WT" and "wt" may differ.
        seen: dict[str, str] = {}
        for row, label in labels["label"].drop_duplicates().items():
            twin = seen.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)
            if twin != label:
                raise InputError(
                    f"row {row} has the label {label!r}, and another has {twin!r}. Spell them alike, or give "
                    "them clearly different names."
                )
        texts = labels["track_id"]
        digits = texts.str.extract(r"^([0-9]{1,15})(?:[.,]0{1,2})?$", expand=False)
        wrong = texts[digits.isna() & ~texts.str.lower().isin(["", "na", "nan", "n/a", "<na>", "all"])]
        if len(wrong):
            raise InputError(
                f"row {wrong.index[0]} has the track_id {wrong.iloc[0][:40]!r}. Use the whole number from "
                "cells.csv, or leave it empty to label every cell of the source."
            )
    labels = labels.assign(track_id=pd.to_numeric(digits).astype("Int64")).reset_index(drop=True)
    labels.attrs["warnings"] = [about(path, finding) for sheet in sheets for finding in sheet.findings]
    return labels


def read_conditions(table: "str | os.PathLike[str] | pd.DataFrame") -> pd.DataFrame:
    """Read the user's table of conditions into the text columns source, condition and replicate.

    If the table has time points, they are returned in the column time. Rows without a condition are skipped.
    The headers of any other columns are listed in `attrs["unused"]`, and any warnings about the file in
    `attrs["warnings"]`.
    """
    with errors_named("conditions" if isinstance(table, pd.DataFrame) else table):
        if isinstance(table, pd.DataFrame):
            sheets = [Table(table.rename(columns=str).reset_index(drop=True))]
        elif Path(table).is_dir():
            raise InputError("is a folder. For one condition in each subfolder, give --conditions folders.")
        else:
            sheets = _read_sheets(Path(table), _CONDITIONS)
        parts, unused = [], []
        for sheet in (one.data for one in sheets):
            if len(sheet) > _MAX_CONDITION_ROWS:
                raise InputError(
                    f"has over {_MAX_CONDITION_ROWS:,} rows, the limit. Use one row for each recording."
                )
            part, columns = _rows_by_role(sheet, _CONDITIONS), _find_columns(sheet.columns, _CONDITIONS)
            kind = _base_name(columns.get("replicate", ""))
            _refuse_ambiguous_headers(list(sheet.columns), kind)
            parts.append(part.assign(replicate=[_replicate_name(text, kind) for text in part["replicate"]]))
            unused += [
                text for text in sheet if text not in columns.values() and as_text(sheet[text]).ne("").any()
            ]
        rows = _join(parts, "condition").reset_index(drop=True)
        rows["time"] = _time_points(rows["time"])
    rows = rows if rows["time"].ne("").any() else rows.drop(columns="time")
    rows.attrs["unused"] = unused
    rows.attrs["warnings"] = [about(table, finding) for sheet in sheets for finding in sheet.findings]
    return rows


def _base_name(header: str) -> str:
    """Reduce a header such as "Replicate no." or "replicate_id" to "replicate"."""
    return re.sub("(?<=...)(id|no|nr|number|name)$", "", parse_header(header).name)


def _refuse_ambiguous_headers(texts: list[str], kind_of_replicate: str) -> None:
    """Refuse headers that could silently give the wrong comparison.

    If there are two factors, such as strain and treatment, either could be the condition. If "replicate" is
    misspelt, every file would count as a replicate of its own.
    """
    factors = [text for text in texts if _base_name(text) in _CONDITIONS["condition"]]
    if len(factors) > 1 and sum(_base_name(text).startswith("condition") for text in factors) != 1:
        raise InputError(
            f"both {factors[0]!r} and {factors[1]!r} could be the condition. Rename one of them to "
            "'condition'. To compare their combinations, add a column 'condition' that combines both."
        )
    for text in () if kind_of_replicate in _REPLICATE_NAMES else texts:
        if difflib.get_close_matches(_base_name(text), _REPLICATE_NAMES[:3], cutoff=_MIN_SIMILARITY):
            raise InputError(f"has a column {text!r}. If it holds the replicates, name it replicate.")


def _replicate_name(text: str, kind: str) -> str:
    """Name a replicate. In a column of days, 2 becomes "day 2", so the results show which column was used."""
    name = typed_name(text)
    # A spreadsheet may save 2 as 2.0 or 2.00E+00, and some keyboards type it as a wide digit.
    if re.fullmatch(r"\d{1,9}\.0|\d(\.\d+)?E\+0\d", name) and float(name).is_integer():
        name = str(int(float(name)))
    name = re.sub(r"\d", lambda digit: str(int(digit[0])), name)
    is_plain = not name or kind in _REPLICATE_NAMES or name.casefold().startswith(kind)
    return name if is_plain else f"{kind} {name}"


def _time_points(texts: pd.Series) -> pd.Series:
    """Rewrite numeric time points with a decimal point, since 0,25 would otherwise be sorted after 0,5."""
    values, unread = Numbers(texts.to_frame()).read(texts)
    plain = pd.Series([f"{value:.15g}".replace("nan", "") for value in values], texts.index)
    plain[unread.index] = unread.str.replace(r"^(-?\d+),(\d\d?)(?![\d,])", r"\1.\2", regex=True)  # 0,5 h
    return plain


def _find_columns(texts: Iterable[str], roles: Vocabulary) -> dict[str, str]:
    """Find the header for each column in `roles`. Among equal headers, the leftmost is taken."""
    # Endings such as "id" are kept only for labels, where "cell id" must win over "cell name".
    name_of = _base_name if roles is _CONDITIONS else lambda text: parse_header(text).name
    headers = {name_of(text): text for text in reversed(list(texts))}
    return {
        role: headers[name] for role, names in roles.items() for name in reversed(names) if name in headers
    }


def _read_sheets(path: Path, roles: Vocabulary) -> list[Table]:
    """Read every sheet with the required columns. If none has them, read the closest, for the error text."""
    wanted = Wanted(lambda row: len(_find_columns(row, roles)), numeric=False)
    sheets = find_sheets(path, file_kind(path), wanted)
    required = set(list(roles)[:2])
    complete = [sheet for sheet in sheets if required <= set(_find_columns(sheet.layout.header, roles))]
    return [sheet.load() for sheet in complete or [max(sheets, key=lambda sheet: sheet.layout.score)]]


def _rows_by_role(sheet: pd.DataFrame, roles: Vocabulary) -> pd.DataFrame:
    """Return a column of text for each role. It is empty if the sheet has no column for that role."""
    columns, (_, needed, optional, *_) = _find_columns(sheet, roles), roles
    if not {"source", needed} <= set(columns):
        found = f" {list_columns(list(sheet))}" if list(sheet) else ""
        raise InputError(
            f"needs the columns source and {needed}, and may have {optional}.{found} Add that header."
        )
    rows = pd.DataFrame({role: as_text(sheet[header]).str.strip() for role, header in columns.items()})
    rows = rows[rows["source"] != columns["source"]]  # Concatenated files repeat their header.
    return rows.reindex(columns=list(roles), fill_value="")


def _join(parts: Sequence[pd.DataFrame], role: str) -> pd.DataFrame:
    """Join the sheets, keeping the rows in which the column `role` ("label" or "condition") is filled."""
    rows = pd.concat([part for part in parts if len(part)] or parts)
    rows = rows.assign(source=rows["source"].map(restore_text), **{role: rows[role].map(typed_name)})
    rows = rows[rows[role] != ""]
    if rows.empty:
        raise InputError(f"holds no {role}s. Add a row for each source.")
    if len(unnamed := rows.index[rows["source"] == ""]):
        raise InputError(f"row {unnamed[0]} has a {role} but no source. Add the name of its file.")
    return rows
