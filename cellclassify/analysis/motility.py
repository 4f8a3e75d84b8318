"""Whether a thing travels by itself, or only trembles as dirt and Brownian specks do."""

import numpy as np

from cellclassify import gle
from cellclassify.gle.correlations import measured
from cellclassify.recording import Floats, LengthUnit

TIME_LAPSE = 5.0  # s between frames. Such films are of crawling cells, whose runs fall between the frames

_RATIO_LAGS = 4
_SIGNIFICANT = 3.0  # standard errors
_USUAL_BLUR = 0.2  # what half a frame's exposure adds to a Brownian speck's ratio at the shortest scale
_LEAST_RATIO = 1.6  # motion blur alone gives a Brownian speck up to 1.4
_THERMAL_LIMIT = 5.0  # µm²/s, the diffusivity in water of a speck of 0.1 µm (Stokes and Einstein)
# A changing outline moves a centre too. So a thing must cover this share of its size in up to a second, and
# this share in five seconds or more.
_LEAST_TRAVEL, _TRAVEL_TIMES = (0.05, 0.25), (1.0, 5.0)


def travels(values: Floats, dt: float, size: float, length_unit: LengthUnit) -> bool:
    """Whether a track gets somewhere in a way that noise and thermal motion cannot explain."""
    present = measured(values)
    least = np.interp(len(values) * dt, _TRAVEL_TIMES, _LEAST_TRAVEL) * size
    if np.linalg.norm(np.ptp(values[present], axis=0)) < least:
        return False
    msd = gle.msd(values, len(values) // 2)
    n_steps, dimensions = present.sum() - 1, values.shape[1]
    if _keeps_direction(msd, n_steps, dimensions) or _keeps_direction(
        _msd_of_headings(values), n_steps, dimensions
    ):
        return True
    if gle.only_jitters(msd):
        return False
    diffusivity = (msd[_RATIO_LAGS] - msd[1]) / (2 * (_RATIO_LAGS - 1) * dt)
    return dt >= TIME_LAPSE or bool(length_unit == "um" and diffusivity > _THERMAL_LIMIT)


def _msd_of_headings(values: Floats) -> Floats:
    """The MSD of the track with all steps made equally long, which a few false jumps cannot dominate."""
    steps = np.nan_to_num(np.diff(values, axis=0, prepend=values[:1]))
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    return gle.msd(np.cumsum(steps / np.where(lengths > 0, lengths, 1), axis=0), len(values) // 2)


def _keeps_direction(msd: Floats, n_steps: int, dimensions: int) -> bool:
    """Lo and MacKinlay's variance ratio test (1988), at time scales of 1, 2, 4, ... frames.

    Over q times as long, a random walk's MSD grows q times, and a straight swimmer's q² times. Noise only
    lowers the ratio. Its cube root is nearly normal (Wilson and Hilferty).
    """
    q = _RATIO_LAGS
    lags = 2 ** np.arange(int(np.log2((len(msd) - 1) / q)) + 1)
    lags = lags[msd[lags] > 0]
    ratios = msd[q * lags] / (q * msd[lags])
    errors = np.sqrt(2 * (2 * q - 1) * (q - 1) / (3 * q) * lags / (n_steps * dimensions))
    excess = 3 * (np.cbrt(ratios / (1 + _USUAL_BLUR / lags)) - 1)
    return bool(((ratios > _LEAST_RATIO) & (excess > _SIGNIFICANT * errors)).any())
