"""Phantom and Nikon files, and the real recordings of every format."""

import nd2
import numpy as np
import pytest
import tifffile

from cellclassify.errors import InputError
from cellclassify.video import is_video
from tests.video.samples import cut, load, noise, save_cine

MANAGER = "formats/tiff/micromanager-2-positions.ome.tif"


@pytest.mark.parametrize(
    ("name", "settings", "count", "fps", "pixel_size"),
    [
        ("formats/cine/cine_781.cine", {}, 15, 9003, None),
        ("formats/cine/cine_legacy.cine", {}, 97, 35087, None),
        ("formats/nd2/example-timelapse.nd2", {}, 53, 2, 0.325),
        ("formats/tiff/imagej-calibrated.tif", {}, 30, 1 / 59.86, 0.3514),
        (MANAGER, {"position": 0}, 10, 0.2, 5.2304),
        (MANAGER, {"position": 1}, 10, 0.2, 5.2304),
        ("videos/beads.mov", {}, 480, 24, None),
        ("videos/chlamy-channel.mp4", {}, 240, 40, None),
        ("videos/sperm/S_0001.mp4", {}, 45, 30, None),
        ("videos/stem-cells/frames", {}, 20, None, None),
    ],
)
def test_real_recordings(shared, name, settings, count, fps, pixel_size):
    video, frames = load(shared / "data" / name, **settings)
    assert video.ticks.tolist() == list(range(count))
    assert video.calibration.fps == (fps and pytest.approx(fps, rel=2e-3))
    assert video.calibration.pixel_size == (pixel_size and pytest.approx(pixel_size, rel=2e-4))
    assert is_video(video.path)
    with video:
        assert all(np.array_equal(video[index], frames[index]) for index in (-1, 3, count // 2, 2))


def test_real_planes_are_those_of_the_whole_array(shared):
    path = shared / "data/formats/nd2/cluster.nd2"
    with pytest.raises(InputError, match="10 depths and 2 channels"):
        load(path)
    assert np.array_equal(load(path, depth=7, channel=1)[1], nd2.imread(path)[:, 7, 1])
    path = shared / "data" / MANAGER
    assert np.array_equal(load(path, position=1)[1], tifffile.imread(path)[:, 1])


def test_a_cut_micro_manager_file_keeps_its_positions_apart(shared, tmp_path):
    path = tmp_path / "cut.ome.tif"
    path.write_bytes((shared / "data" / MANAGER).read_bytes())
    whole = load(path, position=1)[1]
    cut(path, 0.5)
    video, frames = load(path, position=1)
    assert len(frames) >= 4
    assert np.array_equal(frames, whole[: len(frames)])
    assert "cut short" in video.warnings[0]
    assert (video.calibration.fps, video.calibration.pixel_size) == pytest.approx((0.2, 5.2304), rel=0.1)


@pytest.mark.filterwarnings("ignore")
def test_cine_frames_equal_those_of_pims(shared, tmp_path):
    cine = pytest.importorskip("pims.cine")
    packed = [
        save_cine(tmp_path / f"{n}.cine", noise(3, 6, 8, dtype="uint16") % 2**n, range(3), n)
        for n in (10, 12)
    ]
    for path in [*(shared / "data/formats/cine").iterdir(), *packed]:
        with cine.Cine(str(path)) as peer:
            assert np.array_equal(load(path)[1], [peer[index] for index in range(len(peer))])


@pytest.mark.parametrize("bits", [8, 10, 12, 16])
def test_cine_depths_drops_and_cuts(tmp_path, bits):
    frames = noise(12, 40, 48, dtype="uint8" if bits == 8 else "uint16") & (2**bits - 1)
    ticks = np.r_[0:5, 6:13]
    path = save_cine(tmp_path / "a.cine", frames, ticks / 500, bits)
    video, read = load(path)
    assert np.array_equal(read, frames)
    assert (video.ticks.tolist(), video.calibration.fps) == (ticks.tolist(), pytest.approx(500))
    path = save_cine(tmp_path / "b.cine", frames, ticks / 500, bits)
    cut(path, 0.9999)
    assert "first 11 of 12" in load(path)[0].warnings[0]


def test_colour_cine(tmp_path):
    red = np.full((3, 4, 8, 3), (255, 0, 0), np.uint8)
    assert (load(save_cine(tmp_path / "a.cine", red, range(3), 24))[1] == 76).all()
