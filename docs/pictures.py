"""Run the manual's examples, and renew their printed output and all pictures: python docs/pictures.py

It needs the `dev` extra, Chromium on the PATH for the picture of the report, and a display for napari's. In a
page, a `text` block right after an `sh` block holds what the last command of that block prints.
"""

import os
import re
import shlex
import shutil
import tempfile
import textwrap
import time
from contextlib import chdir
from pathlib import Path
from unittest import mock

import av
import numpy as np
from click.testing import CliRunner
from matplotlib.figure import Figure
from PIL import Image

import cellclassify
from cellclassify import gle, report, simulate
from cellclassify.cli import cli
from cellclassify.colours import class_colour

DOCS = Path(__file__).resolve().parent
IMAGES = DOCS / "images"
PAGES = ("tutorial.md", "kinds.md", "conditions.md", "stimulus.md")
EXAMPLE = re.compile(r"^(```(sh|python)\n(.*?)^```\n)(\n```text\n.*?^```\n)?", re.MULTILINE | re.DOTALL)
FPS, LAGS = 500, 40


def follow(page: Path) -> None:
    """Run a page's examples in the current folder, and write their output into the page."""

    def run(example: re.Match[str]) -> str:
        block, language, code, old_output = example.groups()
        if language == "python":
            exec(code, {})
            return block
        for command in code.splitlines():
            result = CliRunner().invoke(cli, shlex.split(command)[1:], catch_exceptions=False)
            assert result.exit_code == 0, result.output
        lines = result.output.replace(f"{Path.cwd()}{os.sep}", "").splitlines()
        output = "\n".join(textwrap.fill(line, 100, subsequent_indent="    ") for line in lines)
        return f"{block}\n```text\n{output}\n```\n" if old_output else block

    page.write_text(EXAMPLE.sub(run, page.read_text(encoding="utf-8")), encoding="utf-8", newline="\n")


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


def draw_examples() -> None:
    """The picture of the tutorial's preview, and one figure of each worked example."""
    shutil.copy("preview.png", IMAGES)
    report.plot_overview("kinds").savefig(IMAGES / "kinds.png", dpi=100)
    report.plot_condition_speed("compared").savefig(IMAGES / "conditions.png", dpi=100)
    report.plot_timecourse("response").savefig(IMAGES / "stimulus.png", dpi=100)


def overlay_frames(source: str) -> list[np.ndarray]:
    """Every tenth frame of the movie that `export` makes of an example video, in RGB."""
    with mock.patch("cellclassify.overlay.movie._stride", return_value=10):
        [movie] = cellclassify.export("named", f"overlay of {source}", source=source)
    with av.open(movie) as container:
        return [frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)]


def draw_animation() -> None:
    """The README's GIF: two videos of the same height side by side, above the legend of the first."""
    height = 720  # A movie has its legend below this row, and black margins beside its footage.
    pictures = []
    for left, right in zip(*map(overlay_frames, ("simulated-1.mp4", "simulated-3.mp4")), strict=True):
        footage = np.hstack([left[:height, 188:-188], right[:height, 161:-161]])
        margin = footage.shape[1] - left.shape[1]
        legend = np.pad(left[height:], [(0, 0), (margin // 2, margin - margin // 2), (0, 0)], "edge")
        picture = Image.fromarray(np.vstack([footage, legend]))
        pictures.append(
            picture.resize((660, 660 * picture.height // picture.width), Image.Resampling.LANCZOS)
        )

    # A GIF stores only the pixels that change, so those that change very little are held still.
    palette = pictures[-1].quantize(40, Image.Quantize.MAXCOVERAGE, kmeans=3)
    shown, frames = np.array(pictures[0], int), []
    for picture in map(np.array, pictures):
        has_changed = np.abs(picture - shown).max(axis=2) > 10
        shown[has_changed] = picture[has_changed]
        frames.append(
            Image.fromarray(shown.astype(np.uint8)).quantize(palette=palette, dither=Image.Dither.NONE)
        )
    frames[0].save(IMAGES / "classified.gif", save_all=True, append_images=frames[1:], duration=40, loop=0)


def photograph_report() -> None:
    """The first screen of the tutorial's report."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 660})
        page.goto(Path("results/report.html").absolute().as_uri())
        page.wait_for_timeout(1500)  # The clips have then drawn some of their trails.
        page.screenshot(path=IMAGES / "report.png")
        browser.close()


def photograph_viewer() -> None:
    """The napari window with the named classes, in the middle of the first video."""
    import napari
    from qtpy.QtWidgets import QApplication

    from napari_plugin.launch import dock_panel

    viewer = napari.Viewer()
    session = dock_panel(viewer).session
    viewer.window.resize(1360, 760)

    def settle() -> None:
        until = time.monotonic() + 2
        while session.worker.is_busy or time.monotonic() < until:
            QApplication.processEvents()

    session.open(Path("named").absolute())
    settle()
    viewer.dims.set_current_step(0, 300)
    viewer.reset_view()
    settle()
    viewer.window.screenshot(IMAGES / "napari.png", canvas_only=False, flash=False)
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(DOCS.parent / "example_videos", "example_videos")
        for name in PAGES:
            follow(DOCS / name)
        cellclassify.run(
            "results", "named", cellclassify.Settings(names=("synchro", "wobbler"), report=False)
        )
        draw_idea()
        draw_examples()
        draw_animation()
        photograph_report()
        photograph_viewer()
