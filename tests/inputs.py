"""Small inputs for tests of the pipeline, where the science matters less than the bookkeeping."""

from functools import cache

import numpy as np
import pandas as pd
import tifffile

import cellclassify
from cellclassify.simulate import simulate_gle

SLOW = {"a": 120, "b": 1.5e5, "tau": 0.25, "omega": 110, "B": 90}
FAST = {"a": 20, "b": 1.5e4, "tau": 0.25, "omega": 110, "B": 2000}


def make_tracks(n_slow=2, n_fast=0, *, n_frames=800, fps=500, seed=0):
    """Tracks in seconds and micrometres; the slow ones have the lower ids."""
    rng = np.random.default_rng(seed)
    tables = []
    for track_id, typical in enumerate([SLOW] * n_slow + [FAST] * n_fast):
        values = {name: value * rng.lognormal(0, 0.1) for name, value in typical.items()}
        path = simulate_gle("oscillating", **values, n_frames=n_frames, fps=fps, seed=rng.integers(2**31))
        t = np.arange(n_frames) / fps
        tables.append(
            pd.DataFrame({"track_id": track_id, "t [s]": t, "x [um]": path[:, 0], "y [um]": path[:, 1]})
        )
    return pd.concat(tables, ignore_index=True)


def write_tracks(path, *counts, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    make_tracks(*counts, **options).to_csv(path, index=False)
    return path


def write_dividing_cells(path):
    """Tracks 0 and 1. In frame 10, the first divides into two that keep its id, and are read as 2 and 3."""
    rows = [(0, frame, frame, 50) for frame in range(10)] + [(1, frame, frame, 99) for frame in range(20)]
    rows += [(0, frame, frame, 50 + side * frame / 7) for frame in range(10, 20) for side in (-1, 1)]
    table = pd.DataFrame(rows, columns=["track_id", "t [s]", "x [um]", "y [um]"])
    table.assign(**{"t [s]": table["t [s]"] / 500}).to_csv(path, index=False)
    return path


@cache
def _draw_video(n_frames, n_cells, seed):
    rng = np.random.default_rng(seed)
    y, x = np.ogrid[: 60 * max(n_cells, 1), : 100 + n_frames // 4]
    frames = rng.normal(40, 3, (n_frames, y.size, x.size))
    for cell in range(n_cells):
        across = 30 + 60 * cell + rng.normal(0, 0.05, n_frames).cumsum()
        for index, frame in enumerate(frames):
            distance = np.sqrt(((x - 40 - index / 4) / 14) ** 2 + ((y - across[index]) / 9) ** 2)
            frame += 90 * (1 - np.tanh(8 * (distance - 1)))
    return frames.clip(0, 255).astype(np.uint8)


def write_video(path, *, n_frames=40, n_cells=2, seed=0, calibrated=True):
    """Bright ellipses that drift to the right at 0.25 px a frame and wobble; 500 fps and 0.5 µm/px."""
    calibration = {"resolution": (2, 2), "metadata": {"axes": "TYX", "unit": "um", "finterval": 1 / 500}}
    path.parent.mkdir(parents=True, exist_ok=True)
    options = {"imagej": True, **calibration} if calibrated else {"photometric": "minisblack"}
    tifffile.imwrite(path, _draw_video(n_frames, n_cells, seed), **options)
    return path


def tracked_videos(*arguments):
    """Run `track`, and count the videos that had to be read."""
    totals = [0]

    def note(task, done, total):
        if task == "Reading inputs":
            totals.append(total)

    cellclassify.track(*arguments, progress=note)
    return totals[-1]


def contents(folder):
    """The bytes of a results folder's visible files."""
    return {path.name: path.read_bytes() for path in sorted(folder.iterdir()) if path.is_file()}
