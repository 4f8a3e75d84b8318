"""The model that is fitted to each track, and the meaning of each of its modes.

`gle.fit_modes` describes a track's velocity as a sum of modes, each of which is a damped oscillation. This
module gives each mode a kind:

- `persistent` modes are the swimming itself. They either do not oscillate, or describe the cell's circling.
- `apparatus` modes are a vibration or the like, which `apparatus.py` has found in several tracks.
- The `roll` is the strongest slow oscillation. It is a helix, or the spin of the cell's body.
- The `beat` is the fast oscillation that, together with its `harmonic` modes, has the most variance. A beat
  whose frequency wanders is fitted as several neighbouring modes. If unrelated oscillations could each be the
  beat, the usual beat of the run decides between them. If the run has no usual beat, such a track is given no
  beat.
- Every remaining mode is `other`.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import fft

from cellclassify import gle
from cellclassify.features.alterations import grid_pitch
from cellclassify.features.tracks import Key, Track
from cellclassify.gle.modes import FEWEST_CYCLES, FEWEST_STEPS
from cellclassify.recording import Floats

Kind: TypeAlias = Literal["persistent", "beat", "harmonic", "roll", "apparatus", "other", "oscillation"]
"""The kind "oscillation" is temporary. `name_modes` replaces it with one of the others."""

BAND = 1.4  # A beat's power lies within this factor of its frequency. That band excludes the harmonics.
# The true localization error is well within this factor of the one that tracking reports.
_PRECISION_MARGIN = 1.5

# To count as an oscillation, a mode's phase must advance by this many radians in one decay time. Otherwise
# its spectrum has no clear peak.
_MIN_COHERENCE = 2.5
# The next values tell a circle from a helix, and were set by hand. A helix advances along an axis. The
# advance is measured as the variance of that steady motion, divided by the variance of the oscillation. Up to
# _MAX_ADVANCE, the cell is taken to stay in one place. Up to _MAX_DRIFT, it may be circling while it drifts.
_MAX_ADVANCE, _MAX_DRIFT = 0.3, 2.0
# A velocity that swings along a line has a circularity of 0, and one that only rotates has 1. A cell counts
# as circling if its circularity exceeds the first value or, if the cell also drifts, the second.
_MIN_CIRCULARITY, _MIN_CIRCULARITY_ADRIFT = 0.35, 0.8
# Cilia and flagella beat faster than about 5 Hz, and most cells roll more slowly. The boundary between rolls
# and beats is chosen within a factor of two of this value. It is put where the run has few modes, so that it
# does not cut a population in two.
_ROLL_OR_BEAT = 5.0
# An oscillation under 10 Hz is also a roll if all the track's others are this many times faster. The factor
# is above 3, so that a beat is not taken for a roll because of a strong third harmonic.
_MIN_BEAT_TO_ROLL = 3.5
# Modes within this factor in frequency are one beat that wanders. Real Chlamydomonas wander by up to 1.25.
_SAME_BEAT = 1.3
_HARMONICS = np.arange(2, 6)  # Higher harmonics are too faint to be fitted.
# In real Chlamydomonas, a harmonic lies within this share of a multiple of the beat.
_HARMONIC_TOLERANCE = 0.07
# To be the beat, a mode needs this share of the strongest oscillation's variance. Set by hand.
_MIN_SHARE = 0.07
# Only a machine keeps its phase for more cycles than this. Real Chlamydomonas keep it for 3 to 25 cycles.
_MAX_LIVING_CYCLES = 200


@dataclass(frozen=True)
class TrackModel:
    """The modes that were fitted to one track, and the facts about the track that help to interpret them."""

    source: str
    track_id: int
    fit: gle.ModeModel
    kinds: tuple[Kind, ...]  # of each mode
    # Each mode's phase at the time `middle`, as a unit vector. The angle is doubled, because the direction of
    # an oscillation is known only up to its sign.
    phases: tuple[complex, ...]
    dt: float
    middle: float  # s, from the start of the recording to the middle of the track
    n_steps: int
    dimensions: int
    extent: float  # the diagonal of the box around the path
    largest_msd: float  # at any lag. Only --stuck-msd needs it.
    size: float  # NaN if it is unknown
    pixel: float  # 0 if it is unknown
    pitch: float  # of the grid to which the positions were rounded, or 0
    noise_limit: float  # Jitter beyond this is motion. It is infinite if tracking gives no precision.
    rivals: tuple[float, ...] = ()  # Hz, the candidates for the beat if it could not be chosen
    motile: bool | None = None  # `motility.py` decides it. None means undecided.
    path_noise: float = 0.0  # the variance that path statistics subtract, from `measures.py`

    @property
    def key(self) -> Key:
        """The source and the id of its track."""
        return self.source, self.track_id

    @property
    def duration(self) -> float:
        """The time for which the track was measured, in seconds. Gaps do not count."""
        return self.n_steps * self.dt

    def modes(self, *kinds: Kind) -> list[gle.Mode]:
        """The modes of these kinds."""
        return [mode for mode, kind in zip(self.fit.modes, self.kinds, strict=True) if kind in kinds]

    def frequency(self, kind: Kind) -> float | None:
        """The mean frequency of the modes of this kind, weighted by their variance."""
        modes = self.modes(kind)
        return sum(m.frequency * m.variance for m in modes) / _variance(modes) if modes else None

    def renamed(self, modes: Collection[gle.Mode], kind: Kind) -> "TrackModel":
        """The same model, with these modes given this kind."""
        if not modes:
            return self
        pairs = zip(self.fit.modes, self.kinds, strict=True)
        return replace(self, kinds=tuple(kind if mode in modes else old for mode, old in pairs))


def by_recording(models: Sequence[TrackModel]) -> list[list[TrackModel]]:
    """The models of each recording."""
    return [list(own) for _, own in groupby(models, lambda model: model.source)]


def fit_model(track: Track, needs_msd: bool = False) -> TrackModel | None:
    """Fit one track, and give each mode a kind as far as this one track allows.

    The result is None if the track is too short, or if it never moves.
    """
    steps = np.nan_to_num(np.diff(track.values, axis=0))
    if track.n_steps < FEWEST_STEPS or not steps.any():
        return None
    fit = gle.fit_modes(track.values, track.dt, track.precision / _PRECISION_MARGIN)
    pitch, dimensions = grid_pitch(track.values), steps.shape[1]
    kinds, phases = list[Kind](), []
    for mode in fit.modes:
        cycles = mode.frequency * track.dt
        if _is_persistent(mode, fit, steps, cycles):
            kinds.append("persistent")
        elif _coherence(mode) < _MIN_COHERENCE or amplitude([mode], dimensions) < pitch / 2:
            # The second test excludes the sawtooth that steady motion shows when its positions are rounded.
            kinds.append("other")
        else:
            kinds.append("oscillation")
        wave = np.exp(-2j * np.pi * cycles * (np.arange(len(steps)) - (len(steps) - 1) / 2)) @ steps
        phases.append(complex(np.exp(1j * np.angle(wave @ wave))))
    return TrackModel(
        track.source,
        track.track_id,
        fit,
        tuple(kinds),
        tuple(phases),
        track.dt,
        middle=(track.first_frame + len(steps) / 2) * track.dt,
        n_steps=track.n_steps,
        dimensions=dimensions,
        extent=track.extent,
        largest_msd=track.largest_msd if needs_msd else np.nan,
        size=track.size,
        pixel=track.pixel,
        pitch=pitch,
        noise_limit=_PRECISION_MARGIN * track.precision or np.inf,
    )


def _is_persistent(mode: gle.Mode, fit: gle.ModeModel, steps: Floats, cycles: float) -> bool:
    """Whether a mode is the path itself, with its bends and circles, and not an oscillation about it.

    `cycles` is the mode's frequency in cycles per frame.
    """
    if cycles * len(steps) < FEWEST_CYCLES or _coherence(mode) < 1:
        return True
    if mode.frequency > 2 * _ROLL_OR_BEAT or cycles > 1 / 4:
        return False
    if _coherence(mode) < 2 * np.pi:  # The mode decays within one cycle.
        return True
    # What remains is a circle or a helix. A helix also moves along its axis, and that motion shows as modes
    # that hardly change during one turn.
    axis = [m for m in fit.modes if m.frequency + half_width(m) < mode.frequency / 4]
    if (advance := _variance(axis) / mode.variance) <= _MAX_ADVANCE:
        return _circularity(steps, cycles) > _MIN_CIRCULARITY
    # In a plane, a cell may circle while it drifts.
    may_drift = steps.shape[1] == 2 and advance <= _MAX_DRIFT
    return may_drift and _circularity(steps, cycles) > _MIN_CIRCULARITY_ADRIFT


def half_width(mode: gle.Mode) -> float:
    """Half the width of a mode's peak in the spectrum, in Hz."""
    return 1 / (2 * np.pi * mode.decay_time)


