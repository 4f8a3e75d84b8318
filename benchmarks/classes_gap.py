"""How often the test for a gap splits one population, and how far apart two must be for it to part them.

    python benchmarks/classes_gap.py [--trials 200] [--seed 1]

The cells are points, drawn afresh for every trial with a random covariance. They have as many coordinates as
a run with that many cells would compare.
"""

import argparse

import numpy as np
import pandas as pd

from cellclassify.clustering.splitting import Sample, find_groups, most_coordinates
from cellclassify.recording import Floats

SHAPES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "flat": lambda rng, size: rng.uniform(0, np.sqrt(12), size),
    "triangular": lambda rng, size: rng.triangular(0, 0, np.sqrt(18), size),
    "exponential": lambda rng, size: rng.exponential(size=size),
    "lognormal": lambda rng, size: rng.lognormal(0, 0.7, size),
    "heavy-tailed": lambda rng, size: rng.standard_t(3, size) / np.sqrt(3),
}
SIZES = (8, 12, 20, 40, 80, 200, 500)  # Fewer than eight cells are never split.


def population(shape: str, n_cells: int, rng: np.random.Generator) -> Floats:
    """Independent factors of this shape, which are the coordinates themselves or a mixture of them."""
    width = min(most_coordinates(n_cells), 12)
    points = SHAPES[shape](rng, (n_cells, width)) * rng.lognormal(np.log(0.3), 0.5, width)
    return points @ np.linalg.qr(rng.normal(size=(width, width)))[0] if rng.random() < 0.5 else points


def two_populations(n_cells: int, distance: float, rng: np.random.Generator) -> Floats:
    """Two normal populations of equal size, this many standard deviations apart in a random direction."""
    points = rng.normal(0, 0.25, (n_cells, min(most_coordinates(n_cells), 12)))
    direction = rng.normal(size=points.shape[1])
    points[: n_cells // 2] += 0.25 * distance * direction / np.linalg.norm(direction)
    return points


def count_classes(points: Floats) -> int:
    return int(find_groups(Sample(points))[0].max()) + 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rng, trials = np.random.default_rng(options.seed), range(options.trials)
    split = {
        shape: {n: sum(count_classes(population(shape, n, rng)) > 1 for _ in trials) for n in SIZES}
        for shape in SHAPES
    }
    print(f"Single populations that were split, of {options.trials}:\n{pd.DataFrame(split)}", flush=True)
    parted = {
        distance: {
            n: sum(count_classes(two_populations(n, distance, rng)) == 2 for _ in range(10)) for n in SIZES
        }
        for distance in (4, 5, 6, 8, 12)
    }
    print(f"Pairs that were parted, of 10, by their distance:\n{pd.DataFrame(parted)}")


if __name__ == "__main__":
    main()
