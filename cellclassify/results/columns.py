"""What a reader must know of the tables' columns. Any that is not named here holds numbers or truths."""

from typing import Any

from cellclassify.results import layout

TEXT_COLUMNS = (
    "source",
    "length_unit",
    "label",
    "known_label",
    "status",
    "fit_status",
    "at_bound",
    "noise_at_bound",
    "failed_checks",
)
TYPES: dict[str, Any] = dict.fromkeys(TEXT_COLUMNS, str) | {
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
}
