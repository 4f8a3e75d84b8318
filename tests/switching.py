"""Swimmers whose true states are known, for the tests of states."""

from functools import cache

import numpy as np
import pandas as pd

import cellclassify

FPS = 50


def markov_chain(rng, dwell_frames, n_frames=300):
    """Two states with these mean dwell times, started in equilibrium."""
    states = [int(rng.random() < dwell_frames[1] / sum(dwell_frames))]
    for chance in rng.random(n_frames - 1):
        states.append(states[-1] ^ (chance < 1 / dwell_frames[states[-1]]))
    return np.array(states)


def swim(rng, truth, speeds=(30, 6), turning=(0.05, 0.5), kick=0.0, paces=None):
    """A table of tracks. Each state has a speed, and a turn in each frame. `kick` turns it at a change."""
    tables = []
    for number, states in enumerate(truth):
        turns = np.take(turning, states) * rng.normal(size=len(states)) + kick * (
            np.diff(states, prepend=0) > 0
        )
        pace = rng.lognormal(0, 0.15) * (paces[number] if paces else 1)
        path = (
            np.cumsum(pace * np.take(speeds, states) * np.exp(1j * (rng.uniform(0, 7) + turns.cumsum())))
            / FPS
        )
        x, y = (
            np.array([path.real, path.imag])
            + rng.normal(0, 0.03, (2, len(path)))
            + rng.uniform(0, 9000, (2, 1))
        )
        tables.append(
            pd.DataFrame({"track_id": number, "t_s": np.arange(len(x)) / FPS, "x_um": x, "y_um": y})
        )
    return pd.concat(tables, ignore_index=True)


@cache
def tumblers(scratch):
    """Results of 16 cells that run for 1 s and tumble for 0.2 s, on a clock that starts at 100 s.

    They are made once for all tests, with the true state of each row.
    """
    rng, folder = np.random.default_rng(0), scratch / "tumblers"
    truth = [markov_chain(rng, (50, 10)) for _ in range(16)]
    folder.mkdir()
    swim(rng, truth).eval("t_s = t_s + 100").to_csv(folder / "tracks.csv", index=False)
    settings = cellclassify.Settings(report=False, workers=1, model="persistent")
    return cellclassify.run(folder / "tracks.csv", folder / "results", settings), np.concatenate(truth)
