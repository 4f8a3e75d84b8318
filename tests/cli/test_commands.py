"""The commands as users and scripts meet them: their words, exit statuses and files."""

import json
import os
import sys

import cv2
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import cellclassify
from cellclassify import Exclude, Results, Settings
from cellclassify.cli import cli
from tests.inputs import write_tracks, write_video
from tests.support import run_command


def call(*arguments, status=0):
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def test_a_run_writes_the_promised_files_and_columns(tmp_path):
    video, out = write_video(tmp_path / "a.tif", n_frames=200), tmp_path / "out"
    said = call("run", video, "-o", out, "--noise-fit", "--pixel-size", 0.25, "--workers", 1)
    promised = {
        "tracks.csv": "source track_id frame t x y x_px y_px major minor orientation",
        "cells.csv": "source track_id n_frames status cluster label confidence xmeans_cluster "
        "a b tau omega B r2 noise_a noise_b noise_tau noise_omega noise_B sigma_loc noise_r2",
        "orientation.csv": "source track_id n_compared axis_error_deg",
    }
    for name, columns in promised.items():
        assert set(columns.split()) <= set(pd.read_csv(out / name).columns)
    tracks = pd.read_csv(out / "tracks.csv")
    np.testing.assert_allclose(tracks.x, 0.25 * (40 + tracks.frame / 4), atol=0.03)
    np.testing.assert_allclose(tracks.t, tracks.frame / 500)
    record = json.loads((out / "run.json").read_text(encoding="utf-8"))
    assert (record["format_version"], record["package_version"]) == (3, cellclassify.__version__)
    assert record["units"]["length"] == "um"
    assert record["inputs"][0]["calibration"]["pixel_size_source"] == "--pixel-size"
    cellclassify.report.write_report(out, tmp_path / "from the tables.html")
    assert (out / "report.html").read_bytes() == (tmp_path / "from the tables.html").read_bytes()
    assert "Found 2 tracks" in said
    assert "too few" in said.lower()
    assert str(out) in said


def test_one_bad_file_gives_status_1_and_the_rest_is_written(tmp_path):
    write_video(tmp_path / "data" / "good.tif")
    write_video(tmp_path / "data" / "no cells.tif", n_cells=0)
    (tmp_path / "data" / "empty.avi").write_bytes(b"")
    (tmp_path / "data" / "noise.tif").write_bytes(b"not a picture at all")
    said = call(
        "run", tmp_path / "data", tmp_path / "gone.mp4", "-o", tmp_path / "out", "--no-report", status=1
    )
    assert all(name in said for name in ("empty.avi", "noise.tif", "gone.mp4", "no cells.tif"))
    results = Results(tmp_path / "out")
    assert len(results.record.failures) == 3
    assert results.cells.status.tolist() == ["too few cells to cluster"] * 2
    assert len(results.tracks) == 80


def test_a_video_without_cells_gives_empty_tables_and_says_so(tmp_path):
    said = call("run", write_video(tmp_path / "a.tif", n_cells=0), "-o", tmp_path / "out")
    assert "No cells were found" in said
    results = Results(tmp_path / "out")
    assert results.cells.empty
    assert results.orientation.empty


def test_an_unusable_call_gives_status_2_and_a_remedy(tmp_path):
    video, out = write_video(tmp_path / "a.tif", calibrated=False), tmp_path / "out"
    (tmp_path / "nothing").mkdir()
    assert "--fps" in call("track", video, "-o", out, status=2)
    assert "--fps cannot be" in call("track", video, "-o", out, "--fps", -5, status=2)
    assert "holds no video" in call("run", tmp_path / "nothing", "-o", out, status=2)
    assert "is a file" in call("run", video, "-o", video, status=2)
    assert "c.json" in call("run", video, "-o", out, "--classifier", tmp_path / "c.json", status=2)
    assert "no finished results" in call("train", out, "-o", tmp_path / "c.json", status=2)
    assert "in pixels" in call("track", video, "-o", out, "--fps", 100)


def test_flags_win_over_the_config_file(tmp_path):
    Settings(fps=100, pixel_size=2, report=False).save(tmp_path / "lab.toml")
    video = write_video(tmp_path / "a.tif")
    call("orientation", video, "-o", tmp_path / "out", "--config", tmp_path / "lab.toml", "--fps", 50)
    assert Results(tmp_path / "out").record.settings == Settings(fps=50, pixel_size=2, report=False)


