"""CPU time to cluster growing numbers of cells by the paper's features, beside X-means from each pair.

python benchmarks/classes_speed.py [CELLS ...]
"""

import sys
import time
from itertools import combinations

import numpy as np
import pandas as pd
from pyclustering.cluster.xmeans import splitting_type, xmeans

from cellclassify.clustering import classify_cells
from cellclassify.features import Analysis, AnalysisSummary
from cellclassify.features.columns import MEASURES
from cellclassify.settings import Settings


def draw(n_cells: int, mixed: bool) -> Analysis:
    """Parameters with skewed logarithms, of one population or of two."""
    rng = np.random.default_rng(n_cells)
    values = [120, 1.5e5, 0.25, 110, 90] * np.exp(rng.gamma(2, 0.7, (n_cells, 5)) * [0.4, 0.2, 0.4, 0.2, 0.7])
    values[: mixed * n_cells * 3 // 5] *= [0.3, 0.1, 1, 1, 1.5]
    features = pd.DataFrame(values, columns=["a", "b", "tau", "omega", "B"])
    cells = features.assign(
        source="cells", track_id=features.index, status="ok", poor_fit=False, size=rng.normal(10, 1, n_cells)
    )
    cells = cells.assign(
        fit_status="ok", presence=1.0, cell_id=None, **dict.fromkeys([*MEASURES, "step_speed"], np.nan)
    )
    a, b, tau, omega = values.T[:4, :, None]
    t = np.arange(100) / 500
    samples = 2 * a * 500 * (t == 0) + b * np.exp(-t / tau) * np.cos(omega * t)
    kernels = features[["B"]].join(pd.DataFrame(samples).add_prefix("kernel_"))
    return Analysis(
        cells,
        pd.DataFrame(),
        pd.DataFrame(),
        features,
        kernels,
        pd.DataFrame(),
        AnalysisSummary(500.0, "um", {}),
        (),
    )


def main() -> None:
    for n_cells in map(int, sys.argv[1:] or (59, 590, 10_000)):
        for mixed in (False, True):
            analysis, start = draw(n_cells, mixed), time.process_time()
            sizes = [kind.n_cells for kind in classify_cells(analysis, Settings()).summary.classes]
            print(
                f"{n_cells:6} cells, {1 + mixed} kind(s): {time.process_time() - start:5.1f} s, found {sizes}"
            )
    features, start = draw(59, True).features, time.process_time()
    points = (features / features.median()).to_numpy()
    for pair in combinations(points, 2):
        xmeans(
            points, pair, criterion=splitting_type.MINIMUM_NOISELESS_DESCRIPTION_LENGTH, random_state=1
        ).process()
    print(f"    59 cells, pyclustering's C++ core alone from every pair: {time.process_time() - start:.1f} s")


if __name__ == "__main__":
    main()