def _coherence(mode: gle.Mode) -> float:
    """The radians by which a mode's phase advances in one decay time."""
    return 2 * np.pi * mode.frequency * mode.decay_time


def _circularity(steps: Floats, cycles: float) -> float:
    """How circular the motion near a frequency is, from 0 for a swing along a line to 1 for a rotation."""
    frequencies = fft.fftfreq(len(steps))
    in_band = (frequencies > cycles / BAND) & (frequencies < cycles * BAND)
    analytic = fft.ifft(fft.fft(steps, axis=0) * in_band[:, None], axis=0)
    # The square of the analytic signal vanishes where the motion is circular.
    linearity = np.abs((analytic**2).sum(axis=1)).sum() / max((np.abs(analytic) ** 2).sum(), 1e-300)
    return float(np.sqrt(1 - min(linearity, 1) ** 2))


def name_modes(models: Sequence[TrackModel], known_beat: float | None = None) -> list[TrackModel]:
    """Give each oscillation of a run its kind. `known_beat` (Hz) comes from a trained classifier."""
    boundary = _roll_or_beat([mode.frequency for model in models for mode in model.modes("oscillation")])
    boundary = min(boundary, known_beat / 2) if known_beat else boundary
    models = [_name_roll(model, boundary) for model in models]
    candidates = [_candidate_beats(model) for model in models]
    clear = [own[0].frequency for own in candidates if len(own) == 1]
    usual = float(np.median(clear)) if 2 * len(clear) > sum(map(bool, candidates)) else known_beat
    return [_name_beat(model, own, usual) for model, own in zip(models, candidates, strict=True)]


