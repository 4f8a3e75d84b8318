"""`Table`, the common form to which every format is brought.

It holds the cells of one recording, still unparsed and in the file's own units, together with the column that
fills each role.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Self

import pandas as pd

from cellclassify.calibration import Calibration
from cellclassify.io.tables import thresholds
from cellclassify.io.tables.headers import Roles
from cellclassify.qc import Finding
from cellclassify.recording import TRACK_COLUMNS

OUR_COLUMNS = ("source", *TRACK_COLUMNS, "z", "length_unit")


@dataclass(frozen=True)
class Table:
    """The rows of one recording, still as the file has them."""

    source: str
    data: pd.DataFrame  # The index holds the number of each row in its file.
    headers: Roles
    is_ours: bool = False  # This is our own tracks.csv, whose units and conventions are known.
    # This is any calibration that the file states apart from its rows.
    calibration: Calibration = field(default_factory=Calibration)
    findings: tuple[Finding, ...] = ()

    def with_finding(self, finding: Finding) -> Self:
        """The same table with one more warning."""
        return replace(self, findings=(*self.findings, finding))


def is_our_trackpy_table(headers: Collection[str]) -> bool:
    """Whether these are the headers that `write_trackpy` writes."""
    return {"frame", "particle", "x", "t_s"} <= set(headers) and ("x_um" in headers or "x_px" in headers)


def are_few(n_faulty: int, n_rows: int) -> bool:
    """Whether so few rows are faulty that they can be left out.

    More would mean that the table is misunderstood.
    """
    in_short_table = min(thresholds.MAX_FAULTS_IN_SHORT_TABLE, n_rows // thresholds.MIN_ROWS_PER_FAULT)
    return n_faulty <= max(in_short_table, n_rows // thresholds.ROWS_PER_FAULT)


def as_text(column: pd.Series, missing: str = "") -> pd.Series:
    """Any column as strings."""
    return column.astype(object).astype(str).where(column.notna().to_numpy(), missing)
