"""False alarms and misses of the vibration warning, on simulated samples of 20 cells.

python benchmarks/gle_lines.py
"""

from dataclasses import replace
from itertools import product

import numpy as np

from cellclassify import gle
from cellclassify.recording import Floats
from cellclassify.simulate import SYNCHRO, WOBBLER, simulate_swimmers

DT = 0.002
KINDS = [SYNCHRO, WOBBLER, replace(WOBBLER, coupling=0, detuning=12)]  # the last beats at two frequencies


def lines_of(tracks: list[Floats]) -> list[float]:
    spectra = (gle.power_spectrum(gle.velocities(track, DT), DT) for track in tracks)
    return [line.frequency for line in gle.shared_lines([gle.find_peaks(*each, 1 / DT) for each in spectra])]


def main() -> None:
    rng = np.random.default_rng(0)
    for n_frames, shared_beat in product((600, 1500, 4000), (True, False)):
        false_alarms, found = [], []
        for kind, phase_noise in product(KINDS, (0.03, 0.3, 1, 2, 4, 8)):
            population = replace(kind, phase_noise=phase_noise)
            if shared_beat:
                population = replace(population, beat_spread=0, beat_drift=0)
            cells = simulate_swimmers(population, 20, n_frames=n_frames, seed=int(rng.integers(10**6)))
            tracks = [cell.positions for cell in cells]
            hz = rng.uniform(70, 200)
            shaking = 0.02 * np.sin(2 * np.pi * hz * DT * np.arange(n_frames))[:, None] * [1, 0]
            false_alarms.append(bool(lines_of(tracks)))
            found.append(np.isclose(lines_of([track + shaking for track in tracks]), hz, atol=0.5).any())
        print(
            f"{n_frames} frames, {'one shared beat' if shared_beat else 'different beats'}: of {len(found)} "
            f"samples, {sum(false_alarms)} false alarms; a 20 nm vibration found in {sum(found)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
