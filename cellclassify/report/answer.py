"""The conclusions, in words and small tables."""

from dataclasses import dataclass

import pandas as pd

from cellclassify.clustering.evidence import has_shallow_gap
from cellclassify.clustering.overview import (
    LEADING_MEASURES,
    motile_cells,
    typical_measures,
)
from cellclassify.clustering.summary import ClassInfo
from cellclassify.colours import class_colour
from cellclassify.features.columns import GAPS, IMMOTILE, NO_KERNEL, STUCK, TOO_SHORT
from cellclassify.gle.forms import has_memory
from cellclassify.qc.verdict import describe_motility, describe_states
from cellclassify.report.run import Run
from cellclassify.report.wording import count, number, percent
from cellclassify.results.edits.kinds import Cut, Edit, Join, NameClasses, SetClass

_SURE = 0.8  # a cell with less confidence is counted as unsure

_FEWEST_FOR_QUARTILES = 4

_WHY = {
    TOO_SHORT: "followed for too few frames",
    GAPS: "lost too often",
    STUCK: "they stay in place",
    IMMOTILE: "they only tremble",
    "outlier": "unlike every class",
    NO_KERNEL: "the model could not be fitted",
    "other frame rate": "not comparable with the rest",
    "other length unit": "not comparable with the rest",
}
_NOT_COMPARED = {
    "n_no_axis": "no measured axis",
    "n_run_in": "track had just begun",
    "n_too_round": "too round",
    "n_too_slow": "too slow",
}
# Up to this median angle between axis and motion, in degrees: how the cells move.
_ALIGNMENT = {
    20: "move along their long axis",
    35: "move only roughly along their long axis",
    55: "move regardless of their long axis",
    90: "move sideways",
}


@dataclass(frozen=True)
class ClassRow:
    """One class in the table on the first screen."""

    label: str
    colour: str
    n_cells: int
    share: float  # of the cells in view that have a class
    interval: str  # of the share
    confidence: float | None
    typical: list[str]  # the medians of `typical_columns`


def headline(run: Run) -> str:
    """The answer in a few words."""
    summary, n_classes = run.record.classes, len(run.classes)
    if run.cells.empty:
        return "No cells were found"
    if summary is None:
        return orientation_headline(run)
    n_cells = count(sum(kind.n_cells for kind in run.classes), "cell")
    if summary.poor_tracking:
        return "Poor tracking: check it first"
    if summary.method == "none":
        if run.cells["status"].eq("too few cells to cluster").any():
            return "Too few cells to look for classes"
        is_still = run.has("motile") and not run.cells["motile"].any()
        return "No cell is motile" if is_still else "No track could be analysed"
    if summary.method == "clustering":
        found = f"{n_classes} classes among {n_cells}" if n_classes > 1 else f"one class among {n_cells}"
        if summary.outcome and summary.outcome.is_unstable:
            return f"Perhaps {found}, but the number is not stable"
        if (summary.caution or has_shallow_gap(summary.splits)) and n_classes > 1:
            return f"Perhaps {found}"
        return found.capitalize()
    return f"{n_cells} sorted by your {summary.method}"


def typical_columns(run: Run) -> list[str]:
    """What tells a reader which class is which."""
    shown = {name for _, cells in _described_groups(run) for name in typical_measures(cells)}
    others = [name for name in (*(["B"] if run.is_paper else []), "size") if run.has(name)]
    return [*(name for name in LEADING_MEASURES if name in shown), *others]


def _described_groups(run: Run) -> list[tuple[ClassInfo, pd.DataFrame]]:
    """Each class with its cells or, if there is none, the motile cells, whose measures are still a result."""
    if run.classes or not run.has("motile"):
        return [(kind, run.counted[run.counted["cluster"].isin([kind.cluster])]) for kind in run.classes]
    motile = motile_cells(run.cells)
    return [(ClassInfo(0, "motile cells", len(motile), None), motile)] if len(motile) else []


