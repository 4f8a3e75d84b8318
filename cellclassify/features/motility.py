"""Whether a thing travels by itself, or only trembles as dirt and Brownian specks do."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cellclassify import gle
from cellclassify.features.tracks import Track
from cellclassify.gle.correlations import measured
from cellclassify.recording import Floats, LengthUnit

TIME_LAPSE = 5.0  # s between frames. Such films are of crawling cells, whose runs fall between the frames

_RATIO_LAGS = 4
_HINT, _DOUBTFUL, _SIGNIFICANT, _PLAIN = 0.5, 2.0, 3.0, 6.0  # standard errors
_USUAL_BLUR = 0.2  # what half a frame's exposure adds to a Brownian speck's ratio at the shortest scale
_LEAST_RATIO = 1.6  # motion blur alone gives a Brownian speck up to 1.4
_STRAIGHT_RATIO = 3.0
_MANY = 10  # tracks, for them to say what is usual in a recording
_FEW = 3  # clear swimmers, which say so too if they are the majority
_BRIEF = 50  # frames; in fewer, even a swimmer may fall short of significance
_OUTRUN = 10.0  # a ratio of MSDs, so about three times as far
_THERMAL_LIMIT = 5.0  # µm²/s, the diffusivity in water of a speck of 0.1 µm (Stokes and Einstein)
# A changing outline moves a centre too. So a thing must cover this share of its size in up to a second, and
# this share in five seconds or more.
_LEAST_TRAVEL, _TRAVEL_TIMES = (0.05, 0.5), (1.0, 5.0)


@dataclass(frozen=True)
class VarianceRatioTest:
    """What one track shows by itself."""

    evidence: float = 0.0  # that it keeps its direction, in standard errors
    ratio: float = 0.0  # the variance ratio that gave the evidence: 1 for a random walk, 4 for a line
    spread: float = np.nan  # its MSD at the ratio's first lag, if it spreads at all
    is_beyond_thermal: bool = False

    @property
    def is_clear(self) -> bool:
        """Whether the track needs no company to pass for a swimmer."""
        return self.is_beyond_thermal or self.evidence > _SIGNIFICANT


def find_travellers(tracks: Sequence[Track], length_unit: LengthUnit) -> list[bool | None]:
    """Which tracks of a recording get somewhere in a way that noise and thermal motion cannot explain.

    A short track says little by itself, so its company counts. Where most are Brownian specks, drift and
    chance give some a little persistence: a swimmer must also outrun them, or be plainly straight. Elsewhere
    a hint is enough for a track that gets about as far as the clear swimmers do. With no
    company, a brief track that nearly passes is left undecided, as None.
    """
    found = [_test_variance_ratio(track, length_unit) for track in tracks]
    swimmers = [one.spread for one in found if one.spread > 0 and one.is_clear]
    specks = [one.spread for one in found if one.spread > 0 and not one.is_clear]
    if len(specks) >= max(_MANY, len(found) / 2):
        least = float(_OUTRUN * np.median(specks))
        return [
            one.is_beyond_thermal
            or (one.is_clear and one.spread > least)
            or (one.evidence > _PLAIN and one.ratio > _STRAIGHT_RATIO)
            for one in found
        ]
    if len(swimmers) >= min(_MANY, max(_FEW, len(specks))):
        least = float(np.median(swimmers) / _OUTRUN)
        return [one.is_clear or (one.evidence > _HINT and one.spread > least) for one in found]
    return [
        None if not one.is_clear and one.evidence > _DOUBTFUL and track.n_free < _BRIEF else one.is_clear
        for one, track in zip(found, tracks, strict=True)
    ]


def _test_variance_ratio(track: Track, length_unit: LengthUnit) -> VarianceRatioTest:
    """How far and how persistently one track moves."""
    values, dt = track.values, track.dt
    least = np.interp(len(values) * dt, _TRAVEL_TIMES, _LEAST_TRAVEL) * track.size
    if np.linalg.norm(np.ptp(values[measured(values)], axis=0)) < least:
        return VarianceRatioTest()
    msd = gle.msd(values, len(values) // 2)
    counts = track.n_free - 1, values.shape[1]
    evidence, ratio = max(_persistence(msd, *counts), _persistence(_msd_of_headings(values), *counts))
    if evidence < _SIGNIFICANT and gle.only_jitters(msd):
        return VarianceRatioTest()
    diffusivity = (msd[_RATIO_LAGS] - msd[1]) / (2 * (_RATIO_LAGS - 1) * dt)
    is_beyond_thermal = dt >= TIME_LAPSE or bool(length_unit == "um" and diffusivity > _THERMAL_LIMIT)
    return VarianceRatioTest(evidence, ratio, float(msd[_RATIO_LAGS]), is_beyond_thermal)


def _msd_of_headings(values: Floats) -> Floats:
    """The MSD of the track with all steps made equally long, which a few false jumps cannot dominate."""
    steps = np.nan_to_num(np.diff(values, axis=0, prepend=values[:1]))
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    return gle.msd(np.cumsum(steps / np.where(lengths > 0, lengths, 1), axis=0), len(values) // 2)


def _persistence(msd: Floats, n_steps: int, dimensions: int) -> tuple[float, float]:
    """Lo and MacKinlay's variance ratio test (1988), at time scales of 1, 2, 4, ... frames.

    Over q times as long, a random walk's MSD grows q times, and a straight swimmer's q² times. Noise only
    lowers the ratio. Its cube root is nearly normal (Wilson and Hilferty). Gives the strongest evidence, in
    standard errors, and its ratio.
    """
    q = _RATIO_LAGS
    lags = 2 ** np.arange(int(np.log2((len(msd) - 1) / q)) + 1)
    lags = lags[msd[lags] > 0]
    ratios = msd[q * lags] / (q * msd[lags])
    errors = np.sqrt(2 * (2 * q - 1) * (q - 1) / (3 * q) * lags / (n_steps * dimensions))
    excess = 3 * (np.cbrt(ratios / (1 + _USUAL_BLUR / lags)) - 1)
    findings = zip((excess / errors).tolist(), ratios.tolist(), strict=True)
    return max((found for found in findings if found[1] > _LEAST_RATIO), default=(0.0, 0.0))
