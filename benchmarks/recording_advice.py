"""What shorter, slower, noisier or smaller recordings cost.

    python benchmarks/recording_advice.py [TRIALS]

The cells are the 23 real synchros and 36 simulated wobblers. Each row changes one thing from the full
recording, and gives how often exactly two classes come out with every cell right, and how far the real cells'
measures and directly fitted parameters move (the median over cells and trials). It also counts the trials
in which a warning says that the film is too slow for the classes to use the beat.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from replay import DATA

import cellclassify
from cellclassify.simulate import WOBBLER, simulate_swimmers

FPS = 500
CASES = {
    **{f"{seconds} s": {"frames": int(seconds * FPS)} for seconds in (4, 2, 1, 0.5)},
    **{f"{FPS // step} fps": {"step": step} for step in (2, 4, 10)},
    **{f"{noise} um noise": {"noise": noise} for noise in (0.01, 0.03)},
}


def classify(
    paths: list[np.ndarray], seed: int, frames: int = 10**6, step: int = 1, noise: float = 0
) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    tables = []
    for track_id in [*rng.permutation(23), *range(23, len(paths))]:
        start = rng.integers(max(len(paths[track_id]) - frames, 1))
        path = paths[track_id][start : start + frames : step]
        x, y = (path + rng.normal(0, noise, path.shape)).T
        t = np.arange(len(x)) * step / FPS
        tables.append(pd.DataFrame({"track_id": track_id, "t [s]": t, "x [um]": x, "y [um]": y}))
    with warnings.catch_warnings(record=True, action="always") as caught:
        cells = cellclassify.classify(pd.concat(tables)).set_index("track_id")
    cells.attrs["is_warned"] = any(
        getattr(one.message, "code", "") == "classes_without_beat" for one in caught
    )
    return cells


def is_right(cells: pd.DataFrame) -> bool:
    pairs = set(zip(cells.index < 23, cells.cluster, strict=True))
    return cells.cluster.notna().all() and cells.cluster.nunique() == len(pairs) == 2


def main(trials: int) -> None:
    real = [np.loadtxt(DATA / f"synchros/S{cell}.txt", skiprows=1)[:, 1:3] for cell in range(1, 24)]
    samples = [
        real + [cell.positions for cell in simulate_swimmers(WOBBLER, 36, seed=500 + trial)]
        for trial in range(trials)
    ]
    parameters = ["speed", "beat_frequency", "a", "b", "tau", "omega", "B"]
    full = classify(real, 0)[parameters]
    for name, case in CASES.items():
        results = [classify(paths, trial, **case) for trial, paths in enumerate(samples)]
        changes = pd.concat((cells[parameters] / full - 1).abs() for cells in results).median()
        moved = "  ".join(f"{parameter} {change:4.0%}" for parameter, change in changes.items())
        right = sum(map(is_right, results))
        two = sum(cells.cluster.nunique() == 2 for cells in results)
        warned = sum(cells.attrs["is_warned"] for cells in results)
        print(
            f"{name:14} two classes {two}/{trials}  all right {right}/{trials}  warned {warned}  {moved}",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5)
