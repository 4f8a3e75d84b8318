"""Whether measures and classes belong to the cells, and not to the noise, the frame rate or broken tracks.

python benchmarks/classes_invariance.py [measures] [pieces] [noise] [kinds] [carry] [--seed 1] [--data FOLDER]
"""

import argparse
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from classes_tracks import apply_to, as_recording, one_each, real_synchros, some_rows, train_on
from replay import DATA

from cellclassify.clustering import classify_cells
from cellclassify.clustering.assignment import cluster_by_motion
from cellclassify.clustering.known_labels import agreement
from cellclassify.features import analyse_cells
from cellclassify.recording import Floats, Recording
from cellclassify.settings import Settings
from cellclassify.simulate import SYNCHRO, WOBBLER, Population, simulate_swimmers

DEFAULTS = Settings()


def swimmers(kind: Population, count: int, rng: np.random.Generator) -> list[Floats]:
    return [
        cell.positions for cell in simulate_swimmers(kind, count, n_frames=3000, seed=rng.integers(2**31))
    ]


def noisier(tracks: list[Floats], noise: float, rng: np.random.Generator) -> list[Floats]:
    return [track + rng.normal(0, noise, track.shape) for track in tracks]


def wanderer(speed: float, wandering: float, frames: int, fps: float, rng: np.random.Generator) -> Floats:
    """A steady speed along a heading that diffuses, with no beat."""
    heading = rng.uniform(0, 7) + np.cumsum(rng.normal(0, np.sqrt(2 * wandering / fps), frames))
    return np.column_stack([np.cos(heading), np.sin(heading)]).cumsum(axis=0) * speed / fps


def count_classes(recordings: list[Recording]) -> int:
    return len(classify_cells(analyse_cells(recordings, DEFAULTS), DEFAULTS).summary.classes)


def measures(rng: np.random.Generator, _: Path) -> None:
    def show(name: str, errors: dict[str, Floats]) -> None:
        parts = [
            f"{key} {np.nanmedian(e):+.1%} (worst {np.nanmax(np.abs(e)):.1%}, missing {np.isnan(e).sum()})"
            for key, e in errors.items()
        ]
        print(f"{name:44}", "; ".join(parts), flush=True)

    for kind in (SYNCHRO, WOBBLER):
        for noise, fps in ((0.01, 500), (0.04, 500), (0.01, 250)):
            exact = replace(kind, speed_spread=0, beat_spread=0, noise=noise, noise_spread=0)
            tracks = [
                c.positions
                for c in simulate_swimmers(exact, 12, n_frames=3000, fps=fps, seed=rng.integers(2**31))
            ]
            cells = analyse_cells(one_each(tracks, fps), DEFAULTS).cells
            errors = {
                "speed": cells["speed"] / kind.speed - 1,
                "beat": cells["beat_frequency"] / kind.beat - 1,
            }
            show(f"{kind.label}, {noise} µm of noise, {fps} fps", errors)
    for frames, noise in ((15, 0.1), (15, 0.5), (60, 0.5), (150, 1.0), (600, 2.0)):
        tracks = noisier([wanderer(30, 0.5, frames, 30, rng) for _ in range(30)], noise, rng)
        cells = analyse_cells([as_recording("film", tracks, 30)], DEFAULTS).cells
        show(f"{frames} steps of 1 µm, {noise} µm of noise", {"speed": cells["speed"] / 30 - 1})


def pieces(rng: np.random.Generator, data: Path) -> None:
    synchros = real_synchros(data)

    def cut(number: int, count: int, gap: int) -> Recording:
        track = synchros[number]
        starts = np.linspace(0, len(track), count + 1).astype(int)
        parts = [track[start : stop - gap] for start, stop in pairwise(starts)]
        return as_recording(f"S{number + 1}", parts, 500, starts[:-1].tolist())

    for count, gap in ((1, 0), (4, 0), (6, 100)):
        analysis = analyse_cells([cut(number, count, gap) for number in range(23)], DEFAULTS)
        found = classify_cells(analysis, DEFAULTS).summary
        print(f"23 real synchros in {count} pieces, {gap} frames apart: {[c.n_cells for c in found.classes]}")
        sources, split = analysis.cells["source"], 0
        for size in [*range(5, 13)] * 5:
            chosen = sources.isin(rng.choice(sources.unique(), size, replace=False))
            split += len(classify_cells(some_rows(analysis, chosen), DEFAULTS).summary.classes) > 1
        print(f"  samples of 5 to 12 of them with more than one class: {split} of 40", flush=True)