def test_named_classes_are_trained_and_label_a_single_new_cell(tmp_path):
    for day in range(2):
        write_tracks(tmp_path / "data" / f"{day}.csv", 6, 6, n_frames=400, seed=day)
    out, classifier = tmp_path / "out", tmp_path / "classifier.json"
    assert "fast: 12 cells" in call(
        "run", tmp_path / "data", "-o", out, "--names", "slow, fast", "--model", "free", "--no-report"
    )
    assert "not a classifier" in call("train", out, "-o", out / "run.json", status=2)
    assert "uncertain" not in call("train", out, "-o", classifier)
    record = (out / "run.json").read_text(encoding="utf-8")
    (out / "run.json").write_text(record.replace('"caution": ""', '"caution": "Bad fits."'), encoding="utf-8")
    assert "Bad fits." in call("train", out, "-o", classifier)
    new = write_tracks(tmp_path / "new.csv", 0, 1, n_frames=400, seed=5)
    call("run", new, "-o", tmp_path / "new", "--classifier", classifier, "--no-report")
    assert Results(tmp_path / "new").cells.label.tolist() == ["fast"]


def test_exports_keep_sources_apart_and_leave_out_excluded_tracks(tmp_path):
    videos = [write_video(tmp_path / day / "a.tif") for day in ("monday", "friday")]
    tracked = cellclassify.track(videos, tmp_path / "out")
    results = cellclassify.reclassify(
        tracked, [Exclude(videos[1].as_posix(), 0)], settings=Settings(report=False)
    )
    kept = results.tracks.query("track_id == 1 and source.str.contains('friday')")
    same = ["t", "x", "y", "orientation"]
    for format in ("trackmate", "trackpy"):
        call("export", results.folder, "-o", tmp_path / format, "--format", format)
        friday, monday = sorted((tmp_path / format).iterdir())
        back = cellclassify.read_tracks(friday, Settings(angle_convention="image"))
        np.testing.assert_allclose(back[same], kept[same], rtol=1e-6)
        assert "already exists" in call(
            "export", results.folder, "-o", monday, "--source", "monday/a.tif", status=2
        )
    assert "2 inputs match" in call("export", results.folder, "-o", "x.csv", "--source", "a.tif", status=2)


def test_info_shows_the_calibration_and_saves_a_preview(tmp_path):
    said = call("info", write_video(tmp_path / "a.tif"), "--preview", tmp_path / "seen.png", "--frame", 0)
    assert all(
        fact in said for fact in ("40 frames of 110 x 120", "500 fps", "0.5 µm", "bright", "2 in frame 0")
    )
    binarized = cv2.imread(str(tmp_path / "seen.png"), cv2.IMREAD_GRAYSCALE)[:, 110:] > 0
    assert binarized[30, 40]
    assert binarized.sum() == pytest.approx(2 * np.pi * 14 * 9, rel=0.2)


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [
        ("napari", ["view"], "napari"),
        ("distributed", ["track", "a.tif", "-o", "o", "--scheduler", "x"], "cluster"),
    ],
)
def test_a_missing_extra_names_the_install_command(tmp_path, monkeypatch, module, arguments, extra):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.chdir(tmp_path)
    write_video(tmp_path / "a.tif")
    assert f'pip install ".[{extra}]"' in call(*arguments, status=2)


def imported_by(*arguments):
    """The modules that a command imports. Its console can show only ASCII, which must do no harm."""
    environment = {**os.environ, "PYTHONIOENCODING": "ascii:strict", "PYTHONPROFILEIMPORTTIME": "1"}
    done = run_command(*arguments, env=environment)
    assert done.returncode == 0
    return {line.split("|")[-1].strip() for line in done.stderr.splitlines()}


def test_help_and_tracking_work_on_an_ascii_console_and_import_no_needless_library(tmp_path):
    assert "numpy" not in imported_by("run", "--help")
    tracking = imported_by("track", write_video(tmp_path / "细胞 é.tif"), "-o", tmp_path / "résultats")
    assert "numpy" in tracking
    assert not tracking & {"pandas", "matplotlib", "napari", "av"}
    assert not tracking & {"scipy.signal", "scipy.optimize", "scipy.stats"}  # numba imports scipy.linalg


def test_a_preview_replaces_only_a_preview(tmp_path):
    video, picture = write_video(tmp_path / "a.tif"), tmp_path / "seen.png"
    for _ in range(2):
        call("info", video, "--preview", picture)
    cv2.imwrite(str(picture), np.zeros((4, 4), np.uint8))
    assert "not an earlier preview" in call("info", video, "--preview", picture, status=2)


def test_inputs_that_drop_out_of_a_folder_are_named(tmp_path):
    call("track", write_video(tmp_path / "monday.tif"), "-o", tmp_path / "out")
    assert "monday.tif are no longer" in call(
        "track", write_video(tmp_path / "b.tif"), "-o", tmp_path / "out"
    )
