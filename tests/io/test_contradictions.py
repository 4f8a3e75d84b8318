"""A given frame rate or pixel size that contradicts the input's own is used, with a serious warning."""

import numpy as np
import pytest
import tifffile

from cellclassify import Settings, Source, open_video
from cellclassify.io.source import open_source
from cellclassify.io.tables import read_table
from cellclassify.qc import Severity
from cellclassify.qc.catalogue import catalogue
from tests.io.findings import codes
from tests.io.video.samples import moving_bar, save_movie

CASES = [
    ({"fps": 7}, ["rate_disagrees"]),
    ({"pixel_size": 2}, ["rescaled"]),
    ({"fps": 7, "pixel_size": 2}, ["rate_disagrees", "rescaled"]),
    ({"fps": 50.1, "pixel_size": 0.499}, []),
]


def save_video(path, interval=0.02):
    metadata = {"axes": "TYX", "finterval": interval, "unit": "um"}
    tifffile.imwrite(path, np.zeros((5, 8, 8), np.uint8), imagej=True, resolution=(2, 2), metadata=metadata)
    return path


def calibrate_by_file(path, values):
    path.with_name("calibration.toml").write_text(
        "".join(f"{name} = {one}\n" for name, one in values.items())
    )


@pytest.mark.parametrize(("given", "expected"), CASES)
def test_a_video_however_the_value_is_given(tmp_path, given, expected):
    path = save_video(tmp_path / "a.tif")
    videos = [
        open_video(path, Settings(**given)),
        open_source(Source(path, **given), Settings()),
        open_source(Source(open_video(path), **given), Settings()),
    ]
    calibrate_by_file(path, given)
    for video in *videos, open_video(path):
        assert codes(video) == expected
        assert {name: getattr(video.calibration, name) for name in given} == given
    assert all(catalogue()[code].severity == Severity.SERIOUS for code in expected)


@pytest.mark.parametrize(("given", "expected"), CASES)
def test_a_table_however_the_value_is_given(tmp_path, given, expected):
    (path := tmp_path / "a.csv").write_text("t [s],x [um],x [px]\n0,1,2\n0.02,2,4\n0.04,3,6\n")
    assert sorted(codes(read_table(path, Settings(**given))[0])) == expected
    calibrate_by_file(path, given)
    assert sorted(codes(read_table(path, Settings())[0])) == expected


def test_a_calibration_file_speaks_for_an_input_that_states_nothing(tmp_path):
    np.save(video := tmp_path / "a.npy", np.zeros((5, 8, 8)))
    (table := tmp_path / "a.csv").write_text("frame,x [px]\n0,1\n1,2\n")
    calibrate_by_file(video, {"fps": 50})
    assert codes(open_video(video, Settings(fps=7))) == ["rate_disagrees"]
    assert codes(read_table(table, Settings(fps=7))[0]) == ["rate_disagrees"]


def test_a_doubtful_rate_is_named_and_can_be_replaced_without_a_warning(tmp_path):
    movie, uncalibrated = save_movie(tmp_path / "a.mp4", moving_bar(5)), save_video(tmp_path / "a.tif", 1)
    for path, code in (movie, "playback_rate"), (uncalibrated, "rate_uncalibrated"):
        assert codes(open_video(path)) == [code]
        assert codes(open_video(path, Settings(fps=500))) == []
        assert codes(open_source(Source(open_video(path), fps=500), Settings())) == []


def test_a_real_trackmate_table_that_was_never_calibrated(shared):
    path = shared / "data/formats/tracks/trackmate-uncalibrated.csv"
    assert "rate_uncalibrated" in codes(read_table(path, Settings())[0])
    (recording,) = read_table(path, Settings(fps=33))
    assert recording.fps == 33
    assert not {"rate_uncalibrated", "rate_disagrees"} & set(codes(recording))