def _roll_or_beat(frequencies: Sequence[float]) -> float:
    """The frequency that separates rolls from beats. It lies where the run has few modes."""
    usual = np.log(_ROLL_OR_BEAT)
    places = usual + np.log(2) * np.linspace(-1, 1, 41)
    density = np.exp(-(((places[:, None] - np.log(frequencies)) / 0.1) ** 2) / 2).sum(axis=1)
    # The boundary stays at _ROLL_OR_BEAT unless the density of modes is clearly lower elsewhere.
    return float(np.exp(places[np.argmin((density + 3) * np.exp(2 * (places - usual) ** 2))]))


def _name_roll(model: TrackModel, boundary: float) -> TrackModel:
    """Mark the strongest oscillation below the boundary as the roll, and mark its harmonics."""
    waves = model.modes("oscillation")
    least = _MIN_SHARE * max((mode.variance for mode in waves), default=0)
    living = [m.frequency for m in waves if m.variance >= least and not _is_machine_like(m, model)]
    if len(living) > 1 and living[0] < 2 * _ROLL_OR_BEAT and living[1] > _MIN_BEAT_TO_ROLL * living[0]:
        boundary = max(boundary, _SAME_BEAT * living[0])
    if not (slow := [mode for mode in waves if mode.frequency < boundary]):
        return model
    roll = strongest(slow)
    own, harmonics = _family(roll.frequency, waves, model.dt)
    harmonics = [m for m in harmonics if m.variance < roll.variance and m.frequency < 2.5 * roll.frequency]
    return model.renamed(slow, "other").renamed(harmonics, "harmonic").renamed(own, "roll")


def _candidate_beats(model: TrackModel) -> list[gle.Mode]:
    """The oscillations that could be the beat. None of them is a harmonic of another."""
    waves, found = model.modes("oscillation"), []
    waves = [mode for mode in waves if not _is_machine_like(mode, model)] or waves
    least = _MIN_SHARE * max((mode.variance for mode in waves), default=0)
    while strong := [mode for mode in waves if mode.variance >= least]:
        families = [_family(mode.frequency, waves, model.dt) for mode in strong]
        own, harmonics = max(families, key=lambda family: _variance([*family[0], *family[1]]))
        found.append(strongest(own))
        waves = [mode for mode in waves if mode not in own and mode not in harmonics]
    return found


