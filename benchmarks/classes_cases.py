"""Small random experiments with known truth, on which ablation.py tries the thresholds of clustering.

The function takes a seed, and scores what the analysis makes of that experiment. Higher is better.
"""

import numpy as np
import pandas as pd
from classes_gap import SHAPES, population, two_populations

from cellclassify.clustering.known_labels import agreement
from cellclassify.clustering.splitting import Sample, assign_classes, find_groups


def clustering(seed: int) -> dict[str, float]:
    """One population or two, as points. A few cells may lie far from all others."""
    rng = np.random.default_rng(seed)
    n_cells, has_two = int(10 * 12 ** rng.random()), rng.random() < 0.6
    shape, distance = rng.choice(list(SHAPES)), rng.uniform(5, 10)
    points = two_populations(n_cells, distance, rng) if has_two else population(shape, n_cells, rng)
    truth = has_two & (np.arange(n_cells) < n_cells // 2)
    is_stray = rng.random(n_cells) < 0.02
    points[is_stray, 0] += 12
    found, _ = find_groups(Sample(points))
    groups, confidence = assign_classes(Sample(points), np.ones(n_cells, bool), found)
    return {
        "classes": found.max() == has_two,
        "cells": agreement(pd.Series(groups[~is_stray]), pd.Series(truth[~is_stray])),
        "strays": np.sum((confidence < 0.5) == is_stray) / n_cells,
    }
