"""The data for the report's interactive table of cells, which the script assets/cells.js shows.

The report must stay small with thousands of cells. Numbers are therefore rounded, and each point of a cell's
curves is stored as a single byte.
"""

import base64
import math
from typing import Any

import numpy as np
import pandas as pd

from cellclassify.clustering.overview import LEADING_MEASURES
from cellclassify.colours import class_colour, state_colour
from cellclassify.features.columns import MEASURES, PARAMETERS
from cellclassify.qc.phrases import QUANTITIES
from cellclassify.recording import Floats
from cellclassify.report.run import Run
from cellclassify.report.tables import ORIENTATION
from cellclassify.stats.replicates import KEY

_MOST_VALUES = 8_000_000  # This limits the size of the report. Each value of a curve takes one byte.
_MOST_SEGMENTS = 200_000  # At most this many rows of segments.csv are included, divided equally among cells.
_CURVES_PER_CELL = 5  # These are the kernel and the VACF with their fits, and the MSD, which has fewer lags.
_MSD_LAGS_PER_DECADE = 15
_MISSING = 255  # This byte marks a missing value. The bytes 0 to 254 span the range of a cell's plot.

_HEADINGS = ORIENTATION | {
    "name": "file",
    "track_id": "track",
    "n_frames": "frames",
    "label": "class",
    "n_compared": "frames compared",
    "orientation_from": "orientation",
    "at_bound": "on a limit of the fit",
}
# A track's other values appear when its row is opened.
_DETAILS = (
    *(*MEASURES, "position_noise", *PARAMETERS, "r2"),
    *("stiffness", "vacf_frequency", "msd_exponent", "diffusivity", "sigma_loc"),
    *(f"noise_{name}" for name in (*PARAMETERS, "r2")),
    *("at_bound", "failed_checks"),
)


def pack_cells(run: Run) -> dict[str, Any]:
    """All that cells.js needs, as JSON values."""
    cells, in_table = run.listed, ["name", "track_id", "n_frames"]
    if run.analysis is None:
        in_table += ["n_compared", *ORIENTATION, "orientation_from"]
    else:
        cells = cells.assign(label=cells["label"].where(cells["cluster"].notna(), cells["status"]))
        in_table += ["label", "confidence", "known_label"] if run.classes[1:] else ["label", "known_label"]
        in_table += ["speed", *PARAMETERS, "r2"] if run.is_paper else LEADING_MEASURES
        in_table += ["size", "axis_error_deg"]
    return {
        "columns": [
            _pack_column(cells, name, _HEADINGS.get(name) or run.heading(name))
            | {"inTable": name in in_table}
            for name in dict.fromkeys([*in_table, *_DETAILS])
            if run.has(name)
        ],
        "colours": [class_colour(None if pd.isna(cluster) else cluster) for cluster in cells["cluster"]],
        "plots": _pack_plots(run) if run.has("B") else [],
        "states": _pack_states(run),
    }


def _pack_states(run: Run) -> dict[str, Any] | None:
    """If there are several states, their names, colours and each cell's segments as [state, start, end]."""
    if run.analysis is None or len(names := [state.name for state in run.analysis.states]) < 2:
        return None
    segments = run.listed[KEY].assign(row=np.arange(len(run.listed))).merge(run.results.segments)
    of_cells: list[list[list[float]]] = [[] for _ in range(len(run.listed))]
    earliest = segments.groupby("row").head(_MOST_SEGMENTS // max(len(run.listed), 1))
    for row, state, *times in earliest[["row", "state", "t_start", "t_end"]].to_numpy():
        of_cells[row].append([names.index(state), *(round(t, 4) for t in times)])
    return {"names": names, "colours": list(map(state_colour, range(len(names)))), "segments": of_cells}


def _pack_column(cells: pd.DataFrame, name: str, heading: str) -> dict[str, Any]:
    """One column's heading, values and any intervals."""
    packed = {"name": name, "heading": heading, "meaning": QUANTITIES.get(name, ("", ""))[1]}
    if not pd.api.types.is_numeric_dtype(cells[name]):
        return packed | {"kind": "text", "values": cells[name].fillna("").tolist()}
    if pd.api.types.is_integer_dtype(cells[name]):
        return packed | {"kind": "whole", "values": cells[name].tolist()}
    ends = {end: _rounded(cells[f"{name}_{end}"]) for end in ("low", "high") if f"{name}_{end}" in cells}
    return packed | {"kind": "number", "values": _rounded(cells[name]), **ends}


def _rounded(values: Any, digits: int = 4) -> list[float | None]:
    """Round to significant digits. NaN and infinity, which JSON cannot hold, become None."""
    return [
        float(f"{x:.{digits}g}") if math.isfinite(x) else None for x in np.asarray(values, float).tolist()
    ]


def _pack_plots(run: Run) -> list[dict[str, Any]]:
    """The three small plots of each cell."""
    curves = run.curves
    window = np.unique(curves.loc[curves["vacf"].notna(), "lag"])
    if len(window) < 2:
        return []
    # The MSD has logarithmic axes, so logarithmically spaced lags are enough to draw it.
    lags = np.unique(curves["lag"])[1:]
    is_spaced = np.diff(np.floor(_MSD_LAGS_PER_DECADE * np.log10(lags)), prepend=-1) > 0
    spaced = lags[is_spaced | (lags > window[-1])]
    window = window[: _MOST_VALUES // (_CURVES_PER_CELL * len(run.listed))]
    return [
        _pack_plot(run, "kernel", window[1:]),
        _pack_plot(run, "vacf", window),
        _pack_plot(run, "msd", spaced),
    ]


def _pack_plot(run: Run, name: str, lags: Floats) -> dict[str, Any]:
    """Pack one kind of curve for all cells. Each value becomes a byte, scaled to its cell's range."""
    assert run.analysis is not None and run.analysis.fps is not None
    curves, log = run.curves, name == "msd"
    series = {name: "measured"} | ({f"{name}_model": "fitted GLE"} if curves[f"{name}_model"].count() else {})
    rows = curves[curves["lag"].isin(lags)]
    values = np.full((len(run.listed), len(series), len(lags)), np.nan, np.float32)
    values[run.listed.index.get_indexer(rows["row"]), :, np.searchsorted(lags, rows["lag"])] = rows[
        list(series)
    ]
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.log10(values) if log else values
        known = np.isfinite(values)
        low = values.min(axis=(1, 2), where=known, initial=np.inf, keepdims=True)
        high = values.max(axis=(1, 2), where=known, initial=-np.inf, keepdims=True)
        levels = np.nan_to_num(np.round((values - low) / (high - low) * (_MISSING - 1)))
    return {
        "title": run.heading(name),
        "log": log,
        "t": (lags / run.analysis.fps).tolist(),
        "series": list(series.values()),
        "ranges": [_rounded(pair, 5) for pair in np.c_[low[:, 0], high[:, 0]]],
        "levels": base64.b64encode(np.where(known, levels, _MISSING).astype(np.uint8).tobytes()).decode(),
    }
