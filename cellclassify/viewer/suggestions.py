"""Places that the user should check: cells of doubtful class, broken tracks, and changes of state.

The viewer's “Next” buttons step through these places. They are only suggestions, and change no result until
the user makes an edit. `cellclassify.continuity` gives the probability that two tracks are one cell. The
tracker joins them only at a high probability, whereas the viewer suggests a join at a far lower one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cellclassify.continuity import SURE_ENOUGH_TO_SUGGEST, Paths, find_joins
from cellclassify.features.columns import GAPS, IMMOTILE, STUCK, TOO_SHORT
from cellclassify.overlay.geometry import format_time
from cellclassify.qc.phrases import length_symbol
from cellclassify.results.edited_cells import BY_USER, EDITED, EXCLUDED
from cellclassify.viewer.review import Cell
from cellclassify.viewer.workspace import Workspace

MIN_CONFIDENCE = 0.9  # A cell is doubtful if the confidence of its class in cells.csv is below this.
# These statuses fully explain why a track has no class, so such tracks are not suggested.
_FINAL_STATUSES = (EXCLUDED, EDITED, STUCK, IMMOTILE, TOO_SHORT, GAPS, "")


class Stop(NamedTuple):
    """A place that a “Next” button goes to: the cells to select, a message, and the frame to show."""

    cells: tuple[Cell, ...]
    text: str
    frame: int | None = None  # None means that any frame of the first cell will do.


def find_next(stops: Sequence[Stop], selection: tuple[Cell, ...], frame: int, step: int) -> int | None:
    """Return the index of the next stop or, with a step of -1, of the previous stop.

    The search starts from the selected cells and the frame in view. The result is None if the selected cells
    belong to no stop.
    """
    selected = [index for index, stop in enumerate(stops) if stop.cells == selection][::step]
    for index in selected:
        if (at := stops[index].frame) is not None and step * (at - frame) > 0:
            return index
    return selected[-1] + step if selected else None


def doubtful_cells(workspace: Workspace) -> list[Stop]:
    """The doubtful cells of all sources: first those with no class, and then the least confident."""
    review = workspace.reviewed
    cells = review.cells[(review.cells[BY_USER] == "") & ~review.cells["status"].isin(_FINAL_STATUSES)]
    unclassified = cells.loc[cells["cluster"].isna(), "status"].map("has no class: {}".format)
    confidence = cells.get("confidence", pd.Series(dtype=float)).sort_values(kind="stable")
    unsure = confidence[confidence < MIN_CONFIDENCE].map("has a confidence of {:.2f}".format)
    doubts = [(review.cell_in(row), reason) for row, reason in (*unclassified.items(), *unsure.items())]
    return [Stop((cell,), f"cell {cell.track_id} {reason}.") for cell, reason in doubts]


def changes_of_state(workspace: Workspace) -> list[Stop]:
    """The changes of state in the source in view, cell by cell."""
    changes = _included(workspace, workspace.reviewed.overlay(workspace.source).changes_of_state())
    return [
        Stop((Cell(workspace.source, track_id),), f"cell {track_id} goes from {old} to {new}.", frame)
        for track_id, old, new, frame in changes[["track_id", "previous", "state", "video_frame"]].to_numpy()
    ]


def likely_joins(workspace: Workspace) -> list[Stop]:
    """The pairs of tracks in view that may be one cell. Each stop is at the end of the earlier track."""
    if workspace.entry is None:
        return []
    overlay, stops = workspace.reviewed.overlay(workspace.source), []
    ends = overlay.paths.groupby("track_id")["video_frame"].max()
    for gap in find_likely_joins(_included(workspace, overlay.paths), overlay.cell_size):
        cells = Cell(workspace.source, gap.track_id), Cell(workspace.source, gap.other_id)
        text = f"cell {gap.track_id} ends here, and {gap.other_id} starts {_describe_gap(workspace, gap)}."
        stops.append(Stop(cells, f"{text} If they are one cell, press J.", int(ends[gap.track_id])))
    return stops


def partners(workspace: Workspace, cell: Cell) -> dict[Cell, str]:
    """The tracks that a track in view could be joined with, nearest first, each with a description."""
    paths = _included(workspace, workspace.reviewed.overlay(cell.source).paths)
    gaps = find_partners(paths, cell.track_id)
    return {Cell(cell.source, gap.other_id): _describe_gap(workspace, gap) for gap in gaps}


class Gap(NamedTuple):
    """The time and distance between two tracks that could be joined, taken at their closest frames."""

    track_id: int
    other_id: int
    frames: int  # This is the time between them. It is negative if the other track comes first.
    distance: float  # This is in the unit of the paths.


def find_partners(paths: pd.DataFrame, track_id: int) -> list[Gap]:
    """The tracks that share no frame with this one, nearest first. `paths` is sorted by track and frame."""
    own = paths[paths["track_id"] == track_id]
    rivals = paths.loc[paths["frame"].isin(own["frame"]), "track_id"]
    others = paths[~paths["track_id"].isin(rivals)].sort_values("frame")
    pairs = pd.merge_asof(
        others, own.assign(own_frame=own["frame"]), on="frame", direction="nearest", suffixes=("", "_own")
    )
    pairs["frames"] = pairs["frame"] - pairs["own_frame"]
    pairs["distance"] = np.hypot(pairs["x"] - pairs["x_own"], pairs["y"] - pairs["y_own"])
    closest = pairs.sort_values("frames", key=abs).drop_duplicates("track_id").sort_values("distance")
    return [Gap(track_id, row.track_id, row.frames, row.distance) for row in closest.itertuples()]


def find_likely_joins(paths: pd.DataFrame, cell_size: float) -> list[Gap]:
    """Suggest joins, with the likeliest first. `paths` is sorted by track and frame."""
    ids, lengths = np.unique(paths["track_id"], return_counts=True)
    frames, places = paths["frame"].to_numpy(int), paths["x"].to_numpy() + 1j * paths["y"].to_numpy()
    tracks = Paths(frames, places, lengths, np.full(len(ids), cell_size))
    joins, gaps = find_joins(tracks, SURE_ENOUGH_TO_SUGGEST), []
    for earlier, later, _ in sorted(zip(*joins, strict=True), key=lambda join: -join[2]):
        end, start = tracks.last[earlier], tracks.first[later]
        wait, distance = int(frames[start] - frames[end]), float(abs(places[start] - places[end]))
        gaps.append(Gap(int(ids[earlier]), int(ids[later]), wait, distance))
    return gaps


def _included(workspace: Workspace, paths: pd.DataFrame) -> pd.DataFrame:
    """Leave the excluded tracks out of a table about the source in view."""
    return paths[~paths["track_id"].isin(workspace.reviewed.edited_ids(workspace.source)[1])]


def _describe_gap(workspace: Workspace, gap: Gap) -> str:
    """Describe a gap, such as "40 ms later, 3.2 µm away"."""
    (pixel, unit), fps = workspace.pixel, workspace.calibration.fps
    assert fps is not None
    when = f"{format_time(abs(gap.frames) / fps, fps)} {'later' if gap.frames > 0 else 'earlier'}"
    return f"{when}, {gap.distance * pixel:.1f} {length_symbol(unit)} away"
