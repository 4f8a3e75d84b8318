"""An experiment with known effects: conditions that differ in speed, each in several replicates."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cellclassify.simulate.checks import require_not_negative, require_positive


@dataclass(frozen=True)
class Replicate:
    """One dish of one condition."""

    condition: str
    name: str
    pace: float  # its cells' speeds over the usual ones
    seed: int  # for its cells


def plan_replicates(
    speeds: Mapping[str, float], n_replicates: int, *, spread: float, day_spread: float = 0.0, seed: int = 0
) -> list[Replicate]:
    """The replicates of each condition, whose `speeds` are factors.

    The spreads are deviations of the logarithm of speed. A day's is shared by all conditions, and with one
    the replicates are named as days, which pairs them.
    """
    require_positive(replicates=n_replicates, **{f"the speed of {name}": one for name, one in speeds.items()})
    require_not_negative(replicate_spread=spread, day_spread=day_spread, seed=seed)
    rng = np.random.default_rng([seed, *b"replicates"])
    days = rng.lognormal(0, day_spread, n_replicates)
    return [
        Replicate(
            condition,
            f"day {number + 1}" if day_spread else f"well {place * n_replicates + number + 1}",
            float(speed * day * rng.lognormal(0, spread)),
            int(rng.integers(2**32)),
        )
        for place, (condition, speed) in enumerate(speeds.items())
        for number, day in enumerate(days)
    ]
