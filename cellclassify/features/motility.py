"""Which tracked objects swim, which of the others are cells, and what share of the cells is motile.

No other module decides this. The decision uses each track's fitted model of motion, after `drift.py` has
subtracted any flow or drift.

1. An object is motile if it has a flagellar beat. It is also motile if it travels further than diffusion and
   localization noise can explain, and if that distance is not negligible compared with its size.
2. A track that is too short to prove this is motile if it is not much slower than the swimmers of its
   recording. Any other object is immotile, except in two cases that stay undecided. One is a very short
   track. The other is a fast random walk whose lengths are in pixels, since Brownian motion cannot be ruled
   out without the pixel size.
3. An immotile object is a cell if it resembles the swimmers in size, elongation and contrast. If it is
   clearly unlike them, it is dirt and is not counted.
4. Shares refer to the cells in view at one moment, averaged over the film. A swimmer that crosses the field
   many times makes many tracks. So each track is weighted by its `presence`, which is the share of the film
   that it lasts.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cellclassify.features.modes import TrackModel
from cellclassify.features.pieces import number_cells
from cellclassify.features.summary import Motility, Share
from cellclassify.features.thresholds import TIME_LAPSE
from cellclassify.features.tracks import is_free_position
from cellclassify.gle.intervals import CONFIDENCE_QUANTILE
from cellclassify.recording import Floats, LengthUnit
from cellclassify.settings.groups import AnalysisSettings

# A track travels if a model with persistent motion has a log-likelihood that is this much higher than that of
# diffusion and noise alone. We call that difference the gain. About 1% of Brownian tracks of any length reach
# this value (benchmarks/motility.py).
MIN_TRAVEL_GAIN = 4.0
# Video compression smears each frame into the next few, which looks like briefly persistent motion. So for
# motion that decays within `_MIN_MEMORY` frames, up to `_MIN_GAIN_PER_STEP` for each step is subtracted from
# the gain. That is twice the gain of real Brownian beads in a compressed video (beads.mov).
_MIN_MEMORY, _MIN_GAIN_PER_STEP = 8, 0.06
# The centre of an object also moves when its outline changes. So a motile object must travel `_MIN_TRAVEL`
# times its size, or proportionally less if it is seen for under `_TRAVEL_TIME` seconds. Both were set by
# hand.
_MIN_TRAVEL, _TRAVEL_TIME = 0.5, 2.0
_MIN_SIZE = 2.0  # If a table gives no sizes, an object is taken to be as small as a bacterium, in µm.
# The centre of a speck of dirt creeps like a random walk, as its surroundings and the light change. So a
# motile object must also travel `_MIN_PIXELS` in `_TRAVEL_TIME`. That distance grows with the square root of
# the time, for up to `_MAX_CREEP` times `_TRAVEL_TIME`. Both were set by hand, to exceed the creep of the
# dirt in a real video (swimmer-in-debris.mp4).
_MIN_PIXELS, _MAX_CREEP = 4.0, 10.0
# By the Stokes-Einstein relation, no visible object diffuses faster than this in water, in µm²/s.
_THERMAL_DIFFUSIVITY = 5.0
# A track shorter than this, in seconds, is never called immotile, because a cell that rocks in place may show
# no beat yet.
_MIN_REST = 0.3
# In fewer than `_MIN_STEPS` steps, even a swimmer may not reach `MIN_TRAVEL_GAIN`. Such a track is not called
# immotile if it has at least `_LIKE_SWIMMERS` times the speed of its recording's swimmers. Both were set by
# hand.
_MIN_STEPS, _LIKE_SWIMMERS = 50, 1 / 3
# An object is a cell if its appearance is within `_LOOKS_LIKE` standard deviations of the swimmers'. That
# takes in 97% of a normal population in three dimensions. Beyond `_LOOKS_UNLIKE`, the object is dirt.
_LOOKS_LIKE, _LOOKS_UNLIKE = 3.0, 4.5
# A few swimmers may be alike by chance, so the standard deviation of each log measure is at least this.
_MIN_VARIETY = 0.15
_MIN_SWIMMERS = 5  # A recording with fewer swimmers is compared with the swimmers of the whole run.


def decide_motility(
    models: Sequence[TrackModel], length_unit: LengthUnit, settings: AnalysisSettings
) -> list[TrackModel]:
    """Return the models of one recording with `motile` filled in. It stays None for an undecided track."""
    if settings.stuck_msd is not None:  # The user's threshold replaces the decision.
        return [replace(model, motile=model.largest_msd >= settings.stuck_msd) for model in models]
    if not is_free_position(settings):  # Shapes, angles and trapped cells always count as motile.
        return [replace(model, motile=True) for model in models]
    # Among many objects that do not swim, a few pass any test by chance. So if swimmers are the minority, the
    # log odds against swimming are added to the gain that a track needs.
    n_passing = sum(_is_motile(model, length_unit, MIN_TRAVEL_GAIN) for model in models)
    least_gain = MIN_TRAVEL_GAIN + max(np.log((len(models) - n_passing + 1) / (n_passing + 1)), 0)
    motile = [_is_motile(model, length_unit, least_gain) for model in models]
    speeds = [_speed(model) for model in compress(models, motile)]
    slow = _LIKE_SWIMMERS * float(np.median(speeds)) if speeds else np.inf
    keeps_up = [m.extent > max(slow * m.duration, _least_travel(m, length_unit)) for m in models]
    # A track "keeps up" if it is not much slower than the swimmers. If most such tracks are proven swimmers,
    # those that are too short for proof are taken to swim too.
    are_swimmers = 2 * sum(compress(motile, keeps_up)) > sum(keeps_up)
    decided = []
    for model, swims, is_fast in zip(models, motile, keeps_up, strict=True):
        is_brief_and_fast = is_fast and model.n_steps < _MIN_STEPS
        if swims or (is_brief_and_fast and are_swimmers):
            decided.append(replace(model, motile=True))
        elif (
            is_brief_and_fast
            or model.duration < _MIN_REST
            or (length_unit == "px" and _is_walking(model, slow))
        ):
            decided.append(model)
        else:
            decided.append(replace(model, motile=False))
    return decided


def travel_gain(model: TrackModel) -> float:
    """How much higher the track's log-likelihood is with persistent motion than with diffusion and noise."""
    modes = model.modes("persistent", "roll")
    brief = sum(mode.gain for mode in modes if mode.decay_time < _MIN_MEMORY * model.dt)
    return sum(mode.gain for mode in modes) - min(brief, _MIN_GAIN_PER_STEP * model.n_steps)


