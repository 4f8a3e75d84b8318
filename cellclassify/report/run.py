"""A results folder as the report sees it: cells in coloured groups, and a bounded sample of their rows."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from cellclassify.clustering.overview import counted_cells
from cellclassify.colours import class_colour
from cellclassify.overlay.typical import Group, choose_examples
from cellclassify.qc import code_of
from cellclassify.qc.ranking import source_names
from cellclassify.recording import Columns
from cellclassify.report.wording import length_symbol, symbol, with_unit
from cellclassify.results import layout
from cellclassify.results.reader import Results, read_rows

Key: TypeAlias = tuple[str, int]
KEY = ["source", "track_id"]

MOST_LISTED = 10_000  # cells in the table
MOST_VIDEOS = 3  # of which a frame is shown
_SAMPLE_ROWS = 500_000
_SAMPLE_CELLS = (30, 150)  # at least and at most, however long the tracks


@dataclass(frozen=True)
class ClassGroup:
    """A class, or the cells without one."""

    cluster: int | None
    label: str
    cells: pd.DataFrame

    @property
    def colour(self) -> str:
        """The same as in the viewer."""
        return class_colour(self.cluster)


class Run:
    """What the page and its figures draw on. Each table and sample is made once, on first use."""

    def __init__(self, results: Results) -> None:
        self.results = results
        self.record = results.record
        self.analysis = results.record.analysis
        self.classes = results.record.classes.classes if results.record.classes else ()
        self.inputs = {entry.source: entry for entry in self.record.inputs}
        self.names = source_names(self.record)

    @cached_property
    def cells(self) -> pd.DataFrame:
        """A row per track: what the analysis found, if there was one, and the orientation check."""
        orientation = self.results.orientation
        if self.analysis is None:
            cells = orientation.assign(cluster=pd.Series(dtype="Int64"))
        else:
            own = orientation.columns.difference(self.results.cells.columns, sort=False)
            cells = self.results.cells.merge(orientation[[*KEY, *own]], how="left", on=KEY)
        return cells.assign(name=cells["source"].map(self.names)).copy()  # a copy is far quicker to slice

    @cached_property
    def features(self) -> pd.DataFrame:
        """The rows of features.csv that belong to `cells`, in their order."""
        return self.cells[KEY].merge(self.results.features, how="left", on=KEY).drop(columns=KEY)

    @cached_property
    def counted(self) -> pd.DataFrame:
        """A row for each cell with a class: pieces of one cell count once."""
        classed = self.cells[self.cells["cluster"].notna()]
        return counted_cells(classed, self.analysis) if self.analysis else classed

    @property
    def is_paper(self) -> bool:
        """Whether the cells were compared by the paper's features."""
        return self.analysis is not None and self.analysis.compared_by == "paper"

    @cached_property
    def comparable(self) -> pd.DataFrame:
        """The cells whose lengths are in `length`, and that can therefore share an axis."""
        units = {entry.source: length_symbol(entry.length_unit) for entry in self.record.inputs}
        return self.cells[self.cells["source"].map(units) == self.length]

    @property
    def length(self) -> str:
        """The symbol of the length unit."""
        return length_symbol((self.analysis or self.record.inputs[0]).length_unit)

    def unit(self, column: str) -> str:
        """A column's unit; empty if it has none."""
        known = {"axis_error_deg": "°"} | (self.analysis.units if self.analysis else {})
        return "1/s" if column.startswith("friction_") else known.get(column, "")

    def heading(self, column: str) -> str:
        """A column's symbol with its unit."""
        return with_unit(symbol(column), self.unit(column))

    def has(self, column: str) -> bool:
        """Whether any cell has a value in this column."""
        return column in self.cells and bool(self.cells[column].notna().any())

    def groups(self, cells: pd.DataFrame) -> list[ClassGroup]:
        """These rows of `self.cells` by class, with the rest last. Empty groups are left out."""
        groups = [
            ClassGroup(kind.cluster, kind.label, cells[cells["cluster"].isin([kind.cluster])])
            for kind in self.classes
        ]
        groups.append(
            ClassGroup(None, "no class" if self.classes else "all cells", cells[cells["cluster"].isna()])
        )
        return [group for group in groups if len(group.cells)]

    @cached_property
    def listed(self) -> pd.DataFrame:
        """The cells in the table, those with a class first."""
        cells = self._fair_sample(self.cells, MOST_LISTED)
        return cells.sort_values("cluster", key=pd.isna, kind="stable")

    @cached_property
    def sample(self) -> pd.DataFrame:
        """The cells whose frames are drawn."""
        cells = self.listed[self.listed.index.isin(self.comparable.index)]
        rows_per_cell = sum(entry.n_rows for entry in self.record.inputs) / max(len(self.cells), 1)
        return self._fair_sample(cells, int(np.clip(_SAMPLE_ROWS / max(rows_per_cell, 1), *_SAMPLE_CELLS)))

    @cached_property
    def examples(self) -> dict[str, Key]:
        """Cells that span the orientation check, so that it is not shown at its best alone."""
        if not self.has("axis_error_deg"):
            return {}
        compared = self.cells.dropna(subset="axis_error_deg")
        longer = compared[compared["n_compared"] >= compared["n_compared"].median()]
        ranked = keys((longer if len(longer) >= 3 else compared).sort_values("axis_error_deg", kind="stable"))
        roles = {ranked[0]: "best", ranked[-1]: "worst", ranked[(len(ranked) - 1) // 2]: "typical"}
        return {roles[key]: key for key in ranked if key in roles}

    @cached_property
    def typical(self) -> dict[str, list[Group]]:
        """The cells of the clips."""
        return choose_examples(self.results)

    @property
    def poorly_tracked(self) -> list[str]:
        """The sources whose tracking failed its own check."""
        return [s for s, entry in self.inputs.items() if "poor_tracking" in map(code_of, entry.warnings)]

    @cached_property
    def videos(self) -> dict[str, Path]:
        """A few videos that can still be found: the poorly tracked first, then those that show each class."""
        sources = [entry.source for entry in self.record.inputs if entry.kind == "video"]
        richest = [group.cells["source"].mode()[0] for group in self.groups(self.cells)]
        found: dict[str, Path] = {}
        for source in dict.fromkeys([*self.poorly_tracked, *richest, *sources]):
            if len(found) < MOST_VIDEOS and (path := self.results.find_video(source)):
                found[source] = path
        return {source: found[source] for source in sources if source in found}

    @cached_property
    def tracks(self) -> dict[Key, Columns]:
        """The rows of `sample`, `examples`, `typical` and `videos`, from one pass over the file."""
        filmed = self.cells[self.cells["source"].isin(list(self.videos))]
        wanted = {*keys(self.sample), *self.examples.values(), *keys(filmed)}
        wanted |= {
            (one.source, one.track_id)
            for groups in self.typical.values()
            for group in groups
            for one in group.examples
        }
        return by_cell(read_rows(self.results, layout.TRACKS, wanted))

    @cached_property
    def curves(self) -> pd.DataFrame:
        """Those of the listed cells."""
        return read_rows(self.results, layout.CURVES, keys(self.listed))

    def sample_note(self) -> str:
        """A sentence for figures that show only a sample."""
        shown, total = len(self.sample), len(self.cells)
        return f"Drawn from a sample of {shown:,} of the {total:,} tracks." if shown < total else ""

    def _fair_sample(self, cells: pd.DataFrame, size: int) -> pd.DataFrame:
        """Evenly spaced through each group. Small groups are taken whole, so that no rare class is lost."""
        chosen: list[int] = []
        groups = sorted(self.groups(cells), key=lambda group: len(group.cells))
        for done, group in enumerate(groups):
            share = min(len(group.cells), (size - len(chosen)) // (len(groups) - done))
            chosen.extend(group.cells.index[np.linspace(0, len(group.cells) - 1, share).round().astype(int)])
        return cells.loc[sorted(chosen)]


def keys(cells: pd.DataFrame) -> list[Key]:
    """The source and track_id of each row."""
    return list(zip(cells["source"], cells["track_id"], strict=True))


def by_cell(rows: pd.DataFrame) -> dict[Key, Columns]:
    """Each track's numeric columns, as arrays."""
    columns = {name: column.to_numpy() for name, column in rows.select_dtypes("number").items()}
    return {
        key: {name: column[places] for name, column in columns.items()}
        for key, places in rows.groupby(KEY, sort=False).indices.items()
    }
