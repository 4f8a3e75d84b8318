"""Judgements on the table of cells, and the warnings that put them into words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cellclassify.features.alterations import Alteration
from cellclassify.features.cell import GAPS, IMMOTILE, NO_KERNEL, OK, POOR_R2, STUCK, TOO_SHORT
from cellclassify.features.method import FEWEST_STEPS, Method
from cellclassify.features.motility import TIME_LAPSE
from cellclassify.features.observable import FEWEST_FRAMES
from cellclassify.features.path import BEATS_TO_AVERAGE
from cellclassify.features.survey import Survey
from cellclassify.naming import short_names
from cellclassify.qc import Finding

_FRAMES_PER_BEAT = 4
_FLAGELLAR_BEAT = 50  # Hz
_FEW_BEATS = 0.1  # of the measured tracks; fewer are not worth a warning about aliasing
_ALTERATIONS: dict[Alteration, str] = {
    "smoothed": "the positions look smoothed, as by a moving average. Noise can then pass for a beat, and "
    "trembling specks for swimmers. Export the tracks again without smoothing.",
    "rounded": "the positions are rounded, as to whole pixels, and most steps are smaller than that. Turning "
    "is then too high, and a small beat is lost. Track with sub-pixel precision.",
    "repeated": "the cells keep repeating their last position, as in a video that shows frames twice. That "
    "can pass for a beat, and makes the kernel wrong. Track the camera's own file, or the video with "
    "--skip-repeats.",
}
_CHECKS = {
    "gaussian": "have velocities that are far from normally distributed",
    "stationary": "change their speed in the course of the track",
    "msd": "spread otherwise than the direct fit predicts",
}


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
    moving = cells[cells["B"].notna() & (cells["fit_status"] != STUCK)]
    if not _may_alias(method) or moving.empty:
        return False
    fitted = moving[moving["fit_status"] == OK]
    resolved = (fitted["r2"] >= POOR_R2) & fitted["vacf_frequency"].between(
        method.fps / method.lags, method.fps / _FRAMES_PER_BEAT
    )
    return bool(resolved.sum() <= len(fitted) / 2)


def _may_alias(method: Method) -> bool:
    """Whether the model looks for a beat that the frame rate may be too slow for."""
    return method.oscillates and method.fps < _FRAMES_PER_BEAT * _FLAGELLAR_BEAT


def warnings_for(cells: pd.DataFrame, method: Method, too_slow: bool, survey: Survey) -> Iterator[Finding]:
    """What the user should know about the apparatus, the fits and the tracks that were set aside."""
    yield from _apparatus_warnings(survey)
    is_paper = method.settings.features == "paper"
    fitted = cells[cells["fit_status"] == OK]
    if too_slow and is_paper:
        yield _only_b_is_left(cells, method)
    elif not too_slow and len(fitted):
        yield from _fit_warnings(fitted, method)
        yield from _check_warnings(fitted, method)
    if is_paper:
        doubtful = fitted if _may_alias(method) and not too_slow else fitted[:0]
    else:
        doubtful = cells[cells["beat_frequency"].notna() & (method.fps < _FRAMES_PER_BEAT * _FLAGELLAR_BEAT)]
    if len(doubtful) > _FEW_BEATS * cells["speed"].count() and 1 / method.fps < TIME_LAPSE:
        yield Finding(
            "beat_may_alias",
            f"{_name(doubtful['source'])}: {method.fps:g} fps is too slow for a beat above "
            f"{method.fps / _FRAMES_PER_BEAT:.3g} Hz, which would pass for a slower one. What is given as "
            "the beat may also be the cell's rolling. If these cells may beat faster, do not use the beat or "
            "the kernel: film faster.",
        )
    yield from _set_aside(cells, _paper_reasons(method, too_slow) if is_paper else _motion_reasons(cells))


def flow_warning(sources: tuple[str, ...]) -> Iterator[Finding]:
    """Of the recordings whose cells move together, if there are any."""
    if sources:
        yield Finding(
            "one_way",
            f"{_name(sources)}: most cells move the same way at the same time. If that is a flow or a drift, "
            "and no taxis, it is part of every speed and straightness: seal the chamber, and let it rest "
            "before filming.",
        )


def brief_warning(cells: pd.DataFrame, beat: float | None, fps: float) -> Iterator[Finding]:
    """Of tracks that are too short to average out the run's usual `beat` (Hz), if they are many."""
    if beat is None:
        return
    moving = cells[cells["speed"].notna() & ~cells["status"].isin([STUCK, IMMOTILE])]
    fewest = int(np.ceil(BEATS_TO_AVERAGE * fps / beat))
    if len(brief := moving[moving["n_frames"] < fewest]) > _FEW_BEATS * len(moving):
        yield Finding(
            "beat_in_speed",
            f"{_name(brief['source'])}: {len(brief)} of {len(moving)} tracks last under {BEATS_TO_AVERAGE} "
            f"beats of {beat:.2g} Hz, so their speed may hold some of the beat, and most have no turning "
            f"rate. For speeds, use the tracks of {fewest} frames or more.",
        )


