import json
import os

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from cellclassify.errors import InputError
from cellclassify.io.video import is_video, open_video
from tests.io.findings import assert_cut_short, codes, numbers
from tests.io.video.samples import cut, load, moving_bar, noise, save_folder

FRAMES = noise(12, 20, 30)


@pytest.mark.parametrize(
    ("suffix", "dtype"),
    [("tif", "uint16"), ("TIFF", "float32"), ("png", "uint8"), ("png", "uint16"), ("bmp", "uint8")],
)
def test_frames_come_in_natural_order_despite_strays(tmp_path, suffix, dtype):
    frames = noise(12, 20, 30, dtype=dtype)
    save_folder(tmp_path, frames, (f"well 3 é-{number}.{suffix}" for number in range(12)))
    save_folder(tmp_path, noise(3, 9, 9), ["overview.png", "snap1.tif", "snap2.tif"])
    for stray in "notes.txt", f"._well 3 é-1.{suffix}", "preview.avi":
        (tmp_path / stray).write_bytes(b"stray")
    video, read = load(tmp_path)
    assert np.array_equal(read, frames)
    assert not video.warnings
    assert is_video(tmp_path)


def test_colour_jpeg(tmp_path):
    frames = moving_bar(12)
    save_folder(tmp_path, np.stack([frames] * 3, -1), (f"{number:04}.jpg" for number in range(12)))
    assert np.abs(load(tmp_path)[1] - frames.astype(int)).mean() < 2


def test_what_is_no_folder_of_frames(tmp_path):
    folders = [tmp_path / name for name in ("empty", "snapshots", "stacks", "sizes", "beside videos")]
    for folder in folders:
        folder.mkdir()
    save_folder(folders[1], FRAMES, ["snap1.png", "snap2.png"])
    for number in range(6):
        tifffile.imwrite(folders[2] / f"video{number}.tif", FRAMES, imagej=True, truncate=True)
        tifffile.imwrite(folders[3] / f"snap{number}.tif", FRAMES[0, number:])
        tifffile.imwrite(folders[4] / f"snap{number}.tif", FRAMES[0])
    tifffile.imwrite(folders[4] / "video.tif", FRAMES)
    assert [folder.name for folder in folders if is_video(folder)] == []
    with pytest.raises(InputError, match="stacks: is not a folder of frames"):
        open_video(folders[2])


@pytest.mark.parametrize("name", ["snap.tif", "snap.png"])
def test_a_single_picture_is_no_video(tmp_path, name):
    save_folder(tmp_path, FRAMES, [name])
    assert not is_video(tmp_path / name)
    with pytest.raises(InputError, match="single picture"):
        open_video(tmp_path / name)


def test_missing_numbers_are_gaps(tmp_path):
    ticks = [*range(7), *range(9, 14)]
    video, _ = load(save_folder(tmp_path, FRAMES, (f"{100 + 2 * tick}.png" for tick in ticks)))
    assert video.ticks.tolist() == ticks
    assert (codes(video), numbers(video.warnings[0])) == (["dropped_frames"], [2, 14, 112])


def test_a_time_of_day_in_the_names_only_orders_them(tmp_path):
    names = (f"12-{ms // 60_000}-{ms // 1000 % 60}.{ms % 1000:03}.png" for ms in range(58_300, 99_000, 410))
    video, frames = load(save_folder(tmp_path, FRAMES, names))
    assert np.array_equal(frames, FRAMES)
    assert video.ticks.tolist() == list(range(12))


@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("t{t}_c{n}.png", "channel"),
        ("img_z{n}_{t}.png", "depth"),
        ("run{n}_{t}.png", "position"),
        ("{word}{t}.png", "channel"),
    ],
)
def test_several_series_are_never_mixed(tmp_path, name, option):
    save_folder(tmp_path, FRAMES, (name.format(t=t, n=n + 1, word="ab"[n]) for t in range(6) for n in (0, 1)))
    assert is_video(tmp_path)
    with pytest.raises(InputError, match=f"--{option}"):
        open_video(tmp_path)
    assert np.array_equal(load(tmp_path, **{option: 1})[1], FRAMES[1::2])


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_damaged_frames(tmp_path, suffix):
    save_folder(tmp_path, FRAMES, (f"{number}.{suffix}" for number in range(12)))
    cut(tmp_path / f"11.{suffix}", 0.5)
    assert_cut_short(load(tmp_path)[0], 11, 12)
    cut(tmp_path / f"4.{suffix}", 0)
    assert is_video(tmp_path)
    with pytest.raises(InputError, match=f"4.{suffix} cannot be read"):
        load(tmp_path)
    save_folder(tmp_path, FRAMES[:, :5], [f"4.{suffix}"])
    with pytest.raises(InputError, match=r"frame 4 is \(5, 30\)"):
        load(tmp_path)


