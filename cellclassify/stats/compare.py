"""The whole comparison, from the tables of a run to replicates.csv, effects.csv and their summary.

It needs only cells.csv, features.csv and curves.csv, and no tracks. That is why other conditions can be
compared in finished results without analysing any cell again.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from cellclassify.features.summary import AnalysisSummary
from cellclassify.qc import Finding
from cellclassify.qc import comparison as wording
from cellclassify.results import layout
from cellclassify.results.csv_writer import write_frame
from cellclassify.results.record import ConditionInfo, ConditionSummary, RunRecord
from cellclassify.stats.assignment import Parts, design_of, notes_by_recording
from cellclassify.stats.confounds import faint_noise, find_confounds, find_unused_replicates
from cellclassify.stats.design import Design
from cellclassify.stats.effects import effect_table
from cellclassify.stats.replicates import (
    GLE_PARAMETERS,
    GROUP,
    choose_quantities,
    counted,
    moving,
    replicate_curves,
    replicate_table,
)
from cellclassify.stats.separation import separate
from cellclassify.stats.spread import divide_spread
from cellclassify.stats.thresholds import ALPHA, MIN_REPLICATES, MIN_SWIMMING_FPS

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
    """Add the columns condition and replicate to the table of cells. They are empty for a cell with none."""
    given = design.assignments if design else {}
    keys = zip(cells["source"], cells["track_id"], strict=True)
    rows = [given.get(parts.get(source, {}).get(track_id, source), ("", ""))[:2] for source, track_id in keys]
    columns = pd.DataFrame(rows, cells.index, GROUP, dtype=str)
    return pd.concat([cells.drop(columns=GROUP, errors="ignore"), columns], axis=1)


def write_comparison(
    folder: Path,
    record: RunRecord,
    parts: Parts,
    cells: pd.DataFrame,
    features: pd.DataFrame,
    curves: pd.DataFrame,
) -> RunRecord:
    """Write cells.csv with the inputs' conditions and, if there are two, the tables that compare them."""
    design, _ = design_of(record.inputs, record.settings.control)
    cells = label_cells(cells, parts, design)
    write_frame(folder / layout.CELLS, cells)
    if design is None or len(design.conditions) < 2:
        return replace(record, conditions=None)
    assert record.analysis is not None
    rates = {
        name: entry.calibration.fps or 0.0 for entry in record.inputs for name in notes_by_recording(entry)
    }
    tables = compare_conditions(cells, features, curves, design, record.analysis, rates)
    write_frame(folder / layout.REPLICATES, tables.replicates)
    write_frame(folder / layout.EFFECTS, tables.effects)
    write_frame(folder / layout.REPLICATE_CURVES, tables.curves)
    return replace(record, conditions=tables.summary, warnings=(*record.warnings, *tables.warnings))


def compare_conditions(
    tracks: pd.DataFrame,
    features: pd.DataFrame,
    curves: pd.DataFrame,
    design: Design,
    analysis: AnalysisSummary,
    rates: Mapping[str, float],
) -> ConditionTables:
    """Compare each condition with the control.

    `tracks` is cells.csv with the columns of `label_cells`, and `rates` gives each recording's frame rate.
    """
    cells, conditions = counted(tracks), design.conditions
    quantities = choose_quantities(cells)
    replicates = replicate_table(tracks, cells, quantities, design, rates)
    movers, fps = moving(cells), analysis.fps or 1.0
    noise = analysis.units["position_noise"], faint_noise(movers, fps)
    warnings, confounded = find_confounds(replicates, conditions, *noise)
    warnings += find_unused_replicates(replicates, conditions)
    effects = effect_table(cells, replicates, quantities, conditions, confounded)

    motion = movers[_KEY].merge(features, how="left", on=_KEY).set_axis(movers.index)
    separations = separate(movers, motion, conditions)
    spreads = divide_spread(cells, quantities, round((analysis.method["fit_window"] or 0) * fps))

    verb = "swim" if fps >= MIN_SWIMMING_FPS and not analysis.method["observable"] else "move"
    counts = {name: replicates.loc[name, "n_cells"] for name in conditions}
    judged = effects.assign(
        is_significant=effects["p_adjusted"] < ALPHA,
        is_parameter=effects["measure"].isin(GLE_PARAMETERS),
        replicates_needed=MIN_REPLICATES,
    )
    summary = ConditionSummary(
        control=design.control,
        groups=tuple(ConditionInfo(name, int((n > 0).sum()), int(n.sum())) for name, n in counts.items()),
        noun=design.noun,
        headline=wording.headline(judged, design, verb),
        sentences=tuple(wording.condition_sentence(judged, name, design, verb) for name in conditions[1:]),
        design=wording.design_sentence(judged, design),
        separations=tuple(separations),
        separation_sentences=tuple(wording.separation_sentence(one, design) for one in separations),
        spreads=tuple(spreads),
        spread_sentence=wording.spread_sentence(spreads, design.noun),
    )
    mean_curves = replicate_curves(curves, cells, replicates.index)
    return ConditionTables(replicates.reset_index(), effects, mean_curves, summary, warnings)
