"""What a reader must know of the tables' columns. Any that is not named here holds numbers or truths."""

from typing import Any

from cellclassify.results import layout

# Beyond these, tracks.csv holds the numeric columns of the user's tables, which may have any name.
_TRACK_TEXTS = ("source", "length_unit")
_TEXTS = (
    *_TRACK_TEXTS,
    "label",
    "known_label",
    "label_by_user",
    "automatic_label",
    "status",
    "fit_status",
    "at_bound",
    "noise_at_bound",
    "failed_checks",
    *("condition", "replicate", "control", "measure", "effect_kind", "note"),
)
_NUMBER_TYPES = {
    "track_id": "int64",
    "cell_id": "Int64",
    "cluster": "Int64",
    "xmeans_cluster": "Int64",
    "motile": "boolean",
}

# The columns that tell a table's rows apart, and by which they are sorted.
KEYS = {
    layout.TRACKS: ["source", "track_id", "frame"],
    layout.RUNNING_AVERAGE: ["source", "track_id", "frame"],
    layout.CELLS: ["source", "track_id"],
    layout.FEATURES: ["source", "track_id"],
    layout.ORIENTATION: ["source", "track_id"],
    layout.CURVES: ["source", "track_id", "lag"],
    layout.CLASS_CURVES: ["cluster", "lag"],
    layout.SPECTRUM: ["frequency"],
    layout.REPLICATES: ["condition", "replicate"],
    layout.EFFECTS: ["measure", "condition"],
    layout.REPLICATE_CURVES: ["condition", "replicate", "lag"],
}


def texts_of(table: str) -> tuple[str, ...]:
    """The columns that hold text, in the table of this name."""
    return _TRACK_TEXTS if table == layout.TRACKS else _TEXTS


def types_of(table: str) -> dict[str, Any]:
    """The types that cannot be told from the values."""
    texts: dict[str, Any] = dict.fromkeys(texts_of(table), str)
    if table in layout.COMPARISON:  # a replicate's `motile` is a share, and no truth
        return texts
    return texts | ({"track_id": "int64"} if table == layout.TRACKS else _NUMBER_TYPES)