def _apparatus_warnings(survey: Survey) -> Iterator[Finding]:
    """Of vibration, and of frames that are unevenly spaced."""
    for line in survey.lines:
        if not line.removed:
            yield Finding(
                "vibration",
                f"{_name(line.sources)}: {line.n_cells} cells share a very narrow line at "
                f"{line.frequency:.3g} Hz that is not their beat and holds {line.share:.0%} of their "
                "velocity's variance. It is probably vibration of the apparatus or lamp flicker, and it "
                "biases the fits. Use --remove-vibration.",
            )
    for code, text in _ALTERATIONS.items():
        if sources := tuple(source for source, found in survey.alterations.items() if found == code):
            yield Finding(f"{code}_tracks", f"{_name(sources)}: {text}")
    for n in sorted(set(survey.cadences.values())):
        sources = tuple(source for source, cadence in survey.cadences.items() if cadence == n)
        yield Finding(
            "uneven_frames",
            f"{_name(sources)}: every {n}th step of the cells is out of line, as when frames are dropped or "
            "repeated to convert a video to another rate. That rhythm is not taken for a beat, but it adds "
            "to the variation of the speed. Track the camera's original files if you have them.",
        )


def _only_b_is_left(cells: pd.DataFrame, method: Method) -> Finding:
    """The warning that the paper's fit does not apply at this frame rate."""
    faster = "" if 1 / method.fps >= TIME_LAPSE else ", or film faster"  # crawling cells have no beat to show
    return Finding(
        "too_slow_for_model",
        f"{_name(cells['source'])}: {method.fps:g} fps is too slow for the {method.settings.model} model: no "
        f"beat below {method.fps / _FRAMES_PER_BEAT:.3g} Hz could be fitted, so the paper's features come "
        f"down to B alone. Use --features motion or --model persistent{faster}.",
    )


def _paper_reasons(method: Method, too_slow: bool) -> dict[str, str]:
    """For each status: why the paper's fit leaves a track out, and the remedy."""
    steps = FEWEST_STEPS if too_slow else method.fewest_steps
    frames = steps + method.settings.smoothing + 1
    window = ", or shorten --fit-window" if steps > FEWEST_STEPS else ""
    return {
        TOO_SHORT: f"are too short to fit, which takes {frames} frames. Record for longer{window}",
        GAPS: f"have too many gaps to fit, which takes {frames} frames in runs. Check their tracking{window}",
        STUCK: "stay in place and are set aside as stuck. To keep them, use --stuck-msd 0",
        NO_KERNEL: "have no memory kernel that the model could describe. Try --model persistent",
    }


