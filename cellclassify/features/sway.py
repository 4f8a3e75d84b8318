"""Whether a cell's beat swings it across its path or along it.

The direction of travel stands in for the cell's heading, which fails where the cell slides along a wall. An
obstacle only takes motion away, so the stretches in which a cell both travels and swings most are the free
ones, and they count most.
"""

import numpy as np
from scipy import fft, ndimage

from cellclassify.features.modes import BAND
from cellclassify.features.path import bridged
from cellclassify.recording import Floats

_BEATS_PER_STRETCH = 4
# A stretch weighs as this power of (travel × swing)². Sliding keeps at most a quarter of that square, so a
# free stretch outweighs 64 stretches of sliding.
_WEIGHT_POWER = 3


def sideways_share(values: Floats, travel: Floats, cycles: float, noise_variance: float) -> float:
    """From -1 for a swing along the path to 1 for one across it, around a frequency (cycles a frame).

    `travel` has a vector for each step.
    """
    pace = np.linalg.norm(travel, axis=1)
    known = (pace > 0) & np.isfinite(values[1:, 0])
    if values.shape[1] < 2 or not known.any():
        return 0.0
    swing, noise = _band_pass(np.diff(bridged(values), axis=0), cycles, noise_variance)
    swing, travel, pace = swing[known], travel[known], pace[known]
    total = (swing**2).sum(axis=1)
    along = ((swing * travel).sum(axis=1) / pace) ** 2
    across = (total - along) / (values.shape[1] - 1)

    stretch = round(_BEATS_PER_STRETCH / cycles)
    swinging, travelling = (ndimage.uniform_filter1d(each, stretch) for each in (total, pace**2))
    if not swinging.max() > 0:
        return 0.0
    swinging, travelling = swinging / swinging.max(), travelling / travelling.max()
    # One power of the swing is in the squares that are averaged.
    weights = travelling**_WEIGHT_POWER * swinging ** (_WEIGHT_POWER - 1)
    # Noise is the same in all directions, so it drops out of the difference.
    excess, motion = (np.average(each, weights=weights) for each in (across - along, total - noise))
    return float(np.clip(excess / motion, -1, 1)) if motion > 0 else 0.0


def _band_pass(steps: Floats, cycles: float, noise_variance: float) -> tuple[Floats, float]:
    """The velocity (per frame) around a frequency, and what localization noise adds to its mean square."""
    frequencies = fft.rfftfreq(len(steps))
    # Taking differences dims a frequency by sinc, which is undone so that the frame rate does not count.
    gain = ((frequencies > cycles / BAND) & (frequencies < cycles * BAND)) / np.sinc(frequencies)
    swing = fft.irfft(fft.rfft(steps, axis=0) * gain[:, None], len(steps), axis=0)
    noise_power = 8 * noise_variance * np.sin(np.pi * frequencies) ** 2 / len(steps)
    return swing, steps.shape[1] * float(noise_power @ gain**2)
