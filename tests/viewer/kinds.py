"""Results of four small tables, each with five slow cells and then five fast ones."""

from functools import cache

import numpy as np
import pandas as pd

import cellclassify

FPS, N_FRAMES = 30, 120
SPEEDS = (40,) * 5 + (200,) * 5  # µm/s
SETTINGS = cellclassify.Settings(report=False, workers=1)


@cache
def two_kinds(scratch):
    """Made once for all tests, which must not change it."""
    rng, folder = np.random.default_rng(0), scratch / "kinds"
    (folder / "tables").mkdir(parents=True)
    for number in range(4):
        speeds = np.array(SPEEDS)[:, None] * rng.lognormal(0, 0.1, (len(SPEEDS), 1))
        headings = rng.normal(0, 0.15, (len(SPEEDS), N_FRAMES)).cumsum(axis=1)
        places = (speeds / FPS * np.exp(1j * headings)).cumsum(axis=1) + 900j * np.arange(len(SPEEDS))[
            :, None
        ]
        ids, frames = np.indices(places.shape).reshape(2, -1)
        x, y = np.array([places.real.ravel(), places.imag.ravel()]) + rng.normal(0, 0.05, (2, places.size))
        table = pd.DataFrame({"track_id": ids, "t_s": frames / FPS, "x_um": x, "y_um": y})
        table.to_csv(folder / "tables" / f"well{number}.csv", index=False)
    return cellclassify.run(folder / "tables", folder / "results", SETTINGS)
