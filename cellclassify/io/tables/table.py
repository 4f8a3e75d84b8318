"""`Table`, the common form to which every format is brought.

It holds the cells of one recording, still unparsed and in the file's own units, together with the column that
fills each role. The steps that reshape a table change it in place, but never the cells that it was given.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cellclassify.calibration import Calibration
from cellclassify.io.tables.headers import Roles
from cellclassify.naming import typed_name
from cellclassify.qc import Finding
from cellclassify.recording import TRACK_COLUMNS

OUR_COLUMNS = ("source", *TRACK_COLUMNS, "z", "length_unit")
# A few faulty rows are left out with a warning, but more mean that the table was misunderstood. The limit is
# this number of faulty rows or this share of all rows, whichever is larger.
FEW_FAULTS, FEW_FAULTS_SHARE = 5, 0.01
# A column can hold identifiers, such as track ids, only if it keeps each value for at least this many rows on
# average.
MIN_ROWS_PER_LABEL = 5


@dataclass
class Table:
    """The rows of one recording, still as the file has them."""

    source: str
    data: pd.DataFrame  # The index holds the number of each row in its file.
    headers: Roles = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    is_ours: bool = False  # This is our own tracks.csv, whose units and conventions are known.
    calibration: Calibration = field(default_factory=Calibration)  # It comes from the file's metadata.

    def column(self, role: str) -> pd.Series:
        """The cells of the column that fills a role."""
        return self.data[self.headers[role].text]

    def split(self, keys: Sequence[pd.Categorical], name: Callable[[str], str]) -> Iterator["Table"]:
        """Yield a table for each combination of the keys' values, which `name` turns into its source."""
        groups = np.zeros(len(self.data), np.int64)
        for key in keys:
            groups = pd.factorize(groups * len(key.categories) + key.codes)[0]
        for number, rows in pd.Series(groups).groupby(groups).indices.items():
            is_unbroken = rows[-1] - rows[0] < len(rows)  # Consecutive rows can be sliced without a copy.
            data = self.data.iloc[slice(rows[0], rows[-1] + 1) if is_unbroken else rows]
            source = name(", ".join(key[rows[0]] for key in keys))
            yield Table(source, data, self.headers, [] if number else self.findings, self.is_ours)


def is_our_trackpy_table(headers: Collection[str]) -> bool:
    """Whether these are the headers that `write_trackpy` writes."""
    return {"frame", "particle", "x", "t_s"} <= set(headers) and ("x_um" in headers or "x_px" in headers)


def are_few(n_faulty: int, n_rows: int) -> bool:
    """Whether so few rows are faulty that they can be left out. That is never more than a fifth of all."""
    return n_faulty <= max(min(FEW_FAULTS, n_rows / 5), FEW_FAULTS_SHARE * n_rows)


def as_text(column: pd.Series) -> pd.Series:
    """Any column as strings. A missing value becomes an empty one."""
    return column.astype(object).astype(str).where(column.notna().to_numpy(), "")


def as_names(column: pd.Series, spell: Callable[[str], str | None] = typed_name) -> pd.Categorical:
    """Convert a column to categories, which `spell` names. If `spell` returns None, the value is missing."""
    codes, distinct = pd.factorize(column.array)
    texts = [*map(str, distinct), *([""] if (codes < 0).any() else [])]  # An empty cell has the code -1.
    numbers, names = pd.factorize(np.array([spell(text) for text in texts], object))
    return pd.Categorical.from_codes(numbers[codes], pd.Index(names, object), validate=False)
