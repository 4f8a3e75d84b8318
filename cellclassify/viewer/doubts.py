"""The cells whose class deserves a look."""

import pandas as pd

from cellclassify.features.cell import GAPS, IMMOTILE, STUCK, TOO_SHORT
from cellclassify.pipeline.by_hand import BY_USER
from cellclassify.pipeline.cell_tables import EXCLUDED

EDITED = "edited"
SURE = 0.9  # a class of this confidence is wrong for one cell in ten at most
_SETTLED = (EXCLUDED, EDITED, STUCK, IMMOTILE, TOO_SHORT, GAPS, "")  # no look would give these a class


def find_doubts(cells: pd.DataFrame) -> "pd.Series[str]":
    """Why each doubtful row is so: first those that fit no class, then the least confident."""
    cells = cells[(cells[BY_USER] == "") & ~cells["status"].isin(_SETTLED)]
    homeless = cells.loc[cells["cluster"].isna(), "status"].map("has no class: {}".format)
    confidence = cells.get("confidence", pd.Series(dtype=float))
    unsure = confidence[confidence < SURE].sort_values(kind="stable")
    return pd.concat([homeless.astype(str), unsure.map("has a confidence of {:.2f}".format).astype(str)])
