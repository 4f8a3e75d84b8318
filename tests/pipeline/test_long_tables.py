"""A long recording goes through temporary files and is worked on in portions, and comes out the same."""

from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cellclassify
from cellclassify import Cut, Exclude, Settings, recording, spool
from cellclassify.calibration import Calibration
from cellclassify.io.tables import read_table
from cellclassify.io.tables.formats import sheets
from cellclassify.recording import Recording
from tests.inputs import contents, make_tracks, write_tracks
from tests.support import need

QUICK = Settings(report=False, model="free", workers=1, fit_window=0.04, b_thresholds=(500, 500))


def make_all_long(patch):
    patch.setattr(spool, "MOST_ROWS", 50)
    patch.setattr(spool, "BLOCK_ROWS", 170)
    patch.setattr(recording, "BLOCK_ROWS", 170)
    patch.setattr("cellclassify.results.reader.BLOCK_ROWS", 170)
    patch.setattr(sheets, "_ENTRIES_AT_ONCE", 400)


@given(st.lists(st.integers(1, 30), max_size=12), st.integers(1, 40))
def test_portions_hold_whole_tracks_in_order_and_are_no_longer_than_they_must_be(lengths, block):
    ids = np.repeat(3 * np.arange(len(lengths)), lengths)
    whole = Recording("a", {"track_id": ids, "frame": np.arange(len(ids))}, Calibration(1), "px")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(recording, "BLOCK_ROWS", block)
        portions = [portion.tracks for portion in whole.portions()]
        assert [len(rows["frame"]) for _, rows in whole.cells()] == lengths
    assert np.concatenate([rows["frame"] for rows in portions]).tolist() == list(range(len(ids)))
    assert sum(len(set(rows["track_id"])) for rows in portions) == len(lengths)
    assert all(len(rows["frame"]) < block + max(lengths, default=0) for rows in portions)
    assert len(portions) == 1 or all(len(rows["frame"]) for rows in portions)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_long_table_is_read_as_a_short_one_is(tmp_path, monkeypatch, suffix):
    """Its rows are out of order, and its columns change their type or hold text on the way."""
    table = make_tracks(4, n_frames=100).assign(area=np.arange(400))
    table = table.assign(condition=np.repeat(["wt", "ida4"], 200), area=table.area.where(table.area != 350))
    table = table.astype({"area": "Int64"}).sort_values("t [s]", kind="stable")
    if suffix == "csv":
        lines = table.to_csv(index=False).splitlines()
        lines[240:240] = ["", "Total,9,9,9,9,", "0,1,2,3,4,wt,5,6,7,8"]
        (path := tmp_path / "a.csv").write_text("\n".join(lines))
    else:
        need(find_spec("pyarrow"), "the parquet extra")
        table.set_index("track_id").to_parquet(path := tmp_path / "a.parquet")
    (short,) = read_table(path, QUICK)
    make_all_long(monkeypatch)
    (long,) = read_table(path, QUICK)
    assert short.tracks["x"] == pytest.approx(table.sort_index()["x [um]"].to_numpy(), rel=1e-12)
    pd.testing.assert_frame_equal(pd.DataFrame(long.tracks), pd.DataFrame(short.tracks), check_exact=True)
    assert (long.warnings, long.details) == (short.warnings, short.details)
    assert (len(long.warnings), len(long.details["parts"])) == (2 if suffix == "csv" else 0, 2)
    assert not long.tracks["x"].flags.owndata


def test_a_long_run_with_edits_writes_what_a_short_one_does(tmp_path, monkeypatch):
    table = write_tracks(tmp_path / "a.csv", 2, 2, n_frames=200)
    edits = [Cut(table, 0, 100), Exclude(table, 1)]
    for name in ("short", "long"):
        cellclassify.reclassify(cellclassify.check_orientation(table, tmp_path / name, QUICK), edits)
        make_all_long(monkeypatch)
    assert contents(tmp_path / "long") == contents(tmp_path / "short")


def test_arrays_stay_in_memory_once_too_many_files_are_open(monkeypatch):
    make_all_long(monkeypatch)
    monkeypatch.setattr(spool, "_MAX_FILES", len(spool._maps) + 3)
    arrays = [spool.spooled(np.full(99, number)) for number in range(20)]
    assert [array.sum() for array in arrays] == [99 * number for number in range(20)]
    assert (arrays[0].flags.owndata, arrays[-1].flags.owndata) == (False, True)
