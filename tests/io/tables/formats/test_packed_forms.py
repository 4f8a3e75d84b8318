"""Tables that are compressed, saved in parts, or listed by an ImageJ plugin."""

import gzip
from importlib.util import find_spec

import numpy as np
import pytest

import cellclassify
from cellclassify import InputError, Settings
from cellclassify.io.tables import read_table
from cellclassify.pipeline import gather
from cellclassify.pipeline.discover import find_inputs
from tests.io.findings import codes
from tests.io.tables.test_mistaken_columns import swimmers
from tests.support import need

TABLE = swimmers()


def assert_found_and_read(folder, **settings):
    """A search of the folder finds one input, which holds TABLE."""
    (source,) = find_inputs(folder, None, Settings()).inputs
    (recording,) = read_table(source.data, Settings(fps=50, **settings))
    found = np.column_stack([recording.tracks[name] for name in ("track_id", "frame", "x", "y")])
    assert (found.tolist(), recording.warnings) == (TABLE.to_numpy().tolist(), ())


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zip"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16-le"])
def test_a_compressed_table(tmp_path, suffix, encoding):
    TABLE.to_csv(path := tmp_path / f"a.csv.{suffix}", index=False, encoding=encoding)
    assert_found_and_read(tmp_path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="cannot be unpacked"):
        read_table(path, Settings(fps=50))


def test_a_table_that_unpacks_beyond_the_limit(read):
    with pytest.raises(InputError, match="the limit for its size"):
        read(gzip.compress(b"frame,x\n" + b"0,1\n" * 2**23), "a.csv.gz")


@pytest.mark.parametrize(
    "pattern", ["a.parquet/{}.parquet", "a/part.{}.parquet", "a/part-0000{}-c000.csv", "a.csv/{}.part"]
)
def test_a_table_in_parts(tmp_path, pattern):
    need(find_spec("pyarrow"), "the parquet extra")
    for number, part in TABLE.groupby(TABLE["frame"] // 15):
        (path := tmp_path / pattern.format(number)).parent.mkdir(exist_ok=True)
        (part.to_parquet if path.suffix == ".parquet" else part.to_csv)(path, index=False)
    (path.parent / "_SUCCESS").touch()
    assert_found_and_read(tmp_path)
    if "part" in path.name:
        assert codes(read_table(path, Settings(fps=50))[0]) == ["part_of_table"]


def test_parquet_that_keeps_a_column_in_the_names_of_folders(tmp_path):
    need(find_spec("pyarrow"), "the parquet extra")
    TABLE.to_parquet(tmp_path / "a", partition_cols=["track"], index=False)
    assert_found_and_read(tmp_path)


def test_a_folder_of_separate_tables_stays_separate(tmp_path):
    for name in "part_1", "part_2":
        TABLE.to_csv(tmp_path / f"{name}.csv", index=False)
    assert len(find_inputs(tmp_path, None, Settings()).inputs) == 2


def test_mosaic_s_report(tmp_path):
    lines = ["% Configuration:", "% \tKernel radius: 3", *["%\t\t1.5 2.5 0.0"] * 300, "%% Trajectories:", ""]
    for track, rows in TABLE.groupby("track"):
        lines += [f"%% Trajectory {track}", "%% frame x (pixel)     y (pixel)    z (pixel)      m0"]
        lines += [f"{frame} {y} {x} 0.000 9.4" for _, frame, x, y in rows.itertuples(index=False)]
    (tmp_path / "report.txt").write_text("\n".join(lines))
    assert_found_and_read(tmp_path)


def test_mtrackj_s_data_file(tmp_path):
    lines = ["MTrackJ 1.5.1 Data File", "Displaying true 1 2", "Assembly 1 FF0000"]
    for track, rows in TABLE.groupby("track"):  # Each cluster numbers its tracks from 1.
        lines += [f"Cluster {track + 1} FF0000", "Track 1 FF0000 true"]
        lines += [
            f"Point {frame} {x} {y} 1.0 {frame}.0 1.0" for _, frame, x, y in rows.itertuples(index=False)
        ]
    (path := tmp_path / "a.mdf").write_text("\n".join([*lines, "End of MTrackJ Data File"]))
    assert_found_and_read(tmp_path)
    path.write_text("\n".join(lines[:50]))
    assert codes(read_table(path, Settings(fps=50))[0]) == ["cut_short"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"\1\0\0\0\7", "not supported"),
        (b"some words of a log\n", "no table"),
        (b"1,2,3\n", "no column x"),
        (b"<?xml?><a>", "not TrackMate"),
    ],
)
def test_a_large_file_that_is_no_table_is_refused_from_its_start(tmp_path, monkeypatch, line, cause):
    (tmp_path / "large.dat").write_bytes(line * 500_000)
    monkeypatch.setattr(gather, "fingerprint_table", lambda _: pytest.fail("The whole file was read."))
    with pytest.raises(InputError, match=cause):
        cellclassify.read_tracks(tmp_path / "large.dat", Settings(workers=1))
