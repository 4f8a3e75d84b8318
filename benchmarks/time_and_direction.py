"""How often shared changes, responses and directions are found, and how often they are claimed in error.

    python benchmarks/time_and_direction.py [cases] [errors] [real] [cost] [--experiments 400] [--seed 1000]

cases: 20 seeds of each case of ../shared/faults/behaviour.py, of which two have a change or a direction.
errors: simulated experiments with no effect, and with a brief response.
real: whole runs on the flashed Chlamydomonas and on the paramecia at three times.
cost: the share of a run's time that all this takes, and its memory for ever more rows.

The first two skip the fit of each track, and give the estimators its true noise and roll instead.
"""

import argparse
import runpy
import tempfile
import time
import tracemalloc
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
from replay import DATA
from scipy.signal import lfilter

import cellclassify
from cellclassify.calibration import Calibration
from cellclassify.features import AnalysisSummary
from cellclassify.features.summary import TimeScales
from cellclassify.features.timecourse import follow_cells
from cellclassify.pipeline import cell_tables
from cellclassify.qc import behaviour
from cellclassify.recording import TRACK_COLUMNS, Recording
from cellclassify.results.record import RunRecord
from cellclassify.stats import compare
from cellclassify.stats.behaviour import add_behaviour

SETTINGS = cellclassify.Settings(report=False, workers=1)
FPS, N_FRAMES, STIMULUS = 20, 200, 4.0


def analyse(
    tables: list[pd.DataFrame], fps: float, noise: float, stimulus: float | None = None, roll: float = np.nan
) -> RunRecord:
    """Take recordings, each with the columns track_id, t, x and y, through the estimators alone."""
    settings = replace(SETTINGS, stimulus=stimulus)
    scales = TimeScales(0.04, 0.016, 50) if fps >= 500 else TimeScales(1 / fps)
    summary = AnalysisSummary(
        fps, "um", {}, coordinates=("x", "y"), scales=scales, turning_time=2 * scales.shortest
    )
    courses, cells = [], []
    for number, table in enumerate(tables):
        columns = {name: np.full(len(table), np.nan) for name in TRACK_COLUMNS}
        columns |= {name: table[name].to_numpy() for name in table}
        columns["frame"] = np.rint(columns["t"] * fps).astype(int)
        ids = table["track_id"].unique()
        known = {"source": str(number), "speed": 1.0, "motile": True, "position_noise": noise}
        known |= {"is_cell": True, "roll_frequency": roll}
        cells.append(pd.DataFrame({"track_id": ids, "cell_id": ids} | known))
        recording = Recording(str(number), columns, Calibration(fps), "um")
        courses.append(follow_cells(recording, cells[-1], summary, settings, len(tables)))
    summary = replace(summary, changes=tuple(change for course in courses for change in course.changes))
    empty = dict.fromkeys(("inputs", "warnings", "failures", "passed_over"), ())
    record = RunRecord(
        package_version="", command="run", settings=settings, units={}, analysis=summary, **empty
    )
    joined = (pd.concat([getattr(one, name) for one in courses]) for name in ("timecourse", "directions"))
    return add_behaviour(record, None, {}, pd.concat(cells), *joined)[0]


def cases(first_seed: int) -> None:
    faults = runpy.run_path(str(DATA.parent / "faults" / "behaviour.py"))
    for case in faults["CASES"]:
        records = []
        for seed in range(first_seed, first_seed + 20):
            table = case(np.random.default_rng(seed))[0].set_axis(["track_id", "t", "x", "y"], axis=1)
            fps = round(1 / table["t"][1])
            records.append(
                analyse(
                    [table], fps, 0.1 if fps == 50 else 0.01, roll=2 if "helix" in case.__name__ else np.nan
                )
            )
        changes, directions = (
            [one.analysis.changes for one in records],
            [one.directions[0] for one in records],
        )
        n_changed, n_directed = sum(map(bool, changes)), sum(one.is_clear for one in directions)
        print(f"{case.__name__}: a change in {n_changed} of 20, a direction in {n_directed}")
        if case.__name__ == "speed_halves":
            right = [
                len(one) == 1 and abs(one[0].t - 5) <= 0.1 and abs(one[0].ratio - 0.5) < 0.05
                for one in changes
            ]
            print(f"  one change, within 0.1 s of 5 s and 0.05 of a half: {sum(right)}")
        if case.__name__ == "taxis":
            right = [abs(one.index - 0.2) < 0.1 and abs(one.angle) < np.pi / 4 for one in directions]
            index = np.mean([one.index for one in directions])
            print(f"  mean index {index:.2f}; within 0.1 of 0.2 and 45° of +x: {sum(right)}")