@pytest.mark.parametrize("as_stack", [False, True])
def test_micro_manager_stamps_each_frame(tmp_path, as_stack):
    for number, frame in enumerate(FRAMES):
        tag = json.dumps({"ElapsedTime-ms": 70 + 2.5 * number, "PixelSizeUm": 0.4})
        path = tmp_path / f"img_channel000_position000_time{0 if as_stack else number:09}_z000.tif"
        tifffile.imwrite(path, frame, metadata=None, append="force", extratags=[(51123, "s", 0, tag)])
    calibration = load(path if as_stack else tmp_path)[0].calibration
    assert (calibration.fps, calibration.pixel_size) == (400, 0.4)


def test_calibration_files_and_flags_take_precedence_in_turn(tmp_path):
    folder = tmp_path / "frames"
    folder.mkdir()
    for number, frame in enumerate(FRAMES):
        tifffile.imwrite(folder / f"{number}.tif", frame, imagej=True, metadata={"finterval": 1})
    assert load(folder)[0].calibration.fps == 1
    for fps, name in enumerate(["calibration.toml", "frames.toml", "frames/calibration.toml"], 2):
        (tmp_path / name).write_text(f"fps = {fps}", encoding="utf-8")
        assert load(folder)[0].calibration.fps == fps
    assert load(folder, fps=9)[0].calibration.fps == 9


def save_dated(folder, names, dates):
    save_folder(folder, FRAMES, names)
    for name, date in zip(names, dates, strict=True):
        os.utime(folder / name, (1e9 + date, 1e9 + date))
    return folder


@pytest.mark.parametrize("first", [-12, -7, -1])
@pytest.mark.parametrize("name", ["Img{:07}.tif", "a{}.png", "a_{}.png", "t{:+04}.png", "2024-05-01_{}.bmp"])
def test_frames_that_count_up_to_a_trigger(tmp_path, name, first):
    video, frames = load(save_dated(tmp_path, [name.format(first + n) for n in range(12)], range(12)))
    assert np.array_equal(frames, FRAMES)
    assert video.ticks.tolist() == list(range(12))
    assert codes(video) == ["frame_order"]


@pytest.mark.parametrize(
    ("name", "dates", "is_doubtful"),
    [
        ("frame-{:03}.png", range(12), True),  # as in a copy that was made in the order of the names
        ("frame_{:03}.png", range(12), False),
        ("frame-{:03}.png", [5, 2, 9, 0, 7, 3, 11, 1, 8, 4, 10, 6], True),
        ("Img-{:06}.png", [0] * 12, True),
    ],
)
def test_a_dash_that_may_be_a_minus_sign(tmp_path, name, dates, is_doubtful):
    video, frames = load(save_dated(tmp_path, [name.format(n + 1) for n in range(12)], dates))
    assert np.array_equal(frames, FRAMES)
    assert codes(video) == ["frame_order"] * is_doubtful


def test_times_with_decimals_in_the_names(tmp_path):
    video, frames = load(save_folder(tmp_path, FRAMES, (f"at {n / 4} s.png" for n in range(12))))
    assert np.array_equal(frames, FRAMES)
    assert not video.warnings


@pytest.mark.parametrize("suffix", ["png", "bmp", "tif"])
def test_each_frame_gets_its_own_palette(tmp_path, suffix):
    for number, frame in enumerate(FRAMES):
        levels = np.random.default_rng(number).permutation(256).astype(np.uint8)
        image = Image.fromarray(np.argsort(levels).astype(np.uint8)[frame])
        image.putpalette(levels.repeat(3).tobytes())
        image.save(tmp_path / f"{number}.{suffix}")
    assert np.array_equal(load(tmp_path)[1], FRAMES)


def test_colour_png_keeps_its_sixteen_bits(tmp_path):
    frames = noise(3, 8, 9, dtype="uint16")
    for number, frame in enumerate(frames):
        (tmp_path / f"{number}.png").write_bytes(imagecodecs.png_encode(np.dstack([frame] * 3)))
    assert np.array_equal(load(tmp_path)[1], frames)


def test_a_folder_may_be_named_like_a_format(tmp_path):
    folder = save_folder(tmp_path / "well.raw", FRAMES, (f"{number}.png" for number in range(12)))
    assert np.array_equal(load(folder)[1], FRAMES)
