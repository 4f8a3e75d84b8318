"""Judgements on the table of cells, and the warnings that put them into words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cellclassify.analysis.cell import GAPS, NO_KERNEL, OK, POOR_R2, STUCK, TOO_SHORT
from cellclassify.analysis.method import FEWEST_STEPS, Method
from cellclassify.analysis.summary import SharedLine
from cellclassify.naming import short_names

_FRAMES_PER_BEAT = 4
_FLAGELLAR_BEAT = 50  # Hz


def failed_checks(cells: pd.DataFrame) -> list[str]:
    """Limits on the size of a departure. Frames are not independent, so a p-value would mislead."""
    chance = 1 / np.sqrt(cells["n_frames"])
    failed = pd.DataFrame(
        {
            "gaussian": cells["gaussian_distance"] > 0.08 + chance,
            "stationary": cells["stationary_distance"] > 0.2 + 4 * chance,
            "msd": cells["msd_error"] > 0.5,
        }
    )
    return [" ".join(failed.columns[row]) for row in failed.to_numpy()]


def is_too_slow(cells: pd.DataFrame, method: Method) -> bool:
    """Whether a frame rate too low for a flagellar beat also shows no slower oscillation in most cells."""
    moving = cells[cells["B"].notna() & (cells["status"] != STUCK)]
    if not _may_alias(method) or moving.empty:
        return False
    fitted = moving[moving["status"] == OK]
    resolved = (fitted["r2"] >= POOR_R2) & fitted["vacf_frequency"].between(
        method.fps / method.lags, method.fps / _FRAMES_PER_BEAT
    )
    return bool(resolved.sum() <= len(fitted) / 2)


def _may_alias(method: Method) -> bool:
    return method.oscillates and method.fps < _FRAMES_PER_BEAT * _FLAGELLAR_BEAT


def warnings_for(
    cells: pd.DataFrame, method: Method, too_slow: bool, lines: tuple[SharedLine, ...]
) -> Iterator[str]:
    for line in lines:
        if not line.removed:
            yield (
                f"{_name(line.sources)}: {line.n_cells} cells share a very narrow line at "
                f"{line.frequency:.3g} Hz that is not their beat and holds {line.share:.0%} of their "
                "velocity's variance. It is probably vibration of the apparatus or lamp flicker, and it "
                "biases the fits. Use --remove-vibration."
            )
    ok = cells[cells["status"] == OK]
    fastest = f"{method.fps / _FRAMES_PER_BEAT:.3g} Hz"
    if too_slow:
        yield (
            f"{_name(cells['source'])}: {method.fps:g} fps is too slow for the {method.settings.model} "
            f"model: no beat below {fastest} could be fitted. Only B, the MSD, its exponent and the "
            "diffusivity hold, so the cells are described by B alone. Film faster, or use --model "
            "persistent or --model free."
        )
    elif len(ok):
        yield from _fit_warnings(ok, method)
        if _may_alias(method):
            yield (
                f"{_name(ok['source'])}: {method.fps:g} fps is too slow for a beat above {fastest}, which "
                "would pass for a slower one. If these cells beat faster, trust only B and the MSD."
            )
    yield from _set_aside(cells, FEWEST_STEPS if too_slow else method.fewest_steps, method.settings.smoothing)


def _set_aside(cells: pd.DataFrame, steps: int, smoothing: int) -> Iterator[str]:
    frames = steps + smoothing + 1
    window = ", or shorten --fit-window" if steps > FEWEST_STEPS else ""
    reasons = {
        TOO_SHORT: f"are too short to fit, which takes {frames} frames. Record for longer{window}",
        GAPS: f"have too many gaps to fit, which takes {frames} frames in runs. Check their tracking{window}",
        STUCK: "stay in place and are set aside as stuck. To keep them, use --stuck-msd 0",
        NO_KERNEL: "have no memory kernel that the model could describe. Try --model persistent",
    }
    for status, reason in reasons.items():
        if len(aside := cells[cells["status"] == status]):
            yield f"{_name(aside['source'])}: {len(aside)} of {len(cells)} tracks {reason}."


def _fit_warnings(ok: pd.DataFrame, method: Method) -> Iterator[str]:
    if len(poor := ok[ok["poor_fit"]]) > len(ok) / 2:
        yield (
            f"{_name(poor['source'])}: the {method.settings.model} model fits {len(poor)} of {len(ok)} cells "
            "badly, so its parameters say little about them. Use --model free, which assumes no form."
        )
    for name in ("tau", "omega"):
        if len(held := ok[ok["at_bound"].str.contains(name)]) > len(ok) / 2:
            yield (
                f"{_name(held['source'])}: {name} ends on a bound in {len(held)} of {len(ok)} cells, so it "
                f"is not measured there. Widen --{name}-bounds, or lengthen --fit-window."
            )


def _name(sources: "pd.Series[str] | tuple[str, ...]") -> str:
    first, *others = sorted(short_names(set(sources)).values())
    return f"{first} and {len(others)} more" if others else first
