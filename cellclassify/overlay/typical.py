"""Which cells stand for each class, state and condition in the clips.

A typical cell is one whose measures rank nearest to the median of its group. Cells with tracks of at least
the median length are preferred. Appearance plays no part, so a clip is a fair sample and not a best case.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cellclassify.clustering.overview import LEADING_MEASURES, counted_cells, motile_cells
from cellclassify.colours import class_colour, condition_colour, state_colour
from cellclassify.overlay.loading import Excerpt
from cellclassify.qc.ranking import is_poorly_tracked
from cellclassify.results.reader import Results

MOST_GROUPS = 8
_CLIPS_IN_A_ROW = 4
_SPEED_WEIGHT = 3  # Speed counts as much as this many other measures, since it is what a clip shows best.
_KEY = ["source", "track_id"]


@dataclass(frozen=True)
class Example:
    """A stretch of one track to be shown."""

    source: str
    track_id: int
    beat: float  # Hz, or NaN
    moment: float | None = None  # The clip is centred on this time (s), such as that of a change of speed.
    # Each episode of a state in the track has its start time (s) and its colour here.
    stays: tuple[tuple[float, str], ...] = ()

    @property
    def excerpt(self) -> Excerpt:
        """The rows that its clip needs."""
        return Excerpt(self.source, self.track_id, self.moment)


@dataclass(frozen=True)
class Group:
    """A class, a state or a condition, with its typical cells."""

    name: str
    colour: str
    examples: list[Example]


def choose_examples(results: Results) -> dict[str, list[Group]]:
    """The groups to show side by side, for each of "classes", "states" and "conditions" that has any."""
    record = results.record
    if record.analysis is None or record.classes is None or is_poorly_tracked(record):
        return {}
    tracks = results.cells.filter(
        [*_KEY, *LEADING_MEASURES, "cell_id", "cluster", "condition", "motile", "n_frames"]
    )
    cells = counted_cells(tracks[tracks["cluster"].notna()], record.analysis)
    if cells.empty and "motile" in tracks:
        cells = motile_cells(tracks)
    classes = [
        (kind.label, class_colour(kind.cluster), cells[cells["cluster"].isin([kind.cluster])])
        for kind in record.classes.classes
    ]
    conditions = [
        (group.name, condition_colour(place), cells[cells["condition"] == group.name])
        for place, group in enumerate(record.conditions.groups if record.conditions else ())
    ]
    found = {
        "classes": _of_cells(results, classes or [("motile cells", class_colour(None), cells)]),
        "states": list(_of_states(results, tracks)),
        "conditions": _of_cells(results, conditions),
    }
    return {subject: groups for subject, groups in found.items() if groups}


def _of_cells(results: Results, groups: list[tuple[str, str, pd.DataFrame]]) -> list[Group]:
    """The typical cells of groups that are each given by a name, a colour and their rows of cells.csv."""
    analysis, groups = results.record.analysis, [group for group in groups if len(group[2])][:MOST_GROUPS]
    assert analysis is not None
    chosen = []
    for name, colour, cells in groups:
        ranks = cells.reindex(columns=[*["speed"] * (_SPEED_WEIGHT - 1), *LEADING_MEASURES]).astype(float)
        oddness = ((ranks.rank() - 0.5) / ranks.count() - 0.5).abs().mean(axis=1).fillna(0.5)
        oddness += cells["n_frames"] < cells["n_frames"].median()
        examples = []
        for row in oddness.sort_values(kind="stable").index[: _per_group(len(groups))]:
            source, track_id = cells.loc[row, _KEY]
            changes = analysis.change_times(source)[:2]
            moment = float(np.mean(changes)) if changes else None
            examples.append(Example(source, int(track_id), float(ranks["beat_frequency"][row]), moment))
        chosen.append(Group(name, colour, examples))
    return chosen


def _of_states(results: Results, tracks: pd.DataFrame) -> Iterator[Group]:
    """For each state, choose episodes of typical duration and speed.

    Episodes that are neither the first nor the last of their track are preferred, because they are complete.
    """
    assert results.record.analysis is not None
    if len(states := results.record.analysis.states) < 2:
        return
    colours = {state.name: state_colour(place) for place, state in enumerate(states)}
    segments = results.segments.merge(tracks[[*_KEY, "n_frames", "beat_frequency"]])
    segments["duration"] = segments["t_end"] - segments["t_start"]
    is_whole = segments.duplicated(_KEY, keep="first") & segments.duplicated(_KEY, keep="last")
    for name, episodes in segments.groupby(pd.Categorical(segments["state"], list(colours)), observed=True):
        oddness = (episodes[["duration", "speed"]].rank(pct=True) - 0.5).abs().mean(axis=1)
        oddness += 1.0 * ~is_whole[episodes.index] + (episodes["n_frames"] < episodes["n_frames"].median())
        typical = episodes.loc[oddness.sort_values(kind="stable").index].drop_duplicates(_KEY)
        examples = []
        for _, episode in typical[: _per_group(len(states))].iterrows():
            own = segments[(segments[_KEY] == episode[_KEY]).all(axis=1)]
            starts = tuple(zip(own["t_start"], own["state"].map(colours), strict=True))
            middle = episode["t_start"] + episode["duration"] / 2
            examples.append(
                Example(episode["source"], episode["track_id"], episode["beat_frequency"], middle, starts)
            )
        yield Group(str(name), colours[str(name)], examples)


def _per_group(n_groups: int) -> int:
    """The number of cells to show for each group, so that the clips fill one row."""
    return max(_CLIPS_IN_A_ROW // max(n_groups, 1), 1)