def swimmers(rng: np.random.Generator, n_cells: int, kind: str, dip: float = 1.0) -> pd.DataFrame:
    """Cells whose speeds wander with a memory of 2 s, and fall to `dip` for 1 s after the stimulus."""
    t, shape = np.arange(N_FRAMES) / FPS, (n_cells, N_FRAMES)
    memory = np.exp(-1 / (2 * FPS))
    kicks = rng.normal(0, 0.3, shape) * np.where(t, np.sqrt(1 - memory**2), 1)
    wander = lfilter([1], [1, -memory], kicks)
    speed = 50 * rng.lognormal(0, 0.25) * rng.lognormal(0, 0.3, (n_cells, 1)) * np.exp(wander)
    speed *= np.where((t >= STIMULUS) & (t < STIMULUS + 1), dip, 1)
    angle = rng.uniform(0, 2 * np.pi, (n_cells, 1)) + rng.normal(0, 0.15, shape).cumsum(axis=1)
    is_seen = np.ones(shape, bool)
    if kind == "stop now and then":
        speed *= wander > -0.45
    elif kind == "in a channel":
        angle = np.pi * rng.integers(2, size=(n_cells, 1)) + rng.normal(0, 0.1, shape)
    elif kind == "fast ones leave early":
        is_seen = speed.mean(axis=1, keepdims=True) * t < 300
    path = (speed * np.exp(1j * angle)).cumsum(axis=1) / FPS
    cell, frame = np.nonzero(is_seen)
    x, y = rng.normal([path.real[is_seen], path.imag[is_seen]], 0.1)
    return pd.DataFrame({"track_id": cell, "t": t[frame], "x": x, "y": y})


def errors(n_experiments: int, first_seed: int) -> None:
    kinds = "steady", "stop now and then", "in a channel", "fast ones leave early"
    designs = [(1, 30, None, 1.0), (4, 12, STIMULUS, 1.0), (4, 12, STIMULUS, 0.5)]
    for number, (n_recordings, n_cells, stimulus, dip) in enumerate(designs):
        rows = []
        for seed in range(n_experiments if dip == 1 else n_experiments // 10):
            rng, kind = np.random.default_rng([first_seed, number, seed]), kinds[seed % len(kinds)]
            record = analyse(
                [swimmers(rng, n_cells, kind, dip) for _ in range(n_recordings)], FPS, 0.1, stimulus
            )
            direction, response = (
                any(one.is_clear for one in tests) for tests in (record.directions, record.responses)
            )
            change = bool(record.analysis.changes)
            rows.append((kind, change, direction, response, change or direction or response))
        table = pd.DataFrame(rows, columns=["kind", "change", "direction", "response", "any"]).set_index(
            "kind"
        )
        shares = pd.concat([table.groupby("kind").mean(), table.mean().to_frame("all").T])
        effect = "no effect" if dip == 1 else f"{dip} times the speed for 1 s"
        print(f"{len(rows)} experiments, {n_recordings} recordings of {n_cells} cells, {effect}")
        print(shares.map("{:.1%}".format).to_string(), flush=True)


def real() -> None:
    folder = DATA / "behaviour"
    with tempfile.TemporaryDirectory() as out:
        record = cellclassify.run(folder / "photoshock", out, replace(SETTINGS, stimulus=1.8)).record
        print(behaviour.describe_changes(record), *behaviour.describe_responses(record), sep="\n")
    with tempfile.TemporaryDirectory() as out:
        settings = replace(SETTINGS, conditions=folder / "paramecium" / "conditions.csv", control="15 C")
        record = cellclassify.run(folder / "paramecium" / "tracks", out, settings).record
        flows = (one for one in record.warnings if one.code in ("one_way", "drift_guessed"))
        print(*record.conditions.sentences, *flows, sep="\n")


def cost() -> None:
    rng, spent = np.random.default_rng(0), []

    def timed(module: object, name: str) -> object:
        function = getattr(module, name)

        def wrapper(*arguments: object) -> object:
            start, result = time.process_time(), function(*arguments)
            spent.append(time.process_time() - start)
            return result

        return patch.object(module, name, wrapper)

    tables = [swimmers(rng, 60, "steady", 0.5).rename(columns={"t": "t [s]"}) for _ in range(4)]
    with (
        tempfile.TemporaryDirectory() as out,
        timed(cell_tables, "describe_population"),
        timed(compare, "add_behaviour"),
    ):
        start = time.process_time()
        cellclassify.run(tables, out, replace(SETTINGS, stimulus=STIMULUS))
        print(f"{sum(spent):.2f} s of a run's {time.process_time() - start:.2f} s, without the report")
    for n_cells in (250, 1000, 4000):
        table = swimmers(rng, n_cells, "steady", 0.5)
        tracemalloc.start()
        analyse([table], FPS, 0.1, STIMULUS)
        print(f"{len(table):,} rows: {tracemalloc.get_traced_memory()[1] / len(table):.0f} bytes a row")
        tracemalloc.stop()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=["cases", "errors", "real", "cost"])
    parser.add_argument("--experiments", type=int, default=400)
    parser.add_argument("--seed", type=int, default=1000)
    arguments = parser.parse_args()
    if "cases" in arguments.parts:
        cases(arguments.seed)
    if "errors" in arguments.parts:
        errors(arguments.experiments, arguments.seed)
    if "real" in arguments.parts:
        real()
    if "cost" in arguments.parts:
        cost()
