"""The coordinates in which cells are compared. Each cell is a point, and a class is a cloud of such points.

There are two sets of coordinates. The default set describes the cell's motion: its beat, its fitted
generalized Langevin equation (GLE), and the statistics of its path at several time scales
(`features/scales.py`). A name such as `turn_4` means the descriptor `turn` for steps of 4 times the shortest
time scale. Three coordinates describe the beat: `beat` is its frequency, `rocking` is its velocity relative
to the swimming speed, and `sway` is its direction relative to the path. The other set comes from the memory
kernel as the original paper fits it, and `--features paper` selects it.

The coordinates are logarithms, or are scaled to match them, so that distances measure ratios and do not
depend on units. A coordinate is NaN where a track is too short to measure it. Saved classifiers hold these
coordinates, so a change to any of them needs a new version of the classifier format.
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

# The following constants were set by hand. They define the coordinates, so saved classifiers rely on them.

# This share of the speed is added to the rocking in quadrature, so that cells with no beat lie together.
_FAINT_ROCKING = 0.2
_STRAIGHTEST = 0.02  # A smaller loss of velocity between steps cannot be distinguished from zero.
_FEWEST_STEPS = 2.5  # To measure a time scale, a track needs this many steps of it that do not overlap.
# A cell may circle or keep stopping and still be of the same kind as its neighbours. So this standard
# deviation is added to the coordinates of the path when judging whether a cell is an outlier.
_PATH_TOLERANCE = 0.5
_FRICTION_SCALES = (1, 3, 9, 27)  # A measured kernel is summarised over these numbers of frames.
_FAINTEST_TERM = 0.1  # A term of the kernel counts as zero below this share of the kernel's first sample.
_LONGEST_DECAY = 100  # A decay that takes more than this many frames is as good as no decay.

# The next constants were set by hand too. They decide which coordinates are used for clustering.
_STEPS_FOR_CLUSTERING = 5  # This replaces _FEWEST_STEPS, which gave a simulated crowd a false third class.
_RESOLVED_SHARE = 0.75  # A coordinate known for a smaller share of the cells would sort by track length.
# The beat is not compared if over _FEW_BEATS of the beating cells have under _FRAMES_PER_BEAT frames a beat.
_FRAMES_PER_BEAT, _FEW_BEATS = 3, 0.1


def _doubled(values: Floats) -> Floats:
    """Scale a bounded descriptor, so that half its range counts about as much as a factor of e in speed."""
    return 2 * values


def _friction(persistence: Floats) -> Floats:
    """The logarithm of the share of the velocity that is lost from one step to the next."""
    return np.log(1 + _STRAIGHTEST - persistence)


# For each coordinate, this gives the descriptor that it comes from and the function that is applied to it.
_COORDINATES: dict[str, tuple[str, Callable[[Floats], Floats]]] = {
    **{name: (name, np.log) for name in ("speed", "rms_speed", "gle_speed")},
    **{name: (name, np.log) for name in ("variation", "change", "run_turn")},
    **{name: (name, _doubled) for name in ("persistence", "turn", "curl", "circling", "pause", "middle")},
    "friction": ("persistence", _friction),
    "gle_friction": ("gle_persistence", _friction),
    "log_turn": ("turn", np.log),
}
# Clustering uses the fitted speed, the beat, and then as many of these descriptors as the number of cells
# allows. Each number is a time scale, as a multiple of the shortest scale that noise does not dominate. The
# list was chosen on the zoospores of benchmarks/classes_real.py.
# Persistence is measured from the steps, and not taken from the GLE. The fit leaves out a persistent mode
# that is barely significant, so the fitted persistence is about 0 in some tracks, which would then look like
# a class.
_FOR_CLUSTERING = (
    *(("persistence", 1), ("turn", 1), ("variation", 2), ("curl", 4)),
    *(("persistence", 4), ("run_turn", 4), ("turn", 8), ("curl", 8), ("curl", 2)),
    *(("change", 1), ("run_turn", 1)),
)
# Results of release 1.1 lack the descriptors of the fitted GLE, so these measured descriptors replace them.
_STAND_INS = {"gle_speed": "rms_speed", "gle_persistence": "persistence"}


def motion_coordinates(motion: pd.DataFrame) -> pd.DataFrame:
    """Compute all coordinates of the motion from the descriptors in `Analysis.motion`."""

    def values(descriptor: str, suffix: str = "") -> Floats:
        name = descriptor if descriptor + suffix in motion else _STAND_INS[descriptor]
        return motion[name + suffix].to_numpy(float)

    speed = values("gle_speed", "_1")
    rocking = np.hypot(values("rocking"), _FAINT_ROCKING * speed)
    columns = {
        "beat": 2 * np.log(values("beat")),  # The kernel's strength goes with the square of the frequency.
        "rocking": np.log(rocking / speed),
        "sway": (values("sideways") / rocking**2).clip(-1, 1),  # -1 is along the path, and 1 is across it.
    }
    for multiple in MULTIPLES:
        is_resolved = values("steps", f"_{multiple}") >= (_FEWEST_STEPS if multiple > 1 else 0)
        for name, (descriptor, transform) in _COORDINATES.items():
            resolved = np.where(is_resolved, values(descriptor, f"_{multiple}"), np.nan)
            columns[f"{name}_{multiple}"] = transform(resolved)
    return pd.DataFrame(np.transpose(list(columns.values())), motion.index, list(columns))


def multiple_of(coordinate: str) -> int:
    """A coordinate's time scale, as a multiple of the shortest. It is 1 for the coordinates of the beat."""
    return 1 if coordinate in BEAT_COORDINATES else int(coordinate.rpartition("_")[2])


def is_of_gle(coordinate: str) -> bool:
    """Whether a coordinate comes from the fitted GLE, and not from the statistics of the path."""
    return coordinate in ("beat", "rocking") or coordinate.startswith("gle_")


