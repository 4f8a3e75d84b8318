"""Label images reach the tracker with every label apart, and with 0 as the background."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.io.video.samples import load

LABELS = np.stack([np.roll(np.arange(256, dtype=np.uint8).reshape(16, 16), shift) for shift in range(5)])
PALETTE = np.full((256, 3), 200, np.uint8)  # every label, and the background, in one colour


@pytest.mark.parametrize("suffix", ["png", "bmp", "tif"])
def test_a_palette_is_not_applied_to_frames(tmp_path, suffix):
    for number, frame in enumerate(LABELS):
        image = Image.fromarray(frame)
        image.putpalette(PALETTE.tobytes())
        image.save(tmp_path / f"{number}.{suffix}")
    assert np.array_equal(load(tmp_path, masks=True)[1], LABELS)


@pytest.mark.parametrize("dtype", ["uint32", "int32"])
def test_32_bits_are_kept(tmp_path, dtype):
    labels = np.where(LABELS, 2**31 - 1 - LABELS.astype(dtype), 0)
    tifffile.imwrite(tmp_path / "a.tif", labels, compression="zlib")
    assert np.array_equal(load(tmp_path / "a.tif", masks=True)[1], labels)


def test_equally_bright_colours_stay_apart(tmp_path):
    colours = np.stack([LABELS % 4, LABELS // 4 % 8, LABELS // 32], axis=-1)
    tifffile.imwrite(tmp_path / "a.tif", colours, photometric="rgb")
    read = load(tmp_path / "a.tif", masks=True)[1]
    assert len(np.unique(read)) == len(set(zip(read.flat, LABELS.flat, strict=True))) == 256
    assert np.array_equal(read == 0, LABELS == 0)
