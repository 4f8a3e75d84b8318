"""Analysing each track by the method of the original paper (Klimek et al., Biophys. J. 2024).

The track's velocity autocorrelation function (VACF) gives its memory kernel. The direct fit then matches a
model to that kernel. The noise fit instead matches the VACF, and allows for sampling and localization noise.
The mathematics is in `cellclassify.gle`. A `Method` holds the window of lags that is fitted and the bounds of
the parameters. Both follow from the frame rate, unless the user gives them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from cellclassify import gle
from cellclassify.errors import InputError
from cellclassify.features.columns import GAPS, NO_KERNEL, NOISE_COLUMNS, OK, PARAMETERS, STUCK, TOO_SHORT
from cellclassify.features.summary import SharedLine
from cellclassify.features.tracks import Track, is_free_position
from cellclassify.gle.correlations import measured
from cellclassify.gle.fitting import PAPER_BOUNDS
from cellclassify.gle.intervals import Interval, speed_interval
from cellclassify.gle.models import has_memory, parameter_names
from cellclassify.gle.modes import FEWEST_STEPS
from cellclassify.recording import Floats
from cellclassify.settings.groups import AnalysisSettings

PAPER_FPS = 500.0
_PAPER_WINDOW = 0.2  # The paper fits the kernel over this many seconds.
# By default, an oscillating kernel is fitted over at least the paper's number of lags.
_OSCILLATION_LAGS = 100
_FREE_LAGS = 20  # By default, `--model free` compares the measured kernels over at least this many lags.
_NO_MEMORY_LAGS = 9  # The paper's authors fitted a persistent walk to crawling cells over this many lags.
_MOST_LAGS = 2000  # A longer window would be slow to fit. The default window has at most half as many lags.
_FEWEST_STEPS = 15  # No curve is measured from fewer steps than this, and a fit needs more. Set by hand.
_POOR_R2 = 0.5  # A fit is poor if it leaves more than half of the variance unexplained.
_MIN_RANGE = 0.01  # A cell is stuck if its path spans less than this share of its size. Set by hand.
FRAMES_PER_BEAT = 4  # This many frames per cycle resolve a beat and its second harmonic.
FLAGELLAR_BEAT = 50  # Chlamydomonas beats at about this many Hz.


@dataclass(frozen=True)
class Method:
    """The settings of the paper's method, with the defaults filled in for one frame rate."""

    settings: AnalysisSettings
    fps: float
    oscillates: bool  # whether the model describes a beat
    lags: int  # the fit's window, in frames
    bounds: gle.Bounds
    remove: tuple[float, ...]  # Hz, the vibrations that are subtracted before the fits

    @property
    def may_alias(self) -> bool:
        """Whether the model looks for a beat that the frame rate may be too slow for."""
        return self.oscillates and self.fps < FRAMES_PER_BEAT * FLAGELLAR_BEAT

    @property
    def fewest_steps(self) -> int:
        """The fewest steps for a fit. The longest lag needs as many pairs of steps as there are lags."""
        return max(2 * self.lags, _FEWEST_STEPS)

    def record(self) -> dict[str, Any]:
        """What must agree for two runs' features to be comparable."""
        settings = self.settings
        return {
            "model": settings.model,
            "smoothing": settings.smoothing,
            "fit_window": _rounded(self.lags / self.fps),
            "tau_bounds": list(self.bounds.tau) if self.oscillates else None,
            "omega_bounds": list(self.bounds.omega) if self.oscillates else None,
            "observable": list(settings.observable),
            "confined": settings.confined,
            "remove_vibration": settings.remove_vibration or bool(settings.vibration_frequencies),
        }