def is_speed(coordinate: str) -> bool:
    """Whether a coordinate is a speed at some time scale."""
    return coordinate.startswith(("speed", "gle_speed"))


def choose_for_clustering(motion: pd.DataFrame, first: int, gle_only: bool = False) -> list[str]:
    """Choose the few coordinates in which to look for gaps. `first` is the shortest time scale to use."""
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
    """Return these tracks as points to cluster, and the names of their coordinates.

    `is_cell` marks one track for each cell, and only those tracks decide which coordinates are used.
    """
    cells = motion[is_cell]
    if are_undersampled(cells["beat"], summary.fps):
        cells = cells.assign(rocking=np.nan)  # This leaves out all coordinates of the beat.
    first = _first_clean_multiple(cells)
    names = choose_for_clustering(cells, first, gle_only=summary.compared_by == "gle")
    # The sway is measured relative to the direction of travel, which a collision changes. So it is used only
    # if most cells were never touched.
    if "sway" in names and (cells["disturbed"] == 0).mean() < _RESOLVED_SHARE:
        names.remove("sway")
    # Each cell's noise is compared with the median step of all cells. If each cell's own steps were used, a
    # cell that pauses would seem noisy.
    share, square = motion[f"noise_{first}"], motion[f"rms_speed_{first}"] ** 2
    noise = square * share / (1 - share)
    return Sample(
        points_for_clustering(motion, names),
        noise=(noise / (noise + square.median())).fillna(0).to_numpy(),
        resists_noise=np.array([_resists_noise(name, first) for name in names]),
        # A cell's beat says more about its kind than its path does, so speed and beat are searched first.
        n_leading=1 + len(set(BEAT_COORDINATES) & set(names)) if "rocking" in names else 0,
    ), tuple(names)


def are_undersampled(beats: "pd.Series[float]", fps: float | None) -> bool:
    """Whether the film is too slow to compare these beat frequencies.

    If many beats lie just below the Nyquist frequency, others probably lie above it. Those faster beats are
    either missed or aliased to a false frequency.
    """
    return bool((beats.dropna() > (fps or np.inf) / _FRAMES_PER_BEAT).mean() > _FEW_BEATS)


def points_for_clustering(motion: pd.DataFrame, names: Sequence[str]) -> Floats:
    """Return the coordinates `names` of each track, adjusted so that no pile of equal values mimics a class.

    The curl is the correlation between successive turns, and is near 1 for every cell that circles tightly.
    Fisher's transformation spreads those values out, and a curl that was clipped to 1 or -1 counts as
    unknown. A fitted persistence counts as unknown if it lies within its sampling error of 0.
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
    """The shortest time scale at which motion exceeds noise in most cells, or else the longest usable one."""
    resolved = [multiple for multiple in MULTIPLES if _is_resolved(motion, multiple)] or [1]
    clean = (m for m in resolved if motion[f"noise_{m}"].quantile(_RESOLVED_SHARE) <= 1 / 2)
    return next(clean, resolved[-1])


def _resists_noise(coordinate: str, first: int) -> bool:
    """Whether localization noise hardly affects this coordinate. `first` is the shortest scale in use."""
    if coordinate in BEAT_COORDINATES or is_speed(coordinate):
        return True
    return multiple_of(coordinate) >= first * (8 if coordinate.startswith("curl") else 4)


def tolerance_of(coordinates: Sequence[str]) -> Floats:
    """The extra standard deviation that each coordinate is allowed when outliers are sought."""
    is_speed_or_beat = [name in BEAT_COORDINATES or is_speed(name) for name in coordinates]
    return np.where(is_speed_or_beat, 0.0, _PATH_TOLERANCE)


def _is_resolved(motion: pd.DataFrame, multiple: int) -> bool:
    """Whether most tracks have enough steps of this time scale for clustering."""
    return bool((motion[f"steps_{multiple}"] >= _STEPS_FOR_CLUSTERING).mean() >= _RESOLVED_SHARE)


def paper_parameters(features: pd.DataFrame, fps: float) -> pd.DataFrame:
    """The paper's features as a few positive numbers for each cell.

    They are the fitted parameters of the memory kernel. With `--model free` no kernel is fitted, and the
    measured kernel is reduced to its friction at up to four time scales.
    """
    kernel = features.filter(regex=r"^kernel_\d+$").to_numpy(float)
    if not kernel.shape[1]:
        return features.astype(float)
    # The friction at a time scale is the kernel's Laplace transform. The kernel's own samples oscillate with
    # the beat, and could split one population into several clouds. The transform changes smoothly from cell
    # to cell.
    scales = np.array([scale for scale in _FRICTION_SCALES if scale <= max(1, kernel.shape[1] / 3)])
    weights = np.exp(-np.arange(kernel.shape[1])[:, None] / scales)
    weights[0] /= 2
    friction = np.maximum(kernel @ weights / fps, 0) + fps / _LONGEST_DECAY
    columns = [f"friction_{scale}" for scale in scales]
    return pd.DataFrame(friction, features.index, columns).assign(B=features["B"].astype(float))


def are_usable(values: pd.DataFrame) -> Bools:
    """Mark the rows whose parameters are all finite and positive, so that their logarithms exist."""
    return (np.isfinite(values) & (values > 0)).all(axis=1).to_numpy()


def paper_coordinates(values: pd.DataFrame, fps: float) -> Floats:
    """Take logarithms of the paper's parameters, so that distances measure ratios and do not depend on units.

    A plain logarithm would spread out the values that the fit cannot distinguish from zero. Cells whose fit
    ended on a lower bound would then lie far from the rest, like a class. So the smallest value that can be
    measured is first added to each such parameter.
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
