"""What holds for every format: the handle's promises, and the refusal of bad files."""

import gc
import pickle
import shutil
import struct
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import tifffile

from cellclassify.errors import InputError
from cellclassify.io.video import VIDEO_SUFFIXES, is_video, open_video
from tests.io.video.samples import (
    load,
    moving_bar,
    noise,
    save_cine,
    save_movie,
    save_mraw,
    save_plain_avi,
    save_set,
)

BAR = moving_bar(12)
WRITERS = {
    "imagej.tif": lambda path: tifffile.imwrite(path, BAR, imagej=True, metadata={"axes": "TYX"}),
    "zlib.tif": lambda path: tifffile.imwrite(path, BAR, compression="zlib"),
    "a.ome.tif": lambda path: tifffile.imwrite(path, BAR, metadata={"axes": "TYX"}),
    "a.mp4": lambda path: save_movie(path, BAR, g="5", muxer={"movflags": "faststart"}),
    "a.avi": lambda path: save_movie(path, BAR, "mjpeg", "yuvj420p"),
    "a.cine": lambda path: save_cine(path, BAR, np.arange(12) / 500, 8),
    "a.mts": lambda path: save_movie(path, BAR, g="5"),
    "a.h264": lambda path: save_movie(path, BAR, g="5"),
    "a.wmv": lambda path: save_movie(path, BAR, "wmv2", g="5"),
    "16.avi": lambda path: save_plain_avi(path, BAR.astype("<u2"), b"Y16 "),
    "a.npy": lambda path: np.save(path, BAR),
    "blocks.tif": lambda path: [tifffile.imwrite(path, half, append=True) for half in np.split(BAR, 2)],
}


@pytest.fixture(params=WRITERS, scope="module")
def path(tmp_path_factory, request):
    WRITERS[request.param](path := tmp_path_factory.mktemp("video") / request.param)
    return path


def test_a_video_in_use_can_be_pickled_and_shared_by_threads(path):
    video, frames = load(path)
    with video, ThreadPoolExecutor(4) as pool:
        order = np.random.default_rng(0).integers(0, 12, 100)
        assert np.array_equal(list(pool.map(video.__getitem__, order)), frames[order])
        assert all(pool.map(lambda start: np.array_equal(list(video.read(start)), frames[start:]), range(8)))
        with pickle.loads(pickle.dumps(video)) as copy:
            last = copy[-1]
        with pytest.raises(IndexError):
            video[12]
    assert np.array_equal(last, frames[-1])  # a frame outlives its video


def test_a_file_that_vanishes(path, tmp_path):
    video = open_video(copy := Path(shutil.copy(path, tmp_path)))
    copy.unlink()
    with pytest.raises(InputError, match=path.name):
        list(video.read(3, 5))


def fuzz(original, folder, rounds, part=None):
    """Each damaged copy is read or refused. Returns how many were refused.

    With `part`, that file is damaged where it lies, and `original` is read.
    """
    random = np.random.default_rng(0)
    data = np.frombuffer((part or original).read_bytes(), np.uint8)
    refused = 0
    for number in range(rounds):
        damaged = data[: random.integers(len(data))] if number % 3 == 0 else data.copy()
        if number % 3:
            reach = len(data) if number % 2 else 500  # headers lie at either end
            places = random.integers(-reach, reach, random.integers(1, 30)) % len(data)
            damaged[places] = random.choice([0, 255, 127, 57, 1], len(places))
        path = original if part else folder / f"{number}-{original.name}"
        (part or path).write_bytes(damaged)
        is_video(path)
        try:
            video, frames = load(path)
            assert frames.shape == video.shape
            assert np.diff(video.ticks, prepend=-1).min() >= 1 and len(video.ticks) == len(video)
        except InputError as error:
            assert str(error).startswith(f"{path}: ")
            refused += 1
    return refused


