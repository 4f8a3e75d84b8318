"""Whether the data support cutting a group of cells in two."""

import numpy as np

from cellclassify.classes.features import Bools, Floats
from cellclassify.classes.kmeans import kmeans
from cellclassify.classes.summary import SplitEvidence

MIN_CLASS = 4


def weigh_split(points: Floats) -> tuple[Bools, SplitEvidence]:
    """The 2-means cut, tested against single Gaussians of the same covariance."""
    points = points - points.mean(axis=0)
    upper = kmeans(points, 2) == 1
    rng = np.random.default_rng(0)
    spread = np.linalg.svd(points, compute_uv=False)
    null = [
        _tightness(fake, kmeans(fake, 2) == 1)
        for fake in rng.normal(size=(199, min(len(points), 100), len(spread))) * spread
    ]
    p_value = (1 + np.sum(np.array(null) <= _tightness(points, upper))) / 200
    along = points @ (points[upper].mean(axis=0) - points[~upper].mean(axis=0))
    apart = along[upper].mean() - along[~upper].mean()
    within = np.sqrt(_tightness(along, upper) * along.var())
    between = np.sum(np.abs(along - along[~upper].mean() - apart / 2) < apart / 4)
    sizes = (int((~upper).sum()), int(upper.sum()))
    kept = bool(p_value <= 0.01 and min(sizes) >= MIN_CLASS)
    return upper, SplitEvidence(
        sizes, float(apart / within), float(between / min(sizes)), float(p_value), kept
    )


def _tightness(points: Floats, upper: Bools) -> float:
    parts = [points[upper], points[~upper], points]
    first, second, whole = (((part - part.mean(axis=0)) ** 2).sum() for part in parts)
    return (first + second) / whole
