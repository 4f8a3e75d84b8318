"""Repeated frames and changes of pace are noticed."""

import numpy as np
import pytest

from tests.tracking.circling import N, filmed, swimmers
from tests.tracking.footage import assert_followed, codes, numbers_in, track


@pytest.mark.parametrize("step", [0.3, 3])
def test_repeated_frames_are_named_and_skipped_on_request(tmp_path, step):
    paths, shown = swimmers(step), np.arange(int(1.25 * N)) * 4 // 5
    frames = filmed(paths)[shown]
    recording = track(tmp_path, frames)
    assert_followed(recording, [path[shown] for path in paths], jitter=0.06)
    assert recording.warnings[0].code == "repeated_frames"
    assert recording.details["repeated_frames"] == len(shown) - N
    skipped = track(tmp_path, frames, skip_repeats=True)
    assert_followed(skipped, paths, jitter=0.06)
    assert np.array_equal(shown[skipped.tracks["video_frame"]], skipped.tracks["frame"])


def test_slow_motion_that_begins_and_ends_is_named(tmp_path):
    time = np.cumsum(np.repeat([8, 1, 8], [30, 60, 30]))
    recording = track(tmp_path, filmed(swimmers(0.3, time)))
    assert codes(recording) == {"pace_change"} and numbers_in(recording.warnings[0]) >= {29, 89}