def _least_travel(model: TrackModel, length_unit: LengthUnit) -> float:
    """How far an object must travel to be motile, given its size, the pixel size and its time in view."""
    share = model.duration / _TRAVEL_TIME
    size = np.nan_to_num(model.size, nan=_MIN_SIZE if length_unit == "um" else 0)
    of_size = _MIN_TRAVEL * size * min(share, 1)
    # Cells that crawl in a time-lapse film are so slow that the allowance for creep must not grow with time.
    share = 1 if model.dt >= TIME_LAPSE else min(share, _MAX_CREEP)
    return float(max(of_size, _MIN_PIXELS * model.pixel * np.sqrt(share)))


def _is_motile(model: TrackModel, length_unit: LengthUnit, least_gain: float) -> bool:
    """Whether a track shows a beat, or travel that neither thermal motion nor a changing outline explains."""
    if model.modes("beat") or model.rivals:
        return True
    if model.extent < _least_travel(model, length_unit):
        return False
    if travel_gain(model) > least_gain:
        return True
    # A random walk is active motion too if it is faster than thermal diffusion. Cells in a time-lapse film
    # adhere to a surface and do not diffuse, so for them any random walk is active.
    limit = _THERMAL_DIFFUSIVITY if length_unit == "um" else np.inf
    limit = 0 if model.dt >= TIME_LAPSE else limit
    return bool(model.fit.msd(model.dt) > 2 * limit * model.dt + model.fit.noise**2 / 2)


def _is_walking(model: TrackModel, least_speed: float) -> bool:
    """Whether a track in pixels travels far enough to be motile, at a noise-free speed over `least_speed`."""
    speed = np.sqrt(model.dimensions * model.fit.msd(model.dt)) / model.dt
    return bool(speed > least_speed and model.extent > _least_travel(model, "px"))


