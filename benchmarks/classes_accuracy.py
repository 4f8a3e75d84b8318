"""How often the classes are right, over many seeds, beside the published X-means.

    python benchmarks/classes_accuracy.py [--trials 40] [--seed 100] [--only WORD] [--data ../shared/data]

Every trial draws new cells from a pool of simulated tracks that went through the whole analysis. With --data,
the paper's 23 real synchros take part too. Trials share cells, so a larger --pool is the stricter test.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from zlib import crc32

import numpy as np
import pandas as pd
from classes_tracks import one_each, some_rows

from cellclassify.clustering import classify_cells
from cellclassify.clustering.known_labels import agreement
from cellclassify.features import Analysis, analyse_cells
from cellclassify.features.summary import TimeScales
from cellclassify.io.tables import read_table
from cellclassify.recording import Floats
from cellclassify.settings import Settings
from cellclassify.simulate import SYNCHRO, WOBBLER, Population, simulate_gle, simulate_swimmers

Draw = Callable[[np.random.Generator], Floats]  # one cell's positions
SCALES = TimeScales(0.05, 0.0175, 40.0)  # about what a run of these kinds chooses; pools must share them
TYPICAL = np.array([120, 1.5e5, 0.25, 110, 90])  # a, b, tau, omega, B
SPREAD = np.array([0.3, 0.2, 0.4, 0.15, 0.5])


def mechanical(kind: Population, n_frames: int = 3000) -> Draw:
    return lambda rng: (
        simulate_swimmers(kind, 1, n_frames=n_frames, seed=int(rng.integers(2**31)))[0].positions
    )


def exact(factors: Callable[[np.random.Generator], Floats], n_frames: int = 3000) -> Draw:
    def draw(rng: np.random.Generator) -> Floats:
        a, b, tau, omega, B = TYPICAL * factors(rng)
        return simulate_gle(a=a, b=b, tau=tau, omega=omega, B=B, n_frames=n_frames, noise=0.009, seed=rng)

    return draw


def lognormal(*factors: float) -> Draw:
    return exact(lambda rng: rng.lognormal(0, SPREAD) * factors)


KINDS = {
    "synchro": mechanical(SYNCHRO),
    "wobbler": mechanical(WOBBLER),
    "1 s synchro": mechanical(SYNCHRO, 500),
    "1 s wobbler": mechanical(WOBBLER, 500),
    "GLE": lognormal(1, 1, 1, 1, 1),
    "GLE low": lognormal(0.25, 0.2, 0.6, 1, 2),
    "GLE fast": lognormal(1, 1, 1, 1, 25),
    "GLE on bounds": lognormal(0.5, 0.01, 0.4, 1, 2),
    "GLE uniform": exact(lambda rng: 1 + 1.5 * SPREAD * rng.uniform(-1, 1, 5)),
    "GLE skewed": exact(lambda rng: np.exp(SPREAD * (rng.exponential(1.3, 5) - 1.3).clip(max=5))),
    "GLE heavy": exact(lambda rng: np.exp(0.8 * SPREAD * rng.standard_t(3, 5).clip(-8, 8))),
}
SINGLE = [
    "synchro",
    "wobbler",
    "1 s wobbler",
    "GLE",
    "GLE on bounds",
    "GLE uniform",
    "GLE skewed",
    "GLE heavy",
]
SAMPLES = [
    *({kind: size} for kind in SINGLE for size in (23, 59)),
    {"real": 23, "wobbler": 36},
    {"real": 23, "GLE low": 36},
    {"synchro": 23, "wobbler": 36},
    {"1 s synchro": 23, "1 s wobbler": 36},
    {"synchro": 50, "wobbler": 8},
    {"synchro": 12, "wobbler": 12},
    {"synchro": 8, "wobbler": 8},
    {"GLE": 8, "GLE low": 8},
    {"GLE": 20, "GLE low": 20, "GLE fast": 20},
]


def trial(parts: list[tuple[Analysis, int]], rng: np.random.Generator) -> dict[str, float]:
    drawn = [
        some_rows(pool, rng.choice(pool.features.dropna().index, size, replace=False)) for pool, size in parts
    ]
    tables = {
        name: pd.concat([getattr(part, name) for part in drawn], ignore_index=True)
        for name in ("cells", "motion", "features", "kernels")
    }
    tables["cells"]["source"] = tables["cells"].index.astype(str)
    result = classify_cells(replace(drawn[0], **tables), Settings())
    found = result.cells
    truth = pd.Series(np.repeat(range(len(parts)), [size for _, size in parts]))
    right = (agreement(found["cluster"], truth) or 0) * found["cluster"].notna().mean()
    return {
        "right count": found["cluster"].nunique() == len(parts),
        "all right": right == 1,
        "cells right": right,
        "uncertain": any(warning.code == "classes_from_fit" for warning in result.warnings),
        "X-means all right": agreement(found["xmeans_cluster"], truth) == 1,
        "B alone": agreement(found["B_cluster"], truth) or 0,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--pool", type=int, default=300)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--model", default="oscillating")
    parser.add_argument("--features", default="motion")
    parser.add_argument("--only", default="", help="only the samples whose name holds this")
    parser.add_argument("--data", type=Path, help="a folder that holds synchros/")
    options = parser.parse_args()
    settings = Settings(model=options.model, features=options.features)

    @cache
    def pool(kind: str) -> Analysis:
        if kind == "real":
            files = sorted((options.data / "synchros").glob("*.txt"))
            return analyse_cells(
                [one for file in files for one in read_table(file, settings)], settings, scales=SCALES
            )
        rng = np.random.default_rng([options.seed, crc32(kind.encode())])
        return analyse_cells(
            one_each([KINDS[kind](rng) for _ in range(options.pool)]), settings, scales=SCALES
        )

    for sample in SAMPLES:
        name = " + ".join(f"{size} {kind}" for kind, size in sample.items())
        if options.only in name and (options.data or "real" not in sample):
            rng = np.random.default_rng(options.seed)
            parts = [(pool(kind), size) for kind, size in sample.items()]
            means = pd.DataFrame([trial(parts, rng) for _ in range(options.trials)]).mean()
            print(f"{name:38}", "  ".join(f"{key} {value:6.1%}" for key, value in means.items()), flush=True)


if __name__ == "__main__":
    main()
