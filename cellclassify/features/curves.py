"""The tables of curves, for each track and for each class.

The curves are the mean squared displacement (MSD), the velocity autocorrelation function (VACF) and the
memory kernel. Each is given as it was measured, and as the fitted models predict it.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cellclassify import gle
from cellclassify.features.modes import TrackModel
from cellclassify.features.paper_fit import FittedTrack, msd_of_vacf
from cellclassify.recording import Floats

_MEASURED = ("msd", "vacf", "kernel")
_OF_PAPER = ("msd_fit", "vacf_fit", "kernel_fit", "vacf_noise_fit", "msd_noise_fit")
_OF_MODES = ("msd_model", "vacf_model", "kernel_model", "gle_kernel")
_AVERAGED_FITS = ("vacf_noise_fit", "msd_noise_fit", "vacf_model", "msd_model", "gle_kernel")
_FITTED_SHARE = 0.9  # A class gets a mean fit only if this share of its cells were fitted. Set by hand.


def model_curves(model: TrackModel, measured: FittedTrack, smoothing: int) -> dict[str, Floats]:
    """The curves of a track's fitted modes, at the lags of its measured curves.

    The curves whose names end in `_model` include the sampling, noise and smoothing of the track, so they can
    be drawn over the data. `gle_kernel` is the cell's own memory kernel, without noise and vibration.
    """
    if not len(lags := measured.lags):
        return {}
    n_lags, dt = len(measured.curves["vacf"]), model.dt
    vacf = model.fit.sampled_vacf(dt, int(lags[-1]), smoothing)
    own = gle.ModeModel(tuple(model.modes("persistent", "roll", "beat", "harmonic", "other")))
    return {
        "msd_model": msd_of_vacf(vacf, dt)[lags],
        "vacf_model": vacf[:n_lags],
        "kernel_model": gle.memory_kernel(vacf[:n_lags], dt),
        "gle_kernel": own.memory(dt * np.arange(n_lags - 1)),
    }


def curve_table(cells: pd.DataFrame, fits: Sequence[FittedTrack]) -> pd.DataFrame:
    """A row for each track and lag."""
    lengths = np.array([len(fit.lags) for fit in fits], dtype=int)
    table = {name: cells[name].array.repeat(lengths) for name in ("source", "track_id")}
    lags = np.concatenate([np.empty(0, int), *(fit.lags for fit in fits)])
    curves = {name: np.full(len(lags), np.nan) for name in (*_MEASURED, *_OF_PAPER, *_OF_MODES)}
    for fit, start in zip(fits, np.cumsum(lengths) - lengths, strict=True):
        for name, curve in fit.curves.items():
            curves[name][start : start + len(curve)] = curve
    times = lags * np.repeat([fit.dt for fit in fits], lengths)
    return pd.DataFrame({**table, "lag": lags, "t": times, **curves})


def average_curves(curves: pd.DataFrame, cells: pd.DataFrame) -> pd.DataFrame:
    """Each class's mean MSD and VACF, and the kernel of that mean VACF.

    `cells` gives each cell's `cluster` and `label`. Long lags may rest on fewer cells, which `n_cells`
    counts. The mean of a fitted curve is given only where nearly all cells of the class have that curve.
    """
    key = ["source", "track_id"]
    classed = cells.loc[cells["cluster"].notna(), [*key, "cluster", "label"]]
    tables = []
    for (cluster, label), rows in curves.merge(classed, on=key).groupby(["cluster", "label"], dropna=False):
        # If most tracks are long enough for the fit, the others are left out. The kernel would otherwise end
        # where the shortest track does.
        is_fitted = rows.groupby(key)["kernel_fit"].transform("count") > 0
        if is_fitted[rows["lag"] == 0].mean() > 0.5:
            rows = rows[is_fitted]
        by_lag = rows.groupby("lag")[["t", "msd", "vacf", *_AVERAGED_FITS]]
        mean, counts = by_lag.mean(), by_lag.count()
        is_rare = counts.lt(_FITTED_SHARE * counts["vacf"], axis=0) & mean.columns.isin(_AVERAGED_FITS)
        mean = mean.mask(is_rare).assign(n_cells=counts["msd"])
        # The kernel needs a VACF that averages the same cells at every lag. Otherwise, the jump where a cell
        # drops out would look like memory.
        vacf = mean["vacf"][(counts["vacf"] == counts["vacf"][0]).cummin()]
        if len(vacf) > 1:
            mean["kernel"] = pd.Series(gle.memory_kernel(vacf, mean["t"][1]))
            for fit in ("noise_fit", "model"):
                if (fitted := mean[f"vacf_{fit}"][vacf.index]).notna().all():
                    mean[f"kernel_{fit}"] = pd.Series(gle.memory_kernel(fitted, mean["t"][1]))
        tables.append(mean.reset_index().assign(cluster=int(cluster), label=label))
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    curve_names = *_MEASURED, "n_cells", *_AVERAGED_FITS, "kernel_noise_fit", "kernel_model"
    return table.reindex(columns=["cluster", "label", "lag", "t", *curve_names])
