"""How fast a 5 GB stack opens in napari, and how fast it steps with all overlays, beside the bare image.

    xvfb-run -a -s "-screen 0 1366x768x24" python benchmarks/viewer_speed.py [SCRATCH]

The stack has 4,000 frames of 1280 x 1024 px. Only the frames that are stepped through are written; the rest
is a hole in the file, so it takes little disk. Its 20 tracks are simulated, and put in the tracker's place.
A second stack, of 1,000 frames, has 200 cells in each.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import napari
import numpy as np
import tifffile
from qtpy.QtWidgets import QApplication

import cellclassify
from cellclassify.io.video import Video
from cellclassify.recording import Recording
from cellclassify.simulate import SYNCHRO, WOBBLER, Scene, arrange_scene, simulate_swimmers
from napari_plugin.launch import dock_panel

FRAME, FPS = (1024, 1280), 500
CASES = ((20, 4000, 0.35), (200, 1000, 0.7))  # cells, frames, and µm a pixel
STEPS, ROUNDS = 15, 5


def stepped(n_frames: int) -> range:
    """Late, so that the trails have their full length."""
    return range(n_frames * 3 // 4, n_frames * 3 // 4 + STEPS)


def make_inputs(folder: Path, n_cells: int, n_frames: int, pixel_size: float) -> None:
    folder.mkdir(exist_ok=True)
    swimmers = [
        cell
        for kind in (SYNCHRO, WOBBLER)
        for cell in simulate_swimmers(kind, n_cells // 2, n_frames=n_frames)
    ]
    scene = arrange_scene(swimmers, FRAME[::-1], pixel_size)
    metadata = {"axes": "TYX", "unit": "um", "finterval": 1 / FPS}
    options = {"imagej": True, "truncate": True, "resolution": (1 / pixel_size,) * 2, "metadata": metadata}
    stack = tifffile.memmap(folder / "stack.tif", shape=(n_frames, *FRAME), dtype=np.uint8, **options)
    filmed = [0, *stepped(n_frames)]
    excerpt = [
        replace(cell, centre=cell.centre[filmed], heading=cell.heading[filmed], phases=cell.phases[filmed])
        for cell in scene.swimmers
    ]
    stack[filmed] = list(replace(scene, swimmers=excerpt).frames())
    stack.flush()
    with patch(
        "cellclassify.tracking.track_video", lambda video, _, source, **__: truth(scene, video, source)
    ):
        cellclassify.run(
            folder / "stack.tif", folder / "results", cellclassify.Settings(report=False, workers=1)
        )


def truth(scene: Scene, video: Video, source: str) -> Recording:
    known, pixel_size = scene.truth(), video.calibration.pixel_size
    sizes = np.repeat([cell.size for cell in scene.swimmers], scene.n_frames)
    tracks = {"track_id": known["cell"], "frame": known["frame"], "t": known["frame"] / FPS}
    tracks |= {"x": known["x_px"] * pixel_size, "y": known["y_px"] * pixel_size}
    tracks |= {"x_px": known["x_px"], "y_px": known["y_px"]}
    tracks |= {"major": 1.15 * sizes, "minor": sizes / 1.15, "orientation": known["heading"]}
    return Recording(source, tracks, video.calibration, "um")


def clocked(work: Callable[[], None]) -> np.ndarray:
    """Wall and CPU seconds."""
    start = np.array([time.perf_counter(), time.process_time()])
    work()
    return np.array([time.perf_counter(), time.process_time()]) - start


def step_through(viewer: Any) -> None:
    draws = []
    canvas = viewer.window._qt_viewer.canvas
    count = canvas.events.draw.connect(lambda event: draws.append(1))
    for frame in stepped(viewer.dims.nsteps[0]):
        draws.clear()
        viewer.dims.set_current_step(0, frame)
        while not draws:
            QApplication.processEvents()
    canvas.events.draw.disconnect(count)


def measure(folder: Path) -> None:
    viewer = napari.Viewer()
    panel = dock_panel(viewer)
    panel.window().setGeometry(0, 0, 1366, 768)
    session = panel.session

    def show(path: Path) -> None:
        session.open(path)
        while session.worker.is_busy:
            time.sleep(0.005)
            QApplication.processEvents()
        QApplication.processEvents()

    QApplication.processEvents()
    size = (folder / "stack.tif").stat().st_size / 1e9
    for name, what in (("stack.tif", f"a {size:.1f} GB stack"), ("results", "its results")):
        wall, cpu = clocked(lambda name=name: show(folder / name))
        print(f"Opening {what}: {wall:.2f} s ({cpu:.2f} s of CPU)")
    session.select([session.review.cell_in(0)], jump=False)

    # The peer is napari alone, with the same memory map in a canvas of the same size.
    bare = napari.Viewer()
    bare.add_image(tifffile.memmap(folder / "stack.tif", mode="r"), contrast_limits=(0, 255))
    bare.window._qt_viewer.canvas.native.setFixedSize(viewer.window._qt_viewer.canvas.native.size())
    QApplication.processEvents()
    bare.reset_view()
    QApplication.processEvents()

    def timed(one: Any) -> np.ndarray:
        QApplication.processEvents()
        return clocked(lambda: step_through(one))

    rounds = [[timed(viewer), timed(bare)] for _ in range(ROUNDS + 1)]
    rates = STEPS / np.median(rounds[1:], axis=0)  # the first round compiles the shaders
    print("Stepping, in frames a second by wall (and CPU) time, and the rate with all overlays as a share:")
    for name, rate in zip(("all overlays", "napari alone"), rates, strict=True):
        share = rates[0] / rate
        print(f"  {name:28}{rate[0]:6.1f} ({rate[1]:.1f})  {share[0]:5.0%} ({share[1]:.0%})")
    excluded = session.review.with_edits(cellclassify.Exclude(*session.selection[-1]))
    print("Excluding a cell: {:.2f} s ({:.2f} s of CPU)".format(*clocked(lambda: session.revise(excluded))))
    bare.close()
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        for case in CASES:
            place = Path(sys.argv[1] if len(sys.argv) > 1 else scratch) / f"{case[0]} cells"
            if not (place / "results").exists():
                make_inputs(place, *case)
            print(f"{case[0]} cells in each frame")
            measure(place)
