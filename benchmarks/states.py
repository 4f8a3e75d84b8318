"""How well states are found, how seldom they are invented, and what that costs.

    python benchmarks/states.py [cases] [short] [steady] [real] [trimming] [speed] [--seeds 20]

cases: the simulated swimmers of ../shared/faults/behaviour.py, whose true states are known.
short: 40 cells that switch their gait about once a second, in tracks of half a second.
steady: swimmers of many kinds that have one state, in samples of 8 to 40 cells.
real: the states and classes of real recordings.
trimming: how far a coordinate of clustering moves when a fifth of each real track is cut off.
speed: the share of a whole run's CPU time that goes into states and into testing the classes.
"""

import argparse
import runpy
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pandas as pd
from classes_tracks import as_recording, one_each, real_synchros
from replay import DATA
from scipy.signal import lfilter

import cellclassify
from cellclassify.clustering import assignment, classify_cells, comparisons
from cellclassify.clustering.coordinates import motion_coordinates
from cellclassify.features import Analysis, analyse, analyse_cells
from cellclassify.features.modes import fit_model, name_modes
from cellclassify.features.states.segments import segment_tracks
from cellclassify.features.tracks import tracks_of
from cellclassify.io.tables import read_table, recordings_from_frame
from cellclassify.pipeline.cell_tables import describe_population
from cellclassify.progress import ignore_progress
from cellclassify.qc.verdict import describe_states, with_verdict
from cellclassify.recording import Floats, Recording
from cellclassify.results.record import describe
from cellclassify.simulate import SYNCHRO, WOBBLER, simulate_gle, simulate_swimmers

# The paper's fit has no part in states or classes, so it is given its quickest model.
SETTINGS = cellclassify.Settings(model="persistent")
CASES = runpy.run_path(str(DATA.parent / "faults" / "behaviour.py"))


def analysed(recordings: Sequence[Recording]) -> Analysis:
    """With the changes that the cells share, as a run has them."""
    analysis, entries = analyse_cells(recordings, SETTINGS), [describe(one, "table") for one in recordings]
    return describe_population(recordings, entries, analysis, SETTINGS, ignore_progress)[1]


def score_states(analysis: Analysis, table: pd.DataFrame, truth: list[np.ndarray]) -> dict[str, float]:
    """The share of all frames in the right state, and each dwell time over that of the true sequences."""
    rows = table.assign(true=np.concatenate(truth), t_start=table["t (s)"] + 1e-6).sort_values("t_start")
    rows = pd.merge_asof(rows, analysis.states.segments.sort_values("t_start"), on="t_start", by="track_id")
    counts = pd.crosstab(rows["state"], rows["true"])
    scores, dwell_times = {"frames": counts.max(axis=1).sum() / len(rows)}, analysis.states.table
    for state, name in counts.idxmax().items():
        exits = sum(np.sum((one[:-1] == state) & (one[1:] != state)) for one in truth)
        if exits:
            true = (rows["true"] == state).sum() * table["t (s)"][1] / exits
            scores[f"dwell {state}"] = dwell_times.set_index("state")["dwell_time"][name] / true
    return scores


def try_case(name: str, seed: int) -> dict[str, float]:
    """Whether the result is what the case calls right, with its scores."""
    table, truth = CASES[name](np.random.default_rng(seed))
    analysis = analysed(recordings_from_frame(table, SETTINGS))
    with patch.object(comparisons, "cluster_other_ways", return_value=pd.DataFrame()):  # They only take time.
        found = classify_cells(analysis, SETTINGS)
    cells, n_classes = found.cells, len(found.summary.classes)
    scores = score_states(analysis, table, truth) if truth else {}
    is_right = len(analysis.summary.states) == (2 if truth else 1) and scores.get("frames", 1) >= 0.95
    switches = cells["switch_rate"] > 0
    if name == "tumblers_and_smooth":
        is_right &= n_classes <= 2 and (switches == (cells.index < 40)).mean() >= 0.9
    elif name == "six_switch_gait":
        steady = cells["cluster"][:30].to_numpy(float, na_value=np.nan).reshape(2, 15)
        is_right &= n_classes == 2 and list(switches) == [False] * 30 + [True] * 6
        is_right &= np.nanstd(steady, axis=1).max() == 0 < np.nanstd(steady)
    else:
        is_right &= n_classes == 1 and all(abs(v - 1) <= 0.25 for k, v in scores.items() if "dwell" in k)
    if name == "helix_and_beat":  # Three turns of the helix take 750 frames.
        rolls = cells["roll_frequency"][cells["n_frames"] >= 750]
        scores |= {
            "beats": cells["beat_frequency"].between(35, 70).mean(),
            "rolls": rolls.between(1.3, 3).mean(),
        }
        is_right &= scores["beats"] == 1 and scores["rolls"] >= 0.9
    if name == "speed_halves":
        is_right &= [round(change.t, 1) for change in analysis.summary.changes] == [5.0]
    if not is_right:
        print(f"  wrong: seed {seed}, {n_classes} classes, {len(analysis.summary.states)} states, {scores}")
    return {"right": float(is_right), "classes": n_classes, "stability": found.summary.stability, **scores}


