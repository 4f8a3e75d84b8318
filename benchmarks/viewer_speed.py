"""How fast a 5 GB stack opens in napari, and how fast it steps with all overlays, beside the bare image.

    xvfb-run -a -s "-screen 0 1366x768x24" python benchmarks/viewer_speed.py [SCRATCH]

The stack has 4,000 frames of 1280 x 1024 px. Only the frames that are stepped through are written; the rest
is a hole in the file, so it takes little disk. The 20 tracks are simulated, and put in the tracker's place.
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
from cellclassify.recording import Recording
from cellclassify.simulate import SYNCHRO, WOBBLER, Scene, arrange_scene, simulate_swimmers
from cellclassify.video import Video
from napari_plugin.launch import dock_panel

SHAPE, FPS, PIXEL_SIZE = (4000, 1024, 1280), 500, 0.35
STEPPED = range(3000, 3015)  # late, so that the trails have their full length
ROUNDS = 3


def make_inputs(folder: Path) -> None:
    swimmers = [
        cell for kind in (SYNCHRO, WOBBLER) for cell in simulate_swimmers(kind, 10, n_frames=SHAPE[0])
    ]
    scene = arrange_scene(swimmers, (SHAPE[2], SHAPE[1]), PIXEL_SIZE)
    metadata = {"axes": "TYX", "unit": "um", "finterval": 1 / FPS}
    options = {"imagej": True, "truncate": True, "resolution": (1 / PIXEL_SIZE,) * 2, "metadata": metadata}
    stack = tifffile.memmap(folder / "stack.tif", shape=SHAPE, dtype=np.uint8, **options)
    filmed = [0, *STEPPED]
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
    known = scene.truth()
    sizes = np.repeat([cell.size for cell in scene.swimmers], scene.n_frames)
    tracks = {"track_id": known["cell"], "frame": known["frame"], "t": known["frame"] / FPS}
    tracks |= {"x": known["x_px"] * PIXEL_SIZE, "y": known["y_px"] * PIXEL_SIZE}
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
    for frame in STEPPED:
        draws.clear()
        viewer.dims.set_current_step(0, frame)
        while not draws:
            QApplication.processEvents()
    canvas.events.draw.disconnect(count)


def main(folder: Path) -> None:
    if not (folder / "results").exists():
        make_inputs(folder)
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
    session.select(session.review.cell_in(0), jump=False)

    # The peer is napari alone, with the same memory map in a canvas of the same size.
    bare = napari.Viewer()
    bare.add_image(tifffile.memmap(folder / "stack.tif", mode="r"), contrast_limits=(0, 255))
    bare.window._qt_viewer.canvas.native.setFixedSize(viewer.window._qt_viewer.canvas.native.size())
    QApplication.processEvents()
    bare.reset_view()
    QApplication.processEvents()

    def timed(one: Any, overlays: bool = True) -> np.ndarray:
        for layer in list(one.layers)[1:]:
            layer.visible = overlays and layer.name != "outlines"
        QApplication.processEvents()
        return clocked(lambda: step_through(one))

    rounds = [[timed(viewer), timed(viewer, overlays=False), timed(bare)] for _ in range(ROUNDS + 1)]
    rates = len(STEPPED) / np.median(rounds[1:], axis=0)  # the first round compiles the shaders
    print("Stepping, in frames a second by wall (and CPU) time, and the rate with all overlays as a share:")
    for name, rate in zip(("all overlays", "image, clock and scale bar", "napari alone"), rates, strict=True):
        share = rates[0] / rate
        print(f"  {name:28}{rate[0]:6.1f} ({rate[1]:.1f})  {share[0]:5.0%} ({share[1]:.0%})")
    bare.close()
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
