"""The figures draw the numbers of the results, in the colours of the classes."""

import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
import tifffile
from matplotlib.colors import same_color

import cellclassify
from cellclassify import InputError, report
from cellclassify.colours import class_colour
from cellclassify.features import SharedLine
from cellclassify.overlay.loading import Excerpt, read_excerpts
from cellclassify.report.chart import lay_out
from cellclassify.report.figures import PLOTS, motion, tracks
from cellclassify.report.run import Run
from cellclassify.report.svg import write_svg
from cellclassify.results.reader import read_recordings
from tests.inputs import write_video


def line_of(axes, cluster):
    return next(line for line in axes.lines if same_color(line.get_color(), class_colour(cluster)))


def test_every_figure_has_a_public_function():
    assert {f"plot_{plot.name}" for plot in PLOTS} == set(report.__all__) - {"save_figures", "write_report"}
    assert all(getattr(report, name).__name__ == name for name in report.__all__)


def test_the_ten_projections_show_each_class_in_its_colour(two_classes):
    figure = report.plot_parameters(two_classes)
    columns = {"a (1/s)": "a", "b (1/s²)": "b", "τ (s)": "tau", "Ω (rad/s)": "omega", "B (µm²/s²)": "B"}
    pairs = [[columns[axes.get_xlabel()], columns[axes.get_ylabel()]] for axes in figure.axes]
    assert len(set(map(frozenset, pairs))) == 10
    for axes, pair in zip(figure.axes, pairs, strict=True):
        for cluster, cells in two_classes.cells.groupby("cluster"):
            points = line_of(axes, cluster).get_xydata()
            assert points == pytest.approx(cells[pair].to_numpy())
            assert all(axes.viewLim.contains(*point) for point in points)


@pytest.mark.parametrize(("name", "unit"), [("msd", "(µm²)"), ("vacf", "(µm²/s²)"), ("kernel", "(1/s²)")])
def test_curves_are_those_of_the_classes(two_classes, name, unit):
    (axes,) = getattr(report, f"plot_{name}")(two_classes).axes
    assert axes.get_xlabel().endswith("(s)")
    assert axes.get_ylabel().endswith(unit)
    for cluster, rows in two_classes.class_curves.dropna(subset=name).groupby("cluster"):
        rows = rows if name == "vacf" else rows[rows["lag"] > 0]
        assert line_of(axes, cluster).get_xydata() == pytest.approx(rows[["t", name]].to_numpy())


def test_gaussian_cells_fall_on_the_bell_curve(two_classes):
    raw, rescaled, over_time = report.plot_velocities(two_classes).axes
    for z, density in (line.get_data() for line in rescaled.lines):
        core = np.abs(z) < 1.5
        assert density[core] == pytest.approx(np.exp(-(z[core] ** 2) / 2) / np.sqrt(2 * np.pi), rel=0.2)
    # A third is too brief to be a bell curve by itself, but the three together are the rescaled whole.
    variances = [
        np.nansum(z**2 * p) * (z[1] - z[0]) for z, p in (line.get_data() for line in over_time.lines)
    ]
    assert np.reshape(variances, (2, 3)).mean(axis=1) == pytest.approx([1, 1], rel=0.02)
    for cluster, cells in two_classes.cells.groupby("cluster"):
        v, density = line_of(raw, cluster).get_data()
        assert np.nansum(v**2 * density) * (v[1] - v[0]) == pytest.approx(cells["B"].mean(), rel=0.05)


def test_a_shared_line_is_marked(two_classes, with_record):
    analysis = replace(two_classes.record.analysis, shared_lines=(SharedLine(103.0, 7, 0.2, (), False),))
    (axes,) = report.plot_spectrum(with_record(two_classes, analysis=analysis)).axes
    assert [text.xy[0] for text in axes.texts] == [103]


def test_outlines_lie_on_the_cells(filmed):
    for axes in report.plot_frames(filmed).axes:
        picture, (left, _, _, top) = axes.images[0].get_array(), axes.images[0].get_extent()
        outlines = [
            line.get_xydata() for line in axes.lines if same_color(line.get_color(), class_colour(None))
        ]
        assert outlines
        for outline in outlines:
            assert np.ptp(outline, axis=0) == pytest.approx([28, 18], abs=2)  # as drawn into the video
            centre = outline[:-1].mean(axis=0)
            for scale, is_bright in ((0.75, True), (1.3, False)):
                x, y = (centre + scale * (outline - centre) - (left, top)).astype(int).T
                assert ((picture[y, x] > 128) == is_bright).all()


def test_another_video_in_the_place_of_the_tracked_one_is_not_drawn(filmed, with_record, tmp_path):
    other = write_video(tmp_path / "other.tif", n_frames=20, n_cells=1)
    results = with_record(filmed)
    results.find_video = lambda source: other
    with pytest.raises(InputError, match="can no longer be read"):
        report.plot_frames(results)


def test_orientation_shows_the_stored_running_average(filmed):
    angles, path = report.plot_orientation(filmed).axes[::2]
    best = filmed.orientation.sort_values("axis_error_deg")["track_id"].iloc[0]
    stored = filmed.running_average.query(f"track_id == {best}")
    assert path.lines[1].get_xydata() == pytest.approx(stored[["rx", "ry"]].to_numpy())
    compared = stored.dropna(subset="error_deg")
    axis, motion = angles.lines[0].get_ydata(), angles.lines[2].get_ydata()
    assert axis - motion == pytest.approx(compared["error_deg"].to_numpy(), abs=1e-6)


