"""The whole comparison, from the tables of a run to replicates.csv, effects.csv and their summary.

It needs only the tables of cells, and no tracks. That is why other conditions can be compared in finished
results without analysing any cell again.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from cellclassify.features.summary import AnalysisSummary
from cellclassify.qc import Finding
from cellclassify.qc import comparison as wording
from cellclassify.results import layout
from cellclassify.results.csv_writer import write_frame
from cellclassify.results.record import ConditionInfo, ConditionSummary, RunRecord
from cellclassify.stats.assignment import Parts, design_of, notes_by_recording
from cellclassify.stats.behaviour import add_behaviour
from cellclassify.stats.confounds import faint_noise, find_confounds, find_unused_replicates
from cellclassify.stats.design import CONDITION, REPLICATE, TIME, Design, Membership
from cellclassify.stats.effects import effect_table, with_adjusted_p
from cellclassify.stats.replicates import (
    GLE_PARAMETERS,
    GROUP,
    Quantity,
    choose_quantities,
    counted,
    moving,
    replicate_curves,
    replicate_table,
)
from cellclassify.stats.separation import separate
from cellclassify.stats.spread import divide_spread
from cellclassify.stats.thresholds import ALPHA, MIN_REPLICATES, MIN_SWIMMING_FPS

RESPONSE = "response"  # This is the measure for the speed after a stimulus over that before.
_KEY = ["source", "track_id"]


@dataclass(frozen=True)
class ConditionTables:
    """What a comparison adds to a results folder."""

    replicates: pd.DataFrame
    effects: pd.DataFrame
    curves: pd.DataFrame
    summary: ConditionSummary
    warnings: list[Finding]


def label_cells(cells: pd.DataFrame, parts: Parts, design: Design | None) -> pd.DataFrame:
    """Add the columns condition and replicate to the table of cells, and time if the design has time points.

    They are empty for a cell with no condition.
    """
    given, names = design.assignments if design else {}, list(Membership._fields)
    keys = zip(cells["source"], cells["track_id"], strict=True)
    rows = [
        given.get(parts.get(source, {}).get(track_id, source), Membership("")) for source, track_id in keys
    ]
    columns = pd.DataFrame(rows, cells.index, names, dtype=str)[names if design and design.times else GROUP]
    return pd.concat([cells.drop(columns=names, errors="ignore"), columns], axis=1)


def write_comparison(
    folder: Path,
    record: RunRecord,
    parts: Parts,
    cells: pd.DataFrame,
    features: pd.DataFrame,
    curves: pd.DataFrame,
    timecourse: pd.DataFrame,
    directions: pd.DataFrame,
) -> RunRecord:
    """Write cells.csv with the inputs' conditions and, if there are two, the tables that compare them.

    The record also gets each condition's direction and its response to a stimulus.
    """
    design, _ = design_of(record.inputs, record.settings.control)
    cells = label_cells(cells, parts, design)
    write_frame(folder / layout.CELLS, _with_numeric_times(cells))
    record, responses = add_behaviour(record, design, parts, cells, timecourse, directions)
    if design is None or len(design.conditions) < 2:
        return replace(record, conditions=None)
    assert record.analysis is not None
    rates = {
        name: entry.calibration.fps or 0.0 for entry in record.inputs for name in notes_by_recording(entry)
    }
    if (
        responses
    ):  # Each cell stands for the response of its replicate, which is then compared like a measure.
        labels = cells[GROUP].assign(time=cells.get(TIME, "")).itertuples(index=False)
        cells = cells.assign(**{RESPONSE: [responses.get(Membership(*one), np.nan) for one in labels]})
    tables = compare_conditions(cells, features, curves, design, record.analysis, rates)
    write_frame(folder / layout.REPLICATES, _with_numeric_times(tables.replicates))
    write_frame(folder / layout.EFFECTS, _with_numeric_times(tables.effects))
    write_frame(folder / layout.REPLICATE_CURVES, _with_numeric_times(tables.curves))
    return replace(record, conditions=tables.summary, warnings=(*record.warnings, *tables.warnings))


def compare_conditions(
    tracks: pd.DataFrame,
    features: pd.DataFrame,
    curves: pd.DataFrame,
    design: Design,
    analysis: AnalysisSummary,
    rates: Mapping[str, float],
) -> ConditionTables:
    """Compare each condition with the control, at each time point if there are several.

    `tracks` is cells.csv with the columns of `label_cells`, and `rates` gives each recording's frame rate.
    """
    cells, conditions, fps = counted(tracks), design.conditions, analysis.fps or 1.0
    movers, quantities = moving(cells), choose_quantities(cells)
    responses = [Quantity(RESPONSE, "ratio", cells[RESPONSE].dropna())] if RESPONSE in cells else []
    noise = analysis.units["position_noise"], faint_noise(movers, fps)
    points = {
        time: _compare_at(time, tracks, cells, [*quantities, *responses], curves, design, rates, noise)
        for time in design.times or ("",)
    }
    replicates, effects, mean_curves = (
        _join_times({time: point[place] for time, point in points.items()}) for place in range(3)
    )
    effects = with_adjusted_p(effects)

    # These two pool the cells of a condition, which would mix up its time points.
    separations, spreads = [], []
    if not design.times:
        motion = movers[_KEY].merge(features, how="left", on=_KEY).set_axis(movers.index)
        separations = separate(movers, motion, conditions)
        spreads = divide_spread(cells, quantities, round((analysis.method["fit_window"] or 0) * fps))

    verb = "swim" if fps >= MIN_SWIMMING_FPS and not analysis.method["observable"] else "move"
    counts = (
        replicates[replicates["n_cells"] > 0].groupby(CONDITION).agg({REPLICATE: "nunique", "n_cells": "sum"})
    )
    counts = counts.reindex(conditions, fill_value=0)
    judged = effects.assign(
        is_significant=effects["p_adjusted"] < ALPHA,
        is_parameter=effects["measure"].isin(GLE_PARAMETERS),
        replicates_needed=MIN_REPLICATES,
    )
    summary = ConditionSummary(
        control=design.control,
        groups=tuple(ConditionInfo(name, *map(int, counts.loc[name])) for name in conditions),
        noun=design.noun,
        headline=wording.headline(judged, design, verb),
        sentences=tuple(wording.condition_sentences(judged, design, verb)),
        design=wording.design_sentence(judged, design),
        separations=tuple(separations),
        separation_sentences=tuple(wording.separation_sentence(one, design) for one in separations),
        spreads=tuple(spreads),
        spread_sentence=wording.spread_sentence(spreads, design.noun),
        times=design.times,
    )
    warnings = [warning for point in points.values() for warning in point[3]]
    return ConditionTables(replicates, effects, mean_curves, summary, warnings)


def _compare_at(
    time: str,
    tracks: pd.DataFrame,
    cells: pd.DataFrame,
    quantities: list[Quantity],
    curves: pd.DataFrame,
    design: Design,
    rates: Mapping[str, float],
    noise: tuple[str, float],
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, list[Finding]]:
    """The replicates, effects, curves and warnings of one time point, or of all cells if `time` is empty."""
    control, present = design.control, design.at(time)
    if time:
        tracks, cells = tracks[tracks[TIME] == time], cells[cells[TIME] == time]
        quantities = [
            replace(one, of_cells=one.of_cells[one.of_cells.index.isin(cells.index)]) for one in quantities
        ]
    replicates = replicate_table(tracks, cells, quantities, present, rates)
    conditions = present.conditions if control in present.conditions else (control,)
    warnings, confounded = find_confounds(replicates, conditions, *noise)
    warnings += find_unused_replicates(replicates, conditions) if conditions[1:] else []
    return (
        replicates.reset_index(),
        effect_table(cells, replicates, quantities, conditions, confounded),
        replicate_curves(curves, cells, replicates.index),
        [wording.at_time(warning, time) for warning in warnings],
    )


def _join_times(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The tables of all time points as one, with the column time after the first two."""
    if "" in tables:
        return tables[""]
    timed = [table.assign(**{TIME: time}) for time, table in tables.items()]
    joined = pd.concat([table for table in timed if len(table)] or timed, ignore_index=True)
    joined.insert(2, TIME, joined.pop(TIME))
    return joined


def _with_numeric_times(table: pd.DataFrame) -> pd.DataFrame:
    """Write time points as numbers if they all are, since a text such as -5 would be escaped."""
    with suppress(KeyError, ValueError):
        return table.assign(**{TIME: pd.to_numeric(table[TIME])})
    return table
