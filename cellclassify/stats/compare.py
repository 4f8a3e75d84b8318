"""The whole comparison, from the tables of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from cellclassify.features.summary import AnalysisSummary
from cellclassify.qc import Finding
from cellclassify.stats import wording
from cellclassify.stats.confounds import faint_noise, find_confounds, note_unpaired
from cellclassify.stats.design import Design
from cellclassify.stats.effects import effect_table
from cellclassify.stats.replicates import (
    GROUP,
    choose_quantities,
    counted,
    moving,
    replicate_curves,
    replicate_table,
)
from cellclassify.stats.separation import separate
from cellclassify.stats.spread import divide_spread
from cellclassify.stats.summary import ConditionInfo, ConditionSummary

_KEY = ["source", "track_id"]
_SLOWEST_SWIMMING_FILM = 1.0  # fps; what is filmed more slowly crawls or drifts


@dataclass(frozen=True)
class ConditionTables:
    """What a comparison adds to a results folder."""

    replicates: pd.DataFrame
    effects: pd.DataFrame
    curves: pd.DataFrame
    summary: ConditionSummary
    warnings: list[Finding]


def with_conditions(table: pd.DataFrame, recordings: Sequence[str], design: Design | None) -> pd.DataFrame:
    """With the columns condition and replicate of each row's recording. They are empty where it has none."""
    given = design.assignments if design else {}
    rows = [given.get(recording, ("", "")) for recording in recordings]
    columns = pd.DataFrame(rows, table.index, GROUP, dtype=str)
    return pd.concat([table.drop(columns=GROUP, errors="ignore"), columns], axis=1)


def compare_conditions(
    tracks: pd.DataFrame,
    features: pd.DataFrame,
    curves: pd.DataFrame,
    design: Design,
    analysis: AnalysisSummary,
    rates: Mapping[str, float],
) -> ConditionTables:
    """From cells.csv `with_conditions`, and its companions. `rates` are each recording's fps."""
    cells, conditions = counted(tracks), design.conditions
    quantities = choose_quantities(cells)
    replicates = replicate_table(tracks, cells, quantities, design, rates)
    movers, fps = moving(cells), analysis.fps or 1.0
    noise = analysis.units["position_noise"], faint_noise(movers, fps)
    warnings, confounded = find_confounds(replicates, conditions, *noise)
    warnings += note_unpaired(replicates, conditions)
    effects = effect_table(cells, replicates, quantities, conditions, confounded)

    motion = movers[_KEY].merge(features, how="left", on=_KEY).set_axis(movers.index)
    separations = separate(movers, motion, conditions)
    spreads = divide_spread(cells, quantities, round((analysis.method["fit_window"] or 0) * fps))

    verb = "swim" if fps >= _SLOWEST_SWIMMING_FILM and not analysis.method["observable"] else "move"
    counts = {name: replicates.loc[name, "n_cells"] for name in conditions}
    summary = ConditionSummary(
        control=design.control,
        groups=tuple(ConditionInfo(name, int((n > 0).sum()), int(n.sum())) for name, n in counts.items()),
        noun=design.noun,
        headline=wording.headline(effects, design, verb),
        sentences=tuple(wording.sentence(effects, name, design, verb) for name in conditions[1:]),
        design=wording.design_sentence(effects, design),
        separations=tuple(separations),
        separation_sentences=tuple(wording.separation_sentence(one, design) for one in separations),
        spreads=tuple(spreads),
        spread_sentence=wording.spread_sentence(spreads, design.noun),
    )
    mean_curves = replicate_curves(curves, cells, replicates.index)
    return ConditionTables(replicates.reset_index(), effects, mean_curves, summary, warnings)
