"""How often the number of classes comes out the same when the data are a little different.

Each rerun leaves out a fifth of the cells, and moves the others about as far as trimming their tracks would.
No track is fitted again, and the reruns borrow the null samples that were already simulated, so they take
little time. Cells are drawn without replacement, because the test for a gap does not count copies.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from cellclassify.clustering.mixture import Ints
from cellclassify.clustering.splitting import Sample, find_groups
from cellclassify.clustering.thresholds import KEPT_CELLS, MIN_CELLS, TRIMMING_ERROR

_RERUNS, _RERUNS_IF_ALIKE = 12, 5  # The first few settle it if they all agree.


def measure_stability(sample: Sample, groups: Ints, merge: Callable[[Ints, Ints], Ints]) -> float:
    """The share of reruns that give as many classes as there are in `groups`.

    `merge` takes some rows of the sample and their groups, and joins those that are only states.
    """
    rng, n_cells, points = np.random.default_rng(0), len(groups), pd.DataFrame(sample.points)
    spread = np.sqrt(((points - points.groupby(groups).transform("mean")) ** 2).mean().to_numpy())
    sample, agree = replace(sample, is_rerun=True), list[bool]()
    while len(agree) < (_RERUNS_IF_ALIKE if all(agree) else _RERUNS):
        rows = np.sort(rng.permutation(n_cells)[: max(round(KEPT_CELLS * n_cells), MIN_CELLS)])
        moved = sample.points + TRIMMING_ERROR * spread * rng.standard_normal(points.shape)
        found, _ = find_groups(replace(sample, points=moved).take(rows))
        agree.append(merge(rows, found).max() == groups.max())
    return float(np.mean(agree))