def motility(run: Run) -> str:
    """The share of motile cells, in a sentence."""
    return describe_motility(run.analysis) if run.analysis else ""


def states(run: Run) -> str:
    """The states in a sentence, if there are several."""
    return describe_states(run.analysis) if run.analysis else ""


def pieces(run: Run) -> str:
    """A sentence on how tracks became cells, if they differ."""
    n_tracks = run.cells["cluster"].count()
    if n_tracks == len(run.counted):
        return ""
    return (
        f"The {n_tracks:,} tracks with a class count as {count(len(run.counted), 'cell')}, since a track "
        "that starts where and after another ended may be the same cell. Each cell is "
        "described by its longest track."
    )


def speed_spread(run: Run) -> str:
    """A sentence on the quartiles of each group's speed."""
    ranges = []
    for kind, cells in _described_groups(run) if run.has("speed") else []:
        if cells["speed"].count() >= _FEWEST_FOR_QUARTILES:
            low, high = (number(cells["speed"].quantile(share), 3) for share in (0.25, 0.75))
            ranges.append(f"{low} to {high} in {kind.label}")
    return f"The middle half of the speeds: {'; '.join(ranges)}." if ranges else ""


def class_rows(run: Run) -> list[ClassRow]:
    """The rows of the table on the first screen."""
    groups, columns = _described_groups(run), typical_columns(run)
    total = sum(kind.n_cells for kind, _ in groups)
    rows = []
    for kind, cells in groups:
        typical = {name: _median(cells[name]) for name in columns if name not in LEADING_MEASURES}
        typical |= typical_measures(cells)
        rows.append(
            ClassRow(
                kind.label,
                class_colour(kind.cluster if run.classes else None),
                kind.n_cells,
                kind.share.value if kind.share else kind.n_cells / max(total, 1),
                f"{percent(kind.share.low)} to {percent(kind.share.high)}"
                if kind.share and groups[1:]
                else "",
                kind.confidence if len(run.classes) > 1 else None,  # with one class there is no choice
                [number(typical.get(name), 2 if name == "straightness" else 3) for name in columns],
            )
        )
    return rows


def how_sure(run: Run) -> str:
    """A sentence on the confidence of the classes."""
    if len(run.classes) == 1:
        return "Kinds that overlap, or one with very few cells, would also look like one class."
    if not run.has("confidence"):
        return ""
    confidence = run.counted["confidence"].dropna()
    if unsure := (confidence < _SURE).sum():
        return f"Confidence is under {_SURE:.0%} for {unsure:,} of {count(len(confidence), 'cell')}."
    return f"Every cell is in its class with at least {_SURE:.0%} confidence."


def left_out(run: Run) -> tuple[str, str]:
    """How many tracks have no class, and why."""
    statuses = run.cells.loc[run.cells["cluster"].isna(), "status"].value_counts()
    if statuses.empty:
        return "", "None: every track has a class."
    causes = []
    for status, n_tracks in statuses.items():
        cause = f"{status} ({_WHY[status]})" if status in _WHY else status
        causes.append(f"{n_tracks:,} {cause}" if len(statuses) > 1 else cause)
    return f"{statuses.sum():,} of {count(len(run.cells), 'track')}:", "; ".join(causes) + "."


def model_fit(run: Run) -> tuple[str, str]:
    """How well the model describes the cells, and a caution about any class that it does not."""
    assert run.analysis is not None
    model = run.record.settings.model
    if not run.is_paper:
        return _fitted_modes(run), ""
    if run.analysis.too_slow:
        return "The recording is too slow to show a beat, so the cells are compared by B alone.", ""
    if model == "free":
        return "None is assumed: the cells are compared by their measured kernels.", ""
    curves = {"noise_": "With noise, it follows the VACF", "": "Its direct fit follows the kernel"}
    if not has_memory(model):
        curves[""] = "Its direct fit follows the VACF"
    sentences = []
    for prefix, words in curves.items():
        if run.has(f"{prefix}r2"):
            fitted = run.cells.dropna(subset=f"{prefix}r2")
            n_good = (~fitted[f"{prefix}poor_fit"].astype(bool)).sum()
            r2 = number(_median(fitted[f"{prefix}r2"]), 2)
            sentences.append(f"{words} of {n_good:,} of {count(len(fitted), 'cell')} (median R² {r2}).")
    caution = run.record.classes.caution if run.record.classes else ""
    return (" ".join([f"The {model} kernel.", *sentences]), caution) if sentences else ("", "")


