"""Paths with known measures, which share no code with the simulators or the analysis."""

import numpy as np


def swimmer(
    n_frames,
    fps,
    *,
    speed,
    beat=1.0,
    amplitude=0.0,
    overtone=0.0,
    circling=0.0,
    wandering=0.1,
    noise=0.0,
    seed=0,
):
    """It rocks along its heading, and sways at twice that frequency by `overtone` times as much."""
    rng = np.random.default_rng(seed)
    turns = circling / fps + rng.normal(0, np.sqrt(2 * wandering / fps), n_frames)
    heading = np.exp(1j * (rng.uniform(0, 7) + turns.cumsum()))
    phase = (
        2 * np.pi * beat * np.arange(n_frames) / fps
        + rng.normal(0, np.sqrt(beat / fps) / 5, n_frames).cumsum()
    )
    path = (speed * heading / fps).cumsum() + amplitude * heading * (
        np.sin(phase) + 1j * overtone * np.sin(2 * phase)
    )
    return np.column_stack([path.real, path.imag]) + rng.normal(0, noise, (n_frames, 2))


def brownian(n_frames, fps, diffusivity=0.5, seed=0):
    return np.random.default_rng(seed).normal(0, np.sqrt(2 * diffusivity / fps), (n_frames, 2)).cumsum(axis=0)
