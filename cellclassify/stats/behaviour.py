"""The tests that need no control: whether the cells prefer a direction, and whether they answer a stimulus.

They are made for each condition at each time point or, if there are no conditions, for all recordings with
each as a replicate. Together they have one error rate, which Holm's method divides evenly between the two
questions. They need only the tables of a run, so they follow any change of the conditions.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from cellclassify.features.thresholds import FEWEST_PASSIVE
from cellclassify.qc.messages.conditions import conditions_stimulus_outside
from cellclassify.results.record import Evidence, RunRecord
from cellclassify.stats.assignment import Parts
from cellclassify.stats.design import Design, Membership
from cellclassify.stats.direction import find_directions
from cellclassify.stats.inference import adjust
from cellclassify.stats.response import Responses, find_responses
from cellclassify.stats.thresholds import ALPHA

Test = TypeVar("Test", bound=Evidence)
_KEY = ["source", "track_id"]


def add_behaviour(
    record: RunRecord,
    design: Design | None,
    parts: Parts,
    cells: pd.DataFrame,
    timecourse: pd.DataFrame,
    directions: pd.DataFrame,
) -> tuple[RunRecord, Mapping[Membership, float]]:
    """Add the directions and the responses to the record. Each replicate's response comes with it."""
    assert record.analysis is not None
    noun, stimulus = design.noun if design else "recording", record.settings.stimulus

    def membership(recording: str, source: str) -> Membership | None:
        if design is None:
            return Membership("", recording)
        return design.assignments.get(recording) or design.assignments.get(source)

    tracks = (
        directions.merge(cells[[*_KEY, "cell_id"]], on=_KEY)
        if len(directions)
        else directions.assign(cell_id=0)
    )
    keys = zip(tracks["source"], tracks["track_id"], strict=True)
    given = [membership(parts.get(source, {}).get(track_id, source), source) for source, track_id in keys]
    labels = pd.DataFrame([one or (None,) * 3 for one in given], tracks.index, Membership._fields)
    # Immotile things show that nothing carries them along, also where no drift could be measured from them.
    n_still = cells["motile"].eq(False).groupby(cells["source"]).sum()
    flows = {
        source: drift.speed
        for source, drift in record.analysis.drifts.items()
        if max(drift.n_passive, n_still.get(source, 0)) >= FEWEST_PASSIVE
    }
    headed = find_directions(tracks.join(labels.dropna(), how="inner"), noun, flows)

    responses = Responses([], {}, [])
    if stimulus is not None:
        courses, memberships = {}, {}
        for (source, part), rows in with_parts(timecourse).groupby(["source", "part"], sort=False):
            name = f"{source}#{part}" if part else str(source)
            if one := membership(name, str(source)):
                courses[name], memberships[name] = rows, one
        responses = find_responses(courses, memberships, stimulus, noun)
        if responses.left_out:
            warning = conditions_stimulus_outside(stimulus, responses.left_out)
            record = replace(record, warnings=(*record.warnings, warning))

    families = [[one.p_value for one in tests] for tests in (headed, responses.tests)]
    weights = [
        1 / sum(p is not None for p in family) if p is not None else 0 for family in families for p in family
    ]
    adjusted = adjust(np.array([*families[0], *families[1]], float), np.array(weights))
    return replace(
        record,
        directions=_judged(headed, adjusted[: len(headed)], design),
        responses=_judged(responses.tests, adjusted[len(headed) :], design),
    ), responses.of_replicates


def with_parts(timecourse: pd.DataFrame) -> pd.DataFrame:
    """timecourse.csv with its column part, which is empty for a source that is one recording."""
    return timecourse.assign(part=timecourse["part"].fillna("") if "part" in timecourse else "")


def _judged(tests: Sequence[Test], adjusted: np.ndarray, design: Design | None) -> tuple[Test, ...]:
    """The tests with their adjusted p-values, in the order of the conditions and times."""
    judged = [
        replace(one, p_value=None if np.isnan(p) else float(p), is_clear=bool(p < ALPHA))
        for one, p in zip(tests, adjusted, strict=True)
    ]
    if design:
        judged.sort(
            key=lambda one: (design.conditions.index(one.condition), ("", *design.times).index(one.time))
        )
    return tuple(judged)
