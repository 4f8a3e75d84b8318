"""What the user's two lists share, of labels and of conditions: a few columns of text, found by name."""

from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path

import pandas as pd

from cellclassify.errors import InputError
from cellclassify.io.tables.roles import list_columns
from cellclassify.io.tables.sheets import read_sheets
from cellclassify.io.tables.table import as_text


def find_columns(
    texts: Sequence[str], names: Mapping[str, Sequence[str]], name_of: Callable[[str], str]
) -> dict[str, str]:
    """The header for each role that has one. Of a role's `names` the first wins, as does the leftmost."""
    headers = {name_of(text): text for text in reversed(texts)}
    return {role: headers[name] for role, own in names.items() for name in reversed(own) if name in headers}


def read_list_sheets(
    path: Path, columns_of: Callable[[list[str]], dict[str, str]], needed: Collection[str]
) -> list[pd.DataFrame]:
    """Every sheet that has the `needed` roles or, to say what is lacking, the one that comes nearest."""
    sheets = read_sheets(path, lambda row: len(columns_of(row)), numeric=False).values()
    whole = [sheet for sheet in sheets if set(needed) <= set(columns_of(list(sheet.columns)))]
    if whole:
        return [sheet for sheet in whole if len(sheet)] or whole[:1]
    return [max(sheets, key=lambda sheet: len(columns_of(list(sheet.columns))), default=pd.DataFrame())]


def require_columns(
    texts: Sequence[str], columns: Mapping[str, str], needed: Sequence[str], optional: str
) -> None:
    """Refuse a sheet whose headers, `texts`, have no column for one of the `needed` roles."""
    if not set(needed) <= set(columns):
        found = f" {list_columns(texts)}" if texts else ""
        raise InputError(
            f"needs the columns {' and '.join(needed)}, and may have {optional}.{found} Add that header."
        )


def rows_by_role(table: pd.DataFrame, columns: dict[str, str], roles: Collection[str]) -> pd.DataFrame:
    """A column of text for each of the `roles`, which is empty where the table has none."""
    rows = pd.DataFrame({role: as_text(table[header]).str.strip() for role, header in columns.items()})
    rows = rows[rows["source"] != columns["source"]]  # files joined end to end repeat their header
    return rows.reindex(columns=list(roles), fill_value="")
