"""Peak memory of a whole command on four million rows: 1,000 simulated tracks of 4,000 frames.

    python benchmarks/memory.py [csv] [parquet] [video] [--command orientation] [--keep FOLDER]

The peak is that of all processes together, less what they share with the file cache. The peer for a table is
loading it with pandas. `orientation` reads, caches and writes all rows as `run` does, in a tenth of the time.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from processes import Cost, measure, measure_command
from scipy.signal import lfilter

from cellclassify.io.video.write import write_tiff

N_TRACKS, N_FRAMES, FPS = 1000, 4000, 500
SPACING, PERIOD = 20, 100  # In the video, each cell circles in a square of its own, once in so many frames.


def write_table(path: Path) -> None:
    """Persistent random walks with an ellipse, in micrometres and seconds."""
    rng, rows = np.random.default_rng(0), np.arange(N_TRACKS * N_FRAMES)
    steps = 0.02 * lfilter([1], [1, -0.995], rng.normal(size=(2, N_TRACKS, N_FRAMES)))
    x, y = rng.normal(steps.cumsum(axis=2), 0.02) + rng.uniform(0, 1000, (2, N_TRACKS, 1))
    table = pd.DataFrame({"track_id": rows // N_FRAMES, "t [s]": rows % N_FRAMES / FPS})
    table["x [um]"], table["y [um]"] = x.ravel(), y.ravel()
    table["major"], table["minor"] = rng.normal([[10], [7]], 0.1, (2, len(rows)))
    table["orientation"] = np.arctan2(steps[1], steps[0]).ravel()
    table.to_parquet(path) if path.suffix == ".parquet" else table.round(4).to_csv(path, index=False)


def write_video(path: Path) -> None:
    """Small bright cells on a noisy ground."""
    rng = np.random.default_rng(0)
    phases, places = rng.uniform(0, 2 * np.pi, (25, 1, 40, 1)), np.arange(SPACING) - SPACING / 2

    def draw(frame: int) -> np.ndarray:
        centres = 5 * np.exp(1j * (phases + 2 * np.pi * frame / PERIOD))
        distances = np.abs(places + 1j * places[:, None, None] - centres).reshape(25 * SPACING, -1)
        return rng.normal(40 + 150 * np.exp(-((distances / 2.5) ** 2)), 3).astype(np.uint8)

    lap = [draw(frame) for frame in range(PERIOD)]
    write_tiff(path, (lap[frame % PERIOD] for frame in range(N_FRAMES)), N_FRAMES, FPS, 1.0)


def show(name: str, cost: Cost) -> None:
    print(f"{name:32}{cost.memory:6.0f} MB {cost.cpu:7.1f} CPU s", flush=True)


def study(kind: str, command: str, folder: Path) -> None:
    path = folder / f"long.{'tif' if kind == 'video' else kind}"
    if not path.exists():
        (write_video if kind == "video" else write_table)(path)
    show(f"{command} on {path.name}", measure_command(command, path))
    if kind != "video":
        peer = f"import pandas, sys; pandas.read_{kind}(sys.argv[1])"
        show(f"  peer: pandas.read_{kind}", measure(sys.executable, "-c", peer, path))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=["csv", "parquet", "video"])
    parser.add_argument("--command", default="run")
    parser.add_argument("--keep", type=Path, help="Keep the inputs in this folder, for the next time.")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for kind in arguments.kinds:
            study(kind, arguments.command, arguments.keep or Path(scratch))
