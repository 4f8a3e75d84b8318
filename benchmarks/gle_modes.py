"""Whether the fit of modes finds the truth, and whether its 95% intervals hold it.

    python benchmarks/gle_modes.py [coverage] [false] [--tracks 100] [--seed 1]

coverage: tracks with one persistent mode, one beat and noise. They are integrated in fine steps from the
equations of motion, which share no code with the fit.
false: how often a track with no oscillation is given one.
"""

import argparse
import time

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from cellclassify import gle
from cellclassify.recording import Floats

FPS, SUBSTEPS = 500, 10
SWIMMING, BEAT, NOISE = gle.Mode(40, 0.5), gle.Mode(90, 0.08, 50), 0.01
# For each case: the frames, the share of them that is missing, and the length of a gap.
CASES = {
    "2,000 frames": (2000, 0, 1),
    "a fifth missing, singly": (2000, 0.2, 1),
    "two fifths missing, in runs of 100": (2000, 0.4, 100),
    "200 frames": (200, 0, 1),
    "80 frames": (80, 0, 1),
}


def simulate(modes: list[gle.Mode], n_frames: int, rng: np.random.Generator) -> Floats:
    """Each mode's velocity is the real part of a complex Ornstein-Uhlenbeck process."""
    dt, velocity = 1 / (FPS * SUBSTEPS), 0.0
    for mode in modes:
        factor = np.exp(dt * complex(-1 / mode.decay_time, 2 * np.pi * mode.frequency))
        kicks = rng.normal(0, np.sqrt(mode.variance), (n_frames * SUBSTEPS, 2, 2)) @ [1, 1j]
        kicks[1:] *= np.sqrt(1 - abs(factor) ** 2)
        velocity += lfilter([1], [1, -factor], kicks, axis=0).real
    return np.cumsum(velocity, axis=0)[::SUBSTEPS] * dt + rng.normal(0, NOISE, (n_frames, 2))


def compare(fit: gle.ModeModel) -> dict[str, tuple[float, bool]]:
    """For each parameter, the estimate over the truth, and whether the interval holds the truth."""
    found = {"noise": (fit.noise / NOISE, fit.noise_interval[0] <= NOISE <= fit.noise_interval[1])}
    for name, truth in ("swimming", SWIMMING), ("beat", BEAT):
        alike = [mode for mode in fit.modes if (mode.frequency > 20) == (truth.frequency > 20)]
        if mode := max(alike, key=lambda mode: mode.variance, default=None):
            for key, (low, high) in mode.intervals.items():
                if value := getattr(truth, key):
                    found[f"{name} {key}"] = getattr(mode, key) / value, low <= value <= high
    return found


def coverage(n_tracks: int, rng: np.random.Generator) -> None:
    for name, (n_frames, missing, run) in CASES.items():
        rows, start = [], time.process_time()
        for _ in range(n_tracks):
            track = simulate([SWIMMING, BEAT], n_frames, rng)
            track[np.repeat(rng.random(n_frames // run) < missing, run)] = np.nan
            rows.append(compare(gle.fit_modes(track, 1 / FPS)))
        ratios, holds = (pd.DataFrame([{k: v[i] for k, v in row.items()} for row in rows]) for i in (0, 1))
        table = pd.DataFrame({"found": ratios.count(), "median": ratios.median(), "holds": holds.mean()})
        print(f"{name} ({(time.process_time() - start) / n_tracks * 1e3:.0f} ms a track)")
        print(table.astype(float).round(2).T.to_string(), flush=True)


def false(n_tracks: int, rng: np.random.Generator) -> None:
    for n_frames in (20, 100, 1000):
        fits = [gle.fit_modes(simulate([SWIMMING], n_frames, rng), 1 / FPS) for _ in range(3 * n_tracks)]
        # An oscillation lasts for more than a radian.
        wrong = sum(any(2 * np.pi * m.frequency * m.decay_time > 2.5 for m in fit.modes) for fit in fits)
        print(f"{n_frames} frames: {wrong} of {len(fits)} tracks get an oscillation", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["coverage", "false"])
    parser.add_argument("--tracks", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    for study in options.studies:
        {"coverage": coverage, "false": false}[study](options.tracks, np.random.default_rng(options.seed))
