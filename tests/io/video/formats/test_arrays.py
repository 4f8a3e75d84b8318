"""Arrays, .npy files, and the formats that can come in only as arrays."""

import numpy as np
import pytest

from cellclassify.errors import InputError
from cellclassify.io.video import is_video, open_array, open_video
from cellclassify.settings.groups import VideoSettings
from tests.io.findings import assert_cut_short
from tests.io.video.samples import cut, load, noise

FRAMES = noise(12, 8, 9, dtype="uint16")
ARRAYS = {
    "plain": FRAMES,
    "big-endian": FRAMES.astype(">u2"),
    "fortran": np.asfortranarray(FRAMES),
    "one colour": FRAMES[..., None],
    "colour": np.stack([FRAMES] * 3, -1),
    "as bioio gives it": FRAMES[:, None, None],
}


@pytest.mark.parametrize("kind", ARRAYS)
def test_an_array_and_its_file_give_the_same_frames(tmp_path, kind):
    np.save(tmp_path / "a.npy", ARRAYS[kind])
    assert is_video(tmp_path / "a.npy")
    assert np.array_equal(load(tmp_path / "a.npy")[1], FRAMES)
    video = open_array(ARRAYS[kind], VideoSettings(fps=20))
    assert np.array_equal(list(video), FRAMES)
    assert (video.files, video.calibration.fps, video.calibration.pixel_size) == ((), 20, None)


def test_channels_must_be_chosen_and_a_cut_is_reported(tmp_path):
    np.save(path := tmp_path / "a.npy", np.stack([0 * FRAMES, FRAMES], 1))
    with pytest.raises(InputError, match="2 channels"):
        load(path)
    cut(path, 0.6)
    video, frames = load(path, channel=1)
    assert np.array_equal(frames, FRAMES[:7])
    assert_cut_short(video, 7, 12)


@pytest.mark.parametrize("shape", [(), (50,), (50, 2), (30, 40), (30, 40, 3), (6, 50, 2), (2, 6, 50, 2)])
def test_other_arrays_are_no_videos(tmp_path, shape):
    np.save(tmp_path / "a.npy", np.zeros(shape))
    assert not is_video(tmp_path / "a.npy")
    with pytest.raises(InputError, match=r"\(time, row, column\)"):
        load(tmp_path / "a.npy")


def test_pickled_objects_are_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(FRAMES.astype(object)))
    with pytest.raises(InputError, match="holds object values"):
        load(tmp_path / "a.npy")


@pytest.mark.parametrize("name", ["a.mat", "a.h5", "a.zarr/zarr.json", "a.dcimg"])
def test_a_format_that_is_not_read_is_given_a_way_in(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(b"data")
    with pytest.raises(InputError, match=r"not supported.*array"):
        open_video(tmp_path / name.split("/")[0])


@pytest.mark.parametrize("chunks", [(5, 2, 8, 9), ((5, 5, 2), (2,), (8,), (9,))])
def test_a_chunk_is_decoded_once(chunks):
    class Chunked:
        shape, dtype, reads = (12, 2, 8, 9), FRAMES.dtype, 0

        def __getitem__(self, where):
            self.reads += 1
            return np.stack([0 * FRAMES, FRAMES], 1)[where]

    (array := Chunked()).chunks = chunks
    video = open_array(array, VideoSettings(channel=1))
    array.reads = 0
    assert np.array_equal(list(video), FRAMES)
    assert array.reads == 3