def _speed(model: TrackModel) -> float:
    """The root mean square velocity of the persistent modes."""
    return float(np.sqrt(model.dimensions * sum(mode.variance for mode in model.modes("persistent"))))


def find_cells(cells: pd.DataFrame, looks: Floats) -> "pd.Series[bool]":
    """Whether each track is a cell. The answer is missing where the track's appearance does not settle it.

    `looks` has a row for each track. It holds the logarithms of size, elongation and contrast, and the sign
    of the contrast. Unknown values are NaN.
    """
    swims = cells["motile"].fillna(False).to_numpy(bool)
    distances = np.full(len(cells), np.nan)
    for rows in cells.groupby("source").indices.values():
        examples = looks[rows][swims[rows]] if swims[rows].sum() >= _MIN_SWIMMERS else looks[swims]
        distances[rows] = _distances(looks[rows], examples)
    is_cell = pd.Series(swims | (distances < _LOOKS_LIKE), cells.index, "boolean")
    return is_cell.where(is_cell | (distances > _LOOKS_UNLIKE))


def _distances(looks: Floats, examples: Floats) -> Floats:
    """Each row's distance from the examples, in their standard deviations, or NaN if nothing is known."""
    known = np.isfinite(examples).any(axis=0)
    if not known.any():
        return np.full(len(looks), np.nan)
    centre = np.nanmedian(examples[:, known], axis=0)
    spread = np.nanmedian(np.abs(examples[:, known] - centre), axis=0) / ndtri(0.75)  # a robust deviation
    spread = np.maximum(spread, _MIN_VARIETY) * np.sqrt(1 + 1 / len(examples))
    scores = (looks[:, known] - centre) / spread
    return np.where(np.isfinite(scores).any(axis=1), np.sqrt(np.nansum(scores**2, axis=1)), np.nan)


def possible_cells(cells: pd.DataFrame) -> pd.DataFrame:
    """The tracks that are not known to be dirt. Results of earlier releases mark no track as dirt."""
    return cells[cells["is_cell"].astype("boolean").fillna(True)] if "is_cell" in cells else cells


def share_of(chosen: "pd.Series[bool]", tracks: pd.DataFrame) -> Share:
    """The share of the cells in view that are `chosen`, with Wilson's 95% interval.

    Several tracks of one cell are not independent, and tracks have unequal weights. So the interval is based
    on Kish's effective number of cells.
    """
    weights = tracks["presence"]
    share = float(weights[chosen].sum() / weights.sum())
    of_cells = np.bincount(number_cells(tracks), weights.fillna(0).to_numpy(float))
    n, z = of_cells.sum() ** 2 / (of_cells**2).sum(), ndtri(CONFIDENCE_QUANTILE)
    centre, margin = share * n + z**2 / 2, z * np.sqrt(max(share * (1 - share), 0) * n + z**2 / 4)
    return Share(share, *np.clip((centre + np.array([-margin, margin])) / (n + z**2), 0, 1).tolist())


def motile_shares(cells: pd.DataFrame) -> tuple[Motility | None, dict[str, float]]:
    """Return the motile share of the run and of each recording. The first is None if no track is decided."""
    tracks = possible_cells(cells)
    decided = tracks.dropna(subset="motile")
    if decided.empty:
        return None, {}
    swims, presence = decided["motile"].astype(bool), tracks["presence"]
    by_source = (decided["presence"] * swims).groupby(decided["source"], sort=False).sum()
    by_source /= decided.groupby("source", sort=False)["presence"].sum()
    # The share is lowest if all undecided tracks are immotile. It is highest if they all swim, and if every
    # immotile object of doubtful appearance is dirt.
    motile, undecided = decided["presence"][swims].sum(), presence[tracks["motile"].isna()].sum()
    surely_dead = presence[(tracks["is_cell"] & ~tracks["motile"]).fillna(False)].sum()
    most = (motile + undecided) / (motile + undecided + surely_dead) if motile + undecided else 0
    extremes = float(motile / presence.sum()), float(most)
    motility = Motility(share_of(swims, decided), float(presence.sum() / cells["source"].nunique()), extremes)
    return motility, {str(source): float(share) for source, share in by_source.items()}
