"""The paper's features, by which release 1.0 compared cells and `--features paper` still does."""

import numpy as np
import pandas as pd

from cellclassify.clustering.clouds import Bools
from cellclassify.recording import Floats

FRICTION_SCALES = (1, 3, 9, 27)  # in frames
RESOLVED_SHARE = 0.1  # of the kernel's first sample: a smaller term is hardly told from none
RESOLVED_FRAMES = 100  # a slower decay is hardly told from none


def paper_parameters(features: pd.DataFrame, fps: float) -> pd.DataFrame:
    """A few positive numbers per cell: the fitted parameters or, with no fitted form, four frictions."""
    kernel = features.filter(regex=r"^kernel_\d+$").to_numpy(float)
    if not kernel.shape[1]:
        return features.astype(float)
    # The kernel's Laplace transform. Unlike its samples, which swing with the phase of the beat, it changes
    # smoothly from cell to cell, so that one population stays one cloud.
    scales = np.array([scale for scale in FRICTION_SCALES if scale <= max(1, kernel.shape[1] / 3)])
    weights = np.exp(-np.arange(kernel.shape[1])[:, None] / scales)
    weights[0] /= 2
    friction = np.maximum(kernel @ weights / fps, 0) + fps / RESOLVED_FRAMES
    columns = [f"friction_{scale}" for scale in scales]
    return pd.DataFrame(friction, features.index, columns).assign(B=features["B"].astype(float))


def are_usable(values: pd.DataFrame) -> Bools:
    """The rows whose parameters all have a logarithm."""
    return (np.isfinite(values) & (values > 0)).all(axis=1).to_numpy()


def paper_coordinates(values: pd.DataFrame, fps: float) -> Floats:
    """Logarithms of the parameters, so that ratios count and units do not.

    A plain logarithm would stretch the values that a fit cannot tell from zero, and leave the cells on a fit
    bound far from the rest, like a class. So such terms are first raised by the least that can be resolved.
    Saved classifiers of format 1 hold these coordinates: a change here needs a new version of their format.
    """
    if "tau" in values:
        instant = 2 * values["a"] * fps
        values = values.assign(
            a=instant + RESOLVED_SHARE * values["b"],
            b=values["b"] + RESOLVED_SHARE * instant,
            tau=1 / values["tau"] + fps / RESOLVED_FRAMES,
        )
    elif "a" in values:
        values = values.assign(a=values["a"] + fps / RESOLVED_FRAMES)
    return np.log(values.to_numpy())
