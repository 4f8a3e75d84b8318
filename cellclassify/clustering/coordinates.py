"""The coordinates in which cells are compared. A coordinate is NaN where a track does not resolve it.

They are logarithms or are scaled like them, so that ratios count and units do not. There are two sets: those
of the cell's motion, and those of the paper's direct fit, which `--features paper` uses. Saved classifiers
hold these coordinates, so a change to one needs a new version of their format.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from cellclassify.clustering.mixture import Bools
from cellclassify.clustering.splitting import Sample, most_coordinates
from cellclassify.features.scales import MULTIPLES
from cellclassify.features.summary import AnalysisSummary
from cellclassify.recording import Floats

BEAT_COORDINATES = ("beat", "sway", "rocking")

# These were set by hand. They are part of the definition of the coordinates, and so of saved classifiers.
_FAINT_ROCKING = 0.2  # This share of the speed is added in quadrature, so cells with no beat lie together.
_STRAIGHTEST = 0.02  # A smaller loss of velocity from one step to the next cannot be told from none.
_FEWEST_STEPS = 2.5  # A track resolves a time scale if it has this many separate steps at it.
_PATH_TOLERANCE = 0.5  # One cell of a kind may circle or keep stopping, while the rest swim straight.
_FRICTION_SCALES = (1, 3, 9, 27)  # in frames
_FAINTEST_TERM = 0.1  # A smaller share of the kernel's first sample cannot be told from none.
_LONGEST_DECAY = 100  # A decay that takes more frames cannot be told from none.

# These were set by hand too, and decide which coordinates are clustered.
_STEPS_FOR_CLUSTERING = 5  # With only _FEWEST_STEPS, a simulated crowd got a false third class.
_RESOLVED_SHARE = 0.75  # A coordinate that fewer of the cells have would sort tracks by their length.
_FRAMES_PER_BEAT, _FEW_BEATS = 3, 0.1  # At most this share of the beats may have fewer frames.


def _doubled(values: Floats) -> Floats:
    """Scale a bounded descriptor, so that half its range counts about as much as a factor of e in speed."""
    return 2 * values


def _friction(persistence: Floats) -> Floats:
    """The logarithm of the share of the velocity that is lost from one step to the next."""
    return np.log(1 + _STRAIGHTEST - persistence)


# Each coordinate: the descriptor that it comes from, and how.
_COORDINATES: dict[str, tuple[str, Callable[[Floats], Floats]]] = {
    **{name: (name, np.log) for name in ("speed", "rms_speed", "gle_speed")},
    **{name: (name, np.log) for name in ("variation", "change", "run_turn")},
    **{name: (name, _doubled) for name in ("persistence", "turn", "curl", "circling", "pause", "middle")},
    "friction": ("persistence", _friction),
    "gle_friction": ("gle_persistence", _friction),
    "log_turn": ("turn", np.log),
}
# Clustering looks at the fitted speed, at the beat, and then at these, in this order. Each has its time scale
# as a multiple of the first that is clear of noise. They were chosen on the zoospores of classes_real.py.
# Persistence is taken from the steps themselves. The fitted one is about 0 in every track for which the fit
# has declined a barely resolved mode, and those tracks would pass for a class.
_FOR_CLUSTERING = (
    *(("persistence", 1), ("turn", 1), ("variation", 2), ("curl", 4)),
    *(("persistence", 4), ("run_turn", 4), ("turn", 8), ("curl", 8), ("curl", 2)),
    *(("change", 1), ("run_turn", 1)),
)
# Results of release 1.1 lack the descriptors of the fitted GLE, but hold direct estimates of the same.
_STAND_INS = {"gle_speed": "rms_speed", "gle_persistence": "persistence"}


def motion_coordinates(motion: pd.DataFrame) -> pd.DataFrame:
    """All coordinates, named as `turn_4`, from the columns of `Analysis.motion`."""

    def values(descriptor: str, suffix: str = "") -> Floats:
        name = descriptor if descriptor + suffix in motion else _STAND_INS[descriptor]
        return motion[name + suffix].to_numpy(float)

    speed = values("gle_speed", "_1")
    rocking = np.hypot(values("rocking"), _FAINT_ROCKING * speed)
    columns = {
        "beat": 2 * np.log(values("beat")),  # The kernel's strength goes with the square of the frequency.
        "rocking": np.log(rocking / speed),
        "sway": (values("sideways") / rocking**2).clip(-1, 1),  # -1 rocks to and fro, and 1 wiggles sideways.
    }
    for multiple in MULTIPLES:
        is_resolved = values("steps", f"_{multiple}") >= (_FEWEST_STEPS if multiple > 1 else 0)
        for name, (descriptor, transform) in _COORDINATES.items():
            resolved = np.where(is_resolved, values(descriptor, f"_{multiple}"), np.nan)
            columns[f"{name}_{multiple}"] = transform(resolved)
    return pd.DataFrame(np.transpose(list(columns.values())), motion.index, list(columns))


def multiple_of(coordinate: str) -> int:
    """The time scale of a coordinate, over the shortest. Those of the beat count as the shortest."""
    return 1 if coordinate in BEAT_COORDINATES else int(coordinate.rpartition("_")[2])


def is_of_gle(coordinate: str) -> bool:
    """Whether a coordinate comes from the fitted GLE, and not from the statistics of the path."""
    return coordinate in ("beat", "rocking") or coordinate.startswith("gle_")


def is_speed(coordinate: str) -> bool:
    """Whether a coordinate is a speed at some time scale."""
    return coordinate.startswith(("speed", "gle_speed"))


def choose_for_clustering(motion: pd.DataFrame, first: int, gle_only: bool = False) -> list[str]:
    """The few coordinates in which to look for gaps among these cells, from the scale `first` on."""
    names = [f"gle_speed_{first}", *(("beat", "rocking", "sway") if motion["rocking"].notna().any() else ())]
    names += [
        f"{name}_{first * factor}"
        for name, factor in _FOR_CLUSTERING
        if first * factor in MULTIPLES and _is_resolved(motion, first * factor)
    ]
    if gle_only:
        fitted = (name.replace("persistence", "gle_friction") for name in names)
        names = [name for name in fitted if is_of_gle(name)]
    return names[: most_coordinates(len(motion))]


def sample_of_motion(
    motion: pd.DataFrame, is_cell: Bools, summary: AnalysisSummary
) -> tuple[Sample, tuple[str, ...]]:
    """These tracks as points to cluster, and the names of their coordinates. Only cells choose those."""
    cells = motion[is_cell]
    if are_undersampled(cells["beat"], summary.fps):
        cells = cells.assign(rocking=np.nan)  # This leaves out all coordinates of the beat.
    first = _first_clean_multiple(cells)
    names = choose_for_clustering(cells, first, gle_only=summary.compared_by == "gle")
    # The sway is taken against the direction of travel, which a shove changes. So it counts only for a cell
    # that no other has touched.
    if "sway" in names and (cells["disturbed"] == 0).mean() < _RESOLVED_SHARE:
        names.remove("sway")
    # The noise's share of a cell's own steps is also high if the cell pauses, so the usual step is taken.
    share, square = motion[f"noise_{first}"], motion[f"rms_speed_{first}"] ** 2
    noise = square * share / (1 - share)
    return Sample(
        points_for_clustering(motion, names),
        noise=(noise / (noise + square.median())).fillna(0).to_numpy(),
        resists_noise=np.array([_resists_noise(name, first) for name in names]),
        # How a cell beats says more about its kind than the way that it happens to go.
        n_leading=1 + len(set(BEAT_COORDINATES) & set(names)) if "rocking" in names else 0,
    ), tuple(names)


def are_undersampled(beats: "pd.Series[float]", fps: float | None) -> bool:
    """Whether the film is too slow to compare these beat frequencies.

    If many beats lie just below the Nyquist frequency, then others lie above it. Those are either missed or
    aliased to a false frequency.
    """
    return bool((beats.dropna() > (fps or np.inf) / _FRAMES_PER_BEAT).mean() > _FEW_BEATS)


def points_for_clustering(motion: pd.DataFrame, names: Sequence[str]) -> Floats:
    """These coordinates of each track, changed so that cells do not pile up and look like a class.

    The curl is a correlation, and is near 1 for every cell that circles tightly. So it is given Fisher's
    transformation, and is unknown where its estimate was cut off at 1 or -1. A fitted persistence is unknown
    if it lies within its sampling error of 0.
    """
    points = motion_coordinates(motion)[list(names)].copy()
    for multiple in MULTIPLES:
        if (name := f"curl_{multiple}") in names:
            points[name] = np.arctanh(motion[name].where(points[name].notna() & (motion[name].abs() < 1)))
        if (name := f"gle_friction_{multiple}") in names:
            squared_errors = motion[f"gle_persistence_{multiple}"] ** 2 * motion[f"steps_{multiple}"]
            points[name] = points[name].where(squared_errors > 1)
    return points.to_numpy()


def _first_clean_multiple(motion: pd.DataFrame) -> int:
    """The shortest scale at which most cells' steps hold more motion than noise, as far as tracks reach."""
    resolved = [multiple for multiple in MULTIPLES if _is_resolved(motion, multiple)] or [1]
    clean = (m for m in resolved if motion[f"noise_{m}"].quantile(_RESOLVED_SHARE) <= 1 / 2)
    return next(clean, resolved[-1])