def _fitted_modes(run: Run) -> str:
    """What the GLE that was fitted to each motile track holds."""
    if "roll_frequency" not in run.cells or not len(motile := run.cells[run.cells["motile"].isin([True])]):
        return ""
    n_beats, n_rolls = motile["beat_frequency"].count(), motile["roll_frequency"].count()
    return (
        f"A GLE was fitted to each track. Of {count(len(motile), 'motile track')}, it finds a beat in "
        f"{n_beats or 'none'} and a roll in {n_rolls or 'none'}."
    )


def orientation_headline(run: Run) -> str:
    """The median angle between axis and motion, in words."""
    if not run.has("axis_error_deg"):
        return "No body axis was measured" if _is_inferred(run) else "No cell could be compared"
    error = _median(run.cells["axis_error_deg"])
    return "The cells " + next(words for limit, words in _ALIGNMENT.items() if error <= limit)


def orientation_verdict(run: Run) -> str:
    """That angle in a sentence, or why there is none."""
    errors = run.cells["axis_error_deg"].dropna()
    if len(errors):
        return (
            f"Long axis and motion differ by {number(_median(errors), 2)}° (median of "
            f"{count(len(errors), 'track')}; chance is 45°)."
        )
    if _is_inferred(run):
        return "The tracks have no ellipses, so orientation is inferred from the motion and not checked."
    return "The cells were too round, too slow or too briefly seen to compare axis and motion."


def _is_inferred(run: Run) -> bool:
    """Whether no track has a measured axis."""
    return bool((run.cells["orientation_from"] == "inferred").all())


def frames_left_out(run: Run) -> str:
    """The share of the frames that were compared, and why the rest were not."""
    total = run.cells["n_frames"].sum()
    shares = {cause: run.cells[column].sum() / total for column, cause in _NOT_COMPARED.items()}
    parts = [f"{cause} {percent(share)}" for cause, share in shares.items() if share]
    lost = run.cells["axis_error_deg"].isna().sum()
    return (
        f"{percent(run.cells['n_compared'].sum() / total)} of all frames were compared."
        + (f" The rest: {', '.join(parts)}." if parts else "")
        + (f" {lost:,} of {count(len(run.cells), 'track')} had no frame to compare." if lost else "")
    )


def orientation_rows(run: Run) -> list[tuple[str, str, int, list[str]]]:
    """Label, colour, count and the medians of the check, for each group of compared cells."""
    columns = ["axis_error_deg", "bias_deg", "circular_correlation", "lag", "best_averaging_time"]
    return [
        (group.label, group.colour, len(group.cells), [number(_median(group.cells[c]), 2) for c in columns])
        for group in run.groups(run.cells.dropna(subset="axis_error_deg"))
    ]


def describe_edit(run: Run, edit: Edit) -> str:
    """One of the user's corrections, in a sentence."""
    if isinstance(edit, NameClasses):
        return f"Named the classes {', '.join(edit.names)}."
    track = f"track {edit.track_id} of {run.names.get(edit.source, edit.source)}"
    if isinstance(edit, SetClass):
        return f"Set the class of {track} to {edit.label}." if edit.label else f"Unset the class of {track}."
    if isinstance(edit, Cut):
        return f"Cut {track} at frame {edit.frame}."
    return f"Joined track {edit.other_id} to {track}." if isinstance(edit, Join) else f"Excluded {track}."


def _median(values: "pd.Series[float]") -> float:
    """NaN, and no warning, if there are no values."""
    known = values.dropna()
    return float(known.median()) if len(known) else float("nan")