def cases(seeds: range, only: str) -> None:
    for name in (case.__name__ for case in CASES["CASES"] if only in case.__name__):
        scores = pd.DataFrame([try_case(name, seed) for seed in seeds])
        ranges = [f"{key} {own.min():.3g} to {own.max():.3g}" for key, own in scores.iloc[:, 1:].items()]
        print(f"{name}: right in {scores['right'].sum():.0f} of {len(seeds)};", "; ".join(ranges), flush=True)


def short(seeds: range, only: str) -> None:
    outcomes = []
    for rng in map(np.random.default_rng, seeds):
        paths = [CASES["flagellate"](rng, CASES["states"](rng, 250, 500, (1, 1)), 500) for _ in range(40)]
        analysis = analyse_cells(
            recordings_from_frame(CASES["table"](rng, paths, 500, 0.01), SETTINGS), SETTINGS
        )
        outcomes.append(", ".join([state.name for state in analysis.summary.states] + doubts(analysis)))
    print(pd.Series(outcomes).value_counts().to_string(), flush=True)


def doubts(analysis: Analysis) -> list[str]:
    """The codes of the findings about states."""
    return [one.code for one in analysis.warnings if one.startswith("states.csv")]


def wandering(rng: np.random.Generator, frames: float, shape: tuple[int, ...]) -> Floats:
    """A standard Ornstein-Uhlenbeck process along the first axis, with this correlation time."""
    kept, kicks = np.exp(-1 / frames), rng.normal(size=shape)
    kicks[1:] *= np.sqrt(1 - kept**2)
    return lfilter([1], [1, -kept], kicks, axis=0)


def gaussian(frames: float, rng: np.random.Generator) -> Floats:
    return wandering(rng, frames, (300, 2)).cumsum(axis=0) + rng.normal(0, 0.05, (300, 2))


def active(spread: float, noise: float, rng: np.random.Generator, circling: float = 0) -> Floats:
    """An active Brownian particle, whose speed may wander."""
    speed = rng.lognormal(0, 0.3) * np.exp(spread * wandering(rng, 20, (300,)))
    path = np.cumsum(speed * np.exp(1j * (rng.uniform(0, 7) + rng.normal(circling, 0.1, 300).cumsum())))
    return np.column_stack([path.real, path.imag]) + rng.normal(0, noise, (300, 2))


def helix(rng: np.random.Generator) -> Floats:
    path = CASES["helix"](rng, int(rng.uniform(50, 300)), 50, beat=0, radius=8)
    return np.column_stack([path.real, path.imag]) + rng.normal(0, 0.05, (len(path), 2))


def swimmer(kinds: Sequence[object], fps: float, n_frames: int, rng: np.random.Generator) -> Floats:
    kind, seed = kinds[rng.integers(len(kinds))], int(rng.integers(2**31))
    return simulate_swimmers(kind, 1, n_frames=n_frames, fps=fps, seed=seed)[0].positions


def exact_gle(rng: np.random.Generator) -> Floats:
    B = rng.lognormal(4.5, 0.5)
    return simulate_gle(a=120, b=1.5e5, tau=0.25, omega=110, B=B, n_frames=1000, noise=0.009, seed=rng)


STEADY: dict[str, tuple[float, Callable[[np.random.Generator], Floats]]] = {
    "Gaussian, brief memory": (50, partial(gaussian, 4)),
    "Gaussian, long memory": (50, partial(gaussian, 150)),
    "constant speed": (50, partial(active, 0, 0.02)),
    "constant speed, noisy": (50, partial(active, 0, 0.5)),
    "constant speed, whole pixels": (50, lambda rng: np.round(2 * active(0, 0.02, rng))),
    "wandering speed": (50, partial(active, 0.5, 0.05)),
    "circling in a flow": (50, lambda rng: active(0, 0.05, rng, 0.1) + np.arange(300)[:, None] * [0.6, 0]),
    "helix": (50, helix),
    "exact GLE": (500, exact_gle),
    "synchros": (500, partial(swimmer, [SYNCHRO], 500, 1000)),
    "synchros and wobblers": (500, partial(swimmer, [SYNCHRO, WOBBLER], 500, 1000)),
    "the same at 50 fps": (50, partial(swimmer, [SYNCHRO, WOBBLER], 50, 200)),
}


