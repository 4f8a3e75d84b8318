"""The signals from which a cell's state is inferred at each moment.

The path is smoothed until the flagellar beat is averaged out, and is then sampled at equal intervals. Each
sample gives two signals: the speed, and the part of the change in velocity that is due to turning. If the
cells beat, there are two more: the strength of the beat along the path, and across it.

All signals have the unit of a speed, so a cell that does everything faster differs from the others only by a
factor. The angle of a turn would be a poor signal, because it is large whenever a steady swimmer happens to
be slow.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from cellclassify.features.modes import TrackModel
from cellclassify.features.path import CYCLES_PER_WIDTH, WIDTHS_PER_TRACK, bridged, smooth_path
from cellclassify.features.thresholds import COMMON_SHARE
from cellclassify.features.tracks import FEWEST_FRAMES, Track
from cellclassify.recording import Floats

# Over the two steps that make up a sample, the median cell must travel this many times its localization
# error. Its speed is then known well enough to tell a tumble from a run.
_MIN_SIGNAL_TO_NOISE = 5


@dataclass(frozen=True)
class Window:
    """How the tracks of a run are smoothed and sampled."""

    step: int  # the number of frames from one sample to the next
    width: float  # the standard deviation of the Gaussian smoothing, in frames
    has_beat: bool  # whether the strength of the beat is among the signals
    misses_beat: bool = False  # whether the cells beat, but their tracks are too short to follow its strength


@dataclass(frozen=True)
class Signals:
    """One track's signals. Row n describes the two steps around frame (n + 1) × `Window.step`."""

    track: Track
    values: Floats  # a column for each signal, with the speed first and the turning second; NaN in the gaps
    velocities: Floats
    noise: float  # what localization noise adds to the mean squared speed


def choose_window(swimmers: Sequence[TrackModel]) -> Window:
    """Choose the shortest step that averages out the beat or, without a beat, the localization noise.

    The step is kept short enough for the median track to give at least `FEWEST_FRAMES` samples.
    """
    dt, frames = np.median([(model.dt, model.n_steps) for model in swimmers], axis=0)
    # A cell that changes its gait has several candidates for its beat, of which the slowest is taken.
    beats = [beat for m in swimmers if (beat := m.frequency("beat") or min(m.rivals, default=None))]
    if is_beating := len(beats) >= COMMON_SHARE * len(swimmers):
        period = 1 / float(np.quantile(beats, 0.25) * dt)
        if frames >= FEWEST_FRAMES * period:
            return Window(round(period), CYCLES_PER_WIDTH * period, has_beat=True)
    steps = 2 ** np.arange(int(np.log2(max(frames / FEWEST_FRAMES, 1))) + 1)
    is_clear = [m.fit.msd(2 * steps * dt) >= (_MIN_SIGNAL_TO_NOISE * m.fit.noise) ** 2 for m in swimmers]
    step = int(min(steps[np.mean(is_clear, axis=0) >= 0.5], default=steps[-1]))
    return Window(step, (step - 1) / 2, has_beat=False, misses_beat=is_beating)


def read_signals(track: Track, model: TrackModel, window: Window) -> Signals | None:
    """A track's signals, or None if it is too short for the window."""
    positions, step, pitch = track.values, window.step, model.pitch
    if len(positions) < WIDTHS_PER_TRACK * window.width:
        return None
    # Rounded positions allow only a few distinct speeds, which would pass for states. Dithering blurs them.
    positions = positions + pitch * (np.random.default_rng(0).random(positions.shape) - 0.5)
    path = smooth_path(positions, window.width, model.fit.noise**2 + pitch**2 / 12)
    steps = path.steps(step)[::step] / step
    before, after = steps[:-1], steps[1:]
    velocities = (before + after) / 2
    turns = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1) - (before * after).sum(axis=1)
    columns = [np.linalg.norm(velocities, axis=1), np.sqrt(2 * turns.clip(0))]
    if window.has_beat:
        columns += [power[step::step][: len(turns)] for power in _beat(positions, window.width)]
    values = np.column_stack(columns) / track.dt
    values[~np.isfinite(values).all(axis=1)] = np.nan
    if not (values[:, 0] > 0).any():
        return None
    noise = positions.shape[1] * path.step_noise(2 * step)[0] / (2 * step * track.dt) ** 2
    return Signals(track, values, velocities, noise)


def _beat(positions: Floats, width: float) -> list[Floats]:
    """The root mean square of the motion that smoothing removes, along the path and across it, by frame."""
    steps = np.diff(bridged(positions), axis=0)
    travel = ndimage.gaussian_filter1d(steps, width, axis=0)
    swing = steps - travel
    along = (swing * travel).sum(axis=1) ** 2 / (travel**2).sum(axis=1).clip(1e-300)
    across = ((swing**2).sum(axis=1) - along).clip(0)
    # A gap was bridged by a straight line, which has no beat. So gaps are left out of the average.
    is_seen = np.isfinite(np.diff(positions[:, 0]))
    along, across, seen = ndimage.gaussian_filter1d(np.array([along, across, is_seen]) * is_seen, width)
    return [np.sqrt(power / np.where(seen > 0.5, seen, np.nan)) for power in (along, across)]
