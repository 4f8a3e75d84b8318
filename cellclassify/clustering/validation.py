"""Whether classes are kinds of cell, or only the states in which the tracks happened to catch their cells.

Two classes are one if what the cells were doing tells them apart, and their speed apart from that does not.
What a cell was doing is either the share of its track in each state, or where the track lies among the
changes that all cells make together. Two classes are also one if the cells of one are gone before the others
appear.

A cell that keeps to its state is a kind of cell after all. So states explain classes only if the first third
of a track says little about its last third. Otherwise the few cells that do change are left out of the
evidence, so that they neither form a class nor fill the gap between two.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Literal, Self, TypeAlias

import numpy as np
import pandas as pd

from cellclassify.clustering.evidence import mann_whitney
from cellclassify.clustering.gap_statistic import MAX_P
from cellclassify.clustering.mixture import Ints
from cellclassify.features import Analysis
from cellclassify.features.states.segments import KEY
from cellclassify.recording import Floats

Cause: TypeAlias = Literal["states", "clock"]

# These were set by hand, and tried with states.py.
_TELLS_APART = 0.85  # A measure tells two classes apart if it puts this share of their pairs in one order.
_LASTING = 0.5  # Cells keep to their states if the first and the last third of a track correlate by more.


@dataclass(frozen=True)
class Circumstances:
    """What could explain classes without any kinds of cell. Each array has a row for each track."""

    thirds: Floats  # the share of each state, by track, third of the track and state
    switch_rates: Floats
    paces: Floats  # the speed over that of other cells in the same state
    spans: Floats  # the start and the end, as shares of the film
    levels: Floats  # the mean of the speed factor that all cells share at each time
    speeds: Floats

    @classmethod
    def of(cls, analysis: Analysis, cells: pd.DataFrame) -> Self:
        """Describe these rows of the analysis's cells."""
        index, states = pd.MultiIndex.from_frame(cells[KEY]), analysis.states
        spans = states.segments.groupby(KEY).agg(first=("t_start", "min"), last=("t_end", "max"))
        spans = spans.reindex(index)
        thirds, paces = np.ones((len(cells), 3, 1)), np.ones(len(cells))
        if states.paces is not None:
            thirds = _shares_by_third(states.segments.join(spans, on=KEY, how="inner"), index)
            paces = states.paces.reindex(index).to_numpy()
        switch_rates, speeds = cells[["switch_rate", "speed"]].to_numpy(float).T
        return cls(thirds, switch_rates, paces, *_timing(analysis, spans), speeds)

    @cached_property
    def are_states_lasting(self) -> bool:
        """Whether the cells differ lastingly in the states that they are in."""
        return _memory(self.thirds) > _LASTING

    @property
    def steadiness(self) -> Floats:
        """For a cell whose main state changes, among cells that keep theirs, that state's share. Else 1."""
        changes = np.ptp(self.thirds.argmax(axis=2), axis=1) > 0
        return np.where(changes & self.are_states_lasting, self.thirds.mean(axis=1).max(axis=1), 1)

    def merge(self, rows: Ints, groups: Ints) -> tuple[Ints, Cause | None]:
        """The `groups` of these rows after joining those that are one kind of cell, and why any were."""
        merged, found = groups.copy(), None
        for pair in combinations(np.unique(groups), 2):
            one, other = (rows[groups == group] for group in pair)
            if cause := self._explain(one, other):
                merged[merged == merged[groups == pair[1]][0]] = merged[groups == pair[0]][0]
                found = found or cause
        return np.unique(merged, return_inverse=True)[1], found

    def _explain(self, one: Ints, other: Ints) -> Cause | None:
        """What else than two kinds of cell parts these two sets of rows."""

        def is_parted_by(*columns: Floats) -> bool:
            return _tells_apart(*(np.column_stack(columns)[rows] for rows in (one, other)))

        is_lasting = self.are_states_lasting and _memory(self.thirds[np.r_[one, other]]) > _LASTING
        # The largest share tells the tracks that caught only one state, whichever it is, from the rest.
        shares = self.thirds.mean(axis=1)
        is_parted = is_parted_by(shares, shares.max(axis=1), self.switch_rates)
        if is_parted and not (is_lasting or is_parted_by(self.paces)):
            return "states"
        if is_parted_by(self.levels) and not is_parted_by(self.speeds / self.levels):
            return "clock"
        first, second = self.spans[one], self.spans[other]
        return "clock" if _precedes(first, second) or _precedes(second, first) else None


def _precedes(early: Floats, late: Floats) -> bool:
    """Whether in most pairs of tracks, each has its middle before the other starts, or after it has ended."""

    def share_before(one: Floats, other: Floats) -> float:
        return float(np.searchsorted(np.sort(one), other[np.isfinite(other)]).sum() / (len(one) * len(other)))

    shares = share_before(early.mean(axis=1), late[:, 0]), share_before(early[:, 1], late.mean(axis=1))
    return min(shares) >= _TELLS_APART and _tells_apart(early, late)


def _timing(analysis: Analysis, spans: pd.DataFrame) -> tuple[Floats, Floats]:
    """Each track's span as shares of its film, and its mean of the speed factor that all cells share."""
    films, levels = spans.groupby("source"), np.ones(len(spans))
    for source in {one.source for one in analysis.summary.changes} & set(films.indices):
        first, last = spans.iloc[films.indices[source]].to_numpy().T
        changes = sorted((one.t, one.ratio) for one in analysis.summary.changes if one.source == source)
        edges, factors = np.array([-np.inf, *(t for t, _ in changes), np.inf]), [r for _, r in changes]
        times = np.diff(edges.clip(first[:, None], last[:, None]))
        levels[films.indices[source]] = np.round(times @ np.cumprod([1, *factors]) / (last - first), 6)
    start, end = films["first"].transform("min"), films["last"].transform("max")
    return spans.sub(start, axis=0).div(end - start, axis=0).to_numpy(float), levels


def _shares_by_third(segments: pd.DataFrame, tracks: pd.MultiIndex) -> Floats:
    """The share of each state, by track, third of the track and state. It is NaN without segments."""
    first, last, starts, ends = segments[["first", "last", "t_start", "t_end"]].to_numpy().T
    edges = first + np.arange(4)[:, None] * (last - first) / 3
    times = pd.DataFrame(np.diff(edges.clip(starts, ends), axis=0).T, segments.index)
    sums = times.groupby([segments[name] for name in (*KEY, "state")]).sum().unstack(fill_value=0)
    by_track = sums.reindex(tracks).to_numpy().reshape(len(tracks), 3, -1)
    return by_track / by_track.sum(axis=2, keepdims=True)


def _memory(thirds: Floats) -> float:
    """The intraclass correlation of the first and last thirds. Square roots let a rare state count too."""
    both = np.sqrt([thirds[:, 0], thirds[:, -1]])[:, np.isfinite(thirds).all(axis=(1, 2))]
    if not both.size:
        return 0.0
    offsets = both - both.mean(axis=(0, 1))
    return float(2 * np.sum(offsets[0] * offsets[1]) / max(np.sum(offsets**2), 1e-12))


def _tells_apart(one: Floats, other: Floats) -> bool:
    """Whether any column puts most pairs of cells in one order, by more than chance."""
    tests = map(mann_whitney, one.T, other.T)
    return any(max(share, 1 - share) >= _TELLS_APART and p_value <= MAX_P for share, p_value in tests)
