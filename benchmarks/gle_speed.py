"""CPU time of the analysis as the number of tracks grows, beside the method as a script would write it.

python benchmarks/gle_speed.py
"""

import time
from collections.abc import Callable

import numpy as np
from scipy.optimize import curve_fit
from scipy.signal import lfilter

from cellclassify.calibration import Calibration
from cellclassify.features import analyse_cells
from cellclassify.recording import TRACK_COLUMNS, Floats, Recording
from cellclassify.settings.groups import AnalysisSettings
from cellclassify.simulate import simulate_gle

FPS = 500.0


def recording(positions: Floats) -> Recording:
    frame = np.arange(len(positions))
    tracks = {name: np.full(len(frame), np.nan) for name in TRACK_COLUMNS}
    known = {
        "track_id": 0 * frame,
        "frame": frame,
        "t": frame / FPS,
        "x": positions[:, 0],
        "y": positions[:, 1],
    }
    return Recording("simulated", tracks | known, Calibration(FPS), "um")


def plain_script(positions: Floats) -> Floats:
    """The five parameters alone, from one start: no global search, intervals, checks or spectra."""
    v = np.diff((positions[1:] + positions[:-1]) / 2, axis=0) * FPS
    vacf = np.array([np.mean(v[lag:] * v[: len(v) - lag]) for lag in range(102)])
    kernel = np.diff(lfilter([1], vacf[1:] + vacf[:-1], 2 * FPS * (vacf[0] - vacf[1:])), prepend=0) * FPS
    return curve_fit(
        lambda t, b, tau, omega: b * np.exp(-t / tau) * np.cos(omega * t),
        np.arange(1, 101) / FPS,
        kernel[1:],
        bounds=([0, 0.05, 20], [2 * kernel[0], 3, 250]),
        p0=[kernel[0], 1.5, 135],
    )[0]


def report(name: str, work: Callable[[], object], n_tracks: int) -> None:
    start = time.process_time()
    work()
    seconds = time.process_time() - start
    print(
        f"{name:42} {n_tracks:5} tracks {seconds:6.2f} CPU-s {1000 * seconds / n_tracks:6.1f} ms each",
        flush=True,
    )


def main() -> None:
    tracks = [simulate_gle(noise=0.01, n_frames=4000, seed=seed) for seed in range(590)]
    long, short = [recording(track) for track in tracks], [recording(track[:30]) for track in tracks]
    default, noise_fit = AnalysisSettings(), AnalysisSettings(model="embedding", noise_fit=True)
    report("plain script, 4,000 frames", lambda: [plain_script(track) for track in tracks[:59]], 59)
    report("analyse_cells, 4,000 frames", lambda: analyse_cells(long[:59], default), 59)
    report("analyse_cells, 4,000 frames", lambda: analyse_cells(long, default), 590)
    report("analyse_cells --noise-fit, 4,000 frames", lambda: analyse_cells(long[:59], noise_fit), 59)
    report("analyse_cells, 30 frames", lambda: analyse_cells(short, default), 590)


if __name__ == "__main__":
    main()
