"""A mechanical model of a swimming cell: two noisy flagellar oscillators that push and turn a body.

The model has no inertia and no memory kernel. Its tracks therefore test the fit of the generalized Langevin
equation on motion that was not made to obey that equation.
"""

import math
from dataclasses import dataclass

import numpy as np

from cellclassify.errors import InputError, require_not_negative, require_positive
from cellclassify.recording import Floats

STEPS_PER_BEAT = 16
# This limits one cell's simulation to a few GB of memory, and still allows hours of swimming.
MAX_BEATS = 10**6
SIZE_SPREAD = 0.08  # This is the standard deviation of the logarithm of size, from cell to cell.
DRIFT_BEATS = 5  # A cell's beat frequency drifts on a time scale of this many beats.
# Localization error grows with speed to this power, as in the real cells on which SYNCHRO is based.
NOISE_EXPONENT = 0.35
OVERTONE = 0.3  # This is the ratio of the stroke's second harmonic to its first in those real cells.


@dataclass(frozen=True, kw_only=True)
class Population:
    """A kind of swimmer, described by its median cell.

    Each `spread` is the standard deviation of a quantity's logarithm from cell to cell.

    Parameters
    ----------
    label : str
    speed, speed_spread : float
        Net speed along the heading, in µm/s.
    beat, beat_spread : float
        The beat frequency, in Hz.
    beat_drift : float
        The relative variation of one cell's beat frequency, on a time scale of about five beats.
    coupling : float
        In 1/s. Above 0 it pulls the flagella into step, and below 0 it drives them apart.
    detuning : float
        The difference between the natural frequencies of the two flagella, in Hz.
    phase_noise : float
        Each flagellum's phase diffusivity, in rad²/s.
    rocking : float
        The amplitude of a flagellum's push, divided by its mean. Above 1, the recovery stroke pushes back.
    sway : float
        The ratio of sideways to forward velocity when one flagellum pushes alone.
    imbalance : float
        The fraction by which one flagellum's stroke is stronger, and the other's weaker, than their mean.
    circling : float
        The rate at which a cell turns steadily, in rad/s. This is the root mean square over cells.
    wandering : float
        The heading's diffusivity, in rad²/s.
    size : float
        The square root of length times width, in µm.
    stroke_spread : float
        The spread of rocking, sway and imbalance.
    noise : float
        Each coordinate's localization error, in µm. The default is that of the real tracks.
    noise_spread : float
        The spread of the localization error and the phase noise.

    Examples
    --------
    >>> from dataclasses import replace
    >>> from cellclassify.simulate import WOBBLER
    >>> replace(WOBBLER, label="fast", speed=60, beat=70).speed
    60
    """

    label: str
    speed: float
    speed_spread: float
    beat: float
    beat_spread: float
    beat_drift: float = 0.035
    coupling: float
    detuning: float
    phase_noise: float
    rocking: float
    sway: float
    imbalance: float
    circling: float
    wandering: float
    size: float
    stroke_spread: float
    noise: float = 0.0095
    noise_spread: float = 0.35

    def __post_init__(self) -> None:
        require_positive(beat=self.beat, size=self.size)
        numbers = {name: value for name, value in vars(self).items() if name != "label"}
        require_not_negative(**numbers | {"coupling": abs(self.coupling)})


# A synchro is a Chlamydomonas cell whose flagella beat in step. These values were set from the speeds,
# spectra and fitted kernels of the 23 synchros recorded by Klimek et al. (Biophys. J. 2024).
SYNCHRO = Population(
    label="synchro",
    speed=3.5,
    speed_spread=0.55,
    beat=55.0,
    beat_spread=0.12,
    coupling=300.0,
    detuning=4.0,
    phase_noise=5.0,
    rocking=3.8,
    sway=1.5,
    imbalance=0.3,
    circling=1.2,
    wandering=0.05,
    size=12.3,
    stroke_spread=0.25,
)