def _motion_reasons(cells: pd.DataFrame) -> dict[str, str]:
    """Immotile tracks are a result, and are worth a warning only where they are most of the sample."""
    has_measures = cells.loc[cells["status"] == TOO_SHORT, "speed"].notna().mean() > 0.5
    needed = (
        "about eight beats, or enough steps to tell swimming from trembling"
        if has_measures
        else f"{FEWEST_FRAMES} frames"
    )
    reasons = {
        TOO_SHORT: f"are too short for a class, which takes {needed}. Check their tracking, or film faster "
        "or longer",
        GAPS: "have too many gaps or contacts to measure. Check their tracking, or use --keep-contact",
    }
    if cells["motile"].eq(False).sum() > cells["motile"].count() / 2:
        remedy = "If they are cells that you want classes of, use --stuck-msd 0"
        reasons[STUCK] = f"stay in place, as dirt and stuck cells do. {remedy}"
        reasons[IMMOTILE] = f"only tremble, as Brownian specks and dead cells do. {remedy}"
    return reasons


def _set_aside(cells: pd.DataFrame, reasons: dict[str, str]) -> Iterator[Finding]:
    """A warning for each of these statuses that some track has."""
    for status, reason in reasons.items():
        if len(aside := cells[cells["status"] == status]):
            text = f"{_name(aside['source'])}: {len(aside)} of {len(cells)} tracks {reason}."
            yield Finding("tracks_" + status.replace(" ", "_"), text)


def _fit_warnings(fitted: pd.DataFrame, method: Method) -> Iterator[Finding]:
    """Of a direct fit that fails, or ends on a bound, in most cells."""
    is_paper = method.settings.features == "paper"
    if len(poor := fitted[fitted["poor_fit"]]) > len(fitted) / 2:
        has_beat = poor["beat_frequency"].notna().mean() > 0.5
        other = "--model free, which assumes no form"
        if has_beat != method.oscillates:
            other = (
                f"--model {'oscillating, as they beat' if has_beat else 'persistent, as they show no beat'}"
            )
        yield Finding(
            "poor_fit",
            f"{_name(poor['source'])}: the {method.settings.model} model fits {len(poor)} of {len(fitted)} "
            f"cells badly, so its parameters say little about them. {_unaffected(method)}Use {other}.",
        )
        if not is_paper:
            return
    for name in ("a", "b", "tau", "omega"):
        if len(held := fitted[fitted["at_bound"].str.contains(rf"\b{name}\b")]) > len(fitted) / 2:
            remedy = (
                f"Widen --{name}-bounds, or lengthen --fit-window"
                if name in ("tau", "omega")
                else f"It is too small to be told from zero: report {name}_high as its limit"
            )
            yield Finding(
                "fit_at_bound",
                f"{_name(held['source'])}: {name} ends on a bound in {len(held)} of {len(fitted)} cells, so "
                f"it is not measured there. {remedy}.",
            )


def _check_warnings(fitted: pd.DataFrame, method: Method) -> Iterator[Finding]:
    """The checks that most cells fail, in one message."""
    failing = {name: fitted["failed_checks"].str.contains(name) for name in _CHECKS}
    findings = [f"{rows.sum()} {_CHECKS[name]}" for name, rows in failing.items() if rows.mean() > 0.5]
    if findings:
        yield Finding(
            "failed_checks",
            f"{_name(fitted['source'])}: of {len(fitted)} fitted cells, {', and '.join(findings)}. "
            f"{_unaffected(method)}Read the GLE's parameters as a summary of the short lags, and see "
            "failed_checks in cells.csv.",
        )


def _unaffected(method: Method) -> str:
    """A reassurance, where the classes are not those of the fit."""
    return "" if method.settings.features == "paper" else "The measures and classes do not rest on the fit. "


def _name(sources: "pd.Series[str] | tuple[str, ...]") -> str:
    """The first source, and how many more."""
    first, *others = sorted(short_names(set(sources)).values())
    return f"{first} and {len(others)} more" if others else first
