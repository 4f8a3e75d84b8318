import numpy as np
import pandas as pd
import pytest

from cellclassify.features import Analysis, AnalysisSummary
from cellclassify.features.columns import MEASURES

PARAMETERS = ["a", "b", "tau", "omega", "B"]
KINDS = {
    "slow": [130, 1.5e5, 0.25, 110, 60],
    "fast": [30, 1.5e4, 0.25, 110, 200],
    "fastest": [130, 1.5e5, 0.25, 110, 5000],
}


@pytest.fixture(scope="session")
def draw():
    """`draw(slow=20, fast=8)` gives lognormal parameters, indexed by the true kind."""

    def draw(seed=0, **counts):
        rng = np.random.default_rng(seed)
        kinds = [kind for kind, count in counts.items() for _ in range(count)]
        spread = rng.lognormal(0, [0.3, 0.2, 0.5, 0.2, 0.4], (len(kinds), 5))
        return pd.DataFrame(np.reshape([KINDS[kind] for kind in kinds], (-1, 5)) * spread, kinds, PARAMETERS)

    return draw


@pytest.fixture(scope="session")
def as_analysis():
    """An analysis with the paper's features, a recording for each cell, and their index as `truth`."""

    def as_analysis(table, fps=500.0, length_unit="um", smoothing=1, **columns):
        features = table.reset_index(drop=True)
        sources = [f"/data/cell {number}.csv" for number in features.index]
        cells = features.assign(source=sources, track_id=0, status="ok", size=np.nan, truth=table.index)
        cells = cells.assign(
            fit_status="ok", presence=1.0, cell_id=None, **dict.fromkeys([*MEASURES, "step_speed"], np.nan)
        )
        method = {"smoothing": smoothing, "tau_bounds": [25 / fps, 1500 / fps]}
        summary = AnalysisSummary(fps, length_unit, method, tuple(features.columns))
        cells, nothing = cells.assign(**{"poor_fit": False} | columns), pd.DataFrame()
        kernels = features[["B"]]
        if "tau" in features:
            a, b, tau, omega = (features[[name]].to_numpy() for name in PARAMETERS[:4])
            t = np.arange(100) / fps
            samples = 2 * a * fps * (t == 0) + b * np.exp(-t / tau) * np.cos(omega * t)
            kernels = kernels.join(pd.DataFrame(samples).add_prefix("kernel_"))
        return Analysis(cells, nothing, nothing, features, kernels, nothing, summary, ())

    return as_analysis


@pytest.fixture(scope="session")
def synchros(shared):
    return pd.read_csv(shared / "data/reference/synchros-direct-fit.csv", index_col="cell")[PARAMETERS]
