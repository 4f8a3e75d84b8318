"""A small video, wider than high, whose every pixel follows from a formula; and its results."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import tifffile

import cellclassify

WIDTH, HEIGHT, N_FRAMES, FPS, PIXEL_SIZE = 260, 170, 130, 500, 0.5
MAJOR, MINOR = 28, 16  # px
SETTINGS = cellclassify.Settings(fit_window=0.04, b_thresholds=(2000, 2000), report=False, workers=1)


@dataclass(frozen=True)
class Mover:
    start: complex
    speed: float  # px a frame
    course: float  # degrees from x towards y
    heading: float
    cluster: int  # by SETTINGS: 0.1 px a frame gives B near 300, and 0.4 near 5000

    def at(self, frame):
        return self.start + self.speed * frame * self.along

    @property
    def along(self):
        return np.exp(1j * np.radians(self.course))

    @property
    def ahead(self):
        return np.exp(1j * np.radians(self.heading))


# Each drifts sideways, so that its two arrows differ, and no two are mirror images.
MOVERS = (
    Mover(35 + 45j, 0.4, 20, 65, 1),
    Mover(215 + 70j, 0.1, -115, -160, 0),
    Mover(185 + 120j, 0.4, 170, 125, 1),
)


def write_scene(path, n_frames=N_FRAMES, calibrated=True):
    rng = np.random.default_rng(0)
    y, x = np.indices((HEIGHT, WIDTH))
    frames = rng.normal(40, 2, (n_frames, HEIGHT, WIDTH))
    for mover in MOVERS:
        for index, frame in enumerate(frames):
            centre = mover.at(index) + 0.05 * np.sin(0.25 * index) * mover.along
            top, left = max(int(centre.imag) - MAJOR, 0), max(int(centre.real) - MAJOR, 0)
            near = np.s_[top : top + 2 * MAJOR, left : left + 2 * MAJOR]
            own = (x[near] + 1j * y[near] - centre) / mover.ahead
            frame[near] += 60 * (1 - np.tanh(8 * (np.hypot(own.real / MAJOR, own.imag / MINOR) * 2 - 1)))
    metadata = {"axes": "TYX", "unit": "um", "finterval": 1 / FPS}
    known = {"imagej": True, "resolution": (1 / PIXEL_SIZE,) * 2, "metadata": metadata}
    path.parent.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(
        path, frames.astype(np.uint8), **(known if calibrated else {"photometric": "minisblack"})
    )
    return path


@dataclass(frozen=True)
class Filmed:
    video: Path
    results: cellclassify.Results

    @property
    def source(self):
        return self.video.as_posix()

    def id_of(self, mover):
        tracks = self.results.tracks
        return int(tracks["track_id"][np.abs(tracks["x_px"] + 1j * tracks["y_px"] - mover.at(60)).idxmin()])


@cache
def film(scratch):
    """Made once for all tests, which must not change it."""
    folder = scratch / "filmed"
    video = write_scene(folder / "vidéo 1.tif")
    return Filmed(video, cellclassify.run(video, folder / "results", SETTINGS))


@cache
def film_with_repeats(scratch, frames):
    """The start of that video with every fifth frame a repeat, tracked in this range of frames."""
    folder = scratch / f"repeats-{frames and frames[0]}"
    folder.mkdir()
    tifffile.imwrite(video := folder / "a.tif", tifffile.imread(film(scratch).video)[np.arange(60) * 4 // 5])
    settings = replace(SETTINGS, fps=500, skip_repeats=True, frames=frames)
    return cellclassify.track(video, folder / "results", settings)


def rgb(colour):
    return np.array(list(bytes.fromhex(colour[1:])))


def shows(picture, place, colour, reach=2):
    """Whether a pixel near (x, y) has this colour, give or take smoothing and compression."""
    x, y = np.round(place).astype(int)
    patch = picture[y - reach : y + reach + 1, x - reach : x + reach + 1].astype(int)
    return bool((np.abs(patch - rgb(colour)).max(axis=2) < 55).any())
