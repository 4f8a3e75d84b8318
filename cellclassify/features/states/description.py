"""Naming the states, and measuring their share, dwell time, speed and beat.

A segment is one uninterrupted visit of one cell to a state. A state's dwell time is the total time that was
measured in it, divided by the number of times that a cell left it. That is the maximum likelihood estimate
for a Markov chain. Unlike the mean duration of the segments, it is not shortened when a track ends during a
visit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cellclassify.features.columns import FITTED_MEASURES
from cellclassify.features.measures import model_measures
from cellclassify.features.modes import TrackModel, fit_model, name_modes
from cellclassify.features.motility import possible_cells, share_of
from cellclassify.features.states.segments import KEY, Segmentation, segment_table
from cellclassify.features.summary import SharedLine, State
from cellclassify.features.thresholds import RESTING
from cellclassify.recording import Floats

STEADY, RUN, STOP, TUMBLE, REVERSAL, GAIT = "steady", "run", "stop", "tumble", "reversal", "gait"
FITTED = list(FITTED_MEASURES)
STATE_COLUMNS = ["state", "share", "share_low", "share_high", "dwell_time", "speed", *FITTED, "n_segments"]

# These limits only choose the names of the states, and were set by hand. Each is a ratio to the main state. A
# state is slow if its speed is below `_SLOWER`, brief if its dwell time is below `_BRIEF`, and swerving if
# its turning is above `_SWERVING`.
_SLOWER, _BRIEF, _SWERVING = 0.75, 1 / 3, 1.5
_REORIENTED, _REVERSED = np.radians([20, 135])  # the least change of heading in a tumble, and in a reversal
# A state's beat and persistence are the medians of this many fits. More would take long.
_SEGMENTS_FITTED = 7
_MIN_FRAMES = 50  # A shorter segment is not fitted, because it would say little. The value was set by hand.


@dataclass(frozen=True)
class States:
    """The states of a run, and when each track is in each of them."""

    segments: pd.DataFrame = field(default_factory=lambda: segment_table([]))
    table: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=STATE_COLUMNS))
    summary: tuple[State, ...] = ()
    paces: "pd.Series[float] | None" = None  # each track's speed relative to other cells in the same state


def describe_states(found: Segmentation, cells: pd.DataFrame, lines: Sequence[SharedLine]) -> States:
    """Name and measure the states. The one in which the cells travel furthest comes first."""
    if found.segments.empty:
        return States()
    segments = found.segments
    if found.turning is None:
        segments = segments.assign(state=STEADY, speed=segments[KEY].merge(cells, how="left")["speed"])
        names = [STEADY]
    else:
        by_number = _name_states(_totals(segments), found.turning)
        segments, names = segments.assign(state=segments["state"].map(by_number)), list(by_number.values())
        segments = _with_resting(segments, found.still.merge(possible_cells(cells)[KEY]))

    # A track's presence is the share of the film that it lasts. It is divided among the track's segments.
    visits = segments.merge(cells[[*KEY, "cell_id", "presence"]])
    lengths = visits["t_end"] - visits["t_start"]
    visits["presence"] *= lengths / lengths.groupby([visits[name] for name in KEY]).transform("sum")
    totals, rows, summary = _totals(segments), [], []
    for name in names:
        own, share = segments[segments["state"] == name], share_of(visits["state"] == name, visits)
        fits = own[KEY].merge(cells)[FITTED] if name == STEADY else _fit_segments(own, found, lines)
        fitted = fits.median().where(fits.count() > len(fits) / 2)  # Most fits must have found the measure.
        dwell_time, speed, n_segments = (totals[column][name] for column in ("dwell_time", "speed", "count"))
        rows.append((name, share.value, share.low, share.high, dwell_time, speed, *fitted, n_segments))
        dwell_time, beat = (None if np.isnan(x) else float(x) for x in (dwell_time, fitted["beat_frequency"]))
        summary.append(State(name, share, dwell_time, float(speed), beat))
    return States(segments, pd.DataFrame(rows, columns=STATE_COLUMNS), tuple(summary), found.paces)


def with_state_measures(cells: pd.DataFrame, states: States) -> pd.DataFrame:
    """Fill in each track's `switch_rate`, `tumble_rate` and `run_speed`, if there are several states."""
    if len(states.summary) < 2:
        return cells
    segments, index = states.segments, pd.MultiIndex.from_frame(cells[KEY])
    kinds, is_left = _without_number(segments["state"]), _is_left(segments)
    in_run = kinds == RUN
    running = segments["measured_time"] * in_run
    parts = {
        "time": segments["measured_time"],
        "switches": is_left,
        "running": running,
        "travel": running * segments["speed"],
        "tumbles": in_run & is_left & kinds.shift(-1).isin([TUMBLE, REVERSAL]),
    }
    sums = pd.DataFrame(parts, dtype=float).groupby([segments[name] for name in KEY]).sum().reindex(index)
    sums = sums.set_axis(cells.index)
    tumbles = kinds.isin([TUMBLE, REVERSAL]).any()
    return cells.assign(
        switch_rate=sums["switches"] / sums["time"],
        tumble_rate=sums["tumbles"] / sums["running"] if tumbles else np.nan,
        run_speed=sums["travel"] / sums["running"],
    )


