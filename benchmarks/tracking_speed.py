"""Time and memory of `cellclassify track` as a whole process, beside three peers.

    python benchmarks/tracking_speed.py [--frames 4000] [--keep FOLDER] [peers] [memory] [cells]

The videos are replays of 1280 x 1024 pixels, and take 1.3 MB of disk a frame.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from processes import Cost, measure, measure_command
from tracking_replay import render

SIX = [8, 10, 12, 17, 21, 23]
READ = "import sys, tifffile; frames = tifffile.memmap(sys.argv[1], mode='r')[: int(sys.argv[2])]\n"
OPENCV = """
import cv2
cv2.setNumThreads(1)
for frame in frames:
    mask = cv2.threshold(frame, 140, 255, cv2.THRESH_BINARY)[1]
    for contour in cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        if len(contour) > 30:
            cv2.moments(contour), cv2.fitEllipse(contour)
"""
SKIMAGE = """
from skimage.measure import label, regionprops
for frame in frames:
    [(blob.centroid, blob.orientation) for blob in regionprops(label(frame > 140)) if blob.area > 500]
"""
TRACKPY = """
import trackpy
for frame in frames:
    trackpy.locate(frame, 101, minmass=1e5)
"""


def track(video: Path) -> Cost:
    return measure_command("track", video)


def peer(script: str, video: Path, frames: int) -> Cost:
    return measure(sys.executable, "-c", READ + script, video, frames)


def show(name: str, frames: int, result: Cost) -> None:
    wall, cpu, memory = result
    print(
        f"{name:28}{frames:7} frames {wall:7.2f} s {cpu:7.2f} CPU s {frames / wall:8.1f} fps {memory:5.0f} MB"
    )


def compare_peers(folder: Path, frames: int) -> None:
    video = render(folder / f"six-{frames}.tif", SIX, frames)
    plain, ours = map(min, zip(*((peer(OPENCV, video, frames), track(video)) for _ in range(3)), strict=True))
    show("cellclassify track", frames, ours)
    show("OpenCV contours", frames, plain)
    show("scikit-image regionprops", 200, peer(SKIMAGE, video, 200))
    show("trackpy locate", 3, peer(TRACKPY, video, 3))
    print(f"{plain[0] / ours[0]:.2f} times as fast as the OpenCV script (best of three each)")


def compare_lengths(folder: Path, frames: int) -> None:
    for count in (frames // 10, frames):
        show("six cells", count, track(render(folder / f"six-{count}.tif", SIX, count)))


def compare_crowds(folder: Path, _: int) -> None:
    for count in (10, 100, 1000):
        cells = [1 + index % 23 for index in range(count)]
        show(f"{count} cells of 15 px", 400, track(render(folder / f"crowd-{count}.tif", cells, 400, 1.0)))


if __name__ == "__main__":
    studies = {"peers": compare_peers, "memory": compare_lengths, "cells": compare_crowds}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*")
    parser.add_argument("--frames", type=int, default=4000)
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the videos for another run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.studies or studies:
            studies[name](arguments.keep or Path(scratch), arguments.frames)