# A wobbler is a cell whose flagella beat out of step. No wobbler tracks are public, so these values follow
# the description in the same paper. A wobbler always moves forward, wiggles with its beat and keeps its
# direction for a long time. Its speeds overlap those of synchros, and its beat is more varied. Its fitted
# kernel has a smaller friction a and amplitude b, at a similar frequency Ω.
WOBBLER = Population(
    label="wobbler",
    speed=10.5,
    speed_spread=0.4,
    beat=32.0,
    beat_spread=0.15,
    coupling=-100.0,
    detuning=4.0,
    phase_noise=8.0,
    rocking=0.7,
    sway=2.2,
    imbalance=0.1,
    circling=0.1,
    wandering=0.03,
    size=9.9,
    stroke_spread=0.12,
)


@dataclass(frozen=True, eq=False)
class Swimmer:
    """One simulated cell, with one row per frame in each array.

    Attributes
    ----------
    label : str
        Its kind.
    fps : float
        Frames a second.
    size : float
        The square root of length times width, in µm.
    centre : ndarray
        Its true x and y, in µm.
    positions : ndarray
        Its x and y with localization noise added, as a tracker would report them.
    heading : ndarray
        The direction in which it points, in rad from x towards y. The angle is not wrapped.
    phases : ndarray
        The phases of the two flagella, in rad. The power stroke peaks at 0.

    Examples
    --------
    >>> from cellclassify.simulate import SYNCHRO, simulate_swimmers
    >>> simulate_swimmers(SYNCHRO, 1, n_frames=50)[0].phases.shape
    (50, 2)
    """

    label: str
    fps: float
    size: float
    centre: Floats
    positions: Floats
    heading: Floats
    phases: Floats

    @classmethod
    def on_path(
        cls,
        path: Floats,
        fps: float,
        *,
        label: str = "cell",
        size: float = 11.0,
        heading: float | Floats = 0.0,
    ) -> "Swimmer":
        """Make a cell that follows a given path, such as one from `simulate_gle`. Its flagella do not beat.

        Parameters
        ----------
        path : array_like
            Positions in µm, shaped (frames, 2).
        fps, label, size
            See the attributes of the class.
        heading : float or array_like
            In rad, for all frames or for each.

        Returns
        -------
        Swimmer

        Examples
        --------
        >>> from cellclassify.simulate import Swimmer
        >>> Swimmer.on_path([[0, 0], [1, 0]], fps=10).heading.tolist()
        [0.0, 0.0]
        """
        require_positive(fps=fps, size=size, n_frames=len(path))
        path = np.asarray(path, float)
        if path.shape[1:] != (2,) or not np.isfinite(path).all():
            raise InputError("path: cannot be followed. Give a finite x and y for each frame, shaped (n, 2).")
        return cls(label, fps, size, path, path, np.full(len(path), heading, float), np.zeros_like(path))


def simulate_swimmers(
    population: Population, n_cells: int, *, n_frames: int = 4000, fps: float = 500.0, seed: int = 0
) -> list[Swimmer]:
    """Draw cells from a population and let each swim from the origin.

    Parameters
    ----------
    population : Population
        Such as `SYNCHRO` or `WOBBLER`.
    n_cells : int
        Asking for more cells with the same seed leaves the first cells unchanged.
    n_frames : int
    fps : float
        Frames a second.
    seed : int
        Populations with different labels get independent random numbers, even with the same seed.

    Returns
    -------
    list of Swimmer

    Examples
    --------
    >>> from cellclassify.simulate import WOBBLER, simulate_swimmers
    >>> [cell.label for cell in simulate_swimmers(WOBBLER, 2, n_frames=50)]
    ['wobbler', 'wobbler']
    """
    require_positive(n_frames=n_frames, fps=fps)
    require_not_negative(n_cells=n_cells, seed=seed)
    if population.beat * n_frames / fps > MAX_BEATS:
        raise InputError(
            f"fps: {n_frames:,} frames at {fps:g} fps span more than the limit of {MAX_BEATS:,} flagellar "
            "beats. Give fewer frames or a higher rate."
        )
    streams = np.random.default_rng([seed, *population.label.encode()]).spawn(n_cells)
    return [_swim(population, n_frames, fps, rng) for rng in streams]


