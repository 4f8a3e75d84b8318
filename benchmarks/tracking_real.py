"""Other labs' videos with default settings: as they are, and rescaled, inverted, cropped and thinned.

    python benchmarks/tracking_real.py [--forms] [--pictures FOLDER] [NAME...]

The changed forms guard against tuning to these few files. A track travels if it has the given number of
frames and its bounding box the given diagonal, both scaled with the video.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np
import pandas as pd
from replay import DATA

from cellclassify import Settings, open_video
from cellclassify.io.video import open_array
from cellclassify.qc import code_of
from cellclassify.tracking import track_video

# The file, its frame rate, the frames to use, and the frames and pixels of a travelling track.
VIDEOS = {
    "euglena": ("euglena.mp4", 7.1, None, 20, 20),
    "sperm": ("sperm-phase.mp4", 30, 150, 15, 100),
    "bacteria": ("bacteria-fast.avi", 12, None, 17, 100),
    "rods": ("rods.mp4", 100, None, 20, 20),
    "colloids": ("colloids.mp4", 50, None, 20, 10),
    "ciliate": ("ciliate.mp4", 24, None, 110, 200),
    "filaments": ("filaments.mkv", 1, None, 20, 20),
    "zigzag": ("sperm-zigzag.mp4", 30, None, 10, 20),
    "debris": ("swimmer-in-debris.mp4", 10, None, 20, 20),
    "following": ("following-view.mp4", 20, None, 20, 20),
    "volvox": ("volvox.gif", 10, None, 10, 20),
    "rods-dim": ("rods-dim.mp4", 6, None, 20, 20),
    "swarm": ("swarm.mp4", 30, 100, 20, 20),
}


def rescaled(frames: np.ndarray, factor: float) -> np.ndarray:
    method = cv2.INTER_AREA if factor < 1 else cv2.INTER_LINEAR
    return np.array([cv2.resize(frame, None, fx=factor, fy=factor, interpolation=method) for frame in frames])


def cropped(frames: np.ndarray) -> np.ndarray:
    top, left = frames.shape[1] // 10, frames.shape[2] // 13
    return frames[:, top : -top // 2, left:-left]


# How to change a video, and by what factors that scales its time and its lengths.
FORMS: dict[str, tuple[Callable[[np.ndarray], np.ndarray], float, float]] = {
    "as it is": (lambda frames: frames, 1, 1),
    "half size": (lambda frames: rescaled(frames, 0.5), 1, 0.5),
    "double size": (lambda frames: rescaled(frames, 2), 1, 2),
    "inverted": (lambda frames: np.iinfo(frames.dtype).max - frames, 1, 1),
    "cropped": (cropped, 1, 1),
    "every second": (lambda frames: frames[::2], 0.5, 1),
}


def draw(frames: np.ndarray, tracks: pd.DataFrame, path: Path) -> None:
    """The middle frame with its cells, and their tracks from 30 frames before to 30 after."""
    middle, zoom = len(frames) // 2, 900 / frames.shape[2]
    shown = cv2.resize(frames[middle], None, fx=zoom, fy=zoom)
    grey = cv2.normalize(shown, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
    picture = cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR)
    for track_id, rows in tracks[(tracks.frame - middle).abs() <= 30].groupby("track_id"):
        colour = cv2.cvtColor(np.uint8([[[track_id * 47 % 180, 255, 255]]]), cv2.COLOR_HSV2BGR)[0, 0].tolist()
        points = (rows[["x_px", "y_px"]].to_numpy() + 0.5) * zoom
        cv2.polylines(picture, [points.astype(np.int32)], False, colour, 1, cv2.LINE_AA)
        for cell, centre in zip(rows.itertuples(), points.tolist(), strict=True):
            if cell.frame == middle:
                axes = (cell.major * zoom, cell.minor * zoom)
                cv2.ellipse(picture, (centre, axes, np.degrees(cell.orientation)), colour, 1 + cell.contact)
    cv2.imwrite(str(path), picture)


def filament_tips(tracks: pd.DataFrame) -> str:
    """The authors marked tips, so a point is on a track within half of its length and a margin."""
    points, pixel = pd.read_csv(DATA / "videos/other-labs/filaments-points.csv"), 105.78
    pairs = points.assign(frame=points["t [sec]"].round()).merge(tracks, on="frame")
    distance = np.hypot(pairs["x [nm]"] / pixel - pairs.x_px, pairs["y [nm]"] / pixel - pairs.y_px)
    beyond = (distance - pairs.major / 2).groupby(pairs.Nr).min() * pixel
    shares = (f"{(beyond < margin).sum() / len(points):.0%} within {margin} nm" for margin in (500, 1000))
    return f"Of the authors' points, {' and '.join(shares)} of a tracked filament's reach."


def study(name: str, forms: list[str], pictures: Path | None) -> None:
    file, fps, stop, least_frames, least_pixels = VIDEOS[name]
    with open_video(DATA / "videos/other-labs" / file, Settings(fps=fps)) as video:
        original = np.array(list(video.read(0, stop)))
    for form in forms:
        change, pace, zoom = FORMS[form]
        frames, settings = change(original), Settings(fps=fps * pace)
        recording = track_video(open_array(frames, settings, name), settings, source=name, workers=2)
        tracks, details = pd.DataFrame(recording.tracks), recording.details
        cells = tracks.groupby("track_id")
        extent = np.hypot(cells.x_px.max() - cells.x_px.min(), cells.y_px.max() - cells.y_px.min())
        travelling = ((cells.size() >= least_frames * pace) & (extent > least_pixels * zoom)).sum()
        looks = ", ".join(f"{look['polarity']} {look['size_px'] / zoom:.1f}" for look in details["looks"])
        codes = [code for text in recording.warnings if not (code := code_of(text)).startswith("left_out")]
        print(
            f"{name:10}{form:13}{cells.ngroups:5} tracks {travelling:4} travel  followed "
            f"{details['self_check']['followed'] or 0:4.0%}  {looks:24} {' '.join(codes)}",
            flush=True,
        )
        if (name, form) == ("filaments", "as it is"):
            print(filament_tips(tracks))
        if pictures:
            draw(frames, tracks, pictures / f"{name} {form}.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--pictures", type=Path, help="a folder for pictures of the tracks")
    parser.add_argument("--forms", action="store_true", help="also track the changed forms")
    arguments = parser.parse_args()
    for name in arguments.names or VIDEOS:
        study(name, list(FORMS) if arguments.forms else ["as it is"], arguments.pictures)
