"""The parts of the plugin that need no display."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import cellclassify
import napari_plugin
from cellclassify import Cut, Exclude, InputError, Join, Results
from cellclassify.io.video import VIDEO_SUFFIXES
from cellclassify.viewer import Review, Workspace
from cellclassify.viewer.actions import reclassify
from cellclassify.viewer.inputs import calibration_of, count_frames
from cellclassify.viewer.outlines import region_between
from cellclassify.viewer.panels import chart_cells
from cellclassify.viewer.suggestions import find_likely_joins, find_partners
from napari_plugin.files import get_reader
from napari_plugin.launch import launch
from napari_plugin.own_layers import Frames
from tests.inputs import write_video
from tests.overlay.scene import MOVERS, SETTINGS, film_with_repeats
from tests.support import need


def test_manifest_is_valid_and_offers_every_format():
    need(find_spec("npe2"), "napari")
    from npe2 import PluginManifest

    manifest = PluginManifest.from_distribution("cellclassify")
    assert manifest.name == "cellclassify"
    (reader,) = manifest.contributions.readers
    assert set(reader.filename_patterns) == {f"*{suffix}" for suffix in VIDEO_SUFFIXES}
    for command in manifest.contributions.commands:
        module, name = command.python_name.split(":")
        path = Path(napari_plugin.__file__).parents[1].joinpath(*module.split(".")).with_suffix(".py")
        assert f" {name}(" in path.read_text(encoding="utf-8")


def test_layer_data_is_built_without_qt():
    code = "import sys, napari_plugin.files; sys.exit(bool({'qtpy', 'napari'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux runs without a display")
def test_view_without_a_display_explains_itself(monkeypatch):
    need(find_spec("PySide6"), "PySide6")
    for name in [name for name in os.environ if "DISPLAY" in name or name.startswith("QT_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_RUNTIME_DIR", "")
    with pytest.raises(InputError, match="there is no display"):
        launch(None)


def test_an_old_napari_is_named(monkeypatch):
    monkeypatch.setattr("napari_plugin.launch.version", lambda name: "0.4.19.post1")
    with pytest.raises(InputError, match=r"needs napari 0\.9 or newer, and this is napari 0\.4\.19"):
        launch(None)


def test_view_without_qt_names_the_extra(monkeypatch):
    monkeypatch.setattr("napari_plugin.launch.find_spec", lambda name: None)
    with pytest.raises(InputError, match="napari extra"):
        launch(None)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("nowhere.tif", "does not exist"),
        ("notes.txt", "is neither a video nor"),
        ("empty", "holds no video"),
        ("cut", "no finished"),
    ],
)
def test_view_refuses_a_bad_path_before_opening_a_window(tmp_path, name, cause):
    (tmp_path / "notes.txt").write_text("500 fps")
    (tmp_path / "empty").mkdir()
    (tmp_path / "cut" / ".cellclassify").mkdir(parents=True)
    with pytest.raises(InputError, match=cause):
        launch(tmp_path / name)


@pytest.mark.parametrize("key", [3, -1, np.s_[2:5], np.s_[4, 10:20, 5], np.s_[1:2, :, 3:9]])
def test_frames_are_sliced_like_an_array(filmed, key):
    with cellclassify.open_video(filmed.video) as video:
        np.testing.assert_array_equal(Frames(video)[key], tifffile.imread(filmed.video)[key])


def test_a_large_video_is_never_loaded_whole(filmed, monkeypatch):
    monkeypatch.setattr("napari_plugin.own_layers.MOST_BYTES", 10**6)
    with cellclassify.open_video(filmed.video) as video, pytest.raises(InputError, match="Stay in 2D"):
        np.asarray(Frames(video))


@pytest.mark.parametrize(("speed", "stride"), [(0.01, 8), (1.2, 2), (9, 1)])
def test_long_trails_are_thinned_but_keep_up_with_their_cell(speed, stride):
    need(find_spec("napari"), "napari")
    from napari_plugin.painter import Trails

    frame = np.arange(40_004)
    paths = pd.DataFrame({"track_id": 1, "video_frame": frame, "x": speed * frame, "y": 0.0})
    trails = Trails(
        SimpleNamespace(paths=paths, cell_size=10, colours_of=lambda rows: ["#FFFFFF"] * len(rows))
    )
    kept = trails.up_to(frame[-1], len(frame)).ends[:, 1].real / speed
    assert kept == pytest.approx(sorted({*frame[stride::stride], frame[-1]}))
    assert trails.up_to(800, 80).ends.real[[0, -1], [0, 1]] == pytest.approx([720 * speed, 800 * speed])


def test_the_instant_preview_of_edits_is_what_saving_gives_and_no_other_window_undoes_them(filmed, folder):
    source, (fast, slow, other) = filmed.source, map(filmed.id_of, MOVERS)
    other_window = Workspace.at(folder).with_source(None, SETTINGS)
    review = Review.of(Results(folder)).with_tracks_of(source)
    edits = [Cut(source, fast, 60), Cut(source, slow, 60), Join(source, fast, 4), Exclude(source, 3)]
    for edit in edits:
        review = review.with_edits(edit)
    with pytest.raises(InputError, match="both in frame"):
        review.with_edits(Join(source, other, slow))
    cells = review.cells.set_index("track_id")
    assert cells["status"].to_dict() == {
        fast: "edited",
        slow: "edited",
        other: "ok",
        3: "excluded by the user",
    }
    assert cells["B"].notna().to_dict() == {fast: False, slow: False, other: True, 3: False}

    saved = Review.of(cellclassify.reclassify(review.saved, edits)).with_tracks_of(source)
    columns = ["track_id", "frame", "x"]
    pd.testing.assert_frame_equal(review.overlay(source).paths[columns], saved.overlay(source).paths[columns])
    assert list(saved.cells["n_frames"]) == list(cells["n_frames"])
    assert review.is_unsaved and review.is_outdated and not (saved.is_unsaved or saved.is_outdated)

    with pytest.raises(InputError, match="edited elsewhere"):
        reclassify(other_window, SETTINGS, True, lambda *_: None)
    assert Results(folder).edits == tuple(edits)


def test_a_bounded_measure_gets_no_logarithmic_axis(filmed):
    review = Review.of(filmed.results)
    review.cells["speed"] = review.cells["straightness"] = [0.001, 0.5, 1]
    scatter = chart_cells(review, "speed", "straightness", [], (100, 100)).panels[0]
    assert (scatter.x.is_log, scatter.y.is_log) == (True, False)


def test_partners_share_no_frame_and_come_nearest_first():
    paths = pd.DataFrame(
        [(0, 5, 0), (0, 6, 1), (1, 6, 1), (2, 9, 31), (2, 10, 2), (3, 1, 9), (3, 3, -4)],
        columns=["track_id", "frame", "x"],
    ).assign(y=0.0)
    assert find_partners(paths, 0) == [(0, 3, -2, 4), (0, 2, 3, 30)]
    assert find_partners(paths[paths["track_id"] < 2], 0) == []


@given(*[st.complex_numbers(max_magnitude=500)] * 2)
def test_a_drawn_region_holds_the_pixels_between_its_corners(one, other):
    left, top, width, height = region_between(one, other, (9, 100, 200))
    for start, count, ends, size in ((left, width, np.real, 200), (top, height, np.imag, 100)):
        low, high = sorted(ends([one, other]))
        inside = {pixel for pixel in range(size) if low + 1e-9 < pixel < high - 1e-9}
        assert inside <= set(range(start, start + count)) <= set(range(size)) and count <= len(inside) + 2


def test_results_open_their_video_with_the_recorded_settings(tmp_path):
    frames = tifffile.imread(write_video(tmp_path / "one.tif", n_frames=8))
    tifffile.imwrite(
        tmp_path / "two.tif", np.stack([0 * frames, frames], 1), imagej=True, metadata={"axes": "TCYX"}
    )
    assert "--channel" in str(Workspace.at(tmp_path / "two.tif").with_source(None, SETTINGS).problem)

    cellclassify.track(
        tmp_path / "two.tif", tmp_path / "out", cellclassify.Settings(channel=1, fps=20, workers=1)
    )
    workspace = Workspace.at(tmp_path / "out" / "run.json").with_source(None, SETTINGS)
    np.testing.assert_array_equal(workspace.video[3], frames[3])
    assert workspace.video.calibration.fps == 20


def test_only_our_folders_are_claimed(filmed, tmp_path):
    for name in ("cells.zarr/0/0.tif", "store/zarr.json", "letters/a.txt"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text("{}")
    write_video(tmp_path / "store" / "a.tif", n_frames=4)
    write_video(tmp_path / "strains" / "wt" / "a.tif", n_frames=4)
    assert not any(get_reader(str(tmp_path / name)) for name in ("cells.zarr", "store", "letters"))
    assert all(get_reader(str(path)) for path in (tmp_path / "strains", filmed.results.folder, filmed.video))


def test_likely_joins_are_near_in_time_and_place_and_use_each_end_once():
    def piece(track_id, first, last, y):
        frame = np.arange(first, last + 1)
        return pd.DataFrame({"track_id": track_id, "frame": frame, "x": 1.0 * frame, "y": y})

    pieces = [
        (0, 0, 40, 0),
        (1, 44, 90, 1),
        (2, 43, 90, 9),
        (3, 0, 40, 200),
        (4, 42, 90, 260),
        (5, 300, 320, 0),
    ]
    joins = find_likely_joins(pd.concat(piece(*one) for one in pieces), cell_size=10)
    assert [join[:3] for join in joins] == [(0, 1, 4)]


@given(st.floats(-50, 50), st.floats(0.002, 60), st.sets(st.integers(21, 60), max_size=5))
def test_times_of_a_tracks_layer_become_frames(start, interval, later):
    frames = np.array([*range(21), *sorted(later)])
    counted, first, step = count_frames(start + interval * frames, has_unit=True)
    assert first + step * counted == pytest.approx(start + interval * frames, abs=1e-9)
    assert np.array_equal(counted - counted[0], frames) and counted[0] >= 0


def test_times_that_differ_by_rounding_are_one_frame():
    frames = np.arange(200)
    times = np.concatenate([0.1 * frames, frames / 10, np.cumsum([0] + [0.1] * 199)])
    counted, start, interval = count_frames(times, has_unit=True)
    assert list(counted) == list(frames) * 3 and (start, interval) == pytest.approx((0, 0.1))


def test_a_scale_calibrates_only_with_a_unit():
    known, unknown = (
        calibration_of(2, "millisecond", 350, "nanometer"),
        calibration_of(2, "pixel", 0.35, "pixel"),
    )
    assert (known.fps, known.pixel_size, unknown.fps, unknown.pixel_size) == (500, 0.35, None, None)


@pytest.mark.parametrize("frames", [None, (10, 50)])
def test_the_clock_shows_the_time_of_the_tracks_where_repeats_were_skipped(tmp_path_factory, frames):
    results = film_with_repeats(tmp_path_factory.getbasetemp(), frames)
    rows, workspace = results.tracks, Workspace.at(results.folder).with_source(None, SETTINGS)
    assert (rows["video_frame"] != rows["frame"]).any()
    assert workspace.ticks[rows["video_frame"].astype(int)].tolist() == rows["frame"].tolist()
    assert len(workspace.ticks) == 60 and set(np.diff(workspace.ticks)) == {0, 1}
