"""From cells to one row for each replicate.

Cells of one replicate share its day, dish and light, so testing them as independent would find effects that
are not there (Lord et al., J. Cell Biol. 2020). Each replicate therefore gives one value for each measure:
the median of its motile cells, their mean for a rate of events, or a share of its cells.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from natsort import natsorted

from cellclassify import gle
from cellclassify.features.columns import IMMOTILE, MEASURES, NOISE_COLUMNS, OK, PARAMETERS, STUCK
from cellclassify.features.motility import possible_cells
from cellclassify.features.pieces import one_per_cell
from cellclassify.qc.phrases import is_share
from cellclassify.stats.design import CONDITION, GROUP, Design

KEY = ["source", "track_id"]
RESPONSE = "response"  # This measure is the speed after a stimulus divided by the speed before it.
GLE_PARAMETERS = (*PARAMETERS, "stiffness", *(NOISE_COLUMNS[name] for name in PARAMETERS))

_RATES = ("tumble_rate", "switch_rate")  # Most short tracks hold no event, so their median would be 0.
# A beat, a roll and the noise fit are compared only if more than this share of some condition's motile cells
# have them, because a rarer one is mostly found by chance. Set by hand.
_MIN_BEATING_SHARE = 0.2


def counted(tracks: pd.DataFrame) -> pd.DataFrame:
    """A row for each measured cell that has a condition. Pieces of a cell count once. Dirt is left out."""
    measured = possible_cells(tracks[(tracks[CONDITION] != "") & tracks["speed"].notna()]).copy()
    # Tracks of one table that lie in different replicates are never pieces of one cell.
    recording = measured.groupby(["source", *measured.columns.intersection(GROUP)]).ngroup()
    # A share counts each cell by the time for which it is in view. Results of earlier releases lack that.
    presence = measured.get("presence", pd.Series(1.0, measured.index))
    cell = measured["cell_id"].fillna(measured["track_id"])
    presence = presence.groupby([recording, cell]).transform("sum")
    longest = one_per_cell(measured[["track_id", "cell_id", "n_frames"]].assign(source=recording))
    return measured.assign(presence=presence).loc[longest.index]


def moving(cells: pd.DataFrame) -> pd.DataFrame:
    """The cells whose motion is compared. Dead cells and dirt would make a fast strain look slow."""
    return cells[cells["motile"].astype("boolean").fillna(True)]


def compared_values(cells: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell, and a column for everything that is compared.

    A value is missing where the cell does not count. For a share, it is 1 if the cell is of that kind.
    """
    movers = moving(cells)
    motion = movers[movers.columns.intersection([*MEASURES, *GLE_PARAMETERS])].astype(float)
    least = [_MIN_BEATING_SHARE * name.startswith(("beat", "roll", "noise")) for name in motion]
    motion = motion.loc[:, motion.notna().groupby(movers[CONDITION]).mean().max() > least]
    shares = {"motile": cells["motile"].dropna()}
    labels = cells["label"][cells["cluster"].dropna().sort_values(kind="stable").index]
    if labels.nunique() > 1:
        shares |= {f"share_{label}": labels == label for label in labels.unique()}
    is_measure = motion.columns.isin(MEASURES)
    parts = motion.loc[:, is_measure], pd.DataFrame(shares, dtype=float), motion.loc[:, ~is_measure]
    return cells[[]].join([*parts, cells.filter([RESPONSE])])


