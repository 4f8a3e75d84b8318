"""Small random experiments with known truth, on which ablation.py tries the thresholds of the analysis.

Each function takes a seed, and scores what the analysis makes of that experiment. Higher is better.
"""

from functools import cache, lru_cache
from unittest.mock import patch

import numpy as np
import pandas as pd
from classes_gap import SHAPES, population, two_populations
from classes_tracks import as_recording
from states import CASES, analysed

from cellclassify import Settings, gle
from cellclassify.clustering import classify_cells, comparisons
from cellclassify.clustering.known_labels import agreement
from cellclassify.clustering.splitting import Sample, assign_classes, find_groups
from cellclassify.recording import Floats, Recording

_fit_modes = gle.fit_modes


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


def features(seed: int) -> dict[str, float]:
    """Tracks of one kind of swimmer, which may be mixed with dead cells and carried by a flow."""
    recording, n_swimmers, n_states, speed, beat = _experiment(seed)
    with (
        patch.object(gle, "fit_modes", lambda x, *rest: _fit_once(x.tobytes(), *rest)),
        patch.object(comparisons, "cluster_other_ways", return_value=pd.DataFrame()),
    ):
        analysis = analysed([recording])
        classes = classify_cells(analysis, Settings()).summary.classes
    cells = analysis.cells
    swimmers = cells[:n_swimmers]
    beats = swimmers["beat_frequency"]
    return {
        "motile": (cells["motile"] == (cells.index < n_swimmers)).fillna(False).mean(),
        "speed": -abs(np.log(swimmers["run_speed"].fillna(swimmers["speed"]).median() / speed)),
        "beat": (beats.between(*beat) if beat else beats.isna()).mean(),
        "states": len(analysis.summary.states) == n_states,
        "classes": len(classes) == 1,
        "changes": not analysis.summary.changes,
    }


@cache
def _fit_once(positions: bytes, dt: float, precision: float) -> gle.ModeModel:
    """No threshold of `features` enters the fit, so a track needs it only once."""
    return _fit_modes(np.frombuffer(positions).reshape(-1, 2), dt, precision)


@lru_cache(maxsize=1)
def _experiment(seed: int) -> tuple[Recording, int, int, float, tuple[float, float] | None]:
    """The recording, its numbers of swimmers and states, their speed, and the range of their beats."""
    rng, n_swimmers = np.random.default_rng(seed), 12
    frames = int(rng.uniform(200, 600))

    def switching(fps: float, *dwell_times: float) -> Floats:
        return CASES["states"](rng, frames, fps, dwell_times)

    fps, n_states, speed, beat, draw = [
        (500, 1, 25, (40, 65), lambda: CASES["flagellate"](rng, np.zeros(frames, int), 500)),
        (500, 2, 25, (25, 65), lambda: CASES["flagellate"](rng, switching(500, 0.4, 0.4), 500)),
        (500, 1, 95, (40, 65), lambda: CASES["helix"](rng, frames, 500, roll=4, radius=2)),
        (50, 2, 25, None, lambda: CASES["tumbler"](rng, switching(50, 1, 0.14), 50)),
        (50, 2, 100, None, lambda: CASES["tumbler"](rng, switching(50, 2, 1), 50, 100, 0, 0.1)),
        (50, 1, 25, None, lambda: CASES["tumbler"](rng, np.zeros(frames // 15, int), 50)),
    ][seed % 6]
    paths = [draw() for _ in range(n_swimmers)]
    n_dead, noise = rng.choice([0, 6]), rng.uniform(0.5, 1.5) * (0.01 if fps == 500 else 0.1)
    paths += list((rng.normal(0, np.sqrt(0.4 / fps), (n_dead, len(paths[0]), 2)) @ [1, 1j]).cumsum(axis=1))
    flow = (n_dead > 0) * rng.choice([0, 8]) * np.arange(len(paths[0])) / fps
    tracks = [
        np.c_[path.real + flow, path.imag] + rng.normal(rng.uniform(0, 5000, 2), noise, (len(path), 2))
        for path in paths
    ]
    return as_recording("case", tracks, fps), n_swimmers, n_states, speed, beat