def steady(seeds: range, only: str) -> None:
    for number, (name, (fps, draw)) in enumerate(STEADY.items()):
        if only not in name:
            continue
        n_false, codes = 0, []
        for seed in seeds:
            rng = np.random.default_rng([seed, number])
            recording = as_recording("steady", [draw(rng) for _ in range(rng.integers(8, 41))], fps)
            tracks = list(tracks_of(recording, SETTINGS))
            models = name_modes([fit_model(track) for track in tracks])
            found = segment_tracks(lambda tracks=tracks: [tracks], {model.key: model for model in models})
            n_false += found.paces is not None
            codes += [one.code for one in found.warnings]
        print(f"{name}: a second state in {n_false} of {len(seeds)}", *codes, flush=True)


def read(*patterns: str) -> list[Recording]:
    files = sorted(file for pattern in patterns for file in DATA.glob(pattern))
    return [one for file in files for one in read_table(file, SETTINGS)]


def real(seeds: range, only: str) -> None:
    wobblers = [cell.positions for cell in simulate_swimmers(WOBBLER, 36, seed=seeds[0])]
    for name, load in {
        "synchros": lambda: one_each(real_synchros(DATA)),
        "synchros and wobblers": lambda: one_each([*real_synchros(DATA), *wobblers]),
        "photoshock": partial(read, "behaviour/photoshock/*.csv"),
        "rhodobacter": partial(read, "behaviour/rhodobacter.csv"),
        "E. coli in open water": partial(read, "labelled/ecoli-pillars/tracks/pil0*"),
        "E. coli among pillars": partial(read, "labelled/ecoli-pillars/tracks/pil[13]*"),
    }.items():
        if only in name:
            summary = with_verdict(classify_cells(analysis := analysed(load()), SETTINGS).summary)
            states = describe_states(analysis.summary) or "One state."
            print(f"{name}: {states} {summary.verdict} Stability {summary.stability}.", flush=True)
            print(*(f"  {one}" for one in analysis.warnings if one.code in doubts(analysis)), sep="\n")


def trimming(seeds: range, only: str) -> None:
    for pattern in ("behaviour/zebrafish-sperm.csv", "labelled/ecoli-pillars/tracks/pil0-dis0-rep[12].csv"):
        recordings, trimmed = read(pattern), []
        for one in recordings:
            places = pd.Series(one.tracks["frame"]).groupby(one.tracks["track_id"]).rank(pct=True)
            trimmed.append(one.take(np.flatnonzero(places <= 0.8)))
        whole = analysed(recordings)
        names = list(classify_cells(whole, SETTINGS).summary.coordinates)
        before, after = (motion_coordinates(one.motion)[names] for one in (whole, analysed(trimmed)))
        print(f"{pattern}: {((after - before).std() / before.std()).median():.2f} standard deviations")


def speed(seeds: range, only: str) -> None:
    rng, spent = np.random.default_rng(seeds[0]), [0.0]

    def timed(function: Callable[..., object], *arguments: object) -> object:
        start, result = time.process_time(), function(*arguments)
        spent[0] += time.process_time() - start
        return result

    kinds = [c.positions for kind, n in ((SYNCHRO, 23), (WOBBLER, 36)) for c in simulate_swimmers(kind, n)]
    tables = {
        "run and tumble": CASES["run_and_tumble"](rng)[0],
        "23 synchros and 36 wobblers": CASES["table"](rng, [one @ [1, 1j] for one in kinds], 500, 0),
        "rhodobacter": pd.read_csv(DATA / "behaviour" / "rhodobacter.csv"),
    }
    with TemporaryDirectory() as folder, ExitStack() as stack:
        for owner, names in (
            (analyse, ("segment_tracks", "describe_states", "with_state_measures")),
            (assignment, ("measure_stability",)),
            (assignment.Circumstances, ("of",)),
        ):
            for name in names:
                stack.enter_context(patch.object(owner, name, partial(timed, getattr(owner, name))))
        for number, (name, table) in enumerate([next(iter(tables.items())), *tables.items()]):
            table.to_csv(path := Path(folder, f"{number}.csv"), index=False)
            spent[0], start = 0, time.process_time()
            cellclassify.run(path, path.with_suffix(""), replace(cellclassify.Settings(), workers=1))
            rest = time.process_time() - start - spent[0]
            if number:  # The first run only imports and compiles.
                print(
                    f"{name}: {spent[0]:.2f} s on top of {rest:.2f} s, or {spent[0] / rest:.0%}", flush=True
                )


def main() -> None:
    studies = {study.__name__: study for study in (cases, short, steady, real, trimming, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--only", default="", help="only the samples whose name holds this")
    options = parser.parse_args()
    for name in options.studies:
        studies[name](range(options.first_seed, options.first_seed + options.seeds), options.only)


if __name__ == "__main__":
    main()