def resolve_method(settings: AnalysisSettings, fps: float, lines: Sequence[SharedLine]) -> Method:
    """Fill in the fit's window and bounds for this frame rate, and check those that the user gave.

    The paper's ranges can be carried to another frame rate in two ways. Keeping them in seconds suits the
    same organism. Keeping them in frames suits a slower or faster organism that was filmed at a rate to
    match. The defaults cover both.
    """
    fps = _rounded(fps)
    bounds = gle.Bounds(settings.tau_bounds or _tau_bounds(fps), settings.omega_bounds or _omega_bounds(fps))
    if bounds.omega[1] > np.pi * fps:
        raise InputError(
            f"--omega-bounds reaches {bounds.omega[1]:g} rad/s, which {fps:g} fps cannot show. "
            f"Keep it below {np.pi * fps:.3g}."
        )
    if too_high := [hz for hz in settings.vibration_frequencies if hz > fps / 2]:
        raise InputError(
            f"--vibration-frequencies has {too_high[0]:g} Hz, but {fps:g} fps shows only up to "
            f"{fps / 2:g} Hz. Give the frequency at which the spectrum shows the line."
        )
    found = [line.frequency for line in lines if settings.remove_vibration]
    oscillates = settings.model != "free" and has_memory(settings.model)
    remove = (*settings.vibration_frequencies, *found)
    return Method(settings, fps, oscillates, _lags(settings, fps), bounds, remove)


