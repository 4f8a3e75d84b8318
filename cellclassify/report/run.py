"""The data that the report draws, prepared from a results folder.

A large run has far more tracks than a figure can show or memory can hold. The table of cells and the figures
of single tracks therefore use random samples, in which every class is represented.
"""

import math
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from cellclassify.colours import class_colour, condition_colour
from cellclassify.features.summary import AnalysisSummary
from cellclassify.overlay.clips import Group, choose_examples
from cellclassify.overlay.loading import MOST_ROWS, Excerpt, read_excerpts
from cellclassify.qc import code_of
from cellclassify.qc.phrases import count, length_symbol, measure_name, with_unit
from cellclassify.qc.ranking import is_poorly_tracked, source_names
from cellclassify.recording import Columns, Recording
from cellclassify.report.chart import thinned
from cellclassify.results import layout
from cellclassify.results.csv_reader import read_parts
from cellclassify.results.reader import Results, read_recordings
from cellclassify.results.record import ConditionSummary
from cellclassify.spool import BLOCK_ROWS
from cellclassify.stats.account import kept_cells
from cellclassify.stats.inference import ALPHA
from cellclassify.stats.replicates import KEY, clearest_time, counted, moving, time_names

MOST_LISTED = 10_000  # The table of cells has at most this many rows.
_MOST_CONDITIONS = 10  # A figure shows as many conditions as there are colours.
_MOST_VIDEOS = 3  # The report shows one frame from each of at most this many videos.
_VIDEO_ROWS = 100_000  # If a video has more rows of tracks than this, only every n-th frame is read.
_SAMPLE_ROWS = 500_000  # The tracks that are drawn have about this many rows in all.
_SAMPLE_CELLS = (30, 150)  # However long the tracks are, their number stays within these limits.
_CURVES = ["t", "msd", "vacf", "kernel", "msd_model", "vacf_model", "kernel_model"]


class NothingToShow(Exception):
    """The results lack what a figure shows. The message says why, as a sentence."""


def require(condition: object, reason: str) -> None:
    """Raise NothingToShow with this reason unless the condition holds. The figure is then left out."""
    if not condition:
        raise NothingToShow(reason)


class ClassGroup(NamedTuple):
    """A class, or the cells without one."""

    cluster: int | None
    label: str
    colour: str
    cells: pd.DataFrame


