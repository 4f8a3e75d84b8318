"""Small videos with known truth, drawn without the package's own simulator."""

import re
from functools import cache

import numpy as np
import tifffile

from cellclassify.io.video import open_video
from cellclassify.settings.groups import TrackingSettings, VideoSettings
from cellclassify.tracking import track_video

FPS = 500


def line(start, stop, n=120):
    """A path. Positions are complex: x + iy."""
    return np.linspace(complex(start), complex(stop), n)


@cache
def _noise_store():
    return np.random.default_rng(0).standard_normal(2**22, np.float32)


def white_noise(shape, seed=0):
    """Frames of standard normal noise. Cutting them from one store is much faster than drawing them."""
    store, size = _noise_store(), shape[1] * shape[2]
    starts = np.random.default_rng(seed).integers(len(store) - size, size=shape[0])
    return np.array([store[start : start + size] for start in starts]).reshape(shape)


def film(paths, shape=(120, 200), *, axes=(16, 12), headings=None, noise=3.0, seed=0, spot=110):
    """Float frames of bright ellipses with a dark spot behind their centre, heading along their paths."""
    y, x = np.arange(shape[0])[:, None], np.arange(shape[1])
    size = (len(paths[0]), *shape)
    frames = 50 + noise * white_noise(size, seed) if noise else np.full(size, 50, np.float32)
    headings = headings or [np.angle(np.gradient(path)) for path in paths]
    reach = int(axes[0] * (1 + 6 / axes[1])) + 1
    for path, heading in zip(paths, headings, strict=True):
        for frame, centre, angle in zip(frames, path, heading, strict=True):
            rows, columns = (
                slice(max(0, int(c) - reach), max(0, int(c) + reach)) for c in (centre.imag, centre.real)
            )
            dx, dy, cos, sin = x[columns] - centre.real, y[rows] - centre.imag, np.cos(angle), np.sin(angle)
            ahead, aside = (dx * cos + dy * sin) / axes[0], (dy * cos - dx * sin) / axes[1]
            radius = np.sqrt(ahead**2 + aside**2)
            from_spot_x, from_spot_y = dx / axes[0] + 0.3 * cos, dy / axes[0] + 0.3 * sin
            dark = np.exp(-(from_spot_x**2) / 0.05) * np.exp(-(from_spot_y**2) / 0.05)
            frame[rows, columns] += 70 * (1 - np.tanh((radius - 1) * axes[1] / 1.5)) - spot * dark
    return frames


def eight_bit(frames):
    """Round the frames one by one, which is quicker because each stays in the processor's cache."""
    rounded = np.empty(np.shape(frames), np.uint8)
    for index, frame in enumerate(frames):
        rounded[index] = (frame + 0.5).clip(0, 255)
    return rounded


def save(folder, frames, **calibration):
    path = folder / "cells.tif"
    tifffile.imwrite(path, frames, photometric="minisblack")
    return open_video(path, VideoSettings(**{"fps": FPS} | calibration))


def track(folder, frames, **settings):
    with save(folder, frames) as video:
        return track_video(video, TrackingSettings(**settings), source="cells.tif")


def match(recording, paths):
    """For each track: the path that it starts on, its rows, and its error in each of them."""
    found = []
    for _, rows in recording.cells():
        misses = [rows["x_px"] + 1j * rows["y_px"] - path[rows["frame"]] for path in paths]
        nearest = int(np.argmin([abs(miss[0]) for miss in misses]))
        found.append((nearest, rows, misses[nearest]))
    return found


def assert_followed(recording, paths, jitter=0.02):
    """One unbroken track on each path."""
    found = match(recording, paths)
    assert sorted(index for index, _, _ in found) == list(range(len(paths))), recording.details
    for _, rows, miss in found:
        assert len(rows["frame"]) == len(paths[0])
        assert np.abs(miss).max() < 0.1 + 10 * jitter
        assert miss.std() / np.sqrt(2) < jitter


def numbers_in(warning):
    """The whole numbers that a warning names, however it is worded."""
    return set(map(int, re.findall(r"(?<![\d.])\d+(?!\.?\d)", warning)))


def all_codes(recording):
    return {warning.code for warning in recording.warnings}


def assert_no_cells(recording):
    assert not len(recording.tracks["frame"])
    assert recording.warnings[0].code == "poor_tracking"
    assert recording.details["self_check"]["typical_frames"] == 0


def codes(recording):
    """The codes of the warnings, except those that only count what was left out."""
    return {code for code in all_codes(recording) if not code.startswith("left_out")}
