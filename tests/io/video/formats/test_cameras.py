"""Phantom and Nikon files, and the real recordings of every format."""

import nd2
import numpy as np
import pytest
import tifffile

from cellclassify.errors import InputError
from cellclassify.io.video import is_video
from tests.io.findings import assert_cut_short, codes
from tests.io.video.samples import (
    TICKS,
    cut,
    load,
    moving_bar,
    noise,
    save_cine,
    save_folder,
    save_movie,
    save_mraw,
    save_seq,
)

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
    assert codes(video)[0] == "cut_short"
    assert (video.calibration.fps, video.calibration.pixel_size) == pytest.approx((0.2, 5.2304), rel=0.1)


@pytest.mark.filterwarnings("ignore")
def test_cine_frames_equal_those_of_pims(shared, tmp_path):
    cine = pytest.importorskip("pims.cine")
    packed = save_cine(tmp_path / "packed.cine", noise(3, 6, 8, dtype="uint16"), range(3), 12)
    for path in [*(shared / "data/formats/cine").iterdir(), packed]:
        with cine.Cine(str(path)) as peer:
            assert np.array_equal(load(path)[1], [peer[index] for index in range(len(peer))])


@pytest.mark.parametrize("bits", [8, 12, 16])
def test_cine_depths_drops_and_cuts(tmp_path, bits):
    frames = noise(12, 40, 48, dtype="uint8" if bits == 8 else "uint16") & (2**bits - 1)
    ticks = np.r_[0:5, 6:13]
    path = save_cine(tmp_path / "a.cine", frames, ticks / 500, bits)
    video, read = load(path)
    assert np.array_equal(read, frames)
    assert (video.ticks.tolist(), video.calibration.fps) == (ticks.tolist(), pytest.approx(500))
    path = save_cine(tmp_path / "b.cine", frames, ticks / 500, bits)
    cut(path, 0.9999)
    assert_cut_short(load(path)[0], 11, 12)


def test_colour_cine(tmp_path):
    red = np.full((3, 4, 8, 3), (255, 0, 0), np.uint8)
    assert (load(save_cine(tmp_path / "a.cine", red, range(3), 24))[1] == 76).all()


def test_ten_packed_bits_become_linear(tmp_path):
    """The values are from Vision Research's table for this format."""
    linear = {1: 5, 64: 64, 128: 125, 256: 290, 512: 998, 768: 2267, 1008: 4014, 1014: 4064, 1023: 4095}
    codes = np.broadcast_to(np.array([*linear, 64, 64, 64], np.uint16), (3, 4, 12))
    read = load(save_cine(tmp_path / "a.cine", codes, range(3), 10))[1]
    assert read[2, 3, :9] == pytest.approx(list(linear.values()), abs=2)


@pytest.mark.parametrize("gains", [[[2, 4], [4, 6]], [[4, 6], [2, 4]]])
@pytest.mark.parametrize("camera", ["cine", "packed cine", "mraw"])
def test_raw_colour_loses_its_mosaic_and_moves_nothing(tmp_path, camera, gains):
    ramp = np.add.outer(np.arange(8), 2 * np.arange(12)) + 100
    mosaic = np.stack([ramp * np.tile(gains, (4, 6))] * 3).astype(np.uint16)
    if camera == "mraw":
        path = save_mraw(tmp_path / "a.mraw", mosaic, 16, colour="Color")
    else:
        path = save_cine(tmp_path / "a.cine", mosaic, range(3), 16 if camera == "cine" else 12, compression=2)
    assert np.array_equal(load(path)[1][1, 1:-1, 1:-1], 4 * ramp[1:-1, 1:-1])


@pytest.mark.parametrize("header", [".cih", ".cihx"])
@pytest.mark.parametrize("bits", [8, 12, 16, 24, 36])
def test_photron(tmp_path, header, bits):
    frames = noise(6, 10, 16, dtype="uint16" if bits % 8 or bits == 16 else "uint8")
    stored = np.stack([frames] * 3, -1) if bits > 16 else frames
    path = save_mraw(tmp_path / "a.mraw", stored, bits, header, step=4)
    for given in path, path.with_suffix(header):
        video, read = load(given)
        assert np.array_equal(read, frames)
        assert (video.calibration.fps, video.warnings) == (750, ())
        assert video.files == (path, path.with_suffix(header))
    assert [file for file in tmp_path.iterdir() if is_video(file)] == [path]