def _name_beat(model: TrackModel, candidates: list[gle.Mode], usual: float | None) -> TrackModel:
    """Mark the beat and its harmonics. Of several candidates, a strong one near the `usual` beat wins."""
    waves = model.modes("oscillation")
    model = model.renamed(waves, "other")
    if not candidates or (len(candidates) > 1 and usual is None):
        return replace(model, rivals=tuple(sorted(mode.frequency for mode in candidates)))
    offsets = np.log([mode.frequency / (usual or mode.frequency) for mode in candidates])
    scores = np.log([mode.variance for mode in candidates]) - (offsets / np.log(BAND)) ** 2 / 2
    own, harmonics = _family(candidates[scores.argmax()].frequency, waves, model.dt)
    return model.renamed(harmonics, "harmonic").renamed(own, "beat")


def _family(
    fundamental: float, modes: Sequence[gle.Mode], dt: float
) -> tuple[list[gle.Mode], list[gle.Mode]]:
    """The modes at this frequency, and the modes at its harmonics, which the frame rate may have aliased."""
    own = [mode for mode in modes if abs(np.log(mode.frequency / fundamental)) < np.log(_SAME_BEAT)]
    multiples = _HARMONICS * sum(mode.frequency * mode.variance for mode in own) / _variance(own)
    folded = np.abs((multiples + 0.5 / dt) % (1 / dt) - 0.5 / dt)
    reach = _HARMONIC_TOLERANCE * np.minimum(multiples, folded + fundamental)
    # A harmonic must be weaker than its fundamental. The exceptions are the second harmonic, and the third if
    # the film is fast enough to show it without aliasing.
    may_outweigh = (_HARMONICS == 2) | ((_HARMONICS == 3) & (multiples < 0.5 / dt))

    def is_harmonic(mode: gle.Mode) -> bool:
        is_near = np.abs(mode.frequency - folded) < reach
        return bool((is_near & (may_outweigh | (mode.variance < _variance(own)))).any())

    return own, [mode for mode in modes if mode.frequency > _SAME_BEAT * fundamental and is_harmonic(mode)]


def _is_machine_like(mode: gle.Mode, model: TrackModel) -> bool:
    """Whether a mode keeps its phase for longer than a flagellum can."""
    return mode.frequency * min(mode.decay_time, model.duration) > _MAX_LIVING_CYCLES


def _variance(modes: Sequence[gle.Mode]) -> float:
    return sum(mode.variance for mode in modes)


def strongest(modes: Sequence[gle.Mode]) -> gle.Mode:
    """The mode with the largest variance."""
    return max(modes, key=lambda mode: mode.variance)


def amplitude(modes: Sequence[gle.Mode], dimensions: int) -> float:
    """The amplitude in position of a sinusoid whose velocity has the variance of these modes."""
    return float(np.sqrt(2 * dimensions * sum(m.variance / (2 * np.pi * m.frequency) ** 2 for m in modes)))


def mode_table(models: Sequence[TrackModel]) -> pd.DataFrame:
    """The table modes.csv, which has a row for each mode of each track.

    Jitter beyond the precision of tracking is motion that is too fast for the film. It gets a row with no
    frequency.
    """
    rows = []
    for model in models:
        fit, dimensions = model.fit, model.dimensions
        own = [
            (kind, mode.frequency, np.sqrt(dimensions * mode.variance), mode.decay_time)
            for mode, kind in zip(fit.modes, model.kinds, strict=True)
        ]
        if model.noise_limit < fit.noise_interval[0]:
            jitter = np.sqrt(2 * dimensions * (fit.noise**2 - model.noise_limit**2)) / model.dt
            own.append(("other", np.nan, jitter, np.nan))
        rows += [(*model.key, *row, number) for number, row in enumerate(own)]
    types = {"source": str, "track_id": int, "kind": str}
    types |= dict.fromkeys(("frequency", "rms_velocity", "decay_time"), float) | {"mode": int}
    return pd.DataFrame(rows, columns=list(types)).astype(types)