def replicate_table(
    tracks: pd.DataFrame,
    cells: pd.DataFrame,
    values: pd.DataFrame,
    design: Design,
    rates: Mapping[str, float],
) -> pd.DataFrame:
    """The table replicates.csv, indexed by condition, replicate and time. Possible confounders come last."""
    recordings = pd.DataFrame(design.assignments.values(), list(design.assignments))
    order = natsorted(sorted(set(design.assignments.values())), key=lambda one: one.replicate)
    order.sort(key=design.place_of)
    index = pd.MultiIndex.from_tuples(order, names=GROUP)

    by_recording = recordings.assign(fps=pd.Series(rates)).groupby(GROUP)
    by_track = tracks[GROUP].assign(left_out=~tracks["status"].isin([OK, IMMOTILE, STUCK])).groupby(GROUP)
    by_cell = cells[GROUP].join([values, cells[["position_noise", "n_frames"]].astype(float)]).groupby(GROUP)
    table = by_cell.median().reindex(index)
    for name in values.columns.intersection(_RATES):
        table[name] = by_cell[name].mean()
    if "persistence_time" in values:
        # Most short tracks miss a cell's rare turns, so their median would be far too long. The harmonic mean
        # averages the rates at which the cells lose their direction.
        table["persistence_time"] = by_cell["persistence_time"].agg(lambda times: 1 / (1 / times).mean())
    shares, keys = values[list(filter(is_share, values))], [cells[name] for name in GROUP]
    in_view = shares.notna().mul(cells["presence"], axis=0)
    table[shares.columns] = (shares * in_view).groupby(keys).sum() / in_view.groupby(keys).sum()
    table.insert(len(values.columns), "fps", by_recording["fps"].median())
    counts = {"n_recordings": by_recording, "n_tracks": by_track, "n_cells": by_cell}
    sizes = [groups.size().reindex(index, fill_value=0).rename(name) for name, groups in counts.items()]
    return pd.concat([*sizes, table], axis=1).assign(left_out=by_track["left_out"].mean())


def ratio_measures(values: pd.DataFrame, replicates: pd.DataFrame) -> list[str]:
    """The measures that are compared by their ratio: all that are positive and have no upper bound."""
    unbounded = [name for name in values if not (is_share(name) or name == "straightness")]
    return [name for name in unbounded if not (replicates[name] <= 0).any()]


def replicate_curves(curves: pd.DataFrame, cells: pd.DataFrame, replicates: pd.MultiIndex) -> pd.DataFrame:
    """Each replicate's mean MSD and VACF, and the kernel of that VACF.

    Fast cells leave the view first, so a mean over the remaining cells would be biased at long lags. The
    curves therefore end at the lag that half of the cells reach, and average only that half.
    """
    movers = moving(cells)[[*KEY, *GROUP]].merge(curves.groupby(KEY, as_index=False)["lag"].max())
    movers["place"] = replicates.get_indexer(pd.MultiIndex.from_frame(movers[GROUP]))
    movers["last"] = movers.groupby("place")["lag"].transform("quantile", 0.5, interpolation="lower")
    lasting = movers.loc[movers["lag"] >= movers["last"], [*KEY, "place", "last"]]
    rows = curves[[*KEY, "lag", "t", "msd", "vacf"]].merge(lasting)
    by_lag = rows[rows["lag"] <= rows["last"]].groupby(["place", "lag"])
    table = by_lag[["t", "msd", "vacf"]].mean().assign(kernel=np.nan, n_cells=by_lag["msd"].count())
    table = table.reset_index()
    for _, own in table[by_lag["vacf"].count().to_numpy() == table["n_cells"]].groupby("place"):
        # The kernel's recursion needs the same cells at every lag from 0 on.
        if len(own := own[own["lag"] == np.arange(len(own))]) > 1:
            table.loc[own.index[:-1], "kernel"] = gle.memory_kernel(own["vacf"], own["t"].iloc[1])
    return replicates[table.pop("place")].to_frame(index=False).join(table)


def time_names(table: pd.DataFrame, names: Sequence[str]) -> pd.Series:
    """Each row's time point as the record names it. The table has numbers if all the names are numbers."""
    times = table.get("time", pd.Series("", table.index))
    if not pd.api.types.is_numeric_dtype(times):
        return times
    return times.map({float(name): name for name in names if name}).fillna("")


def clearest_time(effects: pd.DataFrame, times: Sequence[str]) -> str:
    """The time point with the smallest p-value in effects.csv. It is empty if there are no `times`."""
    return str(next(iter(time_names(effects.sort_values("p_adjusted", kind="stable"), times)), ""))
