"""Kinds of two-flagella swimmer, and the two of Klimek et al. (Biophys. J. 2024)."""

from dataclasses import dataclass

from cellclassify.simulate.checks import require_not_negative, require_positive


@dataclass(frozen=True, kw_only=True)
class Population:
    """The median cell of a kind. A `spread` is the deviation of a logarithm from cell to cell.

    Parameters
    ----------
    label : str
    speed, speed_spread : float
        Net speed along the heading, in µm/s.
    beat, beat_spread : float
        In Hz.
    beat_drift : float
        The share by which a cell's own beat varies, over about five beats.
    coupling : float
        In 1/s. Above 0 it pulls the flagella into step, and below 0 it drives them apart.
    detuning : float
        Between the flagella's own frequencies, in Hz.
    phase_noise : float
        Each flagellum's phase diffusivity, in rad²/s.
    rocking : float
        The amplitude of a flagellum's push over its mean. Above 1, the recovery stroke pushes back.
    sway : float
        Sideways over forward velocity, when one flagellum pushes alone.
    imbalance : float
        How much stronger than their mean one flagellum's stroke is.
    circling : float
        The steady turning, as a root mean square over cells, in rad/s.
    wandering : float
        The heading's diffusivity, in rad²/s.
    size : float
        The square root of length times width, in µm.
    stroke_spread : float
        Of rocking, sway and imbalance.
    noise : float
        Each coordinate's localization error, in µm. The default is that of the real tracks.
    noise_spread : float
        Of the localization error and the phase noise.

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


# Set from the speeds, spectra and fitted kernels of the paper's 23 recorded synchros.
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

# No wobbler track is public, so this follows the paper's words: always forward, wiggling with the beat,
# straight for long, smaller a and b at a similar Ω, a more varied beat, and overlapping speeds.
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
