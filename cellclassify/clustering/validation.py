"""Checking whether classes are kinds of cell, or only show the same cells at different moments.

Cells switch between states, such as running and resting. Short tracks that happen to catch different states
form separate groups, although the cells are all alike. Two groups are therefore joined in three cases:

1. They differ in the time that their cells spend in each state, but not in their speed within a state.
2. They were seen before and after a change of speed that all cells made together, such as a response to a
   flash, and that change explains their difference in speed.
3. The tracks of one group end before those of the other begin.

However, cells that never leave their state are a kind of their own. So the first case applies only if a
cell's state in the first third of its track says little about its state in the last third. If most cells keep
their state, the few cells that change are left out of the search for gaps. They could otherwise form a class,
or fill the gap between two classes.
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

# The constants below were set by hand, and tried with benchmarks/states.py.
# A measure tells two groups apart if a random cell of one group has a higher value than a random cell of the
# other group with at least this probability.
_TELLS_APART = 0.85
# States count as lasting if their shares in the first and last thirds of the tracks correlate above this.
_LASTING = 0.5


@dataclass(frozen=True)
class Circumstances:
    """What each cell was doing, and when it was seen. Each array has a row for each track."""

    thirds: Floats  # the share of each state, by track, third of the track and state
    switch_rates: Floats
    relative_speeds: Floats  # the speed divided by that of other cells in the same state
    spans: Floats  # the track's start and end, as fractions of its film
    shared_factors: Floats  # the mean factor by which the changes that all cells share have scaled the speed
    speeds: Floats

    @classmethod
    def of(cls, analysis: Analysis, cells: pd.DataFrame) -> Self:
        """Describe these rows of the analysis's cells."""
        index, states = pd.MultiIndex.from_frame(cells[KEY]), analysis.states
        spans = states.segments.groupby(KEY).agg(first=("t_start", "min"), last=("t_end", "max"))
        spans = spans.reindex(index)
        thirds, relative_speeds = np.ones((len(cells), 3, 1)), np.ones(len(cells))
        if states.paces is not None:
            thirds = _shares_by_third(states.segments.join(spans, on=KEY, how="inner"), index)
            relative_speeds = states.paces.reindex(index).to_numpy()
        switch_rates, speeds = cells[["switch_rate", "speed"]].to_numpy(float).T
        return cls(thirds, switch_rates, relative_speeds, *_timing(analysis, spans), speeds)

    @cached_property
    def are_states_lasting(self) -> bool:
        """Whether cells mostly keep their state, so that a cell's state is a lasting trait."""
        return _state_correlation(self.thirds) > _LASTING

    @property
    def steadiness(self) -> Floats:
        """A factor for each cell's confidence, which is 1 for most cells.

        If most cells keep their state but this cell's main state changes, its factor is the share of its
        track that it spends in its commonest state.
        """
        changes = np.ptp(self.thirds.argmax(axis=2), axis=1) > 0
        return np.where(changes & self.are_states_lasting, self.thirds.mean(axis=1).max(axis=1), 1)

    def merge(self, rows: Ints, groups: Ints) -> tuple[Ints, Cause | None]:
        """Join the `groups` of these rows that are one kind of cell. Return the new groups, and the
        reason."""
        merged, found = groups.copy(), None
        for pair in combinations(np.unique(groups), 2):
            one, other = (rows[groups == group] for group in pair)
            if cause := self._explain(one, other):
                merged[merged == merged[groups == pair[1]][0]] = merged[groups == pair[0]][0]
                found = found or cause
        return np.unique(merged, return_inverse=True)[1], found

    def _explain(self, one: Ints, other: Ints) -> Cause | None:
        """Say whether states or the time of filming explain how two sets of rows differ. Otherwise None."""

        def is_parted_by(*columns: Floats) -> bool:
            return _tells_apart(*(np.column_stack(columns)[rows] for rows in (one, other)))

        is_lasting = self.are_states_lasting and _state_correlation(self.thirds[np.r_[one, other]]) > _LASTING
        # The largest share separates the tracks that caught only one state from those that caught several.
        shares = self.thirds.mean(axis=1)
        is_parted = is_parted_by(shares, shares.max(axis=1), self.switch_rates)
        if is_parted and not (is_lasting or is_parted_by(self.relative_speeds)):
            return "states"
        if is_parted_by(self.shared_factors) and not is_parted_by(self.speeds / self.shared_factors):
            return "clock"
        first, second = self.spans[one], self.spans[other]
        return "clock" if _precedes(first, second) or _precedes(second, first) else None


def _precedes(early: Floats, late: Floats) -> bool:
    """Whether the `early` tracks come before the `late` ones, given the start and the end of each.

    In most pairs, the early track must be half over when the late one starts, and must end before the late
    one is half over.
    """

    def share_before(one: Floats, other: Floats) -> float:
        return float(np.searchsorted(np.sort(one), other[np.isfinite(other)]).sum() / (len(one) * len(other)))

    shares = share_before(early.mean(axis=1), late[:, 0]), share_before(early[:, 1], late.mean(axis=1))
    return min(shares) >= _TELLS_APART and _tells_apart(early, late)


def _timing(analysis: Analysis, spans: pd.DataFrame) -> tuple[Floats, Floats]:
    """Return each track's `spans` and `shared_factors`, as `Circumstances` defines them."""
    films, shared_factors = spans.groupby("source"), np.ones(len(spans))
    for source in {one.source for one in analysis.summary.changes} & set(films.indices):
        first, last = spans.iloc[films.indices[source]].to_numpy().T
        changes = sorted((one.t, one.ratio) for one in analysis.summary.changes if one.source == source)
        edges, factors = np.array([-np.inf, *(t for t, _ in changes), np.inf]), [r for _, r in changes]
        times = np.diff(edges.clip(first[:, None], last[:, None]))
        shared_factors[films.indices[source]] = np.round(
            times @ np.cumprod([1, *factors]) / (last - first), 6
        )
    start, end = films["first"].transform("min"), films["last"].transform("max")
    return spans.sub(start, axis=0).div(end - start, axis=0).to_numpy(float), shared_factors


def _shares_by_third(segments: pd.DataFrame, tracks: pd.MultiIndex) -> Floats:
    """The share of each state, by track, third of the track and state. It is NaN without segments."""
    first, last, starts, ends = segments[["first", "last", "t_start", "t_end"]].to_numpy().T
    edges = first + np.arange(4)[:, None] * (last - first) / 3
    times = pd.DataFrame(np.diff(edges.clip(starts, ends), axis=0).T, segments.index)
    sums = times.groupby([segments[name] for name in (*KEY, "state")]).sum().unstack(fill_value=0)
    by_track = sums.reindex(tracks).to_numpy().reshape(len(tracks), 3, -1)
    return by_track / by_track.sum(axis=2, keepdims=True)


def _state_correlation(thirds: Floats) -> float:
    """The intraclass correlation between the shares of the states in the first and last thirds of the tracks.

    Square roots of the shares are used, so that a rare state counts too.
    """
    both = np.sqrt([thirds[:, 0], thirds[:, -1]])[:, np.isfinite(thirds).all(axis=(1, 2))]
    if not both.size:
        return 0.0
    offsets = both - both.mean(axis=(0, 1))
    return float(2 * np.sum(offsets[0] * offsets[1]) / max(np.sum(offsets**2), 1e-12))


def _tells_apart(one: Floats, other: Floats) -> bool:
    """Whether two groups of rows differ strongly and significantly in any column."""
    tests = map(mann_whitney, one.T, other.T)
    return any(max(share, 1 - share) >= _TELLS_APART and p_value <= MAX_P for share, p_value in tests)
