"""Whether the probability that two tracks are one cell holds, on simulated swimmers that are hidden at times.

    python benchmarks/tracking_joins.py [--fields 60] [--seed N]

The fields vary in their number of cells, and in how fast and how straight those swim. Cells also leave and
enter, and the model is not told where the border is. Lengths are in cell sizes.
"""

import argparse

import numpy as np

from cellclassify import continuity
from cellclassify.continuity import Paths, find_joins

SIDE, N_FRAMES = 40, 300


def broken_tracks(
    rng: np.random.Generator, n_cells: int, step: float, turning: float
) -> tuple[Paths, np.ndarray]:
    """The pieces of the cells' tracks, and the cell of each. One that comes back into view is a new cell."""
    shape = n_cells, N_FRAMES
    heading = rng.uniform(0, 7, (n_cells, 1)) + rng.normal(0, turning, shape).cumsum(axis=1)
    way = (step * rng.uniform(0.5, 1.5, (n_cells, 1)) * np.exp(1j * heading)).cumsum(axis=1)
    x, y = ((part + rng.uniform(0, 1.2 * SIDE, (n_cells, 1))) % (1.2 * SIDE) for part in (way.real, way.imag))
    is_seen = (in_view := np.maximum(x, y) < SIDE).copy()
    for cell, frame in np.argwhere(rng.random(shape) < 0.01):
        is_seen[cell, frame : frame + int(20 ** rng.random())] = False
    visit, piece = (np.cumsum(np.diff(on * 1, prepend=0) > 0).reshape(shape) for on in (in_view, is_seen))
    _, first, lengths = np.unique(piece[is_seen], return_index=True, return_counts=True)
    position = (x + 1j * y + rng.normal(0, 0.03, (*shape, 2)) @ [1, 1j])[is_seen]
    return Paths(np.nonzero(is_seen)[1], position, lengths, np.ones(len(lengths))), visit[is_seen][first]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--fields", type=int, default=60)
    parser.add_argument("--seed", type=int, default=int(np.random.default_rng().integers(10**9)))
    arguments = parser.parse_args()
    rng, results, n_breaks = np.random.default_rng(arguments.seed), [], 0
    for _ in range(arguments.fields):
        n_cells, step, turning = np.exp(rng.uniform(np.log([3, 0.02, 0.03]), np.log([100, 1, 0.5])))
        paths, cell = broken_tracks(rng, int(n_cells), step, turning)
        joins = find_joins(paths, 0)
        results.append([joins.probability, cell[joins.earlier] == cell[joins.later]])
        n_breaks += len(cell) - len(set(cell))
    probability, is_right = np.concatenate(results, axis=1)
    print(f"{n_breaks} breaks, --seed {arguments.seed}")
    ceiling = 1.0
    for name, cut_off in vars(continuity).items():
        if name.startswith("SURE_ENOUGH"):
            above, band = probability > cut_off, (probability > cut_off) & (probability <= ceiling)
            print(
                f"Above {cut_off}, {is_right[above].mean():.1%} of the joins are right, and they mend "
                f"{is_right[above].sum() / n_breaks:.1%} of the breaks. Up to {ceiling}, the mean "
                f"probability is {probability[band].mean():.2f}, and {is_right[band].mean():.0%} are right."
            )
            ceiling = cut_off


if __name__ == "__main__":
    main()
