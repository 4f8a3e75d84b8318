"""A results folder as the report sees it: cells in coloured groups, and a bounded sample of their rows."""

import math
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cellclassify.clustering.overview import counted_cells
from cellclassify.colours import class_colour, condition_colour
from cellclassify.features.summary import AnalysisSummary
from cellclassify.overlay.clips import Group, choose_examples
from cellclassify.overlay.loading import MOST_ROWS, ROWS_AT_ONCE, Excerpt, read_excerpts
from cellclassify.qc import code_of
from cellclassify.qc.phrases import count, length_symbol, measure_name, with_unit
from cellclassify.qc.ranking import is_poorly_tracked, source_names
from cellclassify.recording import Columns
from cellclassify.results import layout
from cellclassify.results.csv_reader import read_parts
from cellclassify.results.reader import Results
from cellclassify.results.record import ConditionSummary
from cellclassify.stats.inference import ALPHA
from cellclassify.stats.replicates import KEY, counted, moving

MOST_LISTED = 10_000  # cells in the table
_MOST_CONDITIONS = 10  # in a figure, which is as many as there are colours
_MOST_VIDEOS = 3  # of which a frame is shown
_VIDEO_ROWS = 100_000  # If a video has more rows of tracks than this, only every n-th frame is read.
_SAMPLE_ROWS = 500_000
_SAMPLE_CELLS = (30, 150)  # at least and at most, however long the tracks
_CURVES = ["t", "msd", "vacf", "kernel", "msd_model", "vacf_model", "kernel_model"]


class NothingToShow(Exception):
    """The results lack what a figure shows. The message says why, as a sentence."""


def require(condition: object, reason: str) -> None:
    """Leave a figure out, for this reason, unless the condition holds."""
    if not condition:
        raise NothingToShow(reason)


class ClassGroup(NamedTuple):
    """A class, or the cells without one."""

    cluster: int | None
    label: str
    colour: str
    cells: pd.DataFrame


