"""The texts and charts that the viewer shows beside the video. The plugin's widgets only display them.

They are built with the report's own functions, so the viewer and the report agree. A source is one input: a
video, a table of tracks or a napari layer.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from cellclassify.calibration import override_with_flags
from cellclassify.clustering.overview import LEADING_MEASURES
from cellclassify.features.columns import PARAMETERS
from cellclassify.files import atomic_path
from cellclassify.overlay.geometry import mark_colour
from cellclassify.qc import Severity, code_of
from cellclassify.qc.answer import state_answer
from cellclassify.qc.messages.conditions import is_about_conditions
from cellclassify.qc.messages.results import comes_first
from cellclassify.qc.phrases import listing
from cellclassify.qc.ranking import rank_findings
from cellclassify.qc.self_check import describe_self_check
from cellclassify.report.chart import INK, Axis, Chart, Mark, Panel, xy
from cellclassify.report.figures.conditions import condition_speed, condition_times
from cellclassify.report.figures.motion import curve, curve_panel, fitted_curve
from cellclassify.report.run import NothingToShow, Run
from cellclassify.results.csv_reader import blaming_changes
from cellclassify.results.csv_writer import write_frame
from cellclassify.results.edited_cells import EDITED
from cellclassify.results.reader import Results
from cellclassify.settings import Settings
from cellclassify.viewer.review import Cell, Review
from cellclassify.viewer.workspace import Workspace

_MOTION = (*LEADING_MEASURES, "roll_frequency", "persistence_time", "diffusivity", "msd_exponent")
# These columns of cells.csv can be plotted.
PLOTTED = (*_MOTION, *PARAMETERS, "size", "r2", "confidence", "n_frames")
# These columns become features of the Tracks layer.
FEATURES = ("label", "cluster", "status", "confidence", *LEADING_MEASURES, "B", "condition", "replicate")

_MANY_POINTS = 300  # With this many cells or more, the dots are drawn smaller.
_WIDE_RANGE = 100  # An axis is made logarithmic if its values differ by more than this factor.
# These bounded measures keep a linear axis. On a log axis, one value near 0 would squeeze all the others.
_BOUNDED = ("straightness", "msd_exponent", "r2", "confidence")


def describe_source(workspace: Workspace, settings: Settings) -> str:
    """Describe the size and the calibration of the source in view, and say what the user must still type."""
    layer, known = workspace.layer, override_with_flags(workspace.stated, settings)
    if workspace.video:
        frames, height, width = workspace.video.shape
        noun = "masks" if layer and layer.kind == "masks" else "frames"
        lines = [f"{frames:,} {noun} of {width} × {height} px"]
    elif layer and layer.kind == "tracks":
        lines = [f"{layer.data['track_id'].nunique():,} tracks with {len(layer.data):,} points"]
    elif workspace.source in workspace.videos:
        return "There is no video in view."
    elif workspace.entry:
        lines, known = ["This table of tracks was analysed with:"], workspace.calibration
    else:
        return "This is a table of tracks. If it lacks the frame rate or the pixel size, type them below."
    origin = "layer" if layer else "file"
    if known.fps:
        lines.append(f"{known.fps:.6g} frames a second, from {known.fps_source}")
    else:
        lines.append(f"The {origin} has no frame rate. Type it below.")
    if known.pixel_size:
        lines.append(f"{known.pixel_size:.4g} µm a pixel, from {known.pixel_size_source}")
    elif workspace.is_in_pixels:
        lines.append(f"The {origin} has no pixel size. Type it below to get lengths in µm.")
    return "\n".join([*lines, layer.remark] if layer and layer.remark else lines)


def describe_tracking(workspace: Workspace) -> tuple[str, bool]:
    """Return the tracker's check of its own work on the video in view, and whether tracking was poor."""
    if (entry := workspace.entry) is None or entry.kind != "video":
        return "", False
    poor = " ".join(warning for warning in entry.warnings if code_of(warning) == "poor_tracking")
    check = describe_self_check([entry])
    text = f"{poor} {check} This refers to the last run." if check else poor
    return text.removeprefix(f"{entry.source}: ").strip(), bool(poor)


class Warnings(NamedTuple):
    """The warnings and notes about the open sources and their results."""

    texts: list[str]  # These are all warnings and notes, with the most serious first.
    n_warnings: int  # This many of the texts are warnings. The rest are notes.
    urgent: list[str]  # These warnings put every number in doubt, and are always shown.


def list_warnings(workspace: Workspace) -> Warnings:
    """The warnings of the results, and any warnings that have arisen since the results were made."""
    fresh = [*workspace.outdated, *(workspace.video.warnings if workspace.video else ())]
    if workspace.review is None:
        texts = sorted(fresh, key=comes_first, reverse=True)
        return Warnings(texts, len(texts), list(filter(comes_first, texts)))
    record = workspace.review.shown.record
    ranking, failures = rank_findings(record, fresh), [failure.message for failure in record.failures]
    notices = [*ranking.shown, *ranking.folded]
    texts = [f"Note: {one.lead}" if one.severity == Severity.NOTE else str(one.lead) for one in notices]
    n_warnings = len(failures) + sum(one.severity > Severity.NOTE for one in notices)
    urgent = list(filter(comes_first, dict.fromkeys([*fresh, *record.warnings])))
    return Warnings([*failures, *texts], n_warnings, urgent)


