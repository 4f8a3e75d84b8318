"""The conclusions, in words and small tables."""

from dataclasses import dataclass

import pandas as pd

from cellclassify.analysis.cell import GAPS, NO_KERNEL, STUCK, TOO_SHORT
from cellclassify.colours import class_colour
from cellclassify.report.run import Run
from cellclassify.report.wording import count, number, percent
from cellclassify.results.edits import Cut, Edit, Join, NameClasses

_SURE = 0.8  # a cell with less confidence is counted as unsure

_WHY = {
    TOO_SHORT: "followed for too few frames",
    GAPS: "lost too often",
    STUCK: "they stay in place",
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
    label: str
    colour: str
    n_cells: int
    share: float  # of the cells that have a class
    confidence: float | None
    typical: list[str]  # the medians of `typical_columns`


def headline(run: Run) -> str:
    summary, n_classes = run.record.classes, len(run.classes)
    if run.cells.empty:
        return "No cells were found"
    if summary is None:
        return orientation_headline(run)
    n_cells = count(sum(kind.n_cells for kind in run.classes), "cell")
    if summary.method == "none":
        is_described = run.results.features["B"].notna().any()
        return "Too few cells to look for classes" if is_described else "No track could be analysed"
    if summary.method == "clustering":
        if summary.caution and n_classes > 1:
            return f"Perhaps {n_classes} classes among {n_cells}"
        return f"{n_classes} classes among {n_cells}" if n_classes > 1 else f"One class among {n_cells}"
    return f"{n_cells} sorted by your {summary.method}"


def typical_columns(run: Run) -> list[str]:
    """What tells a reader which class is which."""
    is_resolved = run.analysis is not None and not run.analysis.too_slow
    swings = is_resolved and (run.cells["vacf_frequency"] > 0).any()
    return [name for name in ("B", *(["vacf_frequency"] if swings else []), "size") if run.has(name)]


def class_rows(run: Run) -> list[ClassRow]:
    total = sum(kind.n_cells for kind in run.classes)
    rows = []
    for kind in run.classes:
        cells = run.cells[run.cells["cluster"].isin([kind.cluster])]
        rows.append(
            ClassRow(
                kind.label,
                class_colour(kind.cluster),
                kind.n_cells,
                kind.n_cells / max(total, 1),
                kind.confidence if len(run.classes) > 1 else None,  # with one class there is no choice
                [number(_median(cells[name])) for name in typical_columns(run)],
            )
        )
    return rows


def how_sure(run: Run) -> str:
    if len(run.classes) == 1:
        return "Kinds that overlap, or one with very few cells, would also look like one class."
    if not run.has("confidence"):
        return ""
    confidence = run.cells["confidence"].dropna()
    if unsure := (confidence < _SURE).sum():
        return f"Confidence is under {_SURE:.0%} for {unsure:,} of {count(len(confidence), 'cell')}."
    return f"Every cell is in its class with at least {_SURE:.0%} confidence."


def left_out(run: Run) -> tuple[str, str]:
    """How many tracks have no class, and why."""
    statuses = run.cells.loc[run.cells["cluster"].isna(), "status"].value_counts()
    if statuses.empty:
        return "", "Nothing: every track has a class."
    causes = [
        f"{n:,} " * (len(statuses) > 1) + status + (f" ({_WHY[status]})" if status in _WHY else "")
        for status, n in statuses.items()
    ]
    return f"{statuses.sum():,} of {count(len(run.cells), 'track')}:", "; ".join(causes) + "."


def model_fit(run: Run) -> tuple[str, str]:
    """How well the model describes the cells, and a caution about any class that it does not."""
    assert run.analysis is not None
    model = run.record.settings.model
    if run.analysis.too_slow:
        return "The recording is too slow to show a beat, so the cells are compared by B alone.", ""
    if model == "free":
        return "None is assumed: the cells are compared by their measured kernels.", ""
    fitted = run.cells.dropna(subset="r2").astype({"poor_fit": bool})
    if fitted.empty:
        return "", ""
    return (
        f"The {model} model fits {(~fitted['poor_fit']).sum():,} of {count(len(fitted), 'cell')} "
        f"(median R² {number(_median(fitted['r2']))}; 1 is perfect).",
        run.record.classes.caution if run.record.classes else "",
    )


def orientation_headline(run: Run) -> str:
    if not run.has("axis_error_deg"):
        return "No body axis was measured" if _is_inferred(run) else "No cell could be compared"
    error = _median(run.cells["axis_error_deg"])
    return "The cells " + next(words for limit, words in _ALIGNMENT.items() if error <= limit)


def orientation_verdict(run: Run) -> str:
    errors = run.cells["axis_error_deg"].dropna()
    if len(errors):
        return (
            f"Long axis and motion differ by {number(_median(errors), 2)}° (median of "
            f"{count(len(errors), 'cell')}; chance is 45°)."
        )
    if _is_inferred(run):
        return "The tracks have no ellipses, so orientation is inferred from the motion and not checked."
    return "The cells were too round, too slow or too briefly seen to compare axis and motion."


def _is_inferred(run: Run) -> bool:
    return bool((run.cells["orientation_from"] == "inferred").all())


def frames_left_out(run: Run) -> str:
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
    if isinstance(edit, NameClasses):
        return f"Named the classes {', '.join(edit.names)}."
    track = f"track {edit.track_id} of {run.names.get(edit.source, edit.source)}"
    if isinstance(edit, Cut):
        return f"Cut {track} at frame {edit.frame}."
    return f"Joined track {edit.other_id} to {track}." if isinstance(edit, Join) else f"Excluded {track}."


def _median(values: "pd.Series[float]") -> float:
    known = values.dropna()
    return float(known.median()) if len(known) else float("nan")
