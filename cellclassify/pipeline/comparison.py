"""The comparison of conditions, as columns and files of a results folder."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from cellclassify.pipeline.conditions import Parts, design_of, notes_by_recording
from cellclassify.results import layout
from cellclassify.results.csv_writer import write_frame
from cellclassify.results.record import RunRecord
from cellclassify.stats.compare import compare_conditions, with_conditions
from cellclassify.stats.design import Design


def label_cells(cells: pd.DataFrame, parts: Parts, design: Design | None) -> pd.DataFrame:
    """The table of cells with the condition and replicate of each."""
    keys = zip(cells["source"], cells["track_id"], strict=True)
    return with_conditions(cells, [parts.get(source, {}).get(one, source) for source, one in keys], design)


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
