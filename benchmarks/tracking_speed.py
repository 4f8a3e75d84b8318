"""Time and memory of `cellclassify track` as a whole process, beside plain scripts.

    python benchmarks/tracking_speed.py [--keep FOLDER] [six] [hundred] [thousand] [memory] [compiling]
                                        [real] [debris]

The replays have 1280 x 1024 pixels, and take 1.3 MB of disk a frame. Their times are the best of three.
`real` runs each real video once, and `debris` gives a drawn video ten times as many specks.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np
from processes import Cost, measure, measure_command
from replay import DATA, Replay, synchro_path

import cellclassify

# One threshold, contours and ellipses, with no linking, on one core.
OPENCV = """
import sys, cv2, numpy, tifffile
cv2.setNumThreads(1)
with tifffile.TiffFile(sys.argv[1]) as stack:
    start, shape = stack.series[0].dataoffset, stack.series[0].shape
frame = numpy.empty(shape[1:], numpy.uint8)
with open(sys.argv[1], "rb", buffering=0) as file:
    file.seek(start)
    for _ in range(shape[0]):
        file.readinto(frame)
        mask = cv2.threshold(frame, 140, 255, cv2.THRESH_BINARY)[1]
        for contour in cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
            if len(contour) > int(sys.argv[2]):
                cv2.moments(contour), cv2.fitEllipse(contour)
"""
# A temporal median, Otsu's threshold, connected components, and trackpy's linking.
TRACKPY = """
import sys, cv2, numpy, pandas, trackpy
capture, frames = cv2.VideoCapture(sys.argv[1]), []
while (frame := capture.read()[1]) is not None:
    frames.append(cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY) if frame.ndim == 3 else frame)
background = numpy.median(frames[:: max(1, len(frames) // 25)], axis=0).astype(numpy.uint8)
changes = [cv2.GaussianBlur(cv2.absdiff(frame, background), (0, 0), 1) for frame in frames]
level = cv2.threshold(numpy.vstack(changes[::10]), 0, 255, cv2.THRESH_OTSU)[0]
rows = []
for index, change in enumerate(changes):
    _, _, stats, centres = cv2.connectedComponentsWithStats((change > level).view(numpy.uint8))
    rows += [(index, x, y) for (x, y), area in zip(centres[1:], stats[1:, 4]) if area >= 5]
trackpy.quiet()
table = pandas.DataFrame(rows, columns=["frame", "x", "y"])
links = trackpy.link(table, 10, memory=2, adaptive_stop=0.5, adaptive_step=0.5, link_strategy="recursive")
links.to_csv(sys.argv[2])
"""
# The synchros whose paths are used, the pixel size, the frames, and the fewest points of a cell's contour.
SCENES = {
    "six": ([8, 10, 12, 17, 21, 23], 0.14, 4000, 30),
    "hundred": ([1 + cell % 23 for cell in range(100)], 0.8, 3000, 5),
    "thousand": ([1 + cell % 23 for cell in range(1000)], 1.0, 400, 5),
}


def render(folder: Path, name: str, share: float = 1) -> tuple[Replay, Path]:
    cells, pixel_size, frames, _ = SCENES[name]
    frames = int(share * frames)
    paths = {cell: synchro_path(cell, frames) for cell in set(cells)}
    scene = Replay.apart([paths[cell] for cell in cells], (1280, 1024), pixel_size)
    return scene, scene.save(folder / f"{name}-{frames}.tif")


def show(name: str, scene: Replay, cost: Cost) -> None:
    cells, frames = scene.paths.shape
    print(
        f"{name:14}{cells:5} cells {frames:5} frames {cost.wall:6.2f} s {cost.cpu:6.2f} CPU s "
        f"{frames / cost.wall:6.0f} fps {cost.memory:4.0f} MB"
    )


def race(folder: Path, name: str) -> None:
    scene, video = render(folder, name)
    tracks = cellclassify.read_tracks(video)  # this also compiles, and brings the file into memory
    script = sys.executable, "-c", OPENCV, video, SCENES[name][3]
    runs = [(measure(*script), measure_command("track", video)) for _ in range(3)]
    plain, ours = map(min, zip(*runs, strict=True))
    show("OpenCV script", scene, plain)
    show("cellclassify", scene, ours)
    print(
        f"{plain.wall / ours.wall:.2f} times as fast; {tracks.track_id.nunique()} tracks, "
        f"{len(tracks)} rows, worst centre {scene.worst_errors(tracks)[0]:.4f} px"
    )


def memory(folder: Path) -> None:
    for name in SCENES:
        for share in (0.1, 1, 10) if name == "thousand" else (0.1, 1):
            scene, video = render(folder, name, share)
            show("cellclassify", scene, measure_command("track", video))


def real(folder: Path) -> None:
    """The script uses trackpy's plain linker, because its default one spends seconds on compiling."""
    videos = DATA / "videos"
    films = [path for path in sorted((videos / "other-labs").iterdir()) if path.suffix != ".csv"]
    for video in [*films, videos / "beads.mov", videos / "chlamy-channel.mp4", videos / "sperm/S_0001.mp4"]:
        ours = measure_command("track", video, "--fps", 10)
        plain = measure(sys.executable, "-c", TRACKPY, video, folder / "plain.csv")
        print(
            f"{video.name:22} ours {ours.wall:5.1f} s {ours.cpu:5.1f} CPU s {ours.memory:4.0f} MB; script "
            f"{plain.wall:5.1f} s {plain.cpu:5.1f} CPU s {plain.memory:4.0f} MB; "
            f"{plain.wall / ours.wall:.1f} times as fast, or {plain.cpu / ours.cpu:.1f} by CPU time",
            flush=True,
        )


def debris(folder: Path) -> None:
    """Ten swimmers of 16 px among specks of 6 px that tremble."""
    rng, side, time = np.random.default_rng(0), 1024, np.arange(100)[:, None]
    swimmers = (rng.uniform(200, side - 200, (10, 2)) @ [1, 1j]) + 100 * np.exp(
        1j * (time / 50 + np.arange(10))
    )
    for count in (300, 3000):
        specks = (rng.uniform(0, side, (count, 2)) + rng.normal(0, 0.2, (100, count, 2)).cumsum(axis=0)) @ [
            1,
            1j,
        ]
        frames = np.full((100, side, side), 150, np.uint8)
        for frame, *groups in zip(frames, swimmers, specks, strict=True):
            for places, radius in zip(groups, (8, 3), strict=True):
                for place in 16 * places:
                    cv2.circle(frame, (int(place.real), int(place.imag)), 16 * radius, 80, -1, cv2.LINE_AA, 4)
            frame += rng.integers(0, 8, frame.shape, np.uint8)
        np.save(video := folder / f"debris-{count}.npy", frames)
        cost = measure_command("track", video, "--fps", 30)
        print(f"{count:5} specks {cost.wall:5.1f} s {cost.cpu:5.1f} CPU s {cost.memory:4.0f} MB")


def compiling(folder: Path) -> None:
    video = Replay.crowd(1, 0, 200).save(folder / "short-crowd.tif")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        first, second = (measure_command("track", video).wall for _ in range(2))
        del os.environ["NUMBA_CACHE_DIR"]
    print(f"first run {first:.1f} s, second {second:.1f} s")


if __name__ == "__main__":
    others = {"memory": memory, "compiling": compiling, "real": real, "debris": debris}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the videos for another run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for study in arguments.studies or [*SCENES, *others]:
            if study in SCENES:
                race(arguments.keep or Path(scratch), study)
            else:
                others[study](arguments.keep or Path(scratch))