def _without_number(names: "pd.Series[str]") -> "pd.Series[str]":
    """Remove the numbers that tell states of one kind apart, as in "tumble 1" and "tumble 2"."""
    return names.str.split().str[0]


def _is_left(segments: pd.DataFrame) -> "pd.Series[bool]":
    """Whether each segment ends with a change of state, and not because its track ends."""
    return segments.duplicated(KEY, keep="last")


def _totals(segments: pd.DataFrame) -> pd.DataFrame:
    """Sum up the segments of each state, as a table with a row for each state."""
    time = segments["measured_time"]
    parts = {"time": time, "travel": time * segments["speed"], "exits": _is_left(segments), "count": 1}
    sums = pd.DataFrame(parts).groupby(segments["state"]).sum()
    return sums.assign(
        speed=sums["travel"] / sums["time"],
        dwell_time=sums["time"] / sums["exits"].where(sums["exits"] > 0),
        turn=segments.groupby("state")["turn"].median(),
    )


def _name_states(totals: pd.DataFrame, turning: Floats) -> dict[int, str]:
    """Name each state by how it differs from the main state, which is where the cells travel furthest."""
    totals = totals.assign(turning=turning[totals.index]).sort_values("travel", ascending=False)
    ratios, names = totals / totals.iloc[0], []
    for turn, (_, ratio) in zip(totals["turn"].iloc[1:], ratios.iloc[1:].iterrows(), strict=True):
        is_event = ratio["dwell_time"] < _BRIEF or ratio["turning"] > _SWERVING
        if is_event and turn > _REVERSED:
            names.append(REVERSAL)
        elif ratio["speed"] < RESTING:
            names.append(STOP)
        elif is_event and turn > _REORIENTED:
            names.append(TUMBLE)
        elif _SLOWER < ratio["speed"] < 1 / _SLOWER:
            names.append(GAIT)
        else:
            names.append("slow" if ratio["speed"] < 1 else "fast")
    names.insert(0, GAIT if GAIT in names else RUN)
    return {
        number: f"{name} {names[: place + 1].count(name)}" if names.count(name) > 1 else name
        for place, (number, name) in enumerate(zip(totals.index, names, strict=True))
    }


def _with_resting(segments: pd.DataFrame, still: pd.DataFrame) -> pd.DataFrame:
    """Add the immotile tracks as stops, if most of them are probably swimmers that rest for the whole track.

    Leaving resting swimmers out would shorten the stops, and adding dead cells would lengthen them. The stops
    seen within the motile tracks predict the total duration of the tracks in which a swimmer rests from start
    to end. That prediction is made by expectation maximisation, with those tracks as the missing data.
    """
    totals = _totals(segments)
    stops = totals[_without_number(totals.index.to_series()) == STOP]
    if stops.empty:
        return segments
    stop = stops["dwell_time"].fillna(np.inf).idxmax()  # A rest that fills a track is of the longest kind.
    durations = segments.groupby(KEY)["measured_time"].sum().to_numpy()
    seen, n_exits = stops["time"][stop], stops["exits"][stop]
    unseen, available = 0.0, still["measured_time"].sum()
    for _ in range(30):
        resting = seen + unseen
        throughout = resting / (durations.sum() + unseen) * np.exp(-durations * n_exits / resting)
        unseen = min(durations @ (throughout / (1 - throughout)), available)
    if not unseen > available / 2:
        return segments
    return pd.concat([segments, still.assign(state=stop, speed=0.0)], ignore_index=True)


def _fit_segments(segments: pd.DataFrame, found: Segmentation, lines: Sequence[SharedLine]) -> pd.DataFrame:
    """Fit the model of motion to the longest of a state's segments. Return a row of measures for each fit."""
    segments = segments[pd.MultiIndex.from_frame(segments[KEY]).isin(list(found.sample))]
    longest = segments.sort_values(["measured_time", "speed"]).drop_duplicates(KEY, keep="last")
    models: list[TrackModel] = []
    for source, track_id, *ends in longest[[*KEY, "t_start", "t_end"]].to_numpy()[-_SEGMENTS_FITTED:]:
        track = found.sample[source, track_id]
        first, stop = (round((t - track.time_zero) / track.dt) - track.first_frame for t in ends)
        margin = (stop - first) // 10  # The ends of a segment may belong to another state.
        values = track.values[first + margin : stop - margin]
        if len(values) >= _MIN_FRAMES and (model := fit_model(replace(track, values=values))):
            waves = model.modes("oscillation")
            shaking = [mode for mode in waves if any(line.is_near(mode.frequency) for line in lines)]
            models.append(model.renamed(shaking, "apparatus"))
    fits = pd.DataFrame(map(model_measures, name_modes(models)), columns=FITTED, dtype=float)
    # If the cells have no beat, an oscillation in a few short segments is only tracking noise.
    return fits if found.has_beat else fits.assign(beat_frequency=np.nan, beat_amplitude=np.nan)
