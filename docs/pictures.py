"""Draw the manual's pictures from the product's own simulations: python docs/pictures.py

It needs the `dev` extra, Chromium on the PATH for the picture of the report, and a display for napari's.
"""

import shutil
import tempfile
import time
from pathlib import Path

import napari
import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright
from qtpy.QtWidgets import QApplication

import cellclassify
from cellclassify import gle, simulate
from cellclassify.cli import cli
from cellclassify.colours import class_colour
from napari_plugin.launch import dock_panel

DOCS = Path(__file__).parent
IMAGES, EXAMPLES = DOCS / "images", DOCS.parent / "example_videos"
FPS, LAGS = 500, 40


def draw_idea() -> None:
    """Both kinds of swimmer: how they look, their paths, their speed over time, and their kernels."""
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    rows = figure.subplots(2, 4, sharey="col", width_ratios=[1, 1.2, 1.5, 1.5])
    for number, (kind, axes) in enumerate(zip((simulate.SYNCHRO, simulate.WOBBLER), rows, strict=True)):
        picture, path, speed, kernel = axes
        [cell], colour = simulate.simulate_swimmers(kind, 1, seed=1), class_colour(number)
        [brief] = simulate.simulate_swimmers(kind, 1, n_frames=2, seed=1)
        picture.imshow(next(simulate.arrange_scene([brief], size=(288, 288)).frames()), cmap="gray")
        picture.set(xticks=[], yticks=[])
        picture.set_ylabel(kind.label, fontsize=14, color=colour)

        first = cell.centre[: FPS // 2] - cell.centre[: FPS // 2].mean(axis=0)
        path.plot(*first.T, color=colour, linewidth=0.8)
        path.set(xlim=(-4, 4), ylim=(-4, 4), xlabel="x (µm)", ylabel="y (µm)", aspect=1)

        velocity = gle.velocities(gle.smooth(cell.positions), 1 / FPS)
        ahead = (velocity @ [1, 1j] * np.exp(-1j * cell.heading[: len(velocity)])).real
        time = 1000 * np.arange(LAGS) / FPS
        speed.plot(time, ahead[:LAGS], color=colour)
        speed.set(xlabel="time (ms)", ylabel="µm/s")
        kernel.plot(
            time[1:], gle.memory_kernel(gle.vacf(velocity, LAGS + 1), 1 / FPS)[1:LAGS] / 1000, color=colour
        )
        kernel.set(xlabel="time ago (ms)", ylabel="1000/s²")
        for curve in (speed, kernel):
            curve.axhline(0, color="grey", linewidth=0.5)
    titles = "One frame", "Half a second of its path", "Speed ahead", "Memory kernel"
    for axes, title in zip(rows[0], titles, strict=True):
        axes.set_title(title)
    figure.savefig(IMAGES / "idea.png", dpi=100)


def draw_preview(scratch: Path) -> None:
    """What `cellclassify info --preview` writes."""
    cli(
        ["info", str(EXAMPLES / "simulated-1.mp4"), "--preview", str(scratch / "preview.png")],
        standalone_mode=False,
    )
    with Image.open(scratch / "preview.png") as picture:
        picture.save(IMAGES / "preview.png")


def photograph_report(results: cellclassify.Results, name: str) -> None:
    """The first screen of a report."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 660})
        page.goto((results.folder / "report.html").absolute().as_uri())
        page.wait_for_timeout(1500)  # The clips have then drawn some of their trails.
        page.screenshot(path=IMAGES / name)
        browser.close()


def photograph_viewer(results: cellclassify.Results) -> None:
    """The napari window with these results open, in the middle of the first video."""
    viewer = napari.Viewer()
    session = dock_panel(viewer).session
    viewer.window.resize(1360, 760)

    def settle() -> None:
        until = time.monotonic() + 2
        while session.is_busy or time.monotonic() < until:
            QApplication.processEvents()

    session.open(results.folder)
    settle()
    viewer.dims.set_current_step(0, 300)
    viewer.reset_view()
    settle()
    viewer.window.screenshot(IMAGES / "napari.png", canvas_only=False, flash=False)
    viewer.close()


def draw_conditions(scratch: Path) -> None:
    """The tutorial's comparison."""
    experiment = scratch / "experiment"
    cli(
        ["simulate", "-o", str(experiment), "--conditions", "wt=1,mutant=0.5", "--frames", "1000"],
        standalone_mode=False,
    )
    settings = cellclassify.Settings(conditions=experiment / "conditions.csv", control="wt", report=False)
    results = cellclassify.run(experiment, scratch / "compared", settings)
    cellclassify.report.plot_condition_speed(results).savefig(IMAGES / "conditions.png", dpi=100)


if __name__ == "__main__":
    draw_idea()
    with tempfile.TemporaryDirectory() as folder:
        draw_preview(Path(folder))
        draw_conditions(Path(folder))
        settings = cellclassify.Settings(names=("synchro", "wobbler"))
        results = cellclassify.run(EXAMPLES, Path(folder) / "results", settings)
        photograph_report(results, "report.png")
        photograph_viewer(results)