@pytest.mark.parametrize("header", [".cih", ".cihx"])
def test_damaged_photron_header(tmp_path, header):
    path = save_mraw(tmp_path / "a.mraw", BAR.astype("u2"), 12, header)
    assert fuzz(path, tmp_path, 90, path.with_suffix(header))


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # tifffile leaves a part open if it fails to load
@pytest.mark.parametrize("part", ["a.companion.ome", "b.ome.tif"])
def test_damaged_part_of_a_set(tmp_path, part, capfd, request):
    gc.freeze()  # The collection below then visits only the objects of this test.
    request.addfinalizer(gc.unfreeze)
    save_set(tmp_path, ["a.ome.tif", "b.ome.tif"], noise(12, 1, 8, 9), "a.companion.ome")
    assert fuzz(tmp_path / "a.ome.tif", tmp_path, 30, tmp_path / part)
    gc.collect()
    assert capfd.readouterr() == ("", "")


def test_damaged_files_fail_only_with_our_error_and_no_noise(path, tmp_path, capfd):
    assert fuzz(path, tmp_path, 30)
    assert capfd.readouterr() == ("", "")


def test_damaged_nd2(shared, tmp_path, capfd):
    assert fuzz(shared / "data/formats/nd2/example-timelapse.nd2", tmp_path, 15)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", VIDEO_SUFFIXES)
@pytest.mark.parametrize(
    "content", [b"", b"not a video" * 99, b"II*\0\x08\0\0\0", b"ffconcat version 1.0\nfile a.avi"]
)
def test_rubbish_counts_as_a_video_that_fails(tmp_path, suffix, content):
    path = tmp_path / f"broken{suffix}"
    path.write_bytes(content)
    assert is_video(path)
    with pytest.raises(InputError, match="broken"):
        open_video(path)


def test_missing_and_unknown_files(tmp_path):
    (tmp_path / "a.txt").write_bytes(b"notes")
    for name, cause in ("a.txt", "known video format"), ("a.tif", "no such file"):
        assert not is_video(tmp_path / name)
        with pytest.raises(InputError, match=cause):
            open_video(tmp_path / name)


@pytest.mark.parametrize(
    "description",
    [
        "ImageJ=1.53\nimages=99999999999\nframes=99999999999\n",
        '{"shape": [99999999999, 32, 32]}',
        '<?xml version="1.0"?><OME><Image><Pixels DimensionOrder="XYCZT" SizeX="32" SizeY="32" SizeC="999" '
        'SizeZ="999" SizeT="99999"><TiffData/></Pixels></Image></OME>',
    ],
)
def test_absurd_lengths(tmp_path, description):
    tifffile.imwrite(tmp_path / "a.tif", BAR, description=description, metadata=None)
    with pytest.raises(InputError, match="the limit is"):
        open_video(tmp_path / "a.tif")


def test_absurd_frames(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", BAR, compression="zlib", metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        tiff.pages.first.tags["ImageWidth"].overwrite(2**31)
    data = bytearray(save_cine(tmp_path / "a.cine", BAR, range(12), 8).read_bytes())
    struct.pack_into("<2i", data, 48, 10**5, 10**5)
    (tmp_path / "a.cine").write_bytes(data)
    for name in "a.tif", "a.cine":
        with pytest.raises(InputError, match="pixels a frame, and the limit is"):
            open_video(tmp_path / name)


def test_xml_entities_are_refused(tmp_path):
    xml = '<?xml version="1.0"?><!DOCTYPE OME [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><OME>&b;</OME>'
    tifffile.imwrite(tmp_path / "a.tif", BAR, description=xml, metadata=None)
    with pytest.raises(InputError, match="XML entities"):
        open_video(tmp_path / "a.tif")


def test_a_choice_that_the_video_lacks_is_refused(path):
    assert np.array_equal(load(path, depth=0)[1], load(path)[1])
    with pytest.raises(InputError) as refusal:
        load(path, depth=1)
    assert refusal.value.code == "choose_axis"
