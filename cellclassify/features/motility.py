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
from itertools import compress

import numpy as np
import pandas as pd

from cellclassify.features import thresholds
from cellclassify.features.modes import TrackModel, travel_gain
from cellclassify.features.pieces import number_cells
from cellclassify.features.summary import Motility, Share
from cellclassify.features.tracks import is_free_position
from cellclassify.recording import Floats, LengthUnit
from cellclassify.settings.groups import AnalysisSettings

_Z = 1.96
_MAD_TO_DEVIATION = 1.48
_FEW_SWIMMERS = 5  # The looks of a recording with fewer are learnt from the whole run.


def decide_motility(
    models: Sequence[TrackModel], length_unit: LengthUnit, settings: AnalysisSettings
) -> list[bool | None]:
    """Whether each track of one recording is motile, or None if it cannot tell."""
    if settings.stuck_msd is not None:  # The user's threshold replaces the decision.
        return [model.largest_msd >= settings.stuck_msd for model in models]
    if not is_free_position(settings):  # A shape or an angle need only change, and every fitted track does.
        return [True] * len(models)
    # Among many things that do not swim, a few pass any test by chance. The prior odds make up for that.
    n_passing = sum(_is_motile(model, length_unit, thresholds.TRAVEL_GAIN) for model in models)
    least_gain = thresholds.TRAVEL_GAIN + max(np.log((len(models) - n_passing + 1) / (n_passing + 1)), 0)
    motile = [_is_motile(model, length_unit, least_gain) for model in models]
    speeds = [_speed(model) for model, swims in zip(models, motile, strict=True) if swims]
    slow = thresholds.LIKE_SWIMMERS * float(np.median(speeds)) if speeds else np.inf
    keeps_up = [
        model.extent > max(slow * model.duration, _least_travel(model, length_unit)) for model in models
    ]
    # If most of the tracks that get so far are swimmers, so is a short one that could not prove it.
    are_swimmers = 2 * sum(compress(motile, keeps_up)) > sum(keeps_up)
    decided = list[bool | None]()
    for model, swims, is_fast in zip(models, motile, keeps_up, strict=True):
        if not swims and is_fast and model.n_steps < thresholds.STEPS_TO_TELL:
            decided.append(are_swimmers or None)
        else:
            is_walking = length_unit == "px" and _is_walking(model, slow)
            decided.append(
                swims or (None if is_walking or model.duration < thresholds.SHORTEST_REST else False)
            )
    return decided


def _least_travel(model: TrackModel, length_unit: LengthUnit) -> float:
    """How far a thing must get for that to matter, given its size, the pixels and the time it was seen."""
    share = model.duration / thresholds.TRAVEL_TIME
    size = np.nan_to_num(model.size, nan=thresholds.SMALLEST_CELL if length_unit == "um" else 0)
    of_size = thresholds.LEAST_TRAVEL * size * min(share, 1)
    # The centre of a speck of dirt creeps like a random walk, as its surroundings and the light change.
    share = 1 if model.dt >= thresholds.TIME_LAPSE else min(share, thresholds.LONGEST_CREEP)
    return float(max(of_size, thresholds.CREEP_PIXELS * model.pixel * np.sqrt(share)))


def _is_motile(model: TrackModel, length_unit: LengthUnit, least_gain: float) -> bool:
    """Whether a track shows a beat, or travel that neither thermal motion nor a changing outline explains."""
    if model.modes("beat") or model.rivals:
        return True
    if model.extent < _least_travel(model, length_unit):
        return False
    if travel_gain(model) > least_gain:
        return True
    # A random walk is swimming or crawling too, if it is faster than heat could make it.
    limit = thresholds.THERMAL_DIFFUSIVITY if length_unit == "um" else np.inf
    limit = 0 if model.dt >= thresholds.TIME_LAPSE else limit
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
        examples = looks[rows][swims[rows]] if swims[rows].sum() >= _FEW_SWIMMERS else looks[swims]
        distances[rows] = _distances(looks[rows], examples)
    is_cell = pd.Series(swims | (distances < thresholds.LOOKS_LIKE), cells.index, "boolean")
    return is_cell.where(is_cell | (distances > thresholds.LOOKS_UNLIKE))


def _distances(looks: Floats, examples: Floats) -> Floats:
    """How far each row lies from the examples, in their standard deviations. NaN without known looks."""
    known = np.isfinite(examples).any(axis=0)
    if not known.any():
        return np.full(len(looks), np.nan)
    centre = np.nanmedian(examples[:, known], axis=0)
    spread = _MAD_TO_DEVIATION * np.nanmedian(np.abs(examples[:, known] - centre), axis=0)
    spread = np.maximum(spread, thresholds.LEAST_VARIETY) * np.sqrt(1 + 1 / len(examples))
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
    n = of_cells.sum() ** 2 / (of_cells**2).sum()
    centre, margin = share * n + _Z**2 / 2, _Z * np.sqrt(max(share * (1 - share), 0) * n + _Z**2 / 4)
    return Share(share, float((centre - margin) / (n + _Z**2)), float((centre + margin) / (n + _Z**2)))


def motile_shares(cells: pd.DataFrame) -> tuple[Motility | None, dict[str, float]]:
    """The motile share of a run, or None if no track is decided, and that of each recording."""
    tracks = possible_cells(cells)
    decided = tracks.dropna(subset="motile")
    if decided.empty:
        return None, {}
    swims, presence = decided["motile"].astype(bool), tracks["presence"]
    by_source = (decided["presence"] * swims).groupby(decided["source"], sort=False).sum()
    by_source /= decided.groupby("source", sort=False)["presence"].sum()
    motile, undecided = (
        presence[tracks["motile"].fillna(False)].sum(),
        presence[tracks["motile"].isna()].sum(),
    )
    surely_dead = presence[(tracks["is_cell"] & ~tracks["motile"]).fillna(False)].sum()
    most = (motile + undecided) / (motile + undecided + surely_dead) if motile + undecided else 0
    extremes = float(motile / presence.sum()), float(most)
    motility = Motility(share_of(swims, decided), float(presence.sum() / cells["source"].nunique()), extremes)
    return motility, {str(source): float(share) for source, share in by_source.items()}
