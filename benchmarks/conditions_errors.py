"""How often a comparison of conditions errs, on simulated experiments and on real ones.

    python benchmarks/conditions_errors.py [simulated] [designs] [real] [--experiments 200] [--seed 0]

simulated: whole runs on tracks of mechanical swimmers, five replicates a side that differ by 25%. Beside
    them stands a t-test that takes each cell for a replicate.
designs: the test alone, on drawn replicates: few, unbalanced, unequally spread, skewed, paired, and with one
    that went wrong. Beside it stands the t-test on plain means.
real: three public sets, and every way to halve the wild-type wells of one.
"""

import argparse
import tempfile
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from replay import DATA
from scipy.stats import ttest_ind

import cellclassify
from cellclassify.qc.messages.conditions import is_about_conditions
from cellclassify.simulate import WOBBLER, simulate_swimmers
from cellclassify.simulate.dataset import plan_replicates
from cellclassify.stats.inference import contrast

SETTINGS = cellclassify.Settings(report=False, workers=1)
CELLS, FRAMES, FPS = 16, 150, 500  # in a replicate; short tracks keep the benchmark short
CONTROLS = {"chlamy-wells": "CC-125", "ecoli-pillars": "pil0-dis0", "crawling": "MEF_wt"}


def run_experiment(factor: float, seed: int) -> dict[str, float]:
    sources = []
    for dish in plan_replicates({"control": 1, "other": factor}, 5, spread=0.25, seed=seed):
        kind = replace(WOBBLER, speed=WOBBLER.speed * dish.pace)
        cells = simulate_swimmers(kind, CELLS, n_frames=FRAMES, fps=FPS, seed=dish.seed)
        track_id, frame = np.divmod(np.arange(CELLS * FRAMES), FRAMES)
        x, y = np.concatenate([cell.positions for cell in cells]).T
        tracks = pd.DataFrame({"track_id": track_id, "t [s]": frame / FPS, "x [um]": x, "y [um]": y})
        sources.append(cellclassify.Source(tracks, dish.name, notes={"condition": dish.condition}))
    with tempfile.TemporaryDirectory() as out:
        results = cellclassify.run(sources, out, SETTINGS)
        effects, cells = results.effects.set_index("measure"), results.cells
    speed, (separation,) = effects.loc["speed"], results.record.conditions.separations
    by_cell = ttest_ind(*(np.log(own.dropna()) for _, own in cells.groupby("condition").speed))
    return {
        "speed: p < 0.05": speed.p_value < 0.05,
        "speed: adjusted p < 0.05": speed.p_adjusted < 0.05,
        "speed: the interval covers": speed.effect_low < factor < speed.effect_high,
        "speed: p < 0.05 if cells are the evidence": by_cell.pvalue < 0.05,
        "all measures: p < 0.05": (effects.p_value.dropna() < 0.05).mean(),
        "any measure: adjusted p < 0.05": (effects.p_adjusted < 0.05).any(),
        "cell by cell: accuracy": separation.accuracy,
        "cell by cell: the interval lies above chance": separation.is_clear,
        "a warning of confounding": any(one.code.startswith("confounded") for one in results.record.warnings),
    }