def describe_answer(workspace: Workspace) -> tuple[str, bool]:
    """Return the report's conclusion, or the reason why it is out of date, and whether to frame it in red."""
    review = workspace.reviewed
    # The results identify a video by a hash of a few frames, which would miss painting on any other frame. So
    # check whether each layer's last brush stroke is still the one that was recorded at the run.
    layers = [layer for name, layer in workspace.layers.items() if name in workspace.recorded]
    if painted := [layer.name for layer in layers if layer.stroke is not workspace.strokes.get(layer.name)]:
        return f"Out of date: {listing(painted)} was painted on after the run. Track it again.", True
    found = state_answer(review.shown.record)
    if found.trust == "none":
        cause = next((one.lead.cause for one in found.findings.shown if one.code == "poor_tracking"), "")
        return f"{found.headline}. {found.advice} {cause[:1].upper()}{cause[1:]}", True
    if review.shown.record.classes is None:
        return "These tracks have no classes yet. Press “Re-classify”.", False
    if review.is_outdated:
        return "The classes date from before your corrections. Press “Re-classify” or “Save”.", False
    return f"{found.headline}. {' '.join(found.reasons)}\n{found.advice} {found.grounds}", False


def describe_comparison(review: Review) -> str:
    """Describe the comparison of conditions, with its warnings first. The text is empty if there is none."""
    record = review.shown.record
    doubts = [f"⚠ {warning}" for warning in record.warnings if is_about_conditions(warning)]
    if (found := record.conditions) is None:
        return "\n\n".join(doubts)
    stale = ["This comparison lacks your last corrections."] if review.edits != review.shown.edits else []
    basis = " ".join([found.design, *found.separation_sentences, found.spread_sentence])
    return "\n\n".join([*stale, *doubts, *found.sentences, basis])


def chart_comparison(results: Results) -> Chart | None:
    """The report's main figure of the conditions, if there is one."""
    with blaming_changes(results.folder, results.record), suppress(NothingToShow):
        run = Run(results)
        return (condition_times if run.comparison.times else condition_speed).draw(run)
    return None


def chart_cells(
    review: Review, x: str, y: str, selection: Sequence[Cell], size: tuple[float, float]
) -> Chart:
    """Chart the columns `x` and `y` of cells.csv, and the curves of the cell that was selected last.

    The scatter plot highlights the selected cells. The curves are the mean squared displacement, the velocity
    autocorrelation and the memory kernel, each with its fit.
    """
    run, cells = Run(review.shown), review.cells.reindex(columns=[*dict.fromkeys([x, y]), "cluster"])

    def axis(name: str) -> Axis:
        values = cells[name].dropna().to_numpy(float)
        is_wide = len(values) > 0 and 0 < _WIDE_RANGE * values.min() < values.max()
        return Axis(run.heading(name), is_log=is_wide and name not in _BOUNDED)

    dot = 4.5 if len(cells) < _MANY_POINTS else 2.2
    by_class = cells.groupby("cluster", dropna=False)
    marks = [Mark("dots", xy(own[x], own[y]), mark_colour(cluster), dot) for cluster, own in by_class]
    rows = [review.rows[cell] for cell in selection]
    marks.append(Mark("dots", xy(cells[x][rows], cells[y][rows]), "yellow", 7, edge=INK))
    of_curves = [Panel(Axis(ticks={}), Axis(ticks={}), [])] * 3
    if selection and (curves := review.curves_of(selection[-1])) is not None:
        colour = mark_colour(cells["cluster"][rows[-1]])
        of_curves = [
            curve_panel(run, name, [Mark("line", curve(curves, name), colour), fitted_curve(curves, name)])
            for name in ("msd", "vacf", "kernel")
        ]
    return Chart([Panel(axis(x), axis(y), marks), *of_curves], size=size, columns=2)


def describe_curves(workspace: Workspace, selection: Sequence[Cell]) -> str:
    """Say whose curves `chart_cells` draws, or why it draws none."""
    if not selection:
        return "Click a cell to see its curves."
    review, cell = workspace.reviewed, selection[-1]
    if cell.source != workspace.source:
        return f"Cell {cell.track_id} is in another video."
    if review.status_of(cell) in (EDITED, ""):
        return f"Press “Re-classify” to see the curves of cell {cell.track_id}."
    if review.curves_of(cell) is None:
        return f"Cell {cell.track_id} has no curves: {review.status_of(cell)}."
    return f"The curves are those of cell {cell.track_id}."


def save_table(path: Path, table: pd.DataFrame) -> None:
    """Write a CSV file atomically, with its texts escaped so that no spreadsheet takes them for formulas."""
    with atomic_path(path) as scratch:
        write_frame(scratch, table)
