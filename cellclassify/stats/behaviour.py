"""Tests that need no control group: whether cells prefer a direction, and whether they react to a stimulus.

Each condition is tested at each time point. Without conditions, each recording counts as a replicate. The
tests need only the tables of a run, so they can be repeated when the user changes the conditions.

Direction. Successive steps of a cell point the same way, so a test on single steps would find a direction in
any data. Instead, each replicate gives one mean heading, as a vector. If there are too few replicates, each
cell gives one. The circular T² of Victor and Mast (1991) tests whether the mean of these vectors is zero.
Box's correction of the degrees of freedom keeps the test valid when cells swim both ways along a channel.

Response. Each replicate gives the logarithm of the ratio of its speeds after and before the stimulus, and a
t-test asks whether the mean is zero. A response may be brief or lasting, so the time over which the speed is
averaged is chosen from the data. That choice uses only the sum of the squared log ratios, and not their
signs, so the t-test stays exact (Läuter, Biometrics 1996).
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from cellclassify.features.thresholds import FEWEST_PASSIVE
from cellclassify.qc.messages.conditions import conditions_stimulus_outside
from cellclassify.recording import Floats
from cellclassify.results.record import Direction, Evidence, Response, RunRecord
from cellclassify.stats.assignment import Parts, recordings_of
from cellclassify.stats.design import CONDITION, GROUP, REPLICATE, TIME, Design, Membership
from cellclassify.stats.inference import ALPHA, MIN_REPLICATES, adjust, contrast

Test = TypeVar("Test", bound=Evidence)

# To avoid log(0), every speed is taken to be at least this fraction of the mean speed before the stimulus.
_MIN_RELATIVE_SPEED = 0.01


def add_behaviour(
    record: RunRecord,
    design: Design | None,
    parts: Parts,
    cells: pd.DataFrame,
    timecourse: pd.DataFrame,
    directions: pd.DataFrame,
) -> tuple[RunRecord, Mapping[Membership, float]]:
    """Add the tests of direction and response to the record. Also return each replicate's response.

    `design` says which recordings belong to which condition and replicate. `parts` divides a table of tracks
    that holds several recordings. The last three arguments hold cells.csv, timecourse.csv and directions.csv.
    """
    noun, stimulus = design.noun if design else "recording", record.settings.stimulus
    headed, responses, sizes = list[Direction](), list[Response](), dict[Membership, float]()
    if len(directions):
        tracks = directions.merge(cells[["source", "track_id", "cell_id"]])
        members = map(partial(_membership, design), recordings_of(tracks, parts), tracks["source"])
        labels = pd.DataFrame([one or (None,) * len(GROUP) for one in members], columns=GROUP)
        headed = find_directions(tracks.join(labels.dropna(), how="inner"), noun, _flow_speeds(record, cells))
    if stimulus is not None:
        courses, left_out = [], []
        for (source, part), rows in with_parts(timecourse).groupby(["source", "part"], sort=False):
            name = f"{source}#{part}" if part else source
            member, course = _membership(design, name, source), relative_course(rows, stimulus)
            if member and course is not None:
                courses.append((member, course))
            elif member:
                left_out.append(name)
        if courses:
            responses, sizes = find_responses(courses, noun)
        if left_out:
            warning = conditions_stimulus_outside(stimulus, left_out)
            record = replace(record, warnings=(*record.warnings, warning))

    # The tests of direction and of response are corrected together for multiple testing.
    is_direction = np.arange(len(headed) + len(responses)) < len(headed)
    p_values = adjust(np.array([one.p_value for one in (*headed, *responses)], float), is_direction)
    record = replace(record, directions=_with_p_values(headed, p_values[is_direction], design))
    return replace(record, responses=_with_p_values(responses, p_values[~is_direction], design)), sizes


def _membership(design: Design | None, recording: str, source: str) -> Membership | None:
    """A recording's condition, replicate and time. Without a design, each recording is a replicate."""
    if design is None:
        return Membership("", recording)
    return design.assignments.get(recording) or design.assignments.get(source)


def _flow_speeds(record: RunRecord, cells: pd.DataFrame) -> dict[str, float]:
    """The speed of the flow in each source that has enough passive or immotile objects to show one."""
    n_still = cells["motile"].eq(False).groupby(cells["source"]).sum()
    return {
        source: drift.speed
        for source, drift in (record.analysis.drifts if record.analysis else {}).items()
        if max(drift.n_passive, n_still.get(source, 0)) >= FEWEST_PASSIVE
    }


def _with_p_values(tests: Sequence[Test], p_values: Floats, design: Design | None) -> tuple[Test, ...]:
    """The tests with their adjusted p-values, in order of their conditions and then of their times."""
    adjusted = [
        replace(one, p_value=None if np.isnan(p) else float(p), is_clear=bool(p < ALPHA))
        for one, p in zip(tests, p_values, strict=True)
    ]
    if design:
        adjusted.sort(key=lambda one: design.place_of(Membership(one.condition, time=one.time))[::-1])
    return tuple(adjusted)


def with_parts(timecourse: pd.DataFrame) -> pd.DataFrame:
    """Make sure that timecourse.csv has the column `part`, which names a recording within a larger table."""
    return timecourse.assign(part=timecourse["part"].fillna("") if "part" in timecourse else "")


