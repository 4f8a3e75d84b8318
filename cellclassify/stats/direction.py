"""Whether the cells prefer a direction.

Successive steps of a cell point the same way, so a test on steps would find a direction everywhere. The units
are the replicates or, where there are too few of those, the cells. Each unit gives one vector, and the test
asks whether their mean is zero. It is the circular T² of Victor and Mast (1991), with Box's correction of the
degrees of freedom, so that cells which swim both ways along a channel do not pass for a direction.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from cellclassify.results.record import Direction
from cellclassify.stats.design import CONDITION, REPLICATE, TIME
from cellclassify.stats.thresholds import MIN_REPLICATES


def find_directions(tracks: pd.DataFrame, noun: str, flows: Mapping[str, float]) -> list[Direction]:
    """Test each condition at each time. The p-values are not adjusted yet.

    `tracks` is directions.csv with each track's condition, replicate, time and `cell_id`. `noun` is the word
    for a replicate, and `flows` has the speed of the flow for each source in which that could be measured.
    """
    headings = tracks["direction_index"].to_numpy(float) * np.exp(1j * tracks["direction"].to_numpy(float))
    tracks = tracks.assign(way=headings * tracks["duration"].to_numpy(float))
    found = []
    for (condition, time), own in tracks.groupby([CONDITION, TIME], sort=False):
        replicates = own.groupby(REPLICATE)[["way", "duration"]].sum()
        if has_replicates := len(replicates) >= MIN_REPLICATES:
            vectors = (replicates["way"] / replicates["duration"]).to_numpy(complex)
        else:
            vectors = own.groupby(["source", REPLICATE, "cell_id"])["way"].sum().to_numpy(complex)
            vectors = vectors / (own["duration"].sum() / len(vectors))
        flow = np.mean([flows.get(source, np.nan) for source in own["source"].unique()])
        found.append(
            Direction(
                condition=str(condition),
                time=str(time),
                n=len(vectors),
                noun=noun if has_replicates else "cell",
                p_value=mean_vector_p_value(vectors),
                is_clear=False,
                index=float(np.abs(vectors.mean())),
                angle=float(np.angle(vectors.mean())),
                flow_speed=None if np.isnan(flow) else float(flow),
            )
        )
    return found


def mean_vector_p_value(vectors: np.ndarray) -> float | None:
    """The p-value for a mean of zero, from vectors as x + iy. It is None if there are too few."""
    if (n := len(vectors)) < MIN_REPLICATES:
        return None
    covariance = np.cov(vectors.real, vectors.imag)
    if not (variance := np.trace(covariance)) > 0:
        return None
    dimensions = variance**2 / (covariance**2).sum()  # It is 2 for a round cloud, and 1 for a line.
    return float(fdtrc(dimensions, dimensions * (n - 1), n * np.abs(vectors.mean()) ** 2 / variance))
