"""Cells that are carried along together are named, and cells that each go their own way are not."""

import numpy as np
import pytest

from cellclassify.features import analyse_cells
from cellclassify.features.flow import move_together
from cellclassify.features.tracks import Track
from cellclassify.settings.groups import AnalysisSettings
from tests.features.paths import swimmer

T = np.arange(200)[:, None] / 20
FLOWS = {
    "none": 0 * T,
    "steady": 45 * T * [0.6, 0.8],
    "to and fro": 40 * np.sin(2 * np.pi * 0.4 * T) * [1, 0],
}


def swimmers(count, seed=0):
    return [swimmer(200, 20, speed=30, noise=0.05, seed=[seed, n]) + 1000 * n for n in range(count)]


@pytest.mark.parametrize("flow", FLOWS)
def test_a_flow_is_named_with_its_recording(recording, flow):
    film = recording([path + FLOWS[flow] for path in swimmers(25)], 20)
    told = [
        one for one in analyse_cells([film], AnalysisSettings(model="free")).warnings if one.code == "one_way"
    ]
    assert [film.source in one for one in told] == ([] if flow == "none" else [True])


def as_tracks(paths, starts):
    return [
        Track("a", n, len(x), 1, 0.05, start, x)
        for n, (x, start) in enumerate(zip(paths, starts, strict=True))
    ]


@pytest.mark.parametrize("count", [1, 2, 5, 12, 30])
def test_independent_cells_are_no_flow(count):
    for seed in range(40):
        for starts in ([0] * count, range(0, 4000 * count, 4000)):
            assert not move_together(as_tracks(swimmers(count, seed), starts), range(count))


def test_pieces_of_one_straight_swimmer_are_no_flow():
    pieces = as_tracks(np.split(T * [30, 0], 20), range(0, 200, 10))
    assert move_together(pieces, range(20))
    assert not move_together(pieces, [0] * 20)
