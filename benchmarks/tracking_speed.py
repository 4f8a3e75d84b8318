"""Time and memory of `cellclassify track` as a whole process, beside a plain OpenCV script.

    python benchmarks/tracking_speed.py [--keep FOLDER] [six] [hundred] [thousand] [memory] [compiling]

The videos are replays of 1280 x 1024 pixels, and take 1.3 MB of disk a frame. Each time is the best of three.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

from processes import Cost, measure, measure_command
from replay import Replay, synchro_path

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


def compiling(folder: Path) -> None:
    video = Replay.crowd(1, 0, 200).save(folder / "short-crowd.tif")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        first, second = (measure_command("track", video).wall for _ in range(2))
        del os.environ["NUMBA_CACHE_DIR"]
    print(f"first run {first:.1f} s, second {second:.1f} s")


if __name__ == "__main__":
    others = {"memory": memory, "compiling": compiling}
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
