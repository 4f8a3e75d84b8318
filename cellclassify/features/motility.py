"""Which things swim, which of the others are cells, and what share of the cells that is.

This is the only place that decides so. It works on the fitted models, after `drift.py` has taken out whatever
moves everything.

1. A thing is motile if its model has a beat of its own. It is also motile if it travels beyond diffusion and
   noise, and far enough to matter for its size and the time for which it was seen.
2. A short track that keeps up with the swimmers around it is motile too. Any other thing is immotile, unless
   its track cannot tell. Then it is undecided. That happens if the track is very short, or if it is a fast
   random walk in pixels, since only the pixel size could rule out Brownian motion.
3. An immotile thing is a cell if it looks like the swimmers in size, elongation and contrast. If it is
   plainly unlike them it is dirt, and enters no share.
4. A share is of the cells in view at one moment, averaged over the film. A swimmer that crosses the field
   many times makes many tracks, so each track counts by its `presence`, the share of the film that it lasts.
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

# Persistent motion must gain this much log-likelihood over diffusion and noise. About 1% of Brownian tracks
# of any length do (benchmarks/motility.py).
MIN_TRAVEL_GAIN = 4.0
# Compression smears each frame into the next few. So a mode that decays within this many frames must first
# gain this much for each step, which is twice what the real beads of beads.mov get from their filming.
_MIN_MEMORY, _MIN_GAIN_PER_STEP = 8, 0.06
# A centre also moves when an outline changes. So a thing must cover this share of its size, or a
# proportionate part of that if it is seen for less than this many seconds. Set by hand.
_MIN_TRAVEL, _TRAVEL_TIME = 0.5, 2.0
_MIN_SIZE = 2.0  # A thing whose table gives no size is taken to be as small as a bacterium, in µm.
# A thing must also cover this many pixels in `_TRAVEL_TIME`. That grows with the root of the time, up to so
# many such times. Set by hand above the creeping dirt of the real video swimmer-in-debris.mp4.
_MIN_PIXELS, _MAX_CREEP = 4.0, 10.0
_THERMAL_DIFFUSIVITY = 5.0  # In water, nothing that is visible diffuses faster, in µm²/s (Stokes, Einstein).
_MIN_REST = 0.3  # In fewer seconds, a cell that only rocks may show no beat, so it is not called immotile.
# In fewer steps than this, even a swimmer may not reach the gain. Such a track is not called immotile if it
# gets this share as far as the recording's swimmers do in the same time. Set by hand.
_MIN_STEPS, _LIKE_SWIMMERS = 50, 1 / 3
# Things within the first number of standard deviations from the swimmers' looks are cells, as are 97% of a
# normal population in three dimensions. Things beyond the second number are dirt.
_LOOKS_LIKE, _LOOKS_UNLIKE = 3.0, 4.5
_MIN_VARIETY = 0.15  # Cells of one kind differ at least this much in the logarithms of their looks.
_MIN_SWIMMERS = 5  # The looks of a recording with fewer swimmers are learnt from the whole run.


def decide_motility(
    models: Sequence[TrackModel], length_unit: LengthUnit, settings: AnalysisSettings
) -> list[TrackModel]:
    """The models of one recording, with `motile` filled in wherever the track can tell."""
    if settings.stuck_msd is not None:  # The user's threshold replaces the decision.
        return [replace(model, motile=model.largest_msd >= settings.stuck_msd) for model in models]
    if not is_free_position(settings):  # A shape or an angle need only change, and every fitted track does.
        return [replace(model, motile=True) for model in models]
    # Among many things that do not swim, a few pass any test by chance. The prior odds make up for that.
    n_passing = sum(_is_motile(model, length_unit, MIN_TRAVEL_GAIN) for model in models)
    least_gain = MIN_TRAVEL_GAIN + max(np.log((len(models) - n_passing + 1) / (n_passing + 1)), 0)
    motile = [_is_motile(model, length_unit, least_gain) for model in models]
    speeds = [_speed(model) for model in compress(models, motile)]
    slow = _LIKE_SWIMMERS * float(np.median(speeds)) if speeds else np.inf
    keeps_up = [m.extent > max(slow * m.duration, _least_travel(m, length_unit)) for m in models]
    # If most of the tracks that get so far are swimmers, so is a short one that could not prove it.
    are_swimmers = 2 * sum(compress(motile, keeps_up)) > sum(keeps_up)
    decided = []
    for model, swims, is_fast in zip(models, motile, keeps_up, strict=True):
        is_glimpse = is_fast and model.n_steps < _MIN_STEPS
        if swims or (is_glimpse and are_swimmers):
            decided.append(replace(model, motile=True))
        elif is_glimpse or model.duration < _MIN_REST or (length_unit == "px" and _is_walking(model, slow)):
            decided.append(model)
        else:
            decided.append(replace(model, motile=False))
    return decided


def travel_gain(model: TrackModel) -> float:
    """How much better persistent motion explains the track than diffusion and noise do."""
    modes = model.modes("persistent", "roll")
    brief = sum(mode.gain for mode in modes if mode.decay_time < _MIN_MEMORY * model.dt)
    return sum(mode.gain for mode in modes) - min(brief, _MIN_GAIN_PER_STEP * model.n_steps)


def _least_travel(model: TrackModel, length_unit: LengthUnit) -> float:
    """How far a thing must get for that to matter, given its size, the pixels and the time it was seen."""
    share = model.duration / _TRAVEL_TIME
    size = np.nan_to_num(model.size, nan=_MIN_SIZE if length_unit == "um" else 0)
    of_size = _MIN_TRAVEL * size * min(share, 1)
    # The centre of a speck of dirt creeps like a random walk, as its surroundings and the light change.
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
    # A random walk is swimming or crawling too, if it is faster than heat could make it.
    limit = _THERMAL_DIFFUSIVITY if length_unit == "um" else np.inf
    limit = 0 if model.dt >= TIME_LAPSE else limit
    return bool(model.fit.msd(model.dt) > 2 * limit * model.dt + model.fit.noise**2 / 2)


def _is_walking(model: TrackModel, least_speed: float) -> bool:
    """Whether a track in pixels gets somewhere, with steps of at least this speed apart from their noise."""
    speed = np.sqrt(model.dimensions * model.fit.msd(model.dt)) / model.dt
    return bool(speed > least_speed and model.extent > _least_travel(model, "px"))


def _speed(model: TrackModel) -> float:
    """The root mean square velocity of the persistent modes."""
    return float(np.sqrt(model.dimensions * sum(mode.variance for mode in model.modes("persistent"))))


def find_cells(cells: pd.DataFrame, looks: Floats) -> "pd.Series[bool]":
    """Whether each track is a cell, or missing where its looks cannot tell.

    `looks` has a row for each track, of logarithms that are NaN where they are unknown.
    """
    swims = cells["motile"].fillna(False).to_numpy(bool)
    distances = np.full(len(cells), np.nan)
    for rows in cells.groupby("source").indices.values():
        examples = looks[rows][swims[rows]] if swims[rows].sum() >= _MIN_SWIMMERS else looks[swims]
        distances[rows] = _distances(looks[rows], examples)
    is_cell = pd.Series(swims | (distances < _LOOKS_LIKE), cells.index, "boolean")
    return is_cell.where(is_cell | (distances > _LOOKS_UNLIKE))


def _distances(looks: Floats, examples: Floats) -> Floats:
    """How far each row lies from the examples, in their standard deviations. NaN without known looks."""
    known = np.isfinite(examples).any(axis=0)
    if not known.any():
        return np.full(len(looks), np.nan)
    centre = np.nanmedian(examples[:, known], axis=0)
    spread = np.nanmedian(np.abs(examples[:, known] - centre), axis=0) / ndtri(0.75)  # a robust deviation
    spread = np.maximum(spread, _MIN_VARIETY) * np.sqrt(1 + 1 / len(examples))
    scores = (looks[:, known] - centre) / spread
    return np.where(np.isfinite(scores).any(axis=1), np.sqrt(np.nansum(scores**2, axis=1)), np.nan)


def possible_cells(cells: pd.DataFrame) -> pd.DataFrame:
    """The tracks that are not dirt. Results of earlier releases do not say, and all of their tracks count."""
    return cells[cells["is_cell"].astype("boolean").fillna(True)] if "is_cell" in cells else cells


def share_of(chosen: "pd.Series[bool]", tracks: pd.DataFrame) -> Share:
    """The share of the cells in view that are `chosen`, with Wilson's 95% interval.

    Pieces of one cell are not independent, so the interval goes by Kish's effective number of cells.
    """
    weights = tracks["presence"]
    share = float(weights[chosen].sum() / weights.sum())
    of_cells = np.bincount(number_cells(tracks), weights.fillna(0).to_numpy(float))
    n, z = of_cells.sum() ** 2 / (of_cells**2).sum(), ndtri(CONFIDENCE_QUANTILE)
    centre, margin = share * n + z**2 / 2, z * np.sqrt(max(share * (1 - share), 0) * n + z**2 / 4)
    return Share(share, *np.clip((centre + np.array([-margin, margin])) / (n + z**2), 0, 1).tolist())


def motile_shares(cells: pd.DataFrame) -> tuple[Motility | None, dict[str, float]]:
    """The motile share of a run, or None if no track is decided, and that of each recording."""
    tracks = possible_cells(cells)
    decided = tracks.dropna(subset="motile")
    if decided.empty:
        return None, {}
    swims, presence = decided["motile"].astype(bool), tracks["presence"]
    by_source = (decided["presence"] * swims).groupby(decided["source"], sort=False).sum()
    by_source /= decided.groupby("source", sort=False)["presence"].sum()
    motile, undecided = decided["presence"][swims].sum(), presence[tracks["motile"].isna()].sum()
    surely_dead = presence[(tracks["is_cell"] & ~tracks["motile"]).fillna(False)].sum()
    most = (motile + undecided) / (motile + undecided + surely_dead) if motile + undecided else 0
    extremes = float(motile / presence.sum()), float(most)
    motility = Motility(share_of(swims, decided), float(presence.sum() / cells["source"].nunique()), extremes)
    return motility, {str(source): float(share) for source, share in by_source.items()}
