"""Small random experiments with known truth, on which ablation.py tries the thresholds of the analysis.

    python benchmarks/features_cases.py [--cases 60] [--seed 1]

An experiment films one kind of swimmer, and suffers one mishap. The kinds and the mishaps are those that the
rules of `cellclassify.features` were made for. Run alone, this prints the mean of each score.
"""

import argparse
from dataclasses import dataclass, field
from functools import lru_cache
from unittest.mock import patch

import numpy as np
import pandas as pd
from classes_tracks import as_recording
from states import CASES

from cellclassify import Settings, gle
from cellclassify.features import analyse_cells
from cellclassify.features.timecourse import follow_cells
from cellclassify.recording import Recording

SETTINGS = Settings(model="free")  # The paper's fit has no threshold that could be removed.
N_SWIMMERS, SIZE = 12, 8.0
GUARDS = {"drift_removed", "knock", "vibration", "uneven_frames", "rounded_tracks", "smoothed_tracks"}
_fit_modes = gle.fit_modes


@dataclass
class Experiment:
    """Paths as complex numbers, of which the first are the swimmers', and what is true of them."""

    paths: list[np.ndarray]
    fps: float
    speed: float
    beat: tuple[float, float] | None = None
    roll: tuple[float, float] | None = None
    states: tuple[str, ...] = ("steady",)
    warnings: set[str] = field(default_factory=set)
    n_dirt: int = 0  # The last paths are specks, which are much smaller than the cells.
    n_changes: int = 0


