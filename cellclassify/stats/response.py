"""The response to a stimulus: the speed after it against the speed before, with replicates as the evidence.

Each replicate gives one time course of its speed after the stimulus, as the logarithm of a ratio to its speed
before. That is the column relative_speed of timecourse.csv, so cells that come and go make no response.

A response may last a moment or for good, so the time over which it is averaged is taken from the data. That
choice looks only at the sum of the replicates' squares and not at their signs, which leaves the t-test
exact (Läuter, Biometrics 1996).
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cellclassify.recording import Floats
from cellclassify.results.record import Response
from cellclassify.stats.design import CONDITION, REPLICATE, TIME, Membership
from cellclassify.stats.inference import contrast
from cellclassify.stats.thresholds import MIN_RELATIVE_SPEED, RECOVERED


@dataclass(frozen=True)
class Responses:
    """What a stimulus did."""

    tests: list[Response]  # There is one for each condition and time. Their p-values are not adjusted yet.
    of_replicates: Mapping[Membership, float]  # This is each replicate's speed after over its speed before.
    left_out: list[str]  # These recordings have no speed on one side of the stimulus.


def find_responses(
    courses: Mapping[str, pd.DataFrame], memberships: Mapping[str, Membership], stimulus: float, noun: str
) -> Responses:
    """Test each condition at each time. `courses` has each recording's rows of timecourse.csv."""
    relative = {name: _relative_course(rows, stimulus) for name, rows in courses.items()}
    left_out = [name for name, course in relative.items() if course.empty]
    if not (usable := {name: course for name, course in relative.items() if len(course)}):
        return Responses([], {}, left_out)
    # All recordings are read at the times of the one whose length is the median.
    typical = sorted(usable, key=lambda name: usable[name].index[-1])[len(usable) // 2]
    times, n_before = usable[typical].index.to_numpy(float), (courses[typical]["t"] < stimulus).sum()
    rows = [np.interp(times, course.index, course, right=np.nan) for course in usable.values()]
    labels = pd.MultiIndex.from_tuples([memberships[name] for name in usable], names=Membership._fields)
    curves = pd.DataFrame(rows, labels).groupby([CONDITION, REPLICATE, TIME], sort=False).mean()

    # One duration serves all conditions, so that their responses can be compared.
    means = curves.T.expanding().mean().T
    last = int(np.argmax((means**2).sum() / (1 / np.arange(1, len(times) + 1) + 1 / n_before)))
    duration, sizes = float(times[last] + times[0]), means[last].dropna()
    tests = []
    for (condition, time), own in sizes.groupby([CONDITION, TIME], sort=False):
        found = contrast(own, 0 * own)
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
                recovery_time=_time_to_recover(times[peak:], ratios[peak:], RECOVERED),
            )
        )
    return Responses(tests, {Membership(*key): float(np.exp(size)) for key, size in sizes.items()}, left_out)


def _relative_course(rows: pd.DataFrame, stimulus: float) -> pd.Series:
    """The logarithm of the speed over that before the stimulus, by the time since. It may be empty."""
    speeds = rows.set_index(rows["t"] - stimulus)["relative_speed"].dropna()
    if not (speeds[speeds.index < 0] > 0).any():
        return speeds.iloc[:0]
    logs = np.log(speeds.clip(lower=MIN_RELATIVE_SPEED * speeds[speeds.index < 0].mean()))
    return logs[logs.index > 0] - logs[logs.index < 0].mean()


def _time_to_recover(times: Floats, ratios: Floats, share: float) -> float | None:
    """When only this share of the response is left, for a course that begins with its peak."""
    left = (ratios - 1) / (ratios[0] - 1) if ratios[0] != 1 else np.ones(len(ratios))
    if not (left <= share).any():
        return None
    after = int(np.argmax(left <= share))
    return float(np.interp(share, left[[after, after - 1]], times[[after, after - 1]]))
