"""The user's table of which recording belongs to which condition and replicate."""

import difflib
import os
import re
from pathlib import Path

import pandas as pd

from cellclassify.errors import InputError
from cellclassify.io.tables.headers import parse_header
from cellclassify.io.tables.lists import find_columns, read_list_sheets, require_columns, rows_by_role
from cellclassify.io.tables.rows import naming
from cellclassify.io.tables.text import restore_text, typed_name

MAX_ROWS = 100_000  # one for each recording; a longer table is some other one
_ALIKE = 0.75  # difflib's ratio, from which a header is taken for a misspelling
_NEEDED = ("source", "condition")
_REPLICATE_NAMES = ("replicate", "replicates", "biologicalreplicate", "biorep", "rep", "repeat")
# In each role the first name wins, so a table with both "day" and "well" has its days as replicates.
_NAMES = {
    "source": ("source", "sources", "file", "files", "filename", "video", "movie", "recording", "path"),
    "condition": ("condition", "conditions", "group", "treatment", "strain", "genotype"),
    "replicate": (*_REPLICATE_NAMES, "experiment", "day", "date", "batch", "culture", "dish", "well"),
}


def read_conditions(table: "str | os.PathLike[str] | pd.DataFrame") -> pd.DataFrame:
    """The columns source, condition and replicate, as text. Rows without a condition are passed over."""
    with naming("conditions" if isinstance(table, pd.DataFrame) else table):
        if isinstance(table, pd.DataFrame):
            return _assignments(table.rename(columns=str).reset_index(drop=True))
        if Path(table).is_dir():
            raise InputError("is a folder. For one condition in each subfolder, give --conditions folders.")
        return pd.concat(
            map(_assignments, read_list_sheets(Path(table), _columns, _NEEDED)), ignore_index=True
        )


def _assignments(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of one sheet that have a condition, as text."""
    texts = list(table.columns)
    columns = _columns(texts)
    require_columns(texts, columns, _NEEDED, optional="replicate")
    if len(table) > MAX_ROWS:
        raise InputError(f"has more than the limit of {MAX_ROWS:,} rows. Give one row for each recording.")
    _refuse_doubtful_headers(texts, columns)
    rows = rows_by_role(table, columns, _NAMES)
    rows["source"] = rows["source"].map(restore_text)
    rows["condition"] = rows["condition"].map(typed_name)
    rows["replicate"] = [_replicate_name(text, columns.get("replicate", "")) for text in rows["replicate"]]
    rows = rows[rows["condition"] != ""]
    if rows.empty:
        raise InputError("holds no conditions. Add a row for each recording.")
    if len(unnamed := rows.index[rows["source"] == ""]):
        raise InputError(f"row {unnamed[0]} has a condition but no source. Add the name of its file.")
    return rows


def _columns(texts: list[str]) -> dict[str, str]:
    """The header for each role that a row names."""
    return find_columns(texts, _NAMES, _name)


def _name(header: str) -> str:
    """As for "Replicate no." and "replicate_id"."""
    return re.sub("(?<=...)(id|no|nr|number|name)$", "", parse_header(header).name)


def _refuse_doubtful_headers(texts: list[str], columns: dict[str, str]) -> None:
    """Strain and treatment are two factors, and a misspelt "replicate" would make each file count as one."""
    factors = [text for text in texts if _name(text) in _NAMES["condition"]]
    if len(factors) > 1 and sum(_name(text).startswith("condition") for text in factors) != 1:
        raise InputError(
            f"both {factors[0]!r} and {factors[1]!r} could be the condition. Name one column condition; to "
            "compare their combinations, join them in it."
        )
    if _name(columns.get("replicate", "")) not in _REPLICATE_NAMES:
        for text in texts:
            if difflib.get_close_matches(_name(text), _REPLICATE_NAMES[:3], cutoff=_ALIKE):
                raise InputError(f"has a column {text!r}. If it holds the replicates, name it replicate.")


def _replicate_name(text: str, header: str) -> str:
    """Under the header "day", 2 becomes "day 2", so that the results say which column was taken."""
    name, kind = re.sub(r"^(\d+)\.0$", r"\1", typed_name(text)), _name(header)
    is_plain = not name or kind in _REPLICATE_NAMES or name.casefold().startswith(kind)
    return name if is_plain else f"{kind} {name}"
