"""The files of a results folder, and what a reader must know of their columns.

CSV stores no types, so the columns that hold text or whole numbers are listed here. Any other column holds
numbers or booleans, which pandas recognises by itself.
"""

from collections.abc import Collection
from typing import Any

RECORD = "run.json"  # It is put in place last, so a folder without it is unfinished.
TRACKS = "tracks.csv"
ORIENTATION = "orientation.csv"
RUNNING_AVERAGE = "running_average.csv"
CELLS = "cells.csv"
FEATURES = "features.csv"
MODES = "modes.csv"
SEGMENTS = "segments.csv"
STATES = "states.csv"
CURVES = "curves.csv"
CLASS_CURVES = "class_curves.csv"
SPECTRUM = "spectrum.csv"
TIMECOURSE = "timecourse.csv"
DIRECTIONS = "directions.csv"
CASA = "casa.csv"
REPLICATES = "replicates.csv"
EFFECTS = "effects.csv"
REPLICATE_CURVES = "replicate_curves.csv"
REPORT = "report.html"
METHODS = "methods.txt"
EDITS = "edits.json"
PLACES = "places.json"  # It holds the new locations that the user has given for videos.
WORKSPACE = ".cellclassify"  # It holds the lock, the cached tracks, and files that are being written.

COMPARISON = (REPLICATES, EFFECTS, REPLICATE_CURVES)  # Only a run with conditions has these.
# A run writes these files only if its settings or edits call for them.
OPTIONAL = (*COMPARISON, CASA, EDITS)

# tracks.csv has only these columns of text. Its other columns may come from the user's tables and have any
# name, such as "label", but they always hold numbers.
_TRACK_TEXTS = ("source", "length_unit")
_LABELS = ("label", "known_label", "label_by_user", "automatic_label", "kind", "state")
_REMARKS = ("status", "fit_status", "at_bound", "noise_at_bound", "failed_checks", "note")
_OF_COMPARISON = ("condition", "replicate", "time", "part", "control", "measure", "effect_kind")
_NUMBER_TYPES = {
    "track_id": "int64",
    **dict.fromkeys(("cell_id", "cluster", "xmeans_cluster"), "Int64"),
    **dict.fromkeys(("motile", "progressive", "is_cell"), "boolean"),
}

# The columns that tell a table's rows apart, and by which they are sorted.
KEYS = {
    TRACKS: ["source", "track_id", "frame"],
    RUNNING_AVERAGE: ["source", "track_id", "frame"],
    CELLS: ["source", "track_id"],
    FEATURES: ["source", "track_id"],
    ORIENTATION: ["source", "track_id"],
    MODES: ["source", "track_id", "mode"],
    SEGMENTS: ["source", "track_id", "t_start"],
    STATES: ["state"],
    CURVES: ["source", "track_id", "lag"],
    CLASS_CURVES: ["cluster", "lag"],
    SPECTRUM: ["frequency"],
    TIMECOURSE: ["source", "t"],
    DIRECTIONS: ["source", "track_id"],
    CASA: ["source", "track_id"],
    REPLICATES: ["condition", "replicate"],
    EFFECTS: ["measure", "condition"],
    REPLICATE_CURVES: ["condition", "replicate", "lag"],
}
_OF_ORIENTATION = (RECORD, TRACKS, ORIENTATION, RUNNING_AVERAGE, REPORT)
FILES_OF_COMMAND = {
    "track": (RECORD, TRACKS),
    "orientation": _OF_ORIENTATION,
    "run": (*_OF_ORIENTATION, METHODS, *(name for name in KEYS if name not in (*_OF_ORIENTATION, *OPTIONAL))),
}


def key_of(table: str, columns: Collection[str]) -> list[str]:
    """Return the key columns of a table. They include "time" or "part" if the table has that column."""
    first, *rest = KEYS[table]
    further = "time" if table in COMPARISON else "part" if table == TIMECOURSE else None
    return [first, further, *rest] if further and further in columns else KEYS[table]


def texts_of(table: str) -> tuple[str, ...]:
    """The columns that hold text, in the table of this name."""
    return _TRACK_TEXTS if table == TRACKS else (*_TRACK_TEXTS, *_LABELS, *_REMARKS, *_OF_COMPARISON)


def types_of(table: str) -> dict[str, Any]:
    """Return the types of the columns whose type pandas cannot infer from the values."""
    texts: dict[str, Any] = dict.fromkeys(texts_of(table), str)
    if table in (*COMPARISON, TIMECOURSE):  # In these tables `motile` is a share, and not a boolean.
        return texts
    return texts | ({"track_id": "int64"} if table == TRACKS else _NUMBER_TYPES)
