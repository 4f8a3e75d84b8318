"""How often the 95% intervals hold the truth, and how far the estimates are off, on exact GLE tracks.

    python benchmarks/gle_coverage.py [--tracks 200] [--fit direct|noise] [--case NAME]

The noise fit's truth is the simulation's parameters. The direct fit's is its own result on an endless track.
"""

import argparse
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cellclassify import gle
from cellclassify.gle.models import parameter_names
from cellclassify.simulate import simulate_gle

DT = 0.002


@dataclass(frozen=True)
class Case:
    model: gle.Model
    sigma: float = 0.01
    n_frames: int = 4000
    lags: int = 100
    missing: float = 0.0  # share of the frames


DAMPED = gle.Model(kind="embedding", a=120, b=1.5e5, tau=0.25, omega=110, B=90)
CASES = {
    "damped": Case(DAMPED),
    "oscillating": Case(replace(DAMPED, kind="oscillating")),
    "synchro-like": Case(gle.Model(kind="embedding", a=25, b=1.2e5, tau=1.0, omega=130, B=70)),
    "short": Case(DAMPED, n_frames=1000),
    "gaps": Case(DAMPED, missing=0.03),
    "persistent": Case(gle.Model(kind="persistent", a=100, B=90), n_frames=400, lags=9),
}


def values(fit: gle.Fit) -> dict[str, float]:
    return {name: getattr(fit.model, name) for name in parameter_names(fit.model.kind)} | {"sigma": fit.sigma}


def study(case: Case, noise: bool, n_tracks: int) -> pd.DataFrame:
    model, smoothing, fit_to = case.model, 0 if noise else 1, gle.fit_with_noise if noise else gle.fit_kernel
    lags = case.lags + (not noise)
    true = values(gle.Fit(model, 1, (), {}, case.sigma))
    target = (
        true if noise else values(fit_to(model.sampled_vacf(DT, lags, case.sigma, smoothing), DT, model.kind))
    )
    parameters = {name: true[name] for name in parameter_names(model.kind)}
    rng, rows = np.random.default_rng(1), []
    for _ in range(n_tracks):
        positions = simulate_gle(model.kind, **parameters, noise=case.sigma, n_frames=case.n_frames, seed=rng)
        positions[rng.random(case.n_frames) < case.missing] = np.nan
        velocity = gle.velocities(gle.smooth(positions, smoothing), DT)
        fit = fit_to(gle.vacf(velocity, lags), DT, model.kind, resampled=gle.resampled_vacfs(velocity, lags))
        for name, (low, high) in fit.intervals.items():
            truth = target[name]
            rows.append((name, low <= truth <= high, values(fit)[name] / truth, (high - low) / 2 / truth))
    table = pd.DataFrame(rows, columns=["parameter", "coverage", "estimate/truth", "half width/truth"])
    return table.groupby("parameter").agg(
        {"coverage": "mean", "estimate/truth": "median", "half width/truth": "median"}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tracks", type=int, default=200)
    parser.add_argument("--fit", choices=["direct", "noise"], nargs="+", default=["direct", "noise"])
    parser.add_argument("--case", choices=CASES, nargs="+", default=list(CASES))
    arguments = parser.parse_args()
    for fit in arguments.fit:
        for name in arguments.case:
            table = study(CASES[name], fit == "noise", arguments.tracks)
            print(f"\n{fit} fit, {name}\n{table.T.to_string(float_format='%.3f')}", flush=True)


if __name__ == "__main__":
    main()
