"""From cells to one row for each replicate.

Cells of one replicate share its day, dish and light, so testing them as independent would find effects that
are not there (Lord et al., J. Cell Biol. 2020). Each replicate therefore gives one value for each measure:
the median of its motile cells, their mean for a rate of events, or a share of its cells.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from natsort import natsorted

from cellclassify.features.columns import IMMOTILE, MEASURES, NOISE_COLUMNS, OK, PARAMETERS, STUCK
from cellclassify.features.curves import average_curves
from cellclassify.features.motility import possible_cells
from cellclassify.features.pieces import one_per_cell
from cellclassify.stats.design import CONDITION, REPLICATE, Design
from cellclassify.stats.inference import find_outliers
from cellclassify.stats.thresholds import MIN_BEATING_SHARE

EffectKind: TypeAlias = Literal["ratio", "difference", "share"]

GROUP = [CONDITION, REPLICATE]
MOTILE, SHARE = "motile", "share_"
IS_OUTLIER = "speed_is_outlier"
GLE_PARAMETERS = (*PARAMETERS, "stiffness", *(NOISE_COLUMNS[name] for name in PARAMETERS))
CURVE_COLUMNS = [*GROUP, "lag", "t", "msd", "vacf", "kernel", "n_cells"]
_BOUNDED = ("straightness",)  # These lie between 0 and 1, so a ratio would mean little.
_RATES = ("tumble_rate", "switch_rate")  # Most short tracks hold no event, so the median would be 0.


@dataclass(frozen=True)
class Quantity:
    """A column of replicates.csv that is compared between conditions."""

    name: str
    kind: EffectKind
    of_cells: pd.Series  # It has the value of each cell that counts. For a share, the values are 0 or 1.


def counted(tracks: pd.DataFrame) -> pd.DataFrame:
    """A row for each measured cell that has a condition. Several tracks of one cell count once, and dirt
    does not count.
    """
    measured = possible_cells(tracks[(tracks[CONDITION] != "") & tracks["speed"].notna()])
    # Tracks of one table that lie in different replicates are never pieces of one cell.
    apart = measured.assign(source=measured.groupby(["source", *GROUP]).ngroup())
    # A share counts each cell by the time for which it is in view. Results of earlier releases lack that.
    presence = measured.get("presence", pd.Series(1.0, measured.index))
    presence = presence.groupby([apart["source"], apart["cell_id"].fillna(apart["track_id"])]).transform(
        "sum"
    )
    return measured.assign(presence=presence).loc[one_per_cell(apart).index]


def moving(cells: pd.DataFrame) -> pd.DataFrame:
    """The cells whose motion is compared. Dead cells and dirt would make a fast strain look slow."""
    return cells[cells[MOTILE].astype("boolean").fillna(True)]


def choose_quantities(cells: pd.DataFrame) -> list[Quantity]:
    """The measures, the motile share, the classes' shares and the GLE's parameters that these cells have."""
    movers = moving(cells)

    def medians(names: tuple[str, ...]) -> list[Quantity]:
        found = []
        for name in movers.columns.intersection(list(names)).tolist():
            least = MIN_BEATING_SHARE if name.startswith(("beat", "roll", "noise")) else 0
            if (movers[name].notna().groupby(movers[CONDITION]).mean() > least).any():
                is_ratio = (
                    name not in _BOUNDED and not movers.groupby(GROUP)[name].agg(_centre(name)).le(0).any()
                )
                found.append(Quantity(name, "ratio" if is_ratio else "difference", movers[name].dropna()))
        return found

    shares = [Quantity(MOTILE, "share", cells[MOTILE].dropna().astype(float))]
    classed = cells.dropna(subset="cluster").sort_values("cluster", kind="stable")["label"]
    if classed.nunique() > 1:
        shares += [Quantity(SHARE + one, "share", classed.eq(one).astype(float)) for one in classed.unique()]
    return [*medians(MEASURES), *shares, *medians(GLE_PARAMETERS)]


def _centre(measure: str) -> str:
    """How the cells of a replicate give one value of a measure."""
    return "mean" if measure in _RATES else "median"


def replicate_table(
    tracks: pd.DataFrame,
    cells: pd.DataFrame,
    quantities: list[Quantity],
    design: Design,
    rates: Mapping[str, float],
) -> pd.DataFrame:
    """The table replicates.csv, indexed by condition and replicate. The possible confounders come last."""
    pairs = [(one.condition, one.replicate) for one in design.assignments.values()]
    recordings = pd.DataFrame(pairs, list(design.assignments), GROUP)
    by_recording = recordings.assign(fps=pd.Series(rates)).groupby(GROUP)
    order = natsorted(sorted(set(pairs)), key=lambda pair: pair[1])
    order.sort(key=lambda pair: design.conditions.index(pair[0]))
    table = pd.DataFrame(index=pd.MultiIndex.from_tuples(order, names=GROUP))
    for name, groups in {
        "n_recordings": by_recording,
        "n_tracks": tracks.groupby(GROUP),
        "n_cells": cells.groupby(GROUP),
    }.items():
        table[name] = groups.size().reindex(table.index, fill_value=0)
    for one in quantities:
        values = one.of_cells.groupby([cells[CONDITION], cells[REPLICATE]])
        table[one.name] = (
            _share(one.of_cells, cells) if one.kind == "share" else values.agg(_centre(one.name))
        )
    table["fps"] = by_recording["fps"].median()
    table["position_noise"] = cells.groupby(GROUP)["position_noise"].median()
    table["n_frames"] = cells.astype({"n_frames": float}).groupby(GROUP)["n_frames"].median()
    is_left_out = ~tracks["status"].isin([OK, IMMOTILE, STUCK])
    table["left_out"] = is_left_out.groupby([tracks[CONDITION], tracks[REPLICATE]]).mean()
    speeds = table.get("speed", pd.Series(np.nan, table.index))
    table[IS_OUTLIER] = (
        np.log(speeds.where(speeds > 0)).groupby(CONDITION).transform(find_outliers).astype(bool)
    )
    return table


def _share(is_chosen: pd.Series, cells: pd.DataFrame) -> pd.Series:
    """For each replicate, the share of its cells in view at one moment that are chosen."""
    own = cells.loc[is_chosen.index]
    sums = own.assign(chosen=is_chosen * own["presence"]).groupby(GROUP)[["chosen", "presence"]].sum()
    return sums["chosen"] / sums["presence"]


def replicate_curves(curves: pd.DataFrame, cells: pd.DataFrame, replicates: pd.MultiIndex) -> pd.DataFrame:
    """Each replicate's mean MSD and VACF, and the kernel of that VACF, as they are taken for a class.

    Fast cells leave the view first, so a mean over the remaining cells would be biased at long lags. The
    curves therefore end at the lag that half of the cells reach, and average only that half.
    """
    key = ["source", "track_id"]
    movers = moving(cells).merge(curves.groupby(key, as_index=False)["lag"].max(), on=key)
    last = movers.groupby(GROUP)["lag"].transform("quantile", 0.5, interpolation="lower")
    places = replicates.get_indexer(pd.MultiIndex.from_frame(movers[GROUP]))
    lasting = movers[key].assign(cluster=places, label="", last=last)[movers["lag"] >= last]
    rows = curves.merge(lasting[[*key, "last"]], on=key).query("lag <= last")
    table = average_curves(rows, lasting)
    names = replicates.to_frame(index=False).iloc[table["cluster"].astype(int)].reset_index(drop=True)
    return table.join(names)[CURVE_COLUMNS]
