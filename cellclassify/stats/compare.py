"""The whole comparison of conditions, from a run's tables to replicates.csv, effects.csv and their summary.

The comparison needs only the measures of the cells, and not their tracks. So finished results can be compared
under other conditions without analysing any cell again. Within this module every table has the column time.
In an experiment without time points that column is empty, and is left out of the files.
"""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd

from cellclassify.features.thresholds import TIME_LAPSE
from cellclassify.qc import comparison as wording
from cellclassify.results import layout
from cellclassify.results.csv_writer import write_frame
from cellclassify.results.record import ConditionInfo, ConditionSummary, RunRecord
from cellclassify.stats.assignment import Parts, design_of, notes_by_recording, recordings_of
from cellclassify.stats.behaviour import add_behaviour
from cellclassify.stats.design import CONDITION, GROUP, REPLICATE, TIME, Design, Membership
from cellclassify.stats.effects import COLUMNS, check_replicates, effect_rows, find_confounds
from cellclassify.stats.inference import ALPHA, adjust
from cellclassify.stats.replicates import (
    GLE_PARAMETERS,
    KEY,
    RESPONSE,
    compared_values,
    counted,
    moving,
    ratio_measures,
    replicate_curves,
    replicate_table,
)
from cellclassify.stats.single_cells import divide_spread, separate


def label_cells(cells: pd.DataFrame, parts: Parts, design: Design | None) -> pd.DataFrame:
    """Add the columns condition and replicate to the table of cells, and time if the design has time points.

    They are empty for a cell with no condition.
    """
    given, names = design.assignments if design else {}, GROUP if design and design.times else GROUP[:2]
    rows = [given.get(recording, Membership("")) for recording in recordings_of(cells, parts)]
    labels = pd.DataFrame(rows, cells.index, GROUP, dtype=str)
    return pd.concat([cells.drop(columns=GROUP, errors="ignore"), labels[names]], axis=1)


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
    """Write cells.csv with each cell's condition, and any tables that compare the conditions.

    Return the record with the comparison, and with each condition's preferred direction and response to a
    stimulus.
    """
    design, _ = design_of(record.inputs, record.settings.control)
    tracks = label_cells(cells, parts, design)
    tracks = tracks.assign(time=tracks.get(TIME, ""))
    tables = {layout.CELLS: tracks}
    record, responses = add_behaviour(record, design, parts, tracks, timecourse, directions)
    record = replace(record, conditions=None)
    if design and len(design.conditions) > 1:
        # Each cell gets its replicate's response to the stimulus, which is then compared like any measure.
        if responses:
            tracks = tracks.join(pd.Series(responses, name=RESPONSE), on=GROUP)
        record, compared = _compare(record, design, tracks, features, curves)
        tables |= compared
    for name, table in tables.items():
        # Times are written as numbers if possible. The writer would escape the text "-5", because a
        # spreadsheet could take it for a formula.
        with suppress(ValueError):
            table = table.assign(time=pd.to_numeric(table[TIME]))
        write_frame(folder / name, table if design and design.times else table.drop(columns=TIME))
    return record


def _compare(
    record: RunRecord, design: Design, tracks: pd.DataFrame, features: pd.DataFrame, curves: pd.DataFrame
) -> tuple[RunRecord, dict[str, pd.DataFrame]]:
    """Compare each condition with the control at each time. Return the record and each file's table."""
    analysis, cells = record.analysis, counted(tracks)
    assert analysis is not None
    rates = {name: one.calibration.fps or 0.0 for one in record.inputs for name in notes_by_recording(one)}
    fps, movers, values = analysis.fps or 1.0, moving(cells), compared_values(cells)
    replicates = replicate_table(tracks, cells, values, design, rates)
    ratios, step = ratio_measures(values, replicates), movers["step_speed"].median() / fps

    rows, warnings = [], []
    for time, then in replicates.reset_index([CONDITION, TIME]).groupby(TIME, sort=False):
        by_condition = dict(list(then.groupby(CONDITION, sort=False)))
        if design.control not in by_condition or len(by_condition) < 2:
            continue
        findings, confounded = find_confounds(by_condition, step, analysis.units["position_noise"])
        warnings += [wording.at_time(one, time) for one in (*findings, *check_replicates(by_condition))]
        is_then = cells[TIME] == time
        own = effect_rows(cells[is_then], values[is_then], by_condition, ratios, confounded)
        rows += [row | {TIME: time} for row in own]
    effects = pd.DataFrame(rows, columns=COLUMNS)
    # Most experiments ask about speed, so the correction for multiple tests gives it the most weight.
    is_speed = (effects["measure"] == "speed").to_numpy()
    effects["p_adjusted"] = adjust(effects["p_value"].to_numpy(float), is_speed)

    separations, spreads = [], []
    if not design.times:  # These two analyses pool the cells of a condition, which would mix its time points.
        motion = movers[KEY].merge(features, how="left", on=KEY).set_axis(movers.index)
        separations = separate(movers[[CONDITION, REPLICATE]], motion, design.conditions)
        window = round((analysis.method["fit_window"] or 0) * fps)
        spreads = divide_spread(cells, values[[name for name in ratios if name != RESPONSE]], window)

    verb = "swim" if 1 / fps < TIME_LAPSE and not analysis.method["observable"] else "move"
    counts = cells.groupby(CONDITION)[REPLICATE].agg(["nunique", "size"])
    counts = counts.reindex(design.conditions, fill_value=0)
    judged = effects.assign(
        is_significant=effects["p_adjusted"] < ALPHA, is_parameter=effects["measure"].isin(GLE_PARAMETERS)
    )
    summary = ConditionSummary(
        control=design.control,
        groups=tuple(ConditionInfo(name, int(n), int(size)) for name, n, size in counts.itertuples()),
        noun=design.noun,
        headline=wording.headline(judged, design, verb),
        sentences=tuple(wording.condition_sentences(judged, design, verb)),
        design=wording.design_sentence(judged, design),
        separations=tuple(separations),
        separation_sentences=tuple(wording.separation_sentence(one, design) for one in separations),
        spreads=tuple(spreads),
        spread_sentence=wording.spread_sentence(spreads, design.noun),
        times=design.times,
        is_tested=bool(effects["p_value"].count()),
    )
    return replace(record, conditions=summary, warnings=(*record.warnings, *warnings)), {
        layout.REPLICATES: replicates.reset_index(),
        layout.EFFECTS: effects,
        layout.REPLICATE_CURVES: replicate_curves(curves, cells, replicates.index),
    }
