"""Arrays and pandas tables as sources."""

from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
import tifffile

import cellclassify
from cellclassify import Exclude, InputError, Settings, Source
from tests.inputs import make_tracks, write_tracks, write_video
from tests.support import need

QUICK = Settings(report=False, workers=1)
CALIBRATED = Settings(fps=500, pixel_size=0.5, report=False, workers=2)


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    """A file, its frames and its tracks."""
    path = write_video(tmp_path_factory.mktemp("film") / "a.tif")
    return path, tifffile.imread(path), cellclassify.read_tracks(path, QUICK).drop(columns="source")


@pytest.mark.parametrize("library", ["numpy", "dask", "zarr", "h5py"])
def test_an_array_gives_the_tracks_of_its_file(film, tmp_path, library, request):
    need(find_spec(library), library)
    _, array, expected = film
    if library == "dask":
        import dask.array

        array = dask.array.from_array(array, chunks=(7, 50, -1))
    elif library == "zarr":
        import zarr

        array = zarr.array(array, chunks=(7, 50, 50))
    elif library == "h5py":
        import h5py

        request.addfinalizer((file := h5py.File(tmp_path / "a.h5", "w")).close)
        array = file.create_dataset("frames", data=array, chunks=(7, 50, 50))
    tracks = cellclassify.track(array, tmp_path / "out", CALIBRATED).tracks
    assert set(tracks.pop("source")) == {"array"}
    pd.testing.assert_frame_equal(tracks, expected, check_exact=True, check_dtype=False)


class Lazy:
    """Gives single frames and nothing more, and cannot be sent to another process."""

    def __init__(self, frames):
        self.shape, self.dtype, self._read = frames.shape, frames.dtype, lambda key: frames[key]

    def __getitem__(self, key):
        part = self._read(key)
        assert part.size == np.prod(self.shape[1:])
        return part


def test_many_arrays_are_read_lazily_in_this_process_and_numbered(film, tmp_path):
    record = cellclassify.track([Lazy(film[1]) for _ in range(6)], tmp_path, CALIBRATED).record
    assert [entry.source for entry in record.inputs[:3]] == ["array", "array 2", "array 3"]
    assert [entry.n_tracks for entry in record.inputs] == [2] * 6


def test_an_array_never_gets_the_cached_tracks_of_another(film, tmp_path):
    frames = film[1].copy()
    cellclassify.track(frames, tmp_path, CALIBRATED)
    frames[2] = frames[0, 0, 0]  # a frame that the fingerprint does not sample
    again = cellclassify.track(frames, tmp_path, CALIBRATED).tracks
    pd.testing.assert_frame_equal(again, cellclassify.read_tracks(frames, CALIBRATED), check_dtype=False)
    assert not again.drop(columns="source").equals(film[2])


def test_an_array_has_no_frame_rate_but_the_users(film, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "calibration.toml").write_text("fps = 3")
    with pytest.raises(InputError, match=r"array: .*frame rate"):
        cellclassify.read_tracks(film[1])


def test_sources_keep_their_names_calibrations_and_notes(film, tmp_path):
    write_tracks(tmp_path / "day" / "well.csv", n_frames=50)
    sources = [
        Source(film[1], "wt", fps=100, pixel_size=2, notes={"strain": "CC-125"}),
        Source(tmp_path / "day", "monday", notes={"day": 1}),
        Source(film[0], "slowed", fps=50),
    ]
    first = cellclassify.check_orientation(sources, tmp_path / "out", QUICK)
    again = cellclassify.reclassify(first, [Exclude("wt", 0)])
    assert [(entry.source, entry.calibration.fps, entry.notes) for entry in again.record.inputs] == [
        ("wt", 100, {"strain": "CC-125"}),
        ("monday/well.csv", pytest.approx(500), {"day": "1"}),
        ("slowed", 50, {}),
    ]
    assert (again.find_video("slowed"), again.find_video("wt")) == (film[0], None)
    with pytest.raises(InputError, match="wt: is the name of 2 inputs"):
        cellclassify.run([sources[0], Source(film[1], "wt")], tmp_path / "out")


def test_an_opened_video_keeps_its_calibration(film):
    with cellclassify.open_video(film[0]) as video:
        tracks = cellclassify.read_tracks(video, QUICK)
    assert set(tracks.pop("source")) == {film[0].as_posix()}
    pd.testing.assert_frame_equal(tracks, film[2])


def test_a_movie_is_drawn_only_on_the_array_that_was_tracked(film, tmp_path, monkeypatch):
    monkeypatch.setattr("cellclassify.overlay.movie._stride", lambda *_: 20)  # Encoding is not the point.
    path, frames, _ = film
    out = cellclassify.track(frames, tmp_path / "out", CALIBRATED).folder
    with pytest.raises(InputError, match="other content"):
        cellclassify.export(out, tmp_path / "a.mp4", video=frames[::-1])
    for name, video in (("a.mp4", frames), ("b.mp4", path)):
        assert cellclassify.export(out, tmp_path / name, video=video)[0].stat().st_size > 1000


def test_a_pandas_table_gives_the_cells_of_its_file(tmp_path):
    table = make_tracks(2, n_frames=300)
    untouched = table.copy()
    cells = cellclassify.run(table, tmp_path / "a", QUICK).cells
    expected = cellclassify.run(
        write_tracks(tmp_path / "a.csv", 2, n_frames=300), tmp_path / "b", QUICK
    ).cells
    pd.testing.assert_frame_equal(cells, expected.assign(source="table"), check_dtype=False)
    pd.testing.assert_frame_equal(table, untouched)
    with pytest.raises(InputError, match="is already tracked"):
        cellclassify.track(table, tmp_path / "c")


def test_the_report_shows_the_frames_of_an_array_as_those_of_a_file(film, tmp_path):
    def count_pictures(video, out):
        cellclassify.check_orientation(video, out, Settings(fps=500, pixel_size=0.5, workers=1))
        return (out / "report.html").read_text(encoding="utf-8").count("data:image/")

    assert count_pictures(film[1], tmp_path / "array") == count_pictures(film[0], tmp_path / "file") > 0