class Run:
    """The data behind the page and its figures. Each table and sample is made once, on first use.

    A caller that has the `recordings` of these results at hand can pass them, which saves parsing tracks.csv.
    """

    def __init__(self, results: Results, recordings: Iterable[Recording] | None = None) -> None:
        self._recordings = recordings
        self.results, self.record, self.analysis = results, results.record, results.record.analysis
        self.classes = self.record.classes.classes if self.record.classes else ()
        self.inputs = {entry.source: entry for entry in self.record.inputs}
        self.names = source_names(self.record)
        self.length = length_symbol((self.analysis or self.record.inputs[0]).length_unit)
        self.is_paper = self.analysis is not None and self.analysis.compared_by == "paper"

    @cached_property
    def cells(self) -> pd.DataFrame:
        """A row per track: what the analysis found, if there was one, and the orientation check."""
        orientation = self.results.orientation
        if self.analysis is None:
            cells = orientation.assign(cluster=pd.Series(dtype="Int64"))
        else:
            own = orientation.columns.difference(self.results.cells.columns, sort=False)
            cells = self.results.cells.merge(orientation[[*KEY, *own]], how="left", on=KEY)
        # Copying consolidates the columns, which makes slicing far quicker.
        return cells.assign(name=cells["source"].map(self.names)).copy()

    @cached_property
    def counted(self) -> pd.DataFrame:
        """A row for each cell that counts in the results. Several tracks of one cell count once."""
        return kept_cells(self.cells, self.record)

    @cached_property
    def comparable(self) -> pd.DataFrame:
        """The tracks whose lengths are in the unit `length`, and that can therefore share an axis."""
        units = {source: length_symbol(entry.length_unit) for source, entry in self.inputs.items()}
        return self.cells[self.cells["source"].map(units) == self.length]

    def unit(self, column: str) -> str:
        """The unit of a measure or a curve. It is empty if there is none."""
        units = self.analysis.units if self.analysis else {}
        squared = units.get("B", "")
        of_curves = {"msd": squared.removesuffix("/s²"), "vacf": squared, "kernel": "1/s²"}
        return "1/s" if column.startswith("friction_") else (of_curves | units).get(column, "")

    def heading(self, column: str) -> str:
        """The name of a measure or a curve, with its unit."""
        return with_unit(measure_name(column), self.unit(column))

    def has(self, column: str) -> bool:
        """Whether any track has a value in this column."""
        return column in self.cells and bool(self.cells[column].notna().any())

    def require_fit(self) -> AnalysisSummary:
        """Return the summary of the analysis, or raise NothingToShow if no track has MSD or VACF curves."""
        if self.analysis is None:
            raise NothingToShow("The motion was not analysed; `cellclassify run` does that.")
        require(self.has("B"), "No track is long enough for the GLE's curves.")
        return self.analysis

    @property
    def recording_counts(self) -> str:
        """The sample size for the legend of a figure of all recordings."""
        return f"{count(len(self.inputs), 'recording')}, with {count(len(self.cells), 'track')}"

    def groups(self, cells: pd.DataFrame) -> list[ClassGroup]:
        """Divide these rows by class, with the tracks that have none last. Empty groups are left out."""
        labels: dict[int | None, str] = {kind.cluster: kind.label for kind in self.classes}
        labels[None] = "no class" if self.classes else "all cells"
        clusters = cells["cluster"].to_numpy(object, na_value=None)
        return [
            ClassGroup(cluster, label, class_colour(cluster), cells[is_own])
            for cluster, label in labels.items()
            if (is_own := clusters == cluster).any()
        ]

    @cached_property
    def listed(self) -> pd.DataFrame:
        """The tracks in the table of cells, those with a class first."""
        return _fair_sample(self.cells, MOST_LISTED).sort_values("cluster", key=pd.isna, kind="stable")

    @cached_property
    def sample(self) -> pd.DataFrame:
        """The tracks whose paths and curves are drawn."""
        cells = self.listed.loc[self.listed.index.isin(self.comparable.index), [*KEY, "cluster", "n_frames"]]
        rows_per_cell = sum(entry.n_rows for entry in self.record.inputs) / max(len(self.cells), 1)
        return _fair_sample(cells, int(np.clip(_SAMPLE_ROWS / max(rows_per_cell, 1), *_SAMPLE_CELLS)))

    @property
    def sample_note(self) -> str:
        """A note for the caption that says which tracks and frames the `sample` leaves out."""
        shown, total = len(self.sample), len(self.cells)
        note = f"The figure shows a sample of {shown:,} of the {total:,} tracks." if shown < total else ""
        if self.sample["n_frames"].max() > MOST_ROWS:
            note += f" Only the first {MOST_ROWS:,} frames of a track are used."
        return note

    @cached_property
    def oriented(self) -> dict[Excerpt, float]:
        """Choose the best, a typical and the worst track for the orientation figure, with their axis errors.

        Only the longer half of the tracks is considered, because a short track can have any error by chance.
        """
        compared = (
            self.cells.filter([*KEY, "n_compared", "axis_error_deg"]).dropna().astype({"n_compared": int})
        )
        longer = compared.nlargest(max(len(compared) // 2, 3), "n_compared", keep="all")
        chosen = longer.loc[thinned(longer["axis_error_deg"].sort_values(kind="stable").index.to_numpy(), 3)]
        return dict(zip(excerpts(chosen), chosen["axis_error_deg"], strict=True))

    @cached_property
    def typical(self) -> dict[str, list[Group]]:
        """The typical cells that the clips show."""
        return choose_examples(self.results)

    @cached_property
    def videos(self) -> dict[Excerpt, Path]:
        """Choose the videos to show a frame of. Poorly tracked ones come first, with their worst frame."""
        videos = {source: entry for source, entry in self.inputs.items() if entry.kind == "video"}
        poor = [source for source, entry in videos.items() if "poor_tracking" in map(code_of, entry.warnings)]
        found: dict[Excerpt, Path] = {}
        for source in dict.fromkeys([*poor, *sorted(videos, key=lambda source: -videos[source].n_tracks)]):
            if len(found) < _MOST_VIDEOS and (path := self.results.find_video(source)):
                check = videos[source].details.get("self_check", {}) if source in poor else {}
                stride = math.ceil(videos[source].n_rows / _VIDEO_ROWS) or 1
                found[Excerpt(source, None, stride=stride, picture=check.get("worst_frame"))] = path
        return found

    @cached_property
    def tracks(self) -> dict[Excerpt, Columns]:
        """The rows of `sample`, `oriented`, `typical` and `videos`, from one pass over the recordings."""
        groups = [group for subject in self.typical.values() for group in subject]
        filmed = [example.excerpt for group in groups for example in group.examples]
        wanted = {*excerpts(self.sample), *self.oriented, *filmed, *self.videos}
        recordings = self._recordings or (recording for _, recording in read_recordings(self.results))
        return read_excerpts(recordings, wanted)

    @cached_property
    def curves(self) -> pd.DataFrame:
        """The curves of the listed tracks. The column `row` is each track's index in `cells`."""
        rows = self.listed[KEY].reset_index(names="row")
        parts = read_parts(self.results.folder, self.record, layout.CURVES, BLOCK_ROWS)
        types = {"row": np.int32, "lag": np.int32} | dict.fromkeys(_CURVES, np.float32)
        return pd.concat([part.merge(rows).reindex(columns=list(types)).astype(types) for part in parts])

    @property
    def comparison(self) -> ConditionSummary:
        """The summary of the compared conditions. Raises NothingToShow if none were compared."""
        if self.record.conditions is None:
            raise NothingToShow("No conditions were compared; `cellclassify compare` does that.")
        return self.record.conditions

    @cached_property
    def condition_colours(self) -> dict[str, str]:
        """The colour of each condition that a figure has room for."""
        shown = self.comparison.groups[:_MOST_CONDITIONS]
        return {group.name: condition_colour(place) for place, group in enumerate(shown)}

    @cached_property
    def effects(self) -> pd.DataFrame:
        """effects.csv with two more columns. An effect `is_clear` if it is significant and not in doubt."""
        effects = self.results.effects
        is_in_doubt = (effects["note"] != "") | is_poorly_tracked(self.record)
        return effects.assign(
            is_in_doubt=is_in_doubt, is_clear=effects["p_adjusted"].lt(ALPHA) & ~is_in_doubt
        )

    @cached_property
    def clearest_time(self) -> str:
        """The time point with the smallest p-value. It is empty if the conditions have no time points."""
        return clearest_time(self.effects, self.comparison.times)

    def shown(self, table: pd.DataFrame) -> pd.DataFrame:
        """Keep the rows of the conditions that fit into a figure, and of the clearest time point."""
        is_shown = table["condition"].isin(list(self.condition_colours))
        if times := self.comparison.times:
            is_shown &= time_names(table, times) == self.clearest_time
        return table[is_shown]

    def condition_note(self, is_one_time: bool = True) -> str:
        """A note for the caption that says which conditions and which time point are shown."""
        note = ""
        if (total := len(self.comparison.groups)) > _MOST_CONDITIONS:
            note = f"The first {_MOST_CONDITIONS} of {total} conditions are shown. All are in effects.csv."
        if is_one_time and self.comparison.times:
            note += f" This is time {self.clearest_time}, at which the conditions differ most clearly."
        return note

    @cached_property
    def compared_cells(self) -> pd.DataFrame:
        """The motile cells behind a figure of the conditions."""
        return moving(counted(self.shown(self.results.cells)))

    @cached_property
    def replicate_counts(self) -> str:
        """The sample size for the legend of a figure of the conditions."""
        return "; ".join(
            f"{count(own.nunique(), self.comparison.noun)} of {name}, with {count(len(own), 'motile cell')}"
            for name, own in self.compared_cells.groupby("condition")["replicate"]
        )


def _fair_sample(cells: pd.DataFrame, size: int) -> pd.DataFrame:
    """Sample equally many rows from each class, so that a small class is not lost among large ones."""
    turns = cells[["cluster"]].sample(frac=1, random_state=0).groupby("cluster", dropna=False).cumcount()
    return cells.loc[turns.nsmallest(size).index.sort_values()]


def excerpts(cells: pd.DataFrame) -> list[Excerpt]:
    """Make the key under which `Run.tracks` holds the track of each row."""
    return list(map(Excerpt, cells["source"].tolist(), cells["track_id"].tolist()))
