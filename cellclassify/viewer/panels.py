"""What a viewer's panels show beside the footage, as plain values.

These are the settings in their sections, the tracks with their cells' measures as a table, the comparison of
conditions as text and a picture, and the ids that there is room for. The widgets only display them.
"""

import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from cellclassify.clustering.overview import LEADING_MEASURES
from cellclassify.errors import InputError
from cellclassify.files import atomic_path
from cellclassify.overlay.geometry import ComplexPoints
from cellclassify.qc import Severity
from cellclassify.qc.answer import state_answer
from cellclassify.qc.messages.conditions import is_about_conditions
from cellclassify.qc.messages.results import comes_first
from cellclassify.qc.phrases import listing
from cellclassify.qc.ranking import rank_findings
from cellclassify.results.csv_writer import write_frame
from cellclassify.results.reader import Results
from cellclassify.settings import Settings, values_of
from cellclassify.settings.declare import describe_settings
from cellclassify.settings.groups import (
    AnalysisSettings,
    AssaySettings,
    ClassSettings,
    OrientationSettings,
    ReportSettings,
    RunSettings,
    TableSettings,
    TrackingSettings,
    VideoSettings,
)
from cellclassify.viewer.review import Review
from cellclassify.viewer.workspace import Workspace

SETTINGS = {setting.name: setting for setting in describe_settings(Settings)}
SECTIONS = {
    "Video and tracking": list(describe_settings(VideoSettings, TrackingSettings)),
    "Motion": list(describe_settings(AnalysisSettings, OrientationSettings)),
    "Stimulus and sperm analysis": list(describe_settings(AssaySettings)),
    "Classes": list(describe_settings(ClassSettings)),
    "Track tables among the videos": list(describe_settings(TableSettings)),
    "Running": list(describe_settings(RunSettings, ReportSettings)),
}

MEASURES = LEADING_MEASURES
_OF_CELL = ("label", "cluster", "status", "confidence", *MEASURES, "B", "condition", "replicate")

_DPI = 200  # This is sharp in a panel, even on a screen of double density.

_DIGIT_WIDTH = 0.5  # These two are fractions of the height of a line.
_DIGIT_HEIGHT = 0.6


def opening_settings(settings: Settings) -> dict[str, Any]:
    """The values on which an open video depends."""
    return values_of(settings, VideoSettings)


def describe_rows(
    paths: pd.DataFrame, cells: pd.DataFrame, fps: float | None, micrometres: float | None
) -> pd.DataFrame:
    """A row for each of one source's `paths`, in plain types. The cluster of a cell with no class is -1.

    `micrometres` is the length of one unit of the paths, if that is known.
    """
    cells = cells.set_index("track_id")[[name for name in _OF_CELL if name in cells]]
    plain = {
        name: column.astype(float)
        if pd.api.types.is_numeric_dtype(column)
        else column.fillna("").astype(object)
        for name, column in cells.items()
    }
    cells = pd.DataFrame(plain | {"cluster": cells["cluster"].fillna(-1).astype(int)})
    rows = cells.rename(columns={"label": "class"}).reindex(paths["track_id"]).reset_index()
    if "state" in paths:
        rows["state"] = paths["state"].astype(object).fillna("").to_numpy()
    if fps:
        rows["t_s"] = paths["frame"].to_numpy() / fps
    if micrometres:
        rows[["x_um", "y_um"]] = paths[["x", "y"]].to_numpy() * micrometres
    return rows


def save_table(path: Path, table: pd.DataFrame) -> None:
    """Write a CSV file atomically, with its texts escaped so that no spreadsheet takes them for formulas."""
    with atomic_path(path) as scratch:
        write_frame(scratch, table)


def list_warnings(workspace: Workspace) -> tuple[list[str], int, list[str]]:
    """What is wrong with what is open.

    These are all messages, weightiest first; how many of them are more than notes; and those that put every
    number in doubt.
    """
    fresh = [*workspace.outdated, *(workspace.video.warnings if workspace.video else ())]
    if workspace.review is None:
        return (
            sorted(fresh, key=lambda one: not comes_first(one)),
            len(fresh),
            list(filter(comes_first, fresh)),
        )
    record = workspace.review.shown.record
    ranking, failures = rank_findings(record, fresh), [failure.message for failure in record.failures]
    notices = [*ranking.shown, *ranking.folded]
    texts = [f"Note: {one.lead}" if one.severity == Severity.NOTE else str(one.lead) for one in notices]
    n_warnings = len(failures) + sum(one.severity > Severity.NOTE for one in notices)
    return (
        [*failures, *texts],
        n_warnings,
        list(filter(comes_first, dict.fromkeys([*fresh, *record.warnings]))),
    )


def describe_answer(workspace: Workspace) -> tuple[str, bool]:
    """The answer as the console and the report give it, or why it no longer holds; and if that is
    alarming."""
    review = workspace.review
    assert review is not None
    if painted := workspace.painted:
        return f"Out of date: {listing(painted)} was painted on after the run. Track it again.", True
    found = state_answer(review.shown.record)
    if found.trust == "none":
        causes = [one.lead.cause for one in found.findings.shown if one.code == "poor_tracking"]
        return " ".join([f"{found.headline}.", found.advice, *map(str.capitalize, causes[:1])]), True
    if review.shown.record.classes is None:
        return "These tracks have no classes yet. Press “Re-classify”.", False
    if review.is_outdated:
        return "The classes date from before your corrections. Press “Re-classify” or “Save”.", False
    return f"{found.headline}. {' '.join(found.reasons)}\n{found.advice} {found.grounds}", False


def describe_comparison(review: Review) -> str:
    """The comparison as text, which is empty if there is none.

    Warnings come first, so they are not missed.
    """
    record = review.shown.record
    doubts = [f"⚠ {warning}" for warning in record.warnings if is_about_conditions(warning)]
    if (found := record.conditions) is None:
        return "\n\n".join(doubts)
    stale = ["This dates from before your last corrections."] if review.edits != review.shown.edits else []
    basis = " ".join([found.design, *found.separation_sentences, found.spread_sentence])
    return "\n\n".join([*stale, *doubts, *found.sentences, basis])


def draw_comparison(results: Results) -> bytes:
    """Draw the report's figure of speed by condition as a PNG, or return no bytes if there is none.

    This is slow.
    """
    from cellclassify.report import plot_condition_speed

    try:
        figure = plot_condition_speed(results)
    except InputError:
        return b""
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=_DPI)
    return file.getvalue()


def find_covered(ids: NDArray[np.int64], places: ComplexPoints, line_height: float) -> NDArray[np.bool_]:
    """Whether each id would run into an earlier one. Side by side, 10 and 36 would read as 1036."""
    covered = np.zeros(len(ids), bool)
    if len(ids) > 1:
        width = _DIGIT_WIDTH * line_height * len(str(ids.max()))
        scaled = np.column_stack([places.real / width, places.imag / (_DIGIT_HEIGHT * line_height)])
        covered[KDTree(scaled).query_pairs(1, p=np.inf, output_type="ndarray")[:, 1]] = True
    return covered
