"""One recording's rows with the role of each column: what every format is brought to."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Self

import pandas as pd

from cellclassify.calibration import Calibration
from cellclassify.io.tables.headers import Roles
from cellclassify.qc import Finding
from cellclassify.recording import TRACK_COLUMNS

OUR_COLUMNS = ("source", *TRACK_COLUMNS, "z", "length_unit")


@dataclass(frozen=True)
class Table:
    """The rows of one recording, still as the file has them."""

    source: str
    data: pd.DataFrame  # indexed by the number of each row in its file
    headers: Roles
    is_ours: bool = False  # a tracks.csv, whose units and conventions are known
    calibration: Calibration = field(default_factory=Calibration)  # what the file holds besides its rows
    notes: tuple[Finding, ...] = ()

    def noting(self, code: str, text: str) -> Self:
        """The same table with one more warning."""
        return replace(self, notes=(*self.notes, Finding(code, text)))


def is_our_trackpy_table(headers: Collection[str]) -> bool:
    """Whether these are the headers that `write_trackpy` writes."""
    return {"frame", "particle", "x", "t_s"} <= set(headers) and ("x_um" in headers or "x_px" in headers)


def are_few(n_odd: int, n_rows: int) -> bool:
    """Whether odd rows are slips that can be left out, and not a sign that the table is misunderstood."""
    return n_odd <= max(min(5, n_rows // 5), n_rows // 100)


def as_text(column: pd.Series, missing: str = "") -> pd.Series:
    """Any column as strings."""
    return column.astype(object).astype(str).where(column.notna().to_numpy(), missing)
