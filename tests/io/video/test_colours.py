"""--channel chooses a colour in any format that has colours but no channels."""

import av
import numpy as np
import pytest
import tifffile

from cellclassify import InputError
from cellclassify.io.video import open_array
from cellclassify.settings.groups import VideoSettings
from tests.io.video.samples import load, noise, save_folder

COLOURS = noise(5, 16, 16, 3)


def save(folder, kind):
    if kind == "tif":
        tifffile.imwrite(folder / "a.tif", COLOURS, photometric="rgb")
    elif kind == "npy":
        np.save(folder / "a.npy", COLOURS)
    elif kind == "frames":
        save_folder(folder / "a.frames", COLOURS, [f"{number}.png" for number in range(5)])
    else:
        with av.open(str(folder / "a.avi"), "w") as movie:
            stream = movie.add_stream("png", rate=10, width=16, height=16, pix_fmt="rgb24")
            for frame in COLOURS:
                movie.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "rgb24")))
            movie.mux(stream.encode(None))
    return folder / f"a.{kind}"


@pytest.mark.parametrize("kind", ["tif", "npy", "frames", "avi"])
def test_each_colour_can_be_chosen(tmp_path, kind):
    path = save(tmp_path, kind)
    for colour in range(3):
        assert np.array_equal(load(path, channel=colour)[1], COLOURS[..., colour])
    assert load(path)[1] == pytest.approx(COLOURS @ [0.299, 0.587, 0.114], abs=1)
    with pytest.raises(InputError) as refusal:
        load(path, channel=3)
    assert refusal.value.code == "choose_axis"


def test_channels_come_before_colours():
    video = open_array(np.stack([0 * COLOURS, COLOURS], axis=1), VideoSettings(channel=1))
    assert np.array_equal(list(video), list(open_array(COLOURS)))


@pytest.mark.parametrize("kind", ["tif", "npy", "frames", "avi"])
def test_a_file_has_exactly_the_brightness_of_its_array(tmp_path, kind):
    assert np.array_equal(load(save(tmp_path, kind))[1], list(open_array(COLOURS)))