def _resists_noise(coordinate: str, first: int) -> bool:
    """Whether what is left of the noise hardly moves this coordinate. `first` is the first clean scale."""
    if coordinate in BEAT_COORDINATES or is_speed(coordinate):
        return True
    return multiple_of(coordinate) >= first * (8 if coordinate.startswith("curl") else 4)


def tolerance_of(coordinates: Sequence[str]) -> Floats:
    """How much further than the rest of its class a cell may lie in each coordinate, and still belong."""
    is_pace = [name in BEAT_COORDINATES or is_speed(name) for name in coordinates]
    return np.where(is_pace, 0.0, _PATH_TOLERANCE)


def _is_resolved(motion: pd.DataFrame, multiple: int) -> bool:
    """Whether most cells have enough steps at this scale."""
    return bool((motion[f"steps_{multiple}"] >= _STEPS_FOR_CLUSTERING).mean() >= _RESOLVED_SHARE)


def paper_parameters(features: pd.DataFrame, fps: float) -> pd.DataFrame:
    """A few positive numbers per cell: the fitted parameters or, with no fitted form, four frictions."""
    kernel = features.filter(regex=r"^kernel_\d+$").to_numpy(float)
    if not kernel.shape[1]:
        return features.astype(float)
    # The kernel's Laplace transform. Unlike its samples, which swing with the phase of the beat, it changes
    # smoothly from cell to cell, so that one population stays one cloud.
    scales = np.array([scale for scale in _FRICTION_SCALES if scale <= max(1, kernel.shape[1] / 3)])
    weights = np.exp(-np.arange(kernel.shape[1])[:, None] / scales)
    weights[0] /= 2
    friction = np.maximum(kernel @ weights / fps, 0) + fps / _LONGEST_DECAY
    columns = [f"friction_{scale}" for scale in scales]
    return pd.DataFrame(friction, features.index, columns).assign(B=features["B"].astype(float))


def are_usable(values: pd.DataFrame) -> Bools:
    """The rows whose parameters all have a logarithm."""
    return (np.isfinite(values) & (values > 0)).all(axis=1).to_numpy()


def paper_coordinates(values: pd.DataFrame, fps: float) -> Floats:
    """Logarithms of the parameters, so that ratios count and units do not.

    A plain logarithm would stretch the values that a fit cannot tell from zero, and leave the cells on a fit
    bound far from the rest, like a class. So such terms are first raised by the least that can be resolved.
    """
    if "tau" in values:
        instant = 2 * values["a"] * fps
        values = values.assign(
            a=instant + _FAINTEST_TERM * values["b"],
            b=values["b"] + _FAINTEST_TERM * instant,
            tau=1 / values["tau"] + fps / _LONGEST_DECAY,
        )
    elif "a" in values:
        values = values.assign(a=values["a"] + fps / _LONGEST_DECAY)
    return np.log(values.to_numpy())
