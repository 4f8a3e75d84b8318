"""What each state is: its name, share, dwell time and speed, and the GLE of its longest stays.

A dwell time is the time measured in a state over the number of times that it was left. That is the maximum
likelihood estimate for a Markov chain, and stays that are cut off by the ends of a track do not shorten it.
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

# These only choose the names, and are set by hand. Speeds, dwell times and turning are over those of the run.
_SLOWER, _BRIEF, _SWERVING = 0.75, 1 / 3, 1.5
_REORIENTED, _REVERSED = np.radians([20, 135])
_STAYS_FITTED = 7  # The GLE of a state is the median of this many fits, which bounds their time.
_MIN_FRAMES = 50  # A shorter stay says little about the GLE. Set by hand.


@dataclass(frozen=True)
class States:
    """The states of a run, and where each track is in them."""

    segments: pd.DataFrame = field(default_factory=lambda: segment_table([]))
    table: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=STATE_COLUMNS))
    summary: tuple[State, ...] = ()
    paces: "pd.Series[float] | None" = None  # each track's speed over that of others in the same state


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

    stays = segments.merge(cells[[*KEY, "cell_id", "presence"]])
    lengths = stays["t_end"] - stays["t_start"]
    stays["presence"] *= lengths / lengths.groupby([stays[name] for name in KEY]).transform("sum")
    totals, rows, summary = _totals(segments), [], []
    for name in names:
        own, share = segments[segments["state"] == name], share_of(stays["state"] == name, stays)
        fits = own[KEY].merge(cells)[FITTED] if name == STEADY else _fit_stays(own, found, lines)
        fitted = fits.median().where(fits.count() > len(fits) / 2)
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
    in_run, is_left = segments["state"] == RUN, _is_left(segments)
    running = segments["measured_time"] * in_run
    parts = {
        "time": segments["measured_time"],
        "switches": is_left,
        "running": running,
        "travel": running * segments["speed"],
        "tumbles": in_run & is_left & segments["state"].shift(-1).isin([TUMBLE, REVERSAL]),
    }
    sums = pd.DataFrame(parts, dtype=float).groupby([segments[name] for name in KEY]).sum().reindex(index)
    sums = sums.set_axis(cells.index)
    tumbles = states.table["state"].isin([TUMBLE, REVERSAL]).any()
    return cells.assign(
        switch_rate=sums["switches"] / sums["time"],
        tumble_rate=sums["tumbles"] / sums["running"] if tumbles else np.nan,
        run_speed=sums["travel"] / sums["running"],
    )


def _is_left(segments: pd.DataFrame) -> "pd.Series[bool]":
    """Whether a segment ends in a change of state, and not with its track."""
    return segments.duplicated(KEY, keep="last")


def _totals(segments: pd.DataFrame) -> pd.DataFrame:
    """A row for each state, over all of its segments."""
    time = segments["measured_time"]
    parts = {"time": time, "travel": time * segments["speed"], "exits": _is_left(segments), "count": 1}
    sums = pd.DataFrame(parts).groupby(segments["state"]).sum()
    return sums.assign(
        speed=sums["travel"] / sums["time"],
        dwell_time=sums["time"] / sums["exits"].where(sums["exits"] > 0),
        turn=segments.groupby("state")["turn"].median(),
    )


def _name_states(totals: pd.DataFrame, turning: Floats) -> dict[int, str]:
    """The name of each state's number, by how it differs from the one in which the cells travel furthest."""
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
    """Add the immotile tracks as stops, if most of them are expected to be swimmers that rest throughout.

    Leaving such cells out would shorten the stops, and adding dead ones would lengthen them. The expected
    time follows from the motile tracks alone, by expectation maximisation for a truncated sample.
    """
    if not (segments["state"] == STOP).any():
        return segments
    durations = segments.groupby(KEY)["measured_time"].sum().to_numpy()
    seen, n_exits = (_totals(segments)[name][STOP] for name in ("time", "exits"))
    unseen, available = 0.0, still["measured_time"].sum()
    for _ in range(30):
        resting = seen + unseen
        throughout = resting / (durations.sum() + unseen) * np.exp(-durations * n_exits / resting)
        unseen = min(durations @ (throughout / (1 - throughout)), available)
    if not unseen > available / 2:
        return segments
    return pd.concat([segments, still.assign(state=STOP, speed=0.0)], ignore_index=True)


def _fit_stays(stays: pd.DataFrame, found: Segmentation, lines: Sequence[SharedLine]) -> pd.DataFrame:
    """The measures of the GLE, fitted to each of a state's longest stays in the sample."""
    stays = stays[pd.MultiIndex.from_frame(stays[KEY]).isin(list(found.sample))]
    longest = stays.sort_values(["measured_time", "speed"]).drop_duplicates(KEY, keep="last")
    models: list[TrackModel] = []
    for source, track_id, *ends in longest[[*KEY, "t_start", "t_end"]].to_numpy()[-_STAYS_FITTED:]:
        track = found.sample[source, track_id]
        first, stop = (round((t - track.time_zero) / track.dt) - track.first_frame for t in ends)
        margin = (stop - first) // 10  # Its ends are uncertain.
        values = track.values[first + margin : stop - margin]
        if len(values) >= _MIN_FRAMES and (model := fit_model(replace(track, values=values))):
            waves = model.modes("oscillation")
            shaking = [mode for mode in waves if any(line.is_near(mode.frequency) for line in lines)]
            models.append(model.renamed(shaking, "apparatus"))
    fits = pd.DataFrame(map(model_measures, name_modes(models)), columns=FITTED, dtype=float)
    # If the cells have no beat, an oscillation in a few short stays is the jitter of the tracking.
    return fits if found.has_beat else fits.assign(beat_frequency=np.nan, beat_amplitude=np.nan)
