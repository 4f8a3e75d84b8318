"""What a viewer's panels show beside the footage, as plain values.

These are the settings in their sections, the tracks with their cells' measures as a table, the warnings, the
answer and the comparison of conditions. The widgets only display them.
"""

from pathlib import Path
from typing import NamedTuple

import pandas as pd
from pandas.api.types import is_numeric_dtype

from cellclassify.clustering.overview import LEADING_MEASURES
from cellclassify.files import atomic_path
from cellclassify.qc import Severity
from cellclassify.qc.answer import state_answer
from cellclassify.qc.messages.conditions import is_about_conditions
from cellclassify.qc.messages.results import comes_first
from cellclassify.qc.phrases import listing
from cellclassify.qc.ranking import rank_findings
from cellclassify.results.csv_writer import write_frame
from cellclassify.settings import Settings, groups
from cellclassify.settings.declare import describe_settings
from cellclassify.viewer.review import Review
from cellclassify.viewer.workspace import Workspace

SETTINGS = {setting.name: setting for setting in describe_settings(Settings)}
SECTIONS = {
    "Video and tracking": list(describe_settings(groups.VideoSettings, groups.TrackingSettings)),
    "Motion": list(describe_settings(groups.AnalysisSettings, groups.OrientationSettings)),
    "Stimulus and sperm analysis": list(describe_settings(groups.AssaySettings)),
    "Classes": list(describe_settings(groups.ClassSettings)),
    "Track tables among the videos": list(describe_settings(groups.TableSettings)),
    "Running": list(describe_settings(groups.RunSettings, groups.ReportSettings)),
}
_OF_CELL = ("label", "cluster", "status", "confidence", *LEADING_MEASURES, "B", "condition", "replicate")


def describe_rows(
    paths: pd.DataFrame, cells: pd.DataFrame, fps: float | None, micrometres: float | None
) -> pd.DataFrame:
    """A row for each of one source's `paths`, in plain types. The cluster of a cell with no class is -1.

    `micrometres` is the length of one unit of the paths, if that is known.
    """
    cells = cells.set_index("track_id")[[name for name in _OF_CELL if name in cells]]
    plain = {
        name: one.astype(float) if is_numeric_dtype(one) else one.fillna("").astype(object)
        for name, one in cells.items()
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


class Warnings(NamedTuple):
    """What is wrong with what is open."""

    texts: list[str]  # These are all warnings and notes, weightiest first.
    n_warnings: int  # This many of them are more than notes.
    urgent: list[str]  # These put every number in doubt.


def list_warnings(workspace: Workspace) -> Warnings:
    """The warnings of the results, and any warnings that have arisen since the results were made."""
    fresh = [*workspace.outdated, *(workspace.video.warnings if workspace.video else ())]
    if workspace.review is None:
        return Warnings(
            sorted(fresh, key=comes_first, reverse=True), len(fresh), list(filter(comes_first, fresh))
        )
    record = workspace.review.shown.record
    ranking, failures = rank_findings(record, fresh), [failure.message for failure in record.failures]
    notices = [*ranking.shown, *ranking.folded]
    texts = [f"Note: {one.lead}" if one.severity == Severity.NOTE else str(one.lead) for one in notices]
    n_warnings = len(failures) + sum(one.severity > Severity.NOTE for one in notices)
    urgent = list(filter(comes_first, dict.fromkeys([*fresh, *record.warnings])))
    return Warnings([*failures, *texts], n_warnings, urgent)


def describe_answer(workspace: Workspace) -> tuple[str, bool]:
    """Return the report's answer, or why it no longer holds, and whether to show it as an alarm."""
    review = workspace.reviewed
    if painted := workspace.painted:
        return f"Out of date: {listing(painted)} was painted on after the run. Track it again.", True
    found = state_answer(review.shown.record)
    if found.trust == "none":
        causes = [one.lead.cause for one in found.findings.shown if one.code == "poor_tracking"]
        return " ".join(
            [f"{found.headline}.", found.advice, *(cause[:1].upper() + cause[1:] for cause in causes[:1])]
        ), True
    if review.shown.record.classes is None:
        return "These tracks have no classes yet. Press “Re-classify”.", False
    if review.is_outdated:
        return "The classes date from before your corrections. Press “Re-classify” or “Save”.", False
    return f"{found.headline}. {' '.join(found.reasons)}\n{found.advice} {found.grounds}", False


def describe_comparison(review: Review) -> str:
    """The comparison as text, with its warnings first. It is empty if there is none."""
    record = review.shown.record
    doubts = [f"⚠ {warning}" for warning in record.warnings if is_about_conditions(warning)]
    if (found := record.conditions) is None:
        return "\n\n".join(doubts)
    stale = ["This dates from before your last corrections."] if review.edits != review.shown.edits else []
    basis = " ".join([found.design, *found.separation_sentences, found.spread_sentence])
    return "\n\n".join([*stale, *doubts, *found.sentences, basis])
