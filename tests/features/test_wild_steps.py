import numpy as np

from cellclassify import Settings
from cellclassify.calibration import Calibration
from cellclassify.features.tracks import tracks_of
from cellclassify.recording import TRACK_COLUMNS, Recording


def test_a_wild_step_leaves_no_offset_in_a_trapped_cell_s_position():
    frame = np.arange(200)
    x = np.random.default_rng(0).normal(size=200)
    columns = dict.fromkeys(TRACK_COLUMNS, np.full(200, np.nan))
    columns |= {"track_id": 0 * frame, "frame": frame, "t": frame / 10, "x": x, "wild": 1 * (frame == 100)}
    [track] = tracks_of(Recording("trap", columns, Calibration(fps=10), "px"), Settings(confined=True))
    np.testing.assert_array_equal(track.values[:, 0], np.where(frame == 100, np.nan, x))
