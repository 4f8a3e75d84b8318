"""Whether the motile share is the true one, and whether things that do not swim are called motile.

    python benchmarks/motility.py [shares] [brownian] [real] [--scenes 30] [--seed 1]

shares: simulated tables of swimmers and dead cells that pass through a field of view, over a range of speeds,
durations, flows and shares. The truth is the share of the rows that belong to swimmers.
brownian: simulated beads with localization noise and motion blur, each in a recording of its own, so that no
other track helps.
real: the flags of zebrafish sperm against those of their authors.
"""

import argparse

import numpy as np
import pandas as pd
from classes_tracks import as_recording, one_each
from replay import DATA

from cellclassify.features import analyse_cells
from cellclassify.io.tables import read_table
from cellclassify.recording import Recording
from cellclassify.settings import Settings

SETTINGS = Settings(model="free")  # The paper's fit plays no part here.
FPS, FIELD, SPACE = 30, 320, 400  # The space is periodic, and wider than the field of view.


def scene(rng: np.random.Generator) -> tuple[Recording, float, str]:
    """A recording, its true motile share, and a description."""
    speed, n_frames = np.exp(rng.uniform(np.log(15), np.log(300))), int(rng.choice([60, 150, 450]))
    flow, share = rng.choice([0, 3, 10, 30]) * np.exp(1j * rng.uniform(0, 7)), rng.uniform(0.15, 0.85)
    swims = np.arange(40) < round(40 * share)
    heading = rng.uniform(0, 7, 40) + rng.normal(0, 0.08, (n_frames, 40)).cumsum(axis=0)
    steps = (swims * speed * rng.lognormal(0, 0.2, 40) * np.exp(1j * heading) + flow) / FPS
    steps += rng.normal(0, 0.1, (n_frames, 40, 2)) @ [1, 1j]
    places = rng.uniform(0, SPACE, (40, 2)) + np.stack([steps.real, steps.imag], axis=-1).cumsum(axis=0)
    places = places % SPACE + rng.normal(0, 0.05, places.shape)
    in_view = (places < FIELD).all(axis=-1)
    tracks, starts = [], []
    for cell in range(40):
        for start, stop in np.flatnonzero(np.diff(in_view[:, cell], prepend=False, append=False)).reshape(
            -1, 2
        ):
            tracks.append(places[start:stop, cell])
            starts.append(int(start))
    about = f"{speed:3.0f} µm/s, {n_frames:3} frames, flow {abs(flow):2.0f} µm/s"
    return as_recording("scene", tracks, FPS, starts), in_view[:, swims].sum() / in_view.sum(), about


def shares(n_scenes: int, rng: np.random.Generator) -> None:
    errors = []
    for _ in range(n_scenes):
        recording, truth, about = scene(rng)
        summary = analyse_cells([recording], SETTINGS).summary
        errors.append(summary.motility.share.value - truth)
        if abs(errors[-1]) > 0.05:
            print(f"{about}: {truth:.0%} reads {summary.motility.share.value:.0%}; {summary.drifts['scene']}")
    print(f"{np.sum(np.abs(errors) <= 0.05)} of {n_scenes} within 5 points; worst {np.abs(errors).max():.1%}")


def brownian(n_scenes: int, rng: np.random.Generator) -> None:
    for n_frames in (8, 15, 50, 200, 1000):
        fine = rng.normal(0, np.sqrt(2 * 0.4 / FPS / 8), (10 * n_scenes, n_frames * 8, 2)).cumsum(axis=1)
        exposures = rng.integers(1, 9, len(fine))
        tracks = [path.reshape(-1, 8, 2)[:, :n].mean(axis=1) for path, n in zip(fine, exposures, strict=True)]
        tracks = [track + rng.normal(0, rng.uniform(0, 0.1), track.shape) for track in tracks]
        motile = analyse_cells(one_each(tracks, FPS), SETTINGS).cells["motile"]
        print(
            f"{n_frames} frames: {motile.sum()} of {len(motile)} motile, {motile.isna().sum()} undecided",
            flush=True,
        )


def real(*_: object) -> None:
    analysis = analyse_cells(read_table(DATA / "behaviour/zebrafish-sperm.csv", SETTINGS), SETTINGS)
    cells = analysis.cells.merge(pd.read_csv(DATA / "reference/zebrafish-sperm-casa.csv"), on="track_id")
    for flag in ("pm_motile_vcl", "pm_motile_vsl_vap"):
        print(pd.crosstab(cells["motile"].astype(object).fillna("undecided"), cells[flag]))
    print(analysis.summary.motility, analysis.summary.drifts)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (shares, brownian, real)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--scenes", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    for study in options.studies:
        studies[study](options.scenes, np.random.default_rng(options.seed))
