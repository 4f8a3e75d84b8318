"""Small experiments of persistent walkers, which are quick to analyse."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import cellclassify

QUIET = cellclassify.Settings(report=False, workers=1)


def walkers(speed, seed, *, n_cells=5, n_frames=30, fps=10, noise=0.0, first_id=0):
    """Cells that all have this speed, in µm/s, to within 5%."""
    rng = np.random.default_rng(seed)
    tables = []
    for cell in range(n_cells):
        heading = rng.uniform(0, 7) + rng.normal(0, 0.15, n_frames).cumsum()
        path = np.exp(1j * heading).cumsum() * speed * rng.lognormal(0, 0.05) / fps + 1000 * cell
        x, y = rng.normal([path.real, path.imag], noise)
        columns = {"track_id": first_id + cell, "t [s]": np.arange(n_frames) / fps, "x [um]": x, "y [um]": y}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


SPEEDS = {"wt": 40, "ida4": 20}
DAYS = {"day1": 0.6, "day2": 1.0, "day3": 1.7}  # they differ by more than the strains do


def recordings(days=DAYS, cells=5, **of_mutant):
    """By condition and day. The mutant is half as fast on each."""
    pairs = [(name, day) for name in SPEEDS for day in days]
    return {
        (name, day): walkers(
            **{"speed": SPEEDS[name] * DAYS[day], "seed": seed, "first_id": 10 * seed, "n_cells": cells}
            | (of_mutant if name != "wt" else {})
        )
        for seed, (name, day) in enumerate(pairs)
    }


def write_experiment(folder, pattern="{name}-{day}.csv", **of_mutant):
    """The tracks in `folder`, and conditions.csv among them."""
    rows = []
    for (name, day), tracks in recordings(**of_mutant).items():
        path = folder / pattern.format(name=name, day=day)
        path.parent.mkdir(parents=True, exist_ok=True)
        tracks.to_csv(path, index=False)
        rows.append((path.relative_to(folder).as_posix(), name, day))
    table = pd.DataFrame(rows, columns=["source", "condition", "replicate"])
    table.to_csv(folder / "conditions.csv", index=False)
    return folder / "conditions.csv"


MUTANT = "=<b>$ida4$</b>"


@cache
def confounded(scratch):
    """Results with a report, in which the mutant has longer tracks. They are made once for all tests."""
    table = write_experiment(scratch / "confounded" / "data", n_frames=60)
    pd.read_csv(table).replace("ida4", MUTANT).to_csv(table, index=False)
    settings = replace(QUIET, conditions=table, report=True)
    return cellclassify.run(table.parent, scratch / "confounded" / "out", settings)


def speed_of(results):
    (row,) = results.effects.query("measure == 'speed'").itertuples()
    return row


def codes(results):
    return {
        one.code for one in results.record.warnings if one.code.startswith(("conditions_", "confounded_"))
    }
