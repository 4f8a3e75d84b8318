"""The buttons that change the selected track."""

from functools import partial

import pandas as pd
from qtpy.QtWidgets import QMenu, QWidget

from cellclassify import Cut, Exclude, InputError, Join
from cellclassify.viewing import Cell, format_time
from napari_plugin.session import Session
from napari_plugin.widgets.common import button, row

MOST_PARTNERS = 15


class Corrections(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.partners = QMenu(self)
        self._join = button(
            session, "Join with…", "Join this track with another of the same cell.", self._offer
        )
        self._of_track = [
            button(session, "Exclude", "Leave this track out of the analysis.", self._exclude),
            button(session, "Cut here", "From the frame in view on, this becomes a new track.", self._cut),
            self._join,
        ]
        self._undo = button(session, "Undo", "Take back the last correction, even a saved one.", session.undo)
        self.setLayout(row(*self._of_track, self._undo))
        session.selection_changed.connect(self._refresh)
        session.worker.busy_changed.connect(self.setDisabled)
        self._refresh()

    def _refresh(self) -> None:
        review = self._session.review
        for action in self._of_track:
            action.setEnabled(bool(review and review.is_editable(self._session.selected)))
        self._undo.setEnabled(bool(review and review.edits))

    def _selected(self) -> tuple[Cell, pd.DataFrame]:
        cell, overlay = self._session.selected, self._session.canvas.overlay
        assert cell is not None and overlay is not None
        return cell, overlay.paths

    def _exclude(self) -> None:
        self._session.edit(Exclude(*self._selected()[0]))

    def _cut(self) -> None:
        cell, paths = self._selected()
        own = paths[paths["track_id"] == cell.track_id]
        later = own[own["video_frame"] >= self._session.canvas.frame]
        if len(later) in (0, len(own)):
            first, last = own["video_frame"].iloc[[0, -1]]
            raise InputError(
                f"Cell {cell.track_id} is tracked from frame {first} to {last}. "
                "Move the slider to a frame in between, where the new track should start."
            )
        self._session.edit(Cut(*cell, int(later["frame"].iloc[0])))
        newest = self._selected()[1]["track_id"].max()
        self._session.select(Cell(cell.source, int(newest)), jump=False)  # the part that is in view

    def _offer(self) -> None:
        cell, workspace = self._selected()[0], self._session.workspace
        assert workspace and workspace.review and workspace.calibration.fps
        partners = workspace.review.partners(cell)[:MOST_PARTNERS]
        if not partners:
            raise InputError(
                f"Every other track shares a frame with {cell.track_id}, so none can be the same cell. "
                "If two overlap by mistake, cut off the overlap first."
            )
        (pixel, unit), fps = workspace.pixel, workspace.calibration.fps
        self.partners.clear()
        for other, frames, distance in partners:
            when = f"{format_time(abs(frames) / fps, fps)} {'later' if frames > 0 else 'earlier'}"
            text = f"Cell {other}: {when}, {distance * pixel:.1f} {unit.replace('um', 'µm')} away"
            self.partners.addAction(text, partial(self._join_with, cell, int(other)))
        self.partners.popup(self._join.mapToGlobal(self._join.rect().bottomLeft()))

    def _join_with(self, cell: Cell, other: int) -> None:
        with self._session.explaining():
            self._session.edit(Join(*cell, other))
