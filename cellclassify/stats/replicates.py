"""Reducing the cells to one row for each replicate.

Cells of one replicate share its day, dish and light, so testing them as if they were independent would find
effects that are not there (Lord et al., J. Cell Biol. 2020). Each replicate therefore gives one value for
each measure. That value is usually the median over its motile cells. For a rate of events, it is the mean
over those cells. For motility or a class, it is the fraction of the replicate's cells that are motile, or
that belong to the class.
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
# Measures of the beat, the roll and the noise fit are compared only if, in some condition, more than this
# share of the motile cells have them. If fewer cells have them, most of the values are chance findings. Set
# by hand.
_MIN_BEATING_SHARE = 0.2


def counted(tracks: pd.DataFrame) -> pd.DataFrame:
    """Keep one row for each cell that has a speed and a condition. Tracks of dirt are left out."""
    measured = possible_cells(tracks[(tracks[CONDITION] != "") & tracks["speed"].notna()]).copy()
    # Tracks from different replicates must not count as pieces of one cell, even if they share a file.
    recording = measured.groupby(["source", *measured.columns.intersection(GROUP)]).ngroup()
    # In a share, each cell is weighted by its time in view, which is its `presence`. Older results lack that
    # column.
    presence = measured.get("presence", pd.Series(1.0, measured.index))
    cell = measured["cell_id"].fillna(measured["track_id"])
    presence = presence.groupby([recording, cell]).transform("sum")
    longest = one_per_cell(measured[["track_id", "cell_id", "n_frames"]].assign(source=recording))
    return measured.assign(presence=presence).loc[longest.index]


def moving(cells: pd.DataFrame) -> pd.DataFrame:
    """The cells whose motion is compared. Dead cells and dirt would make a fast strain look slow."""
    return cells[cells["motile"].astype("boolean").fillna(True)]


def compared_values(cells: pd.DataFrame) -> pd.DataFrame:
    """Make a table with a row for each cell, and a column for each measure that is compared.

    The measures of motion are missing for immotile cells. For a share, such as that of motile cells, each
    cell has the value 1 if it belongs to the share and 0 if it does not.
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
    """Make the table replicates.csv, indexed by condition, replicate and time.

    `tracks` is all of cells.csv, `cells` and `values` come from `counted` and `compared_values`, and `rates`
    holds each recording's frame rate. The last columns are the possible confounders.
    """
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
    """Average the MSD and the velocity autocorrelation over each replicate, and compute the memory kernel.

    Fast cells leave the view first, so a mean over the remaining cells would be biased at long lags. To
    average the same cells at every lag, only the longer half of the tracks is used, and the curves end at the
    longest lag that all of those tracks have.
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
    """Return each row's time point as text, spelt as it is in `names`.

    This is needed because the files store the time points as numbers if all of them are numbers.
    """
    times = table.get("time", pd.Series("", table.index))
    if not pd.api.types.is_numeric_dtype(times):
        return times
    return times.map({float(name): name for name in names if name}).fillna("")


def clearest_time(effects: pd.DataFrame, times: Sequence[str]) -> str:
    """The time point with the smallest p-value in effects.csv. It is empty if there are no `times`."""
    return str(next(iter(time_names(effects.sort_values("p_adjusted", kind="stable"), times)), ""))