def simulated(n_experiments: int, seed: int) -> None:
    # A rate near 5% needs more experiments than one near 90%.
    cases = ("No effect", 1, seed, n_experiments), ("Doubled speed", 2, seed + 10**6, n_experiments // 2)
    for name, factor, first, count in cases:
        outcomes = pd.DataFrame([run_experiment(factor, first + number) for number in range(count)])
        print(
            f"{name}, {count} experiments\n{outcomes.mean().map('{:.1%}'.format).to_string()}\n",
            flush=True,
        )


def designs(seed: int, n_draws: int = 4000) -> None:
    rng = np.random.default_rng(seed)

    def draw(names: range, spread: float = 0.25) -> pd.Series:
        return pd.Series(rng.normal(0, spread, len(names)), names)

    def on_days(own: range, other: range) -> tuple[pd.Series, pd.Series]:
        days = draw(range(20), 0.5)
        return draw(own) + days[own], draw(other) + days[other]

    cases = {
        "3 and 3": lambda: (draw(range(3)), draw(range(3, 6))),
        "5 and 5": lambda: (draw(range(5)), draw(range(5, 10))),
        "3 and 12": lambda: (draw(range(3)), draw(range(3, 15))),
        "3 and 12, the few twice as spread": lambda: (draw(range(3), 0.5), draw(range(3, 15))),
        "5 and 5, skewed": lambda: (draw(range(5)).abs(), draw(range(5, 10)).abs()),
        "5 and 12, the few twice as spread": lambda: (draw(range(5), 0.5), draw(range(5, 17))),
        "10 and 10": lambda: (draw(range(10)), draw(range(10, 20))),
        "10 and 10, one a tenth as fast": lambda: (
            draw(range(10)) - np.log(10) * np.eye(10)[0],
            draw(range(10, 20)),
        ),
        "6 paired days": lambda: on_days(range(6), range(6)),
        "4 paired days": lambda: on_days(range(4), range(4)),
        "4 of 6 days shared": lambda: on_days(range(5), range(1, 6)),
        "2 of 6 days shared": lambda: on_days(range(4), range(2, 6)),
    }
    print(
        f"Of {n_draws} draws: the interval misses the truth (with no effect, p < 0.05); a doubling is found"
    )
    for name, case in cases.items():
        draws, texts = [case() for _ in range(n_draws)], []
        for is_robust in (True, False):
            # Adding an effect only moves the interval, so one set of draws gives both figures.
            found = [contrast(*pair, is_robust=is_robust) for pair in draws]
            low, high = np.array([(one.low, one.high) for one in found]).T
            texts.append(f"{np.mean((low > 0) | (high < 0)):.1%}; {np.mean(low + np.log(2) > 0):.0%}")
        print(f"  {name}: {texts[0]} (plain means: {texts[1]})", flush=True)


def real(data: Path) -> None:
    for name, control in CONTROLS.items():
        with tempfile.TemporaryDirectory() as out:
            table = data / name / "conditions.csv"
            results = cellclassify.run(
                data / name / "tracks", out, replace(SETTINGS, conditions=table, control=control)
            )
            summary, warnings = (
                results.record.conditions,
                filter(is_about_conditions, results.record.warnings),
            )
            print(
                name,
                *summary.sentences,
                *summary.separation_sentences,
                summary.spread_sentence,
                *warnings,
                sep="\n  ",
            )
            if name == "chlamy-wells":
                halves(Path(out), pd.read_csv(table).query("condition == @control").source.tolist())


def halves(folder: Path, wells: list[str]) -> None:
    found = []
    for rest in combinations(wells[1:], len(wells) // 2 - 1):
        given = {well: "one" if well in (wells[0], *rest) else "other" for well in wells}
        found.append(cellclassify.compare(folder, given, control="one").effects)
    p_values = pd.concat(found).dropna(subset="p_value")
    speeds = p_values[p_values.measure == "speed"]
    print(
        f"  Of {len(found)} ways to halve the wild type, speed has p < 0.05 in "
        f"{(speeds.p_value < 0.05).sum()}, and some measure an adjusted p < 0.05 in "
        f"{sum((one.p_adjusted < 0.05).any() for one in found)}. "
        f"Of all {len(p_values)} tests, {(p_values.p_value < 0.05).mean():.1%} have p < 0.05."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=["simulated", "designs", "real"])
    parser.add_argument("--experiments", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", type=Path, default=DATA / "labelled")
    arguments = parser.parse_args()
    if "simulated" in arguments.parts:
        simulated(arguments.experiments, arguments.seed)
    if "designs" in arguments.parts:
        designs(arguments.seed)
    if "real" in arguments.parts:
        real(arguments.data)
