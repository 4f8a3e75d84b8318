"""A file is mapped a window at a time, and frames that are kept do not use up the file descriptors."""

import mmap

import numpy as np

from cellclassify.io.video import pixels


def test_kept_views_hold_their_bytes_and_few_windows(tmp_path, monkeypatch):
    monkeypatch.setattr(pixels, "_WINDOW", mmap.ALLOCATIONGRANULARITY)
    size = mmap.ALLOCATIONGRANULARITY * 3 // 4
    content = np.random.default_rng(0).integers(0, 256, (200, size), np.uint8)
    content.tofile(tmp_path / "frames")
    file = pixels.MappedFile(tmp_path / "frames")
    kept = [file.view(index * size, size) for index in range(200)]
    np.testing.assert_array_equal(kept, content)
    assert not kept[0].flags.owndata and kept[-1].flags.owndata
    assert len(pixels._open_windows) <= pixels._MAX_WINDOWS + 1
    del kept
    assert not file.view(0, size).flags.owndata
