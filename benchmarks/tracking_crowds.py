"""Whether each cell of a crowd keeps one track, in replayed videos with default settings.

    python benchmarks/tracking_crowds.py [--seeds 3] [--keep FOLDER] [shoving] [crossing]

shoving   23 synchros and 27 wobblers at 500 fps that push each other aside, and two and three times as many
crossing  40 swimmers in a slow film, which pass over each other with steps of up to their own length
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from replay import BODY, Replay, identity_score
from scipy.spatial import KDTree

import cellclassify


def shoving(folder: Path, seeds: int) -> None:
    for density in (1, 2, 3):
        for seed in range(seeds):
            crowd = Replay.crowd(density, seed)
            video = crowd.save(folder / f"crowd-{density}-{seed}.tif")
            with tempfile.TemporaryDirectory() as out:
                results = cellclassify.run(video, out, cellclassify.Settings(report=False))
                rows, cells = crowd.match(results.tracks), results.cells.dropna(subset="cluster")
            is_wobbler = rows.groupby("track_id").cell.median()[cells.track_id] >= 23 * density
            kinds = pd.crosstab(cells.cluster.to_numpy(), is_wobbler.to_numpy())
            print(
                f"{len(crowd.paths)} cells, seed {seed}: {identity_score(rows, *crowd.paths.shape)}; "
                f"{rows.contact.mean():.0%} of the rows in contact, and {pushed_and_marked(crowd, rows):.1%} "
                f"of those pushed; {len(kinds)} classes, {kinds.max(axis=1).sum()} of {len(cells)} right",
                flush=True,
            )


def pushed_and_marked(crowd: Replay, rows: pd.DataFrame) -> float:
    """The share of the rows in which a cell is really pushed that are marked `contact`."""
    frames = np.indices(crowd.paths.shape)[1]
    points = np.column_stack([crowd.paths.real.ravel(), crowd.paths.imag.ravel(), 1e4 * frames.ravel()])
    nearest = KDTree(points).query(points, [2])[0].reshape(crowd.paths.shape)
    return rows.contact[nearest[rows.cell, rows.frame] < 1.01 * BODY / crowd.pixel_size].mean()


def crossing(folder: Path, seeds: int) -> None:
    n_cells, n_frames, side = 40, 200, 600
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        headings = rng.uniform(0, 7, (n_cells, 1)) + rng.normal(0, 0.15, (n_cells, n_frames)).cumsum(axis=1)
        ways = (rng.uniform(1, 15, (n_cells, 1)) * np.exp(1j * headings)).cumsum(axis=1)
        # Swimmers bounce off the sides, so that none leaves the field.
        x, y = (
            np.abs((rng.uniform(0, side, (n_cells, 1)) + part) % (2 * side) - side)
            for part in (ways.real, ways.imag)
        )
        scene = Replay(x + 1j * y + 20 + 20j, (side + 40, side + 40), 1.0, seed)
        tracks = cellclassify.read_tracks(scene.save(folder / f"crossing-{seed}.tif"))
        apart = np.abs(scene.paths[:, None] - scene.paths) < BODY
        meetings = (np.diff(apart.astype(int)) > 0).sum() // 2
        print(f"{meetings} crossings, seed {seed}: {identity_score(scene.match(tracks), n_cells, n_frames)}")


if __name__ == "__main__":
    studies = {"shoving": shoving, "crossing": crossing}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the videos for another run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.studies or studies:
            studies[name](arguments.keep or Path(scratch), arguments.seeds)
