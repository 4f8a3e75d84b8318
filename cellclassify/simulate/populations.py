"""Kinds of two-flagella swimmer, and the two of Klimek et al. (Biophys. J. 2024)."""

from dataclasses import dataclass

from cellclassify.simulate.checks import require_not_negative, require_positive


@dataclass(frozen=True, kw_only=True)
class Population:
    """The median cell of a kind. A `spread` is the deviation of a logarithm from cell to cell.

    Make other kinds with `dataclasses.replace(WOBBLER, label="fast", speed=60, beat=70)`.
    """

    label: str
    speed: float  # µm/s, net, along the heading
    speed_spread: float
    beat: float  # Hz
    beat_spread: float
    beat_drift: float = 0.035  # a cell's own beat varies by this share, over about five beats
    coupling: float  # 1/s; above 0 it pulls the flagella into step, below 0 it drives them apart
    detuning: float  # Hz, between the flagella's own frequencies
    phase_noise: float  # rad²/s, each flagellum's phase diffusivity
    rocking: float  # amplitude of a flagellum's push over its mean; above 1 the recovery stroke pushes back
    sway: float  # sideways over forward velocity, when one flagellum pushes alone
    imbalance: float  # how much stronger than their mean one flagellum's stroke is
    circling: float  # rad/s, root mean square over cells of the steady turning
    wandering: float  # rad²/s, the heading's diffusivity
    size: float  # µm, sqrt(length × width)
    stroke_spread: float  # of rocking, sway and imbalance
    noise: float = 0.0095  # µm, localization error per coordinate, as in the real tracks
    noise_spread: float = 0.35  # of the localization error and the phase noise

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