class Run:
    """What the page and its figures draw on. Each table and sample is made once, on first use."""

    def __init__(self, results: Results) -> None:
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
    def features(self) -> pd.DataFrame:
        """The rows of features.csv that belong to `cells`, in their order."""
        return self.cells[KEY].merge(self.results.features, how="left", on=KEY).drop(columns=KEY)

    @cached_property
    def counted(self) -> pd.DataFrame:
        """A row for each cell with a class. Pieces of one cell count once."""
        classed = self.cells[self.cells["cluster"].notna()]
        return counted_cells(classed, self.analysis) if self.analysis else classed

    @cached_property
    def comparable(self) -> pd.DataFrame:
        """The cells whose lengths are in the unit `length`, and that can therefore share an axis."""
        units = {source: length_symbol(entry.length_unit) for source, entry in self.inputs.items()}
        return self.cells[self.cells["source"].map(units) == self.length]

    def unit(self, column: str) -> str:
        """The unit of a measure or a curve. It is empty if there is none."""
        units = self.analysis.units if self.analysis else {}
        squared = units.get("B", "")
        others = {
            "axis_error_deg": "°",
            "msd": squared.removesuffix("/s²"),
            "vacf": squared,
            "kernel": "1/s²",
        }
        return "1/s" if column.startswith("friction_") else (others | units).get(column, "")

    def heading(self, column: str) -> str:
        """The name of a measure or a curve, with its unit."""
        return with_unit(measure_name(column), self.unit(column))

    def has(self, column: str) -> bool:
        """Whether any cell has a value in this column."""
        return column in self.cells and bool(self.cells[column].notna().any())

    def require_fit(self) -> AnalysisSummary:
        """The summary of the analysis, for a figure that needs the GLE's curves."""
        if self.analysis is None:
            raise NothingToShow("The motion was not analysed; `cellclassify run` does that.")
        require(self.has("B"), "No track is long enough for the GLE's curves.")
        return self.analysis

    @property
    def recording_counts(self) -> str:
        """The sample size for the legend of a figure of all recordings."""
        return f"{count(len(self.inputs), 'recording')}, with {count(len(self.cells), 'track')}"

    def groups(self, cells: pd.DataFrame) -> list[ClassGroup]:
        """These rows of `self.cells` by class, with the rest last. Empty groups are left out."""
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
        """The cells in the table, those with a class first."""
        return self._fair_sample(self.cells, MOST_LISTED).sort_values("cluster", key=pd.isna, kind="stable")

    @cached_property
    def sample(self) -> pd.DataFrame:
        """The cells whose paths and curves are drawn."""
        cells = self.listed[self.listed.index.isin(self.comparable.index)]
        rows_per_cell = sum(entry.n_rows for entry in self.record.inputs) / max(len(self.cells), 1)
        return self._fair_sample(cells, int(np.clip(_SAMPLE_ROWS / max(rows_per_cell, 1), *_SAMPLE_CELLS)))

    @property
    def sample_note(self) -> str:
        """A sentence or two for figures that do not show everything."""
        shown, total = len(self.sample), len(self.cells)
        notes = (
            [f"The single tracks are a sample of {shown:,} of the {total:,} tracks."] if shown < total else []
        )
        if self.sample["n_frames"].max() > MOST_ROWS:
            notes.append(f"Only the first {MOST_ROWS:,} frames of a track are used.")
        return " ".join(notes)

    @cached_property
    def examples(self) -> dict[str, Excerpt]:
        """The best, a typical and the worst cell of the orientation check."""
        if not self.has("axis_error_deg"):
            return {}
        compared = self.cells.dropna(subset="axis_error_deg")
        longer = compared[compared["n_compared"] >= compared["n_compared"].median()]
        ranked = excerpts(
            (longer if len(longer) >= 3 else compared).sort_values("axis_error_deg", kind="stable")
        )
        roles = {ranked[0]: "best", ranked[-1]: "worst", ranked[(len(ranked) - 1) // 2]: "typical"}
        return {roles[one]: one for one in ranked if one in roles}

    @cached_property
    def typical(self) -> dict[str, list[Group]]:
        """The cells of the clips."""
        return choose_examples(self.results)

    @cached_property
    def videos(self) -> dict[Excerpt, Path]:
        """Choose a few videos that can still be found, to show one frame of each.

        Poorly tracked videos come first, and then the video with the most tracks of each class.

        The excerpt of a poorly tracked video includes the frame that the tracker rated worst.
        """
        videos = {source: entry for source, entry in self.inputs.items() if entry.kind == "video"}
        poor = [source for source, entry in videos.items() if "poor_tracking" in map(code_of, entry.warnings)]
        richest = [
            group.cells["source"].mode()[0] for group in self.groups(self.cells[["source", "cluster"]])
        ]
        found: dict[Excerpt, Path] = {}
        for source in dict.fromkeys([*poor, *richest, *videos]) if videos else ():
            if len(found) < _MOST_VIDEOS and (path := self.results.find_video(source)):
                check = videos[source].details.get("self_check", {}) if source in poor else {}
                stride = math.ceil(videos[source].n_rows / _VIDEO_ROWS) or 1
                found[Excerpt(source, None, stride=stride, picture=check.get("worst_frame"))] = path
        return found

    @cached_property
    def tracks(self) -> dict[Excerpt, Columns]:
        """The rows of `sample`, `examples`, `typical` and `videos`, from one pass over tracks.csv."""
        filmed = [
            one.excerpt for groups in self.typical.values() for group in groups for one in group.examples
        ]
        return read_excerpts(
            self.results, {*excerpts(self.sample), *self.examples.values(), *filmed, *self.videos}
        )

    @cached_property
    def curves(self) -> pd.DataFrame:
        """The curves of the listed cells. The column `row` is each cell's place in `listed`."""
        rows = self.listed[KEY].assign(row=np.arange(len(self.listed)))
        parts = read_parts(self.results.folder, self.record, layout.CURVES, ROWS_AT_ONCE)
        types = {"row": np.int32, "lag": np.int32} | dict.fromkeys(_CURVES, np.float32)
        return pd.concat([part.merge(rows).reindex(columns=list(types)).astype(types) for part in parts])

    @property
    def comparison(self) -> ConditionSummary:
        """The comparison of conditions, for a figure that cannot do without one."""
        if self.record.conditions is None:
            raise NothingToShow("No conditions were compared; `cellclassify compare` does that.")
        return self.record.conditions

    @cached_property
    def condition_colours(self) -> dict[str, str]:
        """The colour of each condition that a figure has room for."""
        shown = self.comparison.groups[:_MOST_CONDITIONS]
        return {group.name: condition_colour(place) for place, group in enumerate(shown)}

    def condition_note(self, is_one_time: bool = True) -> str:
        """What a figure of the conditions leaves out."""
        notes, total = [], len(self.comparison.groups)
        if total > _MOST_CONDITIONS:
            notes.append(
                f"The first {_MOST_CONDITIONS} of {total} conditions are drawn. All are in effects.csv."
            )
        if is_one_time and self.comparison.times:
            notes.append(f"This is time {self._shown_time}, at which the conditions differ most clearly.")
        return " ".join(notes)

    def shown(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows of a table for the conditions, and the one time point, that a figure shows."""
        is_shown = table["condition"].isin(list(self.condition_colours))
        if times := self.comparison.times:
            is_shown &= time_names(table, times) == self._shown_time
        return table[is_shown]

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

    def is_in_doubt(self, effect: Any) -> bool:
        """Whether the report says not to rely on a row of effects.csv."""
        return bool(effect.note) or is_poorly_tracked(self.record)

    def is_clear(self, effect: Any) -> bool:
        """Whether a row of effects.csv is significant, and can be relied on."""
        return effect.p_adjusted < ALPHA and not self.is_in_doubt(effect)

    @cached_property
    def _shown_time(self) -> str:
        """The time point with the clearest difference, or else the first that has a comparison."""
        effects = self.results.effects.sort_values("p_adjusted", kind="stable")
        return time_names(effects, self.comparison.times).iloc[0]

    def _fair_sample(self, cells: pd.DataFrame, size: int) -> pd.DataFrame:
        """Sample evenly spaced rows of each class. Small classes are taken whole, so that none is lost."""
        chosen: list[int] = []
        groups = sorted((group.cells.index for group in self.groups(cells[["cluster"]])), key=len)
        for done, rows in enumerate(groups):
            share = min(len(rows), (size - len(chosen)) // (len(groups) - done))
            chosen.extend(rows[np.linspace(0, len(rows) - 1, share).round().astype(int)])
        return cells.loc[sorted(chosen)]


def excerpts(cells: pd.DataFrame) -> list[Excerpt]:
    """The track of each row."""
    return list(map(Excerpt, cells["source"].tolist(), cells["track_id"].tolist()))


def count_groups(groups: Sequence[ClassGroup], noun: str = "track") -> str:
    """The sample size for a legend, such as "30 tracks (slow: 12, fast: 18)"."""
    parts = ", ".join(f"{group.label}: {len(group.cells):,}" for group in groups)
    return count(sum(len(group.cells) for group in groups), noun) + (f" ({parts})" if groups[1:] else "")


def time_names(table: pd.DataFrame, names: Sequence[str]) -> pd.Series:
    """Each row's time point as the record names it. The table has numbers if all the names are numbers."""
    times = table.get("time", pd.Series("", table.index))
    if not pd.api.types.is_numeric_dtype(times):
        return times
    return times.map({float(name): name for name in names if name}).fillna("")
