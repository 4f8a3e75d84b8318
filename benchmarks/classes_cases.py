"""Small random experiments with known truth, on which ablation.py tries the thresholds of clustering.

Two seeds in three give points, which try the test for a gap and the mixture quickly. The third gives tracks,
which also try the coordinates, the checks of the classes and a trained classifier. Higher scores are better.
"""

from functools import lru_cache
from unittest.mock import patch

import numpy as np
import pandas as pd
from classes_gap import SHAPES, population, two_populations
from classes_invariance import noisier, wanderer
from classes_tracks import apply_to, as_recording, some_rows, train_on
from states import CASES, SETTINGS, analysed

from cellclassify.clustering import classify_cells, comparisons
from cellclassify.clustering.known_labels import agreement
from cellclassify.clustering.mixture import assign_classes
from cellclassify.clustering.splitting import Sample, find_groups
from cellclassify.features import Analysis
from cellclassify.simulate import SYNCHRO, WOBBLER, simulate_swimmers


def clustering(seed: int) -> dict[str, float]:
    return _of_points(seed) if seed % 3 else _of_tracks(seed)


def _of_points(seed: int) -> dict[str, float]:
    """One population or two. A few cells may lie far from all others."""
    rng = np.random.default_rng(seed)
    n_cells, has_two = int(10 * 12 ** rng.random()), rng.random() < 0.6
    shape, distance = rng.choice(list(SHAPES)), rng.uniform(5, 10)
    points = two_populations(n_cells, distance, rng) if has_two else population(shape, n_cells, rng)
    truth = has_two & (np.arange(n_cells) < n_cells // 2)
    is_stray = rng.random(n_cells) < 0.02
    points[is_stray, 0] += 12
    found, _ = find_groups(Sample(points))
    groups, confidence = assign_classes(points, np.ones(n_cells, bool), found)
    return {
        "classes": found.max() == has_two,
        "cells": agreement(pd.Series(groups[~is_stray]), pd.Series(truth[~is_stray])),
        "strays": np.sum((confidence < 0.5) == is_stray) / n_cells,
    }


def _of_tracks(seed: int) -> dict[str, float]:
    """All tracks are clustered. A classifier is trained on the clean half, and labels the noisier half."""
    analysis, truth = _experiment(seed)
    with patch.object(comparisons, "cluster_other_ways", return_value=pd.DataFrame()):  # They only take time.
        found = classify_cells(analysis, SETTINGS)
    is_clean, is_right = truth.index % 2 == 0, len(found.summary.classes) == truth.nunique()
    classifier = train_on(some_rows(analysis, is_clean), truth[is_clean])
    labelled = apply_to(classifier, some_rows(analysis, ~is_clean))
    return {
        "classes": is_right,
        "cells": agreement(found.cells["label"], truth),
        "honest": is_right != found.summary.outcome.is_unstable,
        "labels": np.mean(labelled.cells["label"].to_numpy() == truth[~is_clean]),
        "quiet": not (found.warnings or labelled.warnings),
    }


@lru_cache(maxsize=1)
def _experiment(seed: int) -> tuple[Analysis, pd.Series]:
    """One kind of swimmer or two, of which every other track may be noisier, and the kind of each track."""
    rng = np.random.default_rng(seed)
    frames, every = int(rng.uniform(30, 150)), rng.integers(1, 4)

    def flagellate(kind: int) -> np.ndarray:
        cell = simulate_swimmers((SYNCHRO, WOBBLER)[kind], 1, n_frames=600, seed=rng.integers(2**31))
        return cell[0].positions[::every]

    def rester(kind: int) -> np.ndarray:
        path = CASES["tumbler"](rng, CASES["states"](rng, 150, 50, (3, 3)), 50, 40 * 4**kind, 0, 0.1)
        return np.column_stack([path.real, path.imag])

    fps, noise, draw = [
        (500 / every, 0.03, flagellate),
        (30, 0.3, lambda kind: wanderer(30 * 3**kind * rng.lognormal(0, 0.2), 0.5, frames, 30, rng)),
        (30, 0.3, lambda kind: wanderer(30 * rng.lognormal(0, 0.2), 0.3 * 20**kind, frames, 30, rng)),
        (50, 0.1, rester),
    ][seed // 3 % 4]
    kinds = np.repeat([0, rng.random() < 0.6], rng.integers(10, 25)).astype(int)
    tracks = noisier([draw(kind) + rng.uniform(0, 5000, 2) for kind in kinds], noise / 10, rng)
    tracks[1::2] = noisier(tracks[1::2], noise * rng.integers(2), rng)
    return analysed([as_recording("case", tracks, fps)]), pd.Series(kinds).astype(str)