def test_photron_with_a_header_that_is_wrong_or_missing(tmp_path):
    path = save_mraw(tmp_path / "a.mraw", noise(6, 10, 16), 8)
    path.write_bytes(bytes(700))
    assert_cut_short(load(path)[0], 4, 6)
    path.write_bytes(bytes(2000))
    with pytest.raises(InputError, match="more than the 6 frames"):
        load(path)
    path.with_suffix(".cih").unlink()
    with pytest.raises(InputError, match=r"a\.cihx or a\.cih"):
        load(path)


def test_photron_has_one_rate_however_it_was_saved(tmp_path):
    frames = moving_bar(12)
    folder = save_folder(tmp_path / "frames", frames, (f"a{number:06}.png" for number in range(12)))
    for place in tmp_path, folder:
        save_mraw(place / "a.mraw", frames, 8, ".cihx").unlink()
    (folder / "._a.cihx").write_bytes(bytes(80))  # as macOS leaves on a shared disk
    movie = save_movie(tmp_path / "a.avi", frames, "rawvideo", "gray")
    assert [load(path)[0].calibration.fps for path in (movie, folder)] == [3000, 3000]
    save_movie(movie, frames[::2], "rawvideo", "gray")  # an edited movie, which the header does not describe
    assert load(movie)[0].calibration.fps_source == "playback rate"


@pytest.mark.parametrize(
    ("camera", "has_filters", "is_smoothed"),
    [
        ("FASTCAM Nova S16 type 1100K-M-64GB", True, False),
        ("FASTCAM SA5 model 775K-C1", False, True),
        ("FASTCAM-APX RS", False, False),
        ("FASTCAM-APX RS", True, True),
    ],
)
def test_photron_raw_is_a_mosaic_only_from_a_colour_camera(tmp_path, camera, has_filters, is_smoothed):
    frames = 1000 + noise(3, 32, 32).astype(np.uint16)
    frames[:, ::2, ::2] += np.uint16(200 * has_filters)
    path = save_mraw(tmp_path / "a.mraw", frames, 16, colour="Raw")
    with path.with_suffix(".cih").open("a") as header:
        header.write(f"Camera Type : {camera}\n")
    assert np.array_equal(load(path)[1], frames) is not is_smoothed


@pytest.mark.parametrize("colon", [b":", b" :", b": ", b"\t:\t"])
def test_photron_headers_differ_in_their_spaces(tmp_path, colon):
    header = save_mraw(tmp_path / "a.mraw", frames := noise(6, 10, 16), 8).with_suffix(".cih")
    header.write_bytes(header.read_bytes().replace(b" : ", colon).replace(b"Rate(", b"Rate ("))
    video, read = load(header)
    assert (video.calibration.fps, read.tolist()) == (3000, frames.tolist())


def test_real_streampix(shared):
    import pims

    video, frames = load(path := shared / "data/formats/seq/norpix.seq")
    with pims.NorpixSeq(str(path)) as peer:
        assert np.array_equal(frames, list(peer))
        steps = np.diff(peer.dump_times_float())
    assert (
        steps.min() < 1 / video.calibration.fps < steps.max()
    )  # Its header says 10 fps, and these 27 to 30.
    assert video.calibration.fps_source == "time stamps"


@pytest.mark.parametrize("version", [3, 5])
@pytest.mark.parametrize("kind", ["uint8", "uint16", "colour"])
def test_streampix(tmp_path, version, kind):
    frames = noise(12, 8, 9, 3) if kind == "colour" else noise(12, 8, 9, dtype=kind)
    path = save_seq(tmp_path / "a.seq", frames, np.array(TICKS) / 250, version)
    video, read = load(path, channel=0)
    assert np.array_equal(read, frames[..., 0] if kind == "colour" else frames)
    assert (video.calibration.fps, video.ticks.tolist(), codes(video)) == (250, TICKS, ["dropped_frames"])
    path.write_bytes(path.read_bytes()[:-1000])
    assert_cut_short(load(path)[0], 11, 12)


def test_streampix_that_recorded_in_a_loop(tmp_path):
    frames, order = noise(12, 8, 9), np.roll(np.arange(12), 5)
    video, read = load(save_seq(tmp_path / "a.seq", frames[order], order / 250))
    assert (read.tolist(), video.calibration.fps, video.warnings) == (frames.tolist(), 250, ())