def draw_swimmers(kind: int, rng: np.random.Generator) -> Experiment:
    n, cells = int(rng.uniform(200, 500)), range(N_SWIMMERS)
    steady, t = np.zeros(n, int), np.arange(n)

    def switching(fps: float, *dwell_times: float) -> np.ndarray:
        return CASES["states"](rng, n, fps, dwell_times)

    def circler(rate: float) -> np.ndarray:
        return np.cumsum(40 / 30 * np.exp(1j * (rng.uniform(0, 7) + rng.normal(rate / 30, 0.08, n).cumsum())))

    def with_overtone() -> np.ndarray:
        path, heading = CASES["walk"](rng, np.full(n, 25.0), 0.1, 500)
        phase = CASES["phase"](rng, rng.normal(50, 3), n, 500, 0.008)
        return path + 0.1 * heading * (np.sin(phase) + 1j * rng.uniform(0, 1) * np.sin(2 * phase))

    flagellate, helix, tumbler = (CASES[name] for name in ("flagellate", "helix", "tumbler"))
    beat, roll = (40, 65), rng.uniform(3, 8)
    rolls = (0.7 * roll, 1.4 * roll)
    match kind:
        case 0:
            return Experiment([with_overtone() for _ in cells], 500, 25, beat)
        case 1:
            paths = [flagellate(rng, switching(500, 0.4, 0.4), 500) for _ in cells]
            return Experiment(paths, 500, 25, (25, 65), states=("gait 1", "gait 2"))
        case 2:
            return Experiment(
                [helix(rng, n, 500, roll, radius=8 / roll) for _ in cells], 500, 95, beat, rolls
            )
        case 3:
            paths = [tumbler(rng, switching(50, 1, 0.14), 50) for _ in cells]
            return Experiment(paths, 50, 25, states=("run", "tumble"))
        case 4:
            paths = [tumbler(rng, switching(50, 2, 1), 50, 100, 0, 0.1) for _ in cells]
            return Experiment(paths, 50, 100, states=("run", "stop"))
        case 5:
            return Experiment([tumbler(rng, steady[: n // 15], 30, 50) for _ in cells], 30, 50)
        case 6:
            return Experiment([circler(rng.uniform(2, 6)) + rng.uniform(0, 0.5) * t for _ in cells], 30, 42)
        case 7:
            return Experiment([helix(rng, n, 30, beat=0) for _ in cells], 30, 95, roll=(1.4, 2.8))
        case _:  # Most of these tracks are too short to show their beat well.
            paths = [flagellate(rng, steady[: int(15 * 20 ** rng.random())], 500) for _ in cells]
            return Experiment(paths, 500, 25, beat)


def add_mishap(mishap: int, case: Experiment, rng: np.random.Generator) -> None:
    """Add localization noise and one mishap to the paths, and note what the analysis should say of it."""
    n = max(map(len, case.paths))
    frames, step = np.arange(n), case.speed / case.fps

    def random(deviation: float, *shape: int) -> np.ndarray:
        return rng.normal(0, deviation, (*shape, 2)) @ [1, 1j]

    def add_to_all(motion: np.ndarray, warning: str) -> None:
        case.paths = [path + motion[: len(path)] for path in case.paths]
        case.warnings.add(warning)

    if mishap in (1, 2, 3):  # Dead cells diffuse, and may be carried by a flow past dirt on the glass.
        case.paths += list(random(np.sqrt(0.4 / case.fps), 6, n).cumsum(axis=1))
        if mishap > 1:
            add_to_all(frames * step / 3, "drift_removed")
        if mishap == 3:
            case.paths, case.n_dirt = [*case.paths, *np.zeros((4, n))], 4
    elif mishap == 4:
        add_to_all(np.clip(frames - n // 3, 0, 2) * 20 * max(step, 0.2), "knock")
    elif mishap == 5:
        add_to_all(step / 2 * np.sin(2 * np.pi * rng.uniform(0.27, 0.35) * frames), "vibration")
    elif mishap == 6 and case.states == ("steady",) and not case.beat:
        slowing = np.where(frames < n // 2, 1.2, 0.8)
        case.paths = [np.cumsum(np.diff(path, prepend=path[0]) * slowing) for path in case.paths]
        case.n_changes = 1
    elif mishap == 7 and case.fps < 100:
        case.paths, case.fps = [path[frames % 6 > 0] for path in case.paths], case.fps * 5 / 6
        case.warnings.add("uneven_frames")
    noise = rng.uniform(0.5, 1.5) * (0.01 if case.fps == 500 else 0.1)
    case.paths = [path + random(noise, len(path)) + random(2000) for path in case.paths]
    if mishap == 8:
        case.paths = [3 * step * np.round(path / (3 * step)) for path in case.paths]
        case.warnings.add("rounded_tracks")
    elif mishap == 9:
        case.paths = [np.convolve(path, np.ones(3) / 3, "valid") for path in case.paths]
        case.warnings.add("smoothed_tracks")
    elif mishap == 10:
        for path in case.paths:
            path[np.repeat(rng.random(n) < 0.2, rng.choice([1, 8]))[: len(path)]] = np.nan


@lru_cache(maxsize=1)
def experiment(seed: int) -> tuple[Experiment, Recording]:
    """Any 99 successive seeds give each of the nine kinds with each of the eleven mishaps."""
    rng = np.random.default_rng(seed)
    add_mishap(seed % 11, case := draw_swimmers(seed % 9, rng), rng)
    recording = as_recording("case", [np.c_[path.real, path.imag] for path in case.paths], case.fps)
    sizes = SIZE * rng.lognormal(0, 0.15, len(case.paths))
    sizes[len(sizes) - case.n_dirt :] /= 4
    size = sizes[recording.tracks["track_id"]]
    recording.tracks.update(major=1.1 * size, minor=size / 1.1)
    return case, recording.take(np.isfinite(recording.tracks["x"]))


@lru_cache(maxsize=500)
def _fit_once(positions: bytes, dt: float, precision: float) -> gle.ModeModel:
    """No threshold of `features` enters the fit, so a track needs it only once."""
    return _fit_modes(np.frombuffer(positions).reshape(-1, 2), dt, precision)


def features(seed: int) -> dict[str, float]:
    """The scores of one experiment. Higher is better."""
    case, recording = experiment(seed)
    with patch.object(gle, "fit_modes", lambda x, *rest: _fit_once(x.tobytes(), *rest)):
        analysis = analyse_cells([recording], SETTINGS)
    cells, summary = analysis.cells, analysis.summary
    course = follow_cells(analysis.corrected(recording), cells, summary, SETTINGS)
    swimmers = cells[:N_SWIMMERS]

    def share_within(column: str, limits: tuple[float, float] | None) -> float:
        return (swimmers[column].between(*limits) if limits else swimmers[column].isna()).mean()

    return {
        "motile": (cells["motile"] == (cells.index < N_SWIMMERS)).fillna(False).mean(),
        "cells": (cells["is_cell"] == (cells.index < len(cells) - case.n_dirt)).fillna(False).mean(),
        "compared": (swimmers["status"] == "ok").mean(),
        "speed": -abs(np.log(swimmers["run_speed"].fillna(swimmers["speed"]).median() / case.speed)),
        "beat": share_within("beat_frequency", case.beat),
        "roll": share_within("roll_frequency", case.roll),
        "states": tuple(state.name for state in summary.states) == case.states,
        "changes": len(course.changes) == case.n_changes,
        "warnings": {one.code for one in analysis.warnings} & GUARDS == case.warnings,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=99)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    scores = pd.DataFrame(map(features, range(given.seed, given.seed + given.cases)), dtype=float)
    print(scores.mean().round(3).to_string())
