"""OME recordings in several files: with a companion, renamed, or with a file for each frame."""

import os

import numpy as np
import pytest
import tifffile

from cellclassify.errors import InputError
from cellclassify.io.video import is_video
from tests.io.findings import codes
from tests.io.video.samples import STACK, TICKS, load, noise, ome, save_set


def assert_whole(path, stack=STACK):
    video, frames = load(path, channel=stack.shape[1] - 1)
    assert np.array_equal(frames, stack[:, -1])
    assert video.ticks.tolist() == TICKS
    assert (video.calibration.fps, video.calibration.pixel_size) == (400, 0.25)
    return video


@pytest.mark.parametrize("renamed", [False, True])
@pytest.mark.parametrize("metadata_in", [None, "run.companion.ome", "run_T0.ome.tif"])
@pytest.mark.parametrize("n_files", [1, 3])
def test_a_set_is_one_video(tmp_path, n_files, metadata_in, renamed):
    save_set(tmp_path, [f"run_T{part}.ome.tif" for part in range(n_files)], metadata_in=metadata_in)
    for file in sorted(tmp_path.iterdir()) if renamed else ():
        file.rename(file.with_name(file.name.replace("run", "wild type")))
    (first,) = filter(is_video, tmp_path.iterdir())
    assert sorted(assert_whole(first).files) == sorted(tmp_path.iterdir())


def test_a_later_recording_under_the_old_names_is_not_spliced_in(tmp_path):
    names = ["run.ome.tif", "run_1.ome.tif"]
    save_set(tmp_path, names)
    for name in names:
        (tmp_path / name).rename(tmp_path / f"first {name}")
    save_set(tmp_path, names, 255 - STACK, label="b")
    assert_whole(tmp_path / "first run.ome.tif")
    (tmp_path / "first run_1.ome.tif").unlink()
    video, frames = load(tmp_path / "first run.ome.tif", channel=0)
    assert np.array_equal(frames, STACK[:6, 0])
    assert (codes(video)[0], "run_1.ome.tif" in video.warnings[0]) == ("cut_short", True)


def test_a_renamed_file_without_a_uuid_of_its_own(tmp_path):
    save_set(tmp_path, ["a.ome.tif"], has_uuids=False)
    assert_whole((tmp_path / "a.ome.tif").rename(tmp_path / "b.ome.tif"))


def test_a_missing_companion_is_named(tmp_path):
    save_set(tmp_path, ["a.ome.tif"], metadata_in="a.companion.ome")
    (tmp_path / "a.companion.ome").unlink()
    with pytest.raises(InputError, match=r"a\.companion\.ome, which is missing"):
        load(tmp_path / "a.ome.tif")


@pytest.mark.parametrize("metadata_in", [None, "a.companion.ome"])
def test_a_file_for_each_frame_has_one_calibration_however_it_is_opened(tmp_path, metadata_in):
    save_set(tmp_path, [f"t{time}.ome.tif" for time in range(12)], STACK[:, :1], metadata_in)
    for path in tmp_path, tmp_path / "t0.ome.tif":
        assert sorted(assert_whole(path, STACK[:, :1]).files) == sorted(tmp_path.iterdir())


def test_frames_that_each_hold_their_own_stamp(tmp_path):
    for time, tick in enumerate(TICKS):
        metadata = {"PhysicalSizeX": 0.25, "Plane": {"DeltaT": [tick / 400]}}
        tifffile.imwrite(tmp_path / f"t{time}.ome.tif", STACK[time, 0], metadata=metadata)
    assert_whole(tmp_path, STACK[:, :1])


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_set_of_more_files_than_may_be_open(tmp_path, compression):
    resource = pytest.importorskip("resource")
    frames = noise(120, 8, 9)
    parts = "".join(
        f'<TiffData FirstT="{n}" PlaneCount="1"><UUID FileName="{n}.ome.tif">urn:uuid:{n}</UUID></TiffData>'
        for n in range(120)
    )
    sizes = 'SizeX="9" SizeY="8" SizeZ="1" SizeC="1" SizeT="120"'
    image = f'<Image><Pixels DimensionOrder="XYCZT" Type="uint8" {sizes}>{parts}</Pixels></Image>'
    for n, frame in enumerate(frames):
        xml = ome(str(n), image)
        tifffile.imwrite(
            tmp_path / f"{n}.ome.tif", frame, description=xml, metadata=None, compression=compression
        )
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 90, limits[1]))  # noqa: PTH208
    try:
        read = load(tmp_path / "0.ome.tif")[1]
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert np.array_equal(read, frames)
