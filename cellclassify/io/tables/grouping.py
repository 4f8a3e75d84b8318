"""The columns condition and replicate of a track table: which of a recording's tracks belong to which."""

from typing import Any

import pandas as pd

from cellclassify.io.tables.headers import RECORDING_NAMES, parse_header
from cellclassify.io.tables.points import Int64s, Points
from cellclassify.io.tables.table import Table, as_text
from cellclassify.io.tables.text import typed_name

_ROLES = {"condition": "condition", "replicate": "replicate", "repeat": "replicate"}


def read_groups(table: Table, points: Points, rows: Int64s, ids: Int64s) -> dict[str, Any]:
    """The recording's `notes` if all its tracks are alike in this, or else its `parts`.

    `ids` are the tracks of these `rows` of the points. Columns such as "video" also tell parts apart, since
    each video may have to count as a replicate.
    """
    names = {text: parse_header(text).name for text in table.data.columns}
    columns = {_ROLES[name]: text for text, name in reversed(names.items()) if name in _ROLES}
    if "condition" not in columns:
        return {}
    columns = dict(sorted(columns.items()))
    others = [text for text, name in names.items() if name in RECORDING_NAMES and name not in _ROLES]
    data = table.data.iloc[points.rows[rows]]
    labels = pd.DataFrame({text: _labels(data[text]) for text in (*columns.values(), *others)})
    by_track = labels.set_axis(ids).groupby(level=0)
    is_mixed = by_track.nunique() > 1
    tracks = by_track.first().fillna("")  # often only a track's first row is filled in
    if (mixed := is_mixed[list(columns.values())].any(axis=1)).any():
        points.note(
            "track_in_two_conditions",
            f"{mixed.sum()} tracks change their condition or replicate, first track {mixed.idxmax()}, and so "
            "have none. Give each stretch a track id of its own.",
        )
        tracks.loc[mixed, :] = ""
    # A column that changes along a track names each frame's own file.
    varying = [text for text in tracks if tracks[text].nunique() > 1]
    varying = [text for text in varying if text not in others or not is_mixed[text].any()]

    def notes(some: pd.DataFrame) -> dict[str, str]:
        return {role: value for role, text in columns.items() if (value := some[text].iloc[0])}

    if not varying:
        return {"notes": notes(tracks)}
    return {
        "parts": [
            {"name": ", ".join(filter(None, values)), "notes": notes(some), "track_ids": some.index.tolist()}
            for values, some in tracks.groupby(varying)
        ]
    }


def _labels(column: pd.Series) -> pd.Series:
    """As text, and missing where it is empty. A dose of 10 may have been read as 10.0."""
    texts = as_text(column).reset_index(drop=True)
    return texts.map({text: typed_name(text).removesuffix(".0") or None for text in texts.unique()})