def test_a_figure_that_the_results_lack_says_why(filmed):
    with pytest.raises(InputError, match="cellclassify run"):
        report.plot_msd(filmed)
    with pytest.raises(InputError, match="No track has a measured speed"):
        report.plot_measures(filmed)


def test_a_figure_takes_a_folder_s_path(filmed):
    assert report.plot_axis_errors(str(filmed.folder)).axes
    with pytest.raises(InputError, match="results cannot be"):
        report.plot_axis_errors(3)


def test_figures_are_saved_from_a_worker_thread(filmed, tmp_path):
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}), ThreadPoolExecutor(2) as pool:
        before = dict(matplotlib.rcParams.copy())
        pdfs, svgs = pool.map(lambda format: report.save_figures(filmed, tmp_path, format), ["pdf", "svg"])
        assert dict(matplotlib.rcParams.copy()) == before
    names = {"frames", "trajectories", "track_lengths", "axis_errors", "orientation"}
    assert {path.stem for path in pdfs} == {path.stem for path in svgs} == names
    assert all(path.read_bytes().startswith(b"%PDF") for path in pdfs)
    assert "x (µm)" in ElementTree.parse(tmp_path / "trajectories.svg").getroot().itertext()  # editable text
    with pytest.raises(InputError, match="already exists"):
        report.save_figures(filmed, tmp_path, "svg")
    with pytest.raises(InputError, match="Choose pdf or svg"):
        report.save_figures(filmed, tmp_path, "png")


def test_drawing_is_silent_and_imports_only_what_it_needs(two_classes, tmp_path):
    folder = shutil.copytree(two_classes.folder, tmp_path / "copy")
    record = (folder / "run.json").read_text(encoding="utf-8")
    (folder / "run.json").write_text(record.replace('"slow"', '"藻 $x^$"'), encoding="utf-8")
    script = (
        "import sys; from cellclassify import Results, report\n"
        "report.write_report(sys.argv[1], sys.argv[1] + '.html'); assert 'matplotlib' not in sys.modules\n"
        "figure = report.plot_overview(Results(sys.argv[1])); report.export.render(figure, 'pdf')\n"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", script, folder], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_outlines_keep_to_their_picture_where_repeated_frames_were_skipped(analyse, tmp_path):
    frames = tifffile.imread(write_video(tmp_path / "cells.tif", n_frames=60, n_cells=1))
    tifffile.imwrite(tmp_path / "doubled.tif", frames.repeat(2, axis=0), photometric="minisblack")
    results = analyse(tmp_path / "doubled.tif", cellclassify.check_orientation, fps=500, skip_repeats=True)
    run, source = Run(results), results.record.inputs[0].source
    run.videos = {Excerpt(source, None, stride=7, picture=80): tmp_path / "doubled.tif"}
    (outline,) = (
        mark for mark in tracks.frames.draw(run).panels[0].marks if mark.colour == class_colour(None)
    )
    assert outline.paths[0][:-1, 0].mean() == pytest.approx(40 + 40 / 4, abs=0.5)


def test_the_page_puts_every_point_where_matplotlib_does(two_classes):
    chart, figure = motion.msd.draw(Run(two_classes)), report.plot_msd(two_classes)
    (axes,), height = figure.axes, lay_out(chart).height
    expected = axes.transData.transform(line_of(axes, 1).get_xydata()) * 72 / figure.dpi
    (path,) = ElementTree.fromstring(write_svg(chart)).findall(
        f"*[@stroke='{class_colour(1)}'][@stroke-width='2.2']"
    )
    x, y = np.array(re.findall(r"[\d.]+", path.get("d")), float).reshape(-1, 2).T
    assert np.column_stack([x, height - y]) == pytest.approx(expected, abs=0.06)


def test_only_a_stretch_of_a_long_track_is_read(two_classes, monkeypatch):
    monkeypatch.setattr("cellclassify.overlay.loading.MOST_ROWS", 100)
    monkeypatch.setattr("cellclassify.recording.BLOCK_ROWS", 2850)
    source = two_classes.cells["source"][0]
    start, middle, spaced = (
        Excerpt(source, 7),
        Excerpt(source, 3, 0.901),
        Excerpt(source, None, None, 300, 350),
    )
    rows = read_excerpts((one for _, one in read_recordings(two_classes)), [start, middle, spaced])
    assert rows[start]["frame"].tolist() == list(range(100)) and set(rows[start]["track_id"]) == {7}
    assert rows[middle]["frame"].tolist() == list(range(401, 501))
    assert rows[spaced]["frame"].tolist() == [50, 350, 650] * 30


def test_a_table_that_no_longer_fits_is_named(two_classes, tmp_path):
    folder = shutil.copytree(two_classes.folder, tmp_path / "results")
    two_classes.cells.assign(speed="fast").to_csv(folder / "cells.csv", index=False)
    for draw in (
        report.plot_measures,
        lambda results: report.write_report(results, tmp_path / "report.html"),
        lambda results: report.save_figures(results, tmp_path / "figures"),
    ):
        with (
            pytest.warns(cellclassify.InputWarning),
            pytest.raises(InputError, match=r"cells\.csv: has been"),
        ):
            draw(folder)
