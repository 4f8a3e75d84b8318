"""How well tracking does on replayed, simulated and real videos, with default settings.

python benchmarks/tracking_accuracy.py [replay] [precision] [simulated] [sperm] [stem] [channel] [beads]
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree

import cv2
import numpy as np
import pandas as pd
from replay import DATA, Replay, synchro_path

from cellclassify.io.video import open_video
from cellclassify.io.video.write import write_tiff
from cellclassify.settings.groups import TrackingSettings, VideoSettings
from cellclassify.simulate import SYNCHRO, WOBBLER, arrange_scene, simulate_swimmers
from cellclassify.tracking import track_video

VIDEOS = DATA / "videos"


def track(path: Path, fps: float | None = None, cell_size: float | None = None) -> pd.DataFrame:
    with open_video(path, VideoSettings(fps=fps)) as video:
        return pd.DataFrame(
            track_video(video, TrackingSettings(cell_size=cell_size), source="", workers=2).tracks
        )


def replay(scratch: Path) -> None:
    """The worst of six cells, for all 23 real paths."""
    for cells in (range(1, 7), range(7, 13), range(13, 19), range(18, 24)):
        scene = Replay.apart([synchro_path(cell, 1000) for cell in cells], (1280, 1024), 0.14)
        tracks = track(video := scene.save(scratch / "replay.tif"))
        centre, head = scene.worst_errors(tracks)
        print(
            f"replay of S{cells[0]} to S{cells[-1]}: {tracks.track_id.nunique()} tracks, {len(tracks)} rows, "
            f"{centre:.4f} px, {head:.3f} deg"
        )
        video.unlink()


def precision(scratch: Path) -> None:
    """The `precision` column against the true scatter, for followed cells and for found ones."""
    for pixel_size, step in ((0.14, 0), (0.5, 0), (1.0, 0), (0.5, 15), (1.0, 8)):
        paths = [synchro_path(cell, 300) for cell in range(1, 7)]
        circling = 10 * step * pixel_size * np.exp(0.1j * np.arange(300))
        scene = Replay.apart([path + circling for path in paths], (1280, 1024), pixel_size)
        rows = scene.match(track(scene.save(scratch / f"precision-{pixel_size}-{step}.tif")))
        # Differences leave out slow errors, which are no noise.
        scatter = np.mean([np.diff(own.miss).std() / 2 for _, own in rows.groupby("track_id")])
        stated = rows.precision.mean() / pixel_size
        print(f"{pixel_size} um/px, steps of {step} px: precision {stated:.4f} px, in truth {scatter:.4f}")


def simulated(scratch: Path) -> None:
    """The worst of four cells with beating flagella. `at_beat` is the error's amplitude in step with them."""
    cells = [
        cell for kind in (SYNCHRO, WOBBLER) for cell in simulate_swimmers(kind, 2, n_frames=1000, seed=5)
    ]
    for pixel_size, period in ((0.14, None), (0.14, 4.0), (0.5, None)):
        scene, path = arrange_scene(cells, pixel_size=pixel_size), scratch / f"{pixel_size}-{period}.tif"
        write_tiff(path, scene.frames(appearance_period=period), scene.n_frames, scene.fps, pixel_size)
        tracks, errors = track(path), []
        for _, rows in tracks.groupby("track_id"):
            centre = (rows.x + 1j * rows.y).to_numpy()
            cell = min(scene.swimmers, key=lambda cell: abs(complex(*cell.centre[0]) - centre[0]))
            miss = (
                (centre - cell.centre[rows.frame] @ [1, 1j])
                * np.exp(-1j * cell.heading[rows.frame])
                / pixel_size
            )
            miss -= miss.mean()
            at_beat = max(
                2 * abs(np.mean(part * np.exp(1j * cell.phases[rows.frame, 0])))
                for part in (miss.real, miss.imag)
            )
            tilt = np.angle(np.exp(1j * (rows.orientation - cell.heading[rows.frame]))).std()
            errors.append((miss.std() / np.sqrt(2), np.diff(miss).std() / 2, at_beat, np.degrees(tilt)))
        rms, jitter, at_beat, tilt = np.max(errors, axis=0)
        print(
            f"simulated, {pixel_size} um/px, interior changing with period {period}: {len(errors)} tracks, "
            f"{len(tracks)} rows, rms {rms:.4f} px, jitter {jitter:.4f} px, at_beat {at_beat:.4f} px, "
            f"{tilt:.2f} deg"
        )


