"""The tracks of a long video go through temporary files, and come out the same."""

import errno
import mmap

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

import cellclassify
from cellclassify import InputError, Settings, spool
from tests.tracking.footage import eight_bit, film, line

SETTINGS = Settings(fps=500, workers=1)


def make_all_long(patch):
    patch.setattr(spool, "MOST_ROWS", 50)
    for module in ("spool", "tracking.detections"):
        patch.setattr(f"cellclassify.{module}.BLOCK_ROWS", 170)


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    """One cell leaves the field, and the stage jumps."""
    jump = 6j * (np.arange(120) > 70)
    paths = [line(30 + 30j, 60 + 35j), line(100 + 85j, 70 + 80j), line(160 + 40j, 215 + 50j)]
    frames = film([path + jump for path in paths], headings=[np.angle(np.gradient(path)) for path in paths])
    path = tmp_path_factory.mktemp("long") / "cells.tif"
    tifffile.imwrite(path, eight_bit(frames), photometric="minisblack")
    return path


def test_spooled_tracks_are_those_from_memory(video, tmp_path, monkeypatch):
    short = cellclassify.track(video, tmp_path / "short", SETTINGS)
    assert short.tracks["track_id"].nunique() == 3 and len(short.tracks) > 250
    make_all_long(monkeypatch)
    long = cellclassify.track(video, tmp_path / "long", SETTINGS)
    assert (long.folder / "tracks.csv").read_bytes() == (short.folder / "tracks.csv").read_bytes()
    assert long.record.inputs[0].tracks_digest == short.record.inputs[0].tracks_digest
    edited = cellclassify.reclassify(long.folder, [cellclassify.Exclude(long.record.inputs[0].source, 1)])
    np.testing.assert_array_equal(edited.tracks["x_px"], short.tracks["x_px"])


@settings(max_examples=15)
@given(st.lists(st.integers(0, 40), min_size=1, max_size=8), st.sampled_from([bool, np.float32, complex]))
def test_a_spool_is_its_blocks_joined(lengths, kind):
    blocks = [(np.arange(3 * n).reshape(n, 3) % 7).astype(kind) for n in lengths]
    with pytest.MonkeyPatch.context() as patch:
        make_all_long(patch)
        rows = spool.spooled_table({"a": block} for block in blocks)["a"]
        np.testing.assert_array_equal(np.concatenate([rows[:0], *spool.blocks_of(rows)]), np.vstack(blocks))
    is_mapped = isinstance(getattr(getattr(rows.base, "base", None), "obj", None), mmap.mmap)
    assert rows.dtype == kind and is_mapped == (sum(lengths) > 50)


def test_a_full_temporary_folder_is_named(video, tmp_path, monkeypatch):
    def refuse():
        raise OSError(errno.ENOSPC, "No space left on device")

    make_all_long(monkeypatch)
    monkeypatch.setattr(spool.tempfile, "TemporaryFile", refuse)
    with pytest.raises(InputError, match=r"No space left.*TMPDIR"):
        cellclassify.track(video, tmp_path / "out", SETTINGS)
