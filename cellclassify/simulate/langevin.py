"""Exact trajectories of the generalized Langevin equation (GLE).

The memory kernel is represented by two hidden variables (a Markovian embedding). The motion is then a linear
Markov process, which can be stepped with no discretization error. This module shares no code with the fits in
`cellclassify.gle`, so each is an independent test of the other.
"""

import math

import numpy as np

from cellclassify.errors import InputError, require_not_negative, require_positive
from cellclassify.recording import Floats


def simulate_gle(
    model: str = "oscillating",
    *,
    a: float = 120.0,
    b: float = 1.5e5,
    tau: float = 0.25,
    omega: float = 110.0,
    B: float = 90.0,
    n_frames: int = 4000,
    fps: float = 500.0,
    noise: float = 0.0,
    dimensions: int = 2,
    seed: int | np.random.Generator = 0,
) -> Floats:
    """A path that obeys the GLE exactly. It starts at the origin, in the stationary state.

    Parameters
    ----------
    model : {"oscillating", "embedding", "persistent"}
        The form of the memory kernel. "persistent" has no memory, and ignores `b`, `tau` and `omega`.
    a : float
        The instantaneous friction, in 1/s.
    b, tau, omega : float
        The kernel's amplitude in 1/s², decay time in s, and frequency in rad/s.
    B : float
        Mean squared velocity of each coordinate, in µm²/s².
    n_frames : int
    fps : float
        Frames a second.
    noise : float
        The standard deviation of each coordinate's localization error, in µm.
    dimensions : int
        The number of coordinates.
    seed : int or numpy.random.Generator

    Returns
    -------
    ndarray
        Positions in µm, shaped (n_frames, dimensions).

    Examples
    --------
    >>> from cellclassify.simulate import simulate_gle
    >>> simulate_gle("persistent", a=5, B=100, n_frames=50).shape
    (50, 2)
    """
    require_positive(tau=tau, B=B, n_frames=n_frames, fps=fps, dimensions=dimensions)
    require_not_negative(a=a, b=b, omega=omega, noise=noise)
    rng = np.random.default_rng(seed)
    propagator, covariance = exact_step(drift_matrix(model, a, b, tau, omega), 1 / fps)
    size = len(propagator)
    # The noise needs a square root of the covariance. The covariance may be singular, and Cholesky's method
    # would then fail.
    variances, axes = np.linalg.eigh(covariance)
    # There is a row for each coordinate of each frame. Each row starts as the random kick of its step.
    states = rng.standard_normal((n_frames * dimensions, size)) @ (axes * np.sqrt(variances.clip(0))).T
    states[:dimensions, 0] = 0
    states[:dimensions, 1:] = rng.standard_normal((dimensions, size - 1))
    # A loop over frames would be slow, so the recurrence z[i] = propagator z[i - 1] + kick[i] is solved as a
    # prefix sum. Each pass doubles the number of earlier kicks that a row includes.
    lag = dimensions
    while lag < len(states):
        states[lag:] += states[:-lag] @ propagator.T.copy()
        propagator, lag = propagator @ propagator, 2 * lag
    return rng.normal(math.sqrt(B) * states[:, 0], noise).reshape(n_frames, dimensions)


def drift_matrix(model: str, a: float, b: float, tau: float, omega: float) -> Floats:
    """Return the matrix A in dz = A z dt + noise.

    The state z is the velocity and the hidden variables, scaled to have unit stationary covariance.
    """
    r, kappa = math.sqrt(b), math.hypot(omega, 1 / tau)
    matrices: dict[str, list[list[float]]] = {
        "oscillating": [[-a, -r, 0], [r, -1 / tau, -omega], [0, omega, -1 / tau]],
        "embedding": [[-a, -r, 0], [r, 0, -kappa], [0, kappa, -2 / tau]],
        "persistent": [[-a]],
    }
    if model not in matrices:
        raise InputError(f"model: cannot simulate {model!r}. Choose one of {', '.join(matrices)}.")
    return np.array(matrices[model], float)


def exact_step(drift: Floats, interval: float) -> tuple[Floats, Floats]:
    """The propagator and the noise covariance of (position, z) over one interval, for B = 1."""
    from scipy.linalg import expm

    full, forcing = np.pad(drift, (1, 0)), np.pad(-drift - drift.T, (1, 0))
    full[0, 1] = 1
    size = len(full)
    # Van Loan's method gives both matrices from one matrix exponential. It overflows on a long step, so it is
    # applied to a short step, which is then doubled repeatedly.
    doublings = math.ceil(math.log2(1 + np.abs(drift).max() * interval))
    block = expm(np.block([[-full, forcing], [np.zeros_like(full), full.T]]) * (interval / 2**doublings))
    propagator = block[size:, size:].T
    covariance = propagator @ block[:size, size:]
    for _ in range(doublings):
        covariance = covariance + propagator @ covariance @ propagator.T
        propagator = propagator @ propagator
    return propagator, covariance