def _swim(kind: Population, n_frames: int, fps: float, rng: np.random.Generator) -> Swimmer:
    """Draw one cell's parameters, and integrate its motion with at least STEPS_PER_BEAT steps in a beat."""
    speed_factor = rng.lognormal(0, kind.speed_spread)
    beat = kind.beat * rng.lognormal(0, kind.beat_spread)
    size = kind.size * rng.lognormal(0, SIZE_SPREAD)
    stroke_factors = rng.lognormal(0, kind.stroke_spread, 3)
    rocking, sway, imbalance = stroke_factors * (kind.rocking, kind.sway, kind.imbalance)
    phase_noise, noise = rng.lognormal(0, kind.noise_spread, 2) * (kind.phase_noise, kind.noise)
    strengths = 1 + imbalance * rng.permutation([-1, 1])
    circling, overtone_lag, first_heading = rng.normal(0, kind.circling), *rng.uniform(-np.pi, np.pi, 2)

    substeps = math.ceil(STEPS_PER_BEAT * beat / fps)
    n_steps, dt = n_frames * substeps, 1 / (fps * substeps)
    phases = _flagellar_phases(kind, beat, phase_noise, n_steps, dt, rng)
    strokes = np.cos(phases) + OVERTONE * np.cos(2 * phases + overtone_lag)
    left, right = (kind.speed * speed_factor * (1 + rocking * strengths * strokes)).T

    # The mean push of the flagella drives the body forward. The difference between their pushes moves the
    # body sideways, and turns it about its rear end.
    forward, sideways = (left + right) / 2, sway * (left - right) / 2
    wandering = rng.normal(0, math.sqrt(2 * kind.wandering * dt), n_steps)
    heading = first_heading + np.cumsum((circling + sideways / (size / 2)) * dt + wandering)
    path = np.cumsum((forward + 1j * sideways) * np.exp(1j * heading))[::substeps] * dt
    centre = np.column_stack([path.real - path[0].real, path.imag - path[0].imag])
    positions = centre + rng.normal(0, noise * speed_factor**NOISE_EXPONENT, centre.shape)
    heading, phases = heading[::substeps].copy(), phases[::substeps].copy()
    return Swimmer(kind.label, fps, size, centre, positions, heading, phases)


def _flagellar_phases(
    kind: Population, beat: float, phase_noise: float, n_steps: int, dt: float, rng: np.random.Generator
) -> Floats:
    """Return the phases of both flagella.

    Their mean advances freely, and their difference obeys Adler's equation for two coupled oscillators.
    """
    one, other = rng.normal(0, math.sqrt(2 * phase_noise * dt), (2, n_steps))
    spans = np.arange(n_steps) * (dt * beat / DRIFT_BEATS)
    knots = np.arange(spans[-1] + 2)
    frequency = beat * np.interp(spans, knots, rng.normal(1, kind.beat_drift, len(knots)))
    mean = rng.uniform(0, 2 * np.pi) + np.cumsum(2 * np.pi * frequency * dt + (one + other) / 2)
    kicks = 2 * np.pi * kind.detuning * dt + one - other
    # For a weak coupling this equals coupling × dt. For a strong coupling, tanh keeps the step stable.
    pull = math.tanh(kind.coupling * dt)
    lags = [lag := 0.0 if kind.coupling > 0 else np.pi]  # The flagella start in step, or half a beat apart.
    for kick in kicks[1:].tolist():
        lag = lag + kick - pull * math.sin(lag)
        lags.append(lag)
    half_lag = np.fromiter(lags, float, n_steps) / 2
    return np.column_stack([mean + half_lag, mean - half_lag])
