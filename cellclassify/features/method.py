"""The settings with every automatic value resolved for a frame rate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cellclassify.errors import InputError
from cellclassify.gle import Bounds
from cellclassify.gle.fitting import PAPER_BOUNDS
from cellclassify.gle.forms import has_memory
from cellclassify.gle.intervals import Interval
from cellclassify.settings.groups import AnalysisSettings

PAPER_FPS = 500.0
FEWEST_STEPS = 15  # for B and the MSD; a kernel needs more
_PAPER_WINDOW = 0.2  # s
_FEWEST_LAGS, _MOST_LAGS = 5, 2000
_OSCILLATION_LAGS, _FREE_LAGS, _NO_MEMORY_LAGS = (100, 1000), (20, 1000), (9, 9)  # the default's range


@dataclass(frozen=True)
class Method:
    settings: AnalysisSettings
    fps: float
    lags: int  # the fit's window, in frames
    bounds: Bounds
    remove: tuple[float, ...]  # Hz

    @property
    def oscillates(self) -> bool:
        """Whether the model describes a beat."""
        return _oscillates(self.settings.model)

    @property
    def fewest_steps(self) -> int:
        """A fit needs as many pairs of velocities at its longest lag as it has lags."""
        return max(2 * self.lags, FEWEST_STEPS)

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


def resolve_method(settings: AnalysisSettings, fps: float, found_lines: tuple[float, ...] = ()) -> Method:
    """Defaults cover the paper's range both in seconds (the same organism at another frame rate) and in
    frames (another organism, filmed at a rate that suits it), as far as the sampling resolves them."""
    fps = _rounded(fps)
    bounds = Bounds(settings.tau_bounds or _tau_bounds(fps), settings.omega_bounds or _omega_bounds(fps))
    if bounds.omega[1] > np.pi * fps:
        raise InputError(
            f"--omega-bounds reaches {bounds.omega[1]:g} rad/s, which {fps:g} fps cannot show. "
            f"Keep it below {np.pi * fps:.3g}."
        )
    if too_high := [hz for hz in settings.vibration_frequencies if hz > fps / 2]:
        raise InputError(
            f"--vibration-frequencies has {too_high[0]:g} Hz, but {fps:g} fps ends at {fps / 2:g} Hz. "
            "Give the frequency at which the spectrum shows the line."
        )
    remove = settings.vibration_frequencies + (found_lines if settings.remove_vibration else ())
    return Method(settings, fps, _lags(settings, fps), bounds, remove)


def _oscillates(model: str) -> bool:
    """Whether this value of --model has τ and Ω."""
    return model != "free" and has_memory(model)


def _lags(settings: AnalysisSettings, fps: float) -> int:
    """The fit's window, in frames."""
    if settings.fit_window is None:
        limits = _OSCILLATION_LAGS if _oscillates(settings.model) else _NO_MEMORY_LAGS
        return int(np.clip(round(_PAPER_WINDOW * fps), *(_FREE_LAGS if settings.model == "free" else limits)))
    lags = round(settings.fit_window * fps)
    if not _FEWEST_LAGS <= lags <= _MOST_LAGS:
        raise InputError(
            f"--fit-window {settings.fit_window:g} s is {lags} frames at {fps:g} fps. "
            f"Choose between {_FEWEST_LAGS / fps:.3g} and {_MOST_LAGS / fps:.3g} s."
        )
    return lags


def _tau_bounds(fps: float) -> Interval:
    """The paper's range of τ in seconds and in frames, and no less than ten frames in a slower film."""
    (low, high), stretch = PAPER_BOUNDS.tau, PAPER_FPS / fps
    return _rounded(max(low * min(stretch, 1), 10 / fps if stretch > 1 else 0)), _rounded(
        high * max(stretch, 1)
    )


def _omega_bounds(fps: float) -> Interval:
    """The paper's range of Ω in seconds and in frames, up to 1.25 rad a frame."""
    (low, high), stretch = PAPER_BOUNDS.omega, PAPER_FPS / fps
    return _rounded(low / max(stretch, 1)), _rounded(min(high / min(stretch, 1), 1.25 * fps))


def _rounded(value: float) -> float:
    """To three digits, so that slightly different frame rates give the same method."""
    return float(f"{value:.3g}")