def report_f1(name: str, tracks: pd.DataFrame, labels: list[np.ndarray]) -> None:
    """`labels` numbers each frame's true cells from 1. A centre inside one counts, once."""
    under = [
        labels[f][round(y), round(x)] for f, x, y in zip(tracks.frame, tracks.x_px, tracks.y_px, strict=True)
    ]
    hits = len({(frame, cell) for frame, cell in zip(tracks.frame, under, strict=True) if cell})
    cells = sum(int(image.max()) for image in labels)
    print(
        f"{name}: precision {hits / len(tracks):.3f}, recall {hits / cells:.3f}, "
        f"F1 {2 * hits / (len(tracks) + cells):.3f}"
    )


def sperm(_: Path) -> None:
    labels = []
    for file in sorted((VIDEOS / "sperm/boxes").iterdir()):
        labels.append(np.zeros((528, 698), np.uint8))
        for number, box in enumerate(ElementTree.parse(file).iterfind("object[name='S']/bndbox"), 1):
            left, top, right, bottom = (
                int(box.findtext(side, "")) for side in ("xmin", "ymin", "xmax", "ymax")
            )
            labels[-1][top : bottom + 1, left : right + 1] = number
    for size in (None, 15):
        report_f1(f"sperm, cell size {size}", track(VIDEOS / "sperm/S_0001.mp4", cell_size=size), labels)


def stem(_: Path) -> None:
    masks = (
        cv2.imread(str(file), cv2.IMREAD_UNCHANGED)
        for file in sorted((VIDEOS / "stem-cells/masks").iterdir())
    )
    labels = [cv2.connectedComponents((mask > 0).astype(np.uint8))[1] for mask in masks]
    for size in (None, 25):
        report_f1(f"stem cells, cell size {size}", track(VIDEOS / "stem-cells/frames", 1, size), labels)


def channel(_: Path) -> None:
    """Dirt would show as a track that travels nowhere."""
    tracks = track(VIDEOS / "chlamy-channel.mp4").groupby("track_id")
    print(
        "channel:",
        tracks.agg(start=("frame", "min"), frames=("frame", "size"), travel_px=("x_px", np.ptp)),
        sep="\n",
    )


def beads(_: Path) -> None:
    import trackpy

    trackpy.quiet()
    ours = track(VIDEOS / "beads.mov")[["frame", "x_px", "y_px", "track_id"]]
    with open_video(VIDEOS / "beads.mov") as video:
        found = trackpy.batch(list(video), 11, invert=True, minmass=20, processes=1)
    theirs = trackpy.link(found, 5, memory=3)
    for name, table in (
        ("cellclassify", ours.set_axis(["frame", "x", "y", "particle"], axis=1)),
        ("trackpy", theirs),
    ):
        table = trackpy.filter_stubs(table, 25).reset_index(drop=True)
        msd = trackpy.emsd(trackpy.subtract_drift(table).reset_index(drop=True), 0.351, 24, max_lagtime=10)
        diffusivity = np.polyfit(msd.index, msd, 1)[0] / 4
        print(f"beads, {name}: D = {diffusivity:.3f} um^2/s from {table.particle.nunique()} tracks")


if __name__ == "__main__":
    studies: list[Callable[[Path], None]] = [replay, precision, simulated, sperm, stem, channel, beads]
    with tempfile.TemporaryDirectory() as folder:
        for study in studies:
            if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                study(Path(folder))