def noise(rng: np.random.Generator, data: Path) -> None:
    kinds = [
        ("wobblers", swimmers(WOBBLER, 48, rng), 500, 0.035),
        ("synchros", swimmers(SYNCHRO, 48, rng), 500, 0.035),
        ("real synchros", real_synchros(data), 500, 0.035),
    ]
    for frames, extra in ((40, 0.15), (150, 0.15), (150, 0.3), (150, 0.6)):
        tracks = [wanderer(rng.lognormal(3.4, 0.2), 0.5, frames, 30, rng) for _ in range(80)]
        kinds.append((f"{frames} steps of 1 µm with no beat", noisier(tracks, 0.02, rng), 30, extra))
    for name, tracks, fps, extra in kinds:
        mixed = [*tracks[::2], *noisier(tracks[1::2], extra, rng)]
        print(
            f"{name}, half with {extra} µm more noise: {count_classes(one_each(mixed, fps))} class(es)",
            flush=True,
        )


def kinds(rng: np.random.Generator, data: Path) -> None:
    """The real synchros with draws of wobblers from a pool of 100, in large samples and in small ones."""
    tracks = real_synchros(data) + swimmers(WOBBLER, 100, rng)
    truth = pd.Series([0] * 23 + [1] * 36)
    for extra, every in ((0, 1), (0, 2), (0.03, 1)):
        films = one_each([track[::every] for track in noisier(tracks, extra, rng)], 500 / every)
        pool = analyse_cells(films, Settings(model="free"))
        for features in ("gle", "motion"):
            pool, wrong = replace(pool, summary=replace(pool.summary, compared_by=features)), []
            for _ in range(20):
                drawn = some_rows(pool, np.r_[:23, 23 + rng.choice(100, 36, replace=False)])
                found = cluster_by_motion(drawn, drawn.cells.index[drawn.cells["status"] == "ok"])
                groups = found.groups.reindex(truth.index, fill_value=-1)
                wrong.append(round(59 * (1 - (agreement(groups, truth) or 0))))
            alone = cluster_by_motion(some_rows(pool, np.arange(23)), pd.RangeIndex(23)).groups.max() + 1
            print(
                f"{features}, {extra} µm more noise, {500 / every:.0f} fps: all right in {wrong.count(0)} "
                f"of 20, at most {max(wrong)} cells wrong; the synchros alone give {alone} class",
                flush=True,
            )
        for size in () if extra or every > 1 else (8, 5):
            scores = []
            for _ in range(30):
                rows = np.r_[rng.choice(23, size, replace=False), 23 + rng.choice(100, size, replace=False)]
                groups = cluster_by_motion(some_rows(pool, rows), pd.RangeIndex(2 * size)).groups
                scores.append((groups.max() == 1, agreement(groups, pd.Series(rows < 23)) == 1))
            parted, right = np.sum(scores, axis=0)
            print(f"{size} + {size} cells: two classes in {parted} of 30, all right in {right}", flush=True)


def carry(rng: np.random.Generator, data: Path) -> None:
    real = real_synchros(data)
    for name, known, new in (
        ("simulated", swimmers(SYNCHRO, 24, rng), swimmers(SYNCHRO, 24, rng)),
        ("real", real[::2], real[1::2]),
    ):
        labels = ["synchro"] * len(known) + ["wobbler"] * 24
        classifier = train_on(analyse_cells(one_each(known + swimmers(WOBBLER, 24, rng)), DEFAULTS), labels)
        truth, tracks = ["synchro"] * len(new) + ["wobbler"] * 24, new + swimmers(WOBBLER, 24, rng)
        for extra, every in ((0, 1), (0.035, 1), (0, 2), (0.035, 2), (0, 3), (0, 10)):
            films = one_each([track[::every] for track in noisier(tracks, extra, rng)], 500 / every)
            found = apply_to(classifier, films)
            right, told = (found.cells["label"] == truth).sum(), [w.code for w in found.warnings]
            print(
                f"{name}, {extra} µm more noise, {500 / every:.0f} fps: {right} of {len(truth)} right {told}",
                flush=True,
            )


if __name__ == "__main__":
    studies = {study.__name__: study for study in (measures, pieces, noise, kinds, carry)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--data", type=Path, default=DATA, help="a folder that holds synchros/")
    options = parser.parse_args()
    for study in options.studies:
        studies[study](np.random.default_rng(options.seed), options.data)