def _lags(settings: AnalysisSettings, fps: float) -> int:
    """The fit's window, in frames."""
    if settings.fit_window is None:
        fewest = _FREE_LAGS if settings.model == "free" else _OSCILLATION_LAGS
        lags = min(max(round(_PAPER_WINDOW * fps), fewest), _MOST_LAGS // 2)
        return _NO_MEMORY_LAGS if settings.model == "persistent" else lags
    lags = round(settings.fit_window * fps)
    if not FEWEST_STEPS <= lags <= _MOST_LAGS:
        raise InputError(
            f"--fit-window {settings.fit_window:g} s is {lags} frames at {fps:g} fps. "
            f"Choose between {FEWEST_STEPS / fps:.3g} and {_MOST_LAGS / fps:.3g} s."
        )
    return lags


def _tau_bounds(fps: float) -> Interval:
    """The default range of τ. In a film that is slower than the paper's, τ is at least ten frames."""
    (low, high), stretch = PAPER_BOUNDS.tau, PAPER_FPS / fps
    shortest = max(low, 10 / fps) if stretch > 1 else low * stretch
    return _rounded(shortest), _rounded(high * max(stretch, 1))


def _omega_bounds(fps: float) -> Interval:
    """The default range of Ω. Its upper end is at most 1.25 radians per frame."""
    (low, high), stretch = PAPER_BOUNDS.omega, PAPER_FPS / fps
    return _rounded(low / max(stretch, 1)), _rounded(min(high / min(stretch, 1), 1.25 * fps))


def _rounded(value: float) -> float:
    """Round to three digits, so that slightly different frame rates give the same method."""
    return float(f"{value:.3g}")


@dataclass
class FittedTrack:
    """One track's row and curves. They are filled in step by step, as far as the track allows."""

    row: dict[str, Any]  # of Analysis.cells
    dt: float
    lags: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    # A curve of n values belongs to the first n `lags`.
    curves: dict[str, Floats] = field(default_factory=dict)


def fit_track(cell: FittedTrack, track: Track, method: Method, beats: bool) -> str:
    """Fill in the cell's curves and fits, and return the status that says how far that got.

    `beats` says whether the cell oscillates. Unless the user asks for the noise fit, that fit is made only
    for an unconfined cell, and only if the cell and the model both oscillate or both do not.
    """
    settings, dt = method.settings, track.dt
    if method.remove:
        track = replace(track, values=gle.remove_lines(track.values, dt, method.remove))
    positions = gle.smooth(track.values, settings.smoothing)
    velocity = gle.velocities(positions, dt)
    steps = int(measured(velocity).sum())
    enough_frames = track.n_frames > method.fewest_steps + settings.smoothing
    lacking = GAPS if enough_frames else TOO_SHORT
    if steps < _FEWEST_STEPS:
        return lacking

    vacf = gle.vacf(velocity, min(method.lags, steps // 2) + 1)
    if not vacf[0] > 0:
        cell.row["B"] = 0.0
        return STUCK
    resampled = gle.resampled_vacfs(velocity, len(vacf) - 1)
    _describe(cell, positions, velocity, vacf, resampled)
    if _is_stuck(track, settings):
        return STUCK
    if steps < method.fewest_steps or np.isnan(vacf).any():
        return lacking

    stiffness = gle.trap_stiffness(positions, vacf[0]) if settings.confined else 0.0
    cell.row["stiffness"] = stiffness
    if settings.model == "free":
        return OK if np.isfinite(cell.curves["kernel"]).all() else NO_KERNEL
    try:
        fit = gle.fit_kernel(
            vacf, dt, settings.model, method.bounds, resampled=resampled, stiffness=stiffness
        )
    except ValueError:
        return NO_KERNEL
    _add_direct_fit(cell, fit, method.lags)
    if settings.noise_fit or (beats == method.oscillates and not settings.confined):
        _add_noise_fit(cell, gle.velocities(track.values, dt), fit.model, method)
    return OK


def _describe(
    cell: FittedTrack, positions: Floats, velocity: Floats, vacf: Floats, resampled: Floats
) -> None:
    """Fill in the curves and values that need no model."""
    msd = gle.msd(positions, max(len(positions) // 2, len(vacf) - 1))
    cell.lags = np.union1d(np.arange(len(vacf)), gle.log_spaced_lags(len(msd) - 1))
    cell.curves = {"msd": msd[cell.lags], "vacf": vacf, "kernel": gle.memory_kernel(vacf, cell.dt)}
    spread = gle.long_time(msd[: len(positions) // 4 + 1], cell.dt)  # Later lags are too uncertain.
    low, high = speed_interval(vacf, resampled)
    cell.row |= {
        "B": vacf[0],
        "B_low": low,
        "B_high": high,
        "msd_exponent": spread.exponent,
        "diffusivity": spread.diffusivity,
        "gaussian_distance": gle.gaussian_distance(velocity),
        "stationary_distance": gle.stationary_distance(velocity),
    }


def _is_stuck(track: Track, settings: AnalysisSettings) -> bool:
    """Whether the track only jitters in place, so that there is nothing to fit."""
    if settings.stuck_msd is not None:
        return track.largest_msd < settings.stuck_msd
    if not is_free_position(settings):
        return False
    is_still = track.extent < _MIN_RANGE * track.size
    return is_still or gle.only_jitters(gle.msd(track.values, len(track.values) // 2))


def _add_direct_fit(cell: FittedTrack, fit: gle.Fit, lags: int) -> None:
    """Put the direct fit's parameters into the row, and its predictions among the curves."""
    model, t = fit.model, cell.lags * cell.dt
    cell.curves |= {
        "msd_fit": model.msd(t),
        "vacf_fit": model.vacf(t[: lags + 2]),
        "kernel_fit": model.sampled_kernel(cell.dt, lags),
    }
    cell.row |= _fit_columns(fit, {name: name for name in PARAMETERS}, "")
    cell.row["msd_error"] = gle.msd_error(cell.curves["msd"][: lags + 1], cell.curves["msd_fit"][: lags + 1])


def _add_noise_fit(cell: FittedTrack, velocity: Floats, direct: gle.Model, method: Method) -> None:
    """Fit the unsmoothed `velocity`, and give the curves as the smoothed track would show them."""
    vacf, resampled = gle.vacf(velocity, method.lags), gle.resampled_vacfs(velocity, method.lags)
    fit = gle.fit_with_noise(vacf, cell.dt, direct.kind, method.bounds, resampled=resampled)
    smoothed = fit.model.sampled_vacf(cell.dt, method.lags + 1, fit.sigma, method.settings.smoothing)
    cell.curves["vacf_noise_fit"] = smoothed
    cell.curves["msd_noise_fit"] = msd_of_vacf(smoothed, cell.dt)
    cell.row |= _fit_columns(fit, NOISE_COLUMNS, "noise_")


def msd_of_vacf(vacf: Floats, dt: float) -> Floats:
    """The MSD of sampled positions, which is the double sum of their VACF."""
    return np.append(0, np.cumsum((2 * np.cumsum(vacf) - vacf[0])[:-1] * dt**2))


def _fit_columns(fit: gle.Fit, columns: dict[str, str], prefix: str) -> dict[str, Any]:
    """A fit's values, intervals and verdict under their names in cells.csv."""
    values = vars(fit.model) | {"sigma": fit.sigma}
    row: dict[str, Any] = {
        f"{prefix}r2": fit.r2,
        f"{prefix}at_bound": " ".join(column for name, column in columns.items() if name in fit.at_bound),
        f"{prefix}poor_fit": not (fit.converged and fit.r2 >= _POOR_R2),
        f"{prefix}vacf_frequency": fit.model.frequency / (2 * np.pi),
        f"{prefix}model_diffusivity": fit.model.diffusivity,
    }
    for name, (low, high) in fit.intervals.items():
        row |= {columns[name]: values[name], f"{columns[name]}_low": low, f"{columns[name]}_high": high}
    return row


def judge_fits(cells: pd.DataFrame, method: Method, lines: Sequence[SharedLine]) -> bool:
    """Fill in the columns of `cells` that judge the fits, and return whether the film is too slow for them.

    The film is too slow if it cannot show a flagellar beat, and most cells show no slower oscillation either.
    """
    # A check fails if the departure from the assumption is large. A p-value would mislead, because the frames
    # of a track are not independent.
    chance = 1 / np.sqrt(cells["n_frames"])
    failed = pd.DataFrame({"gaussian": cells["gaussian_distance"] > 0.08 + chance})
    failed["stationary"] = cells["stationary_distance"] > 0.2 + 4 * chance
    failed["msd"] = cells["msd_error"] > 0.5
    cells["failed_checks"] = pd.Series(
        [" ".join(failed.columns[row]) for row in failed.to_numpy()], dtype=str
    )
    for line in lines:
        is_on_line = line.is_near(cells["noise_vacf_frequency"]) & cells["source"].isin(line.sources)
        cells["noise_on_apparatus"] |= is_on_line & (not line.removed)

    is_moving, fitted = cells["B"].notna() & (cells["fit_status"] != STUCK), cells[cells["fit_status"] == OK]
    is_resolved = fitted["vacf_frequency"].between(method.fps / method.lags, method.fps / FRAMES_PER_BEAT)
    if not (method.may_alias and is_moving.any()) or (is_resolved & (fitted["r2"] >= _POOR_R2)).mean() > 0.5:
        return False
    # The film is too slow, so the only usable feature is the mean squared velocity B, which needs no fit.
    cells.loc[is_moving, "fit_status"] = OK
    for prefix in ("", "noise_"):
        cells.loc[cells[f"{prefix}r2"].notna(), f"{prefix}poor_fit"] = True
    return True


def paper_features(
    cells: pd.DataFrame, fits: Sequence[FittedTrack], method: Method, too_slow: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The paper's features, and a table of B and the measured kernel, for the tracks that have a fit."""
    is_fitted, model, kernels = cells["fit_status"] == OK, method.settings.model, cells[["B"]]
    if not too_slow:
        samples = np.full((len(cells), method.lags + 1), np.nan)
        for row in cells.index[is_fitted]:
            samples[row] = fits[row].curves["kernel"]
        kernels = kernels.join(pd.DataFrame(samples).add_prefix("kernel_"))
    features = kernels if too_slow or model == "free" else cells[list(parameter_names(model))]
    return features.where(is_fitted), kernels