def find_directions(tracks: pd.DataFrame, noun: str, flows: Mapping[str, float]) -> list[Direction]:
    """Test each condition at each time. The p-values are not adjusted yet.

    `tracks` is directions.csv with each track's condition, replicate, time and `cell_id`. `noun` is the word
    for a replicate, such as "day". `flows` has the speed of the flow in each source where it is known.
    """
    headings = tracks["direction_index"].to_numpy(float) * np.exp(1j * tracks["direction"].to_numpy(float))
    # Each track's mean heading is weighted by the time for which the track is seen.
    tracks = tracks.assign(heading=headings * tracks["duration"].to_numpy(float))
    found = []
    for (condition, time), own in tracks.groupby([CONDITION, TIME], sort=False):
        replicates = own.groupby(REPLICATE)[["heading", "duration"]].sum()
        if has_replicates := len(replicates) >= MIN_REPLICATES:
            vectors = (replicates["heading"] / replicates["duration"]).to_numpy(complex)
        else:
            vectors = own.groupby(["source", REPLICATE, "cell_id"])["heading"].sum().to_numpy(complex)
            vectors = vectors / (own["duration"].sum() / len(vectors))
        flow = np.mean([flows.get(source, np.nan) for source in own["source"].unique()])
        found.append(
            Direction(
                condition=str(condition),
                time=str(time),
                n=len(vectors),
                noun=noun if has_replicates else "cell",
                p_value=mean_vector_p_value(vectors),
                is_clear=False,
                index=float(np.abs(vectors.mean())),
                angle=float(np.angle(vectors.mean())),
                flow_speed=None if np.isnan(flow) else float(flow),
            )
        )
    return found


def mean_vector_p_value(vectors: np.ndarray) -> float | None:
    """Test whether these vectors, as x + iy, have a mean of zero. The result is None if there are too few."""
    if (n := len(vectors)) < MIN_REPLICATES:
        return None
    covariance = np.cov(vectors.real, vectors.imag)
    if not (variance := np.trace(covariance)) > 0:
        return None
    dimensions = variance**2 / (covariance**2).sum()  # This is 2 for a round scatter, and 1 for a line.
    return float(fdtrc(dimensions, dimensions * (n - 1), n * np.abs(vectors.mean()) ** 2 / variance))


def relative_course(rows: pd.DataFrame, stimulus: float) -> pd.Series | None:
    """Return log(speed / speed before the stimulus) for one recording, indexed by time since the stimulus.

    The result is None if no cell swims before the stimulus, or none after it. The speed is the column
    relative_speed of timecourse.csv, so cells that enter or leave the view do not look like a response.
    """
    speeds = rows.set_index(rows["t"] - stimulus)["relative_speed"].dropna()
    is_before = speeds.index < 0
    if not (speeds[is_before].any() and (speeds.index > 0).any()):
        return None
    logs = np.log(speeds.clip(lower=_MIN_RELATIVE_SPEED * speeds[is_before].mean()))
    return logs - logs[is_before].mean()


def find_responses(
    courses: Sequence[tuple[Membership, pd.Series]], noun: str
) -> tuple[list[Response], dict[Membership, float]]:
    """Test each condition at each time, from the `relative_course` of each recording.

    The p-values are not adjusted yet. Each replicate's response is returned too, as a ratio of speeds.
    """
    # All recordings are interpolated to the time points of the recording of median length.
    typical = sorted((course.index for _, course in courses), key=max)[len(courses) // 2].to_numpy(float)
    times, n_before = typical[typical > 0], np.sum(typical < 0)
    after = [course[course.index > 0] for _, course in courses]
    rows = [np.interp(times, course.index, course, right=np.nan) for course in after]
    labels = pd.MultiIndex.from_tuples([member for member, _ in courses], names=GROUP)
    curves = pd.DataFrame(rows, labels).groupby(GROUP, sort=False).mean()

    # Average the response over the duration that gives the highest signal-to-noise ratio. The same duration
    # is used for all conditions, so that their responses can be compared.
    means = curves.T.expanding().mean().T
    last = int(np.argmax((means**2).sum() / (1 / np.arange(1, len(times) + 1) + 1 / n_before)))
    duration, sizes = float(times[last] + times[0]), means[last].dropna()
    tests = []
    for (condition, time), own in sizes.groupby([CONDITION, TIME], sort=False):
        found = contrast(own, 0 * own, is_robust=False)
        is_tested = bool(np.isfinite(found.p_value))
        ratios = np.exp(curves.loc[own.index].mean().to_numpy())
        peak = int(np.nanargmax(np.sign(found.difference) * ratios[: last + 1]))
        tests.append(
            Response(
                condition=str(condition),
                time=str(time),
                n=len(own),
                noun=noun,
                p_value=found.p_value if is_tested else None,
                is_clear=False,
                ratio=float(np.exp(found.difference)),
                low=float(np.exp(found.low)) if is_tested else None,
                high=float(np.exp(found.high)) if is_tested else None,
                duration=duration,
                peak_ratio=float(ratios[peak]),
                peak_time=float(times[peak]),
                half_recovery_time=_time_to_recover(times[peak:], ratios[peak:], 0.5),
                recovery_time=_time_to_recover(times[peak:], ratios[peak:], 0.1),
            )
        )
    return tests, {Membership(*key): float(np.exp(size)) for key, size in sizes.items()}


def _time_to_recover(times: Floats, ratios: Floats, share: float) -> float | None:
    """The time at which only this share of the response is left. The first of the `ratios` is its peak."""
    left = (ratios - 1) / (ratios[0] - 1) if ratios[0] != 1 else np.ones(len(ratios))
    if not (left <= share).any():
        return None
    after = int(np.argmax(left <= share))
    return float(np.interp(share, left[[after, after - 1]], times[[after, after - 1]]))
