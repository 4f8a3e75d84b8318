"""Each track's fitted GLE, and what each of its modes is.

`gle.fit_modes` gives a track's modes as numbers. This module names them:

- `persistent` modes are the swimming itself. They do not oscillate, or they are the cell's circling.
- `apparatus` modes lie on a line that `apparatus.py` has found in several tracks.
- The `roll` is the strongest slow oscillation: a helix, or the spin of the body.
- The `beat` is the fast oscillation that explains most together with its `harmonic` modes. A beat that
  wanders takes several modes side by side. If an unrelated oscillation rivals it, the other cells of the run
  decide, and without them no beat is given.
- Everything else is `other`.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import fft

from cellclassify import gle
from cellclassify.features import thresholds
from cellclassify.features.alterations import grid_pitch
from cellclassify.features.tracks import Key, Track
from cellclassify.gle.correlations import measured
from cellclassify.gle.modes import FEWEST_STEPS
from cellclassify.recording import Floats

Kind: TypeAlias = Literal["persistent", "beat", "harmonic", "roll", "apparatus", "other", "oscillation"]
"""A mode is an "oscillation" only until `name_modes` has looked at it."""

BAND = 1.4  # A beat's power lies within this factor of its frequency, which stops short of its harmonic.
MODE_COLUMNS = ["source", "track_id", "kind", "frequency", "rms_velocity", "decay_time", "mode"]
_HARMONICS = np.arange(2, 6)
_PRECISION_MARGIN = 1.5  # The precision that tracking gives is right to well within this factor.


@dataclass(frozen=True)
class TrackModel:
    """The fitted GLE of one track, with the little of the track that is needed to interpret it."""

    source: str
    track_id: int
    fit: gle.ModeModel
    kinds: tuple[Kind, ...]  # of each mode
    phases: tuple[complex, ...]  # of each mode at `middle`, as a unit vector at twice the angle
    dt: float
    middle: float  # s, from the start of the recording
    n_steps: int
    dimensions: int
    extent: float  # the diagonal of the box around the path
    largest_msd: float  # at any lag. Only --stuck-msd needs it.
    size: float  # NaN if it is unknown
    pixel: float  # 0 if it is unknown
    precision: float  # of the positions according to tracking; 0 if it is unknown
    rivals: tuple[float, ...] = ()  # Hz, the candidates for the beat if it could not be chosen

    @property
    def key(self) -> Key:
        """That of its track."""
        return self.source, self.track_id

    @property
    def duration(self) -> float:
        """In seconds, without the gaps."""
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
        pairs = zip(self.fit.modes, self.kinds, strict=True)
        return replace(self, kinds=tuple(kind if mode in modes else old for mode, old in pairs))


def fit_model(track: Track, needs_msd: bool = False) -> TrackModel | None:
    """Fit one track, and name the modes that need no other track. None if it is too short or never moves."""
    steps = np.diff(track.values, axis=0)
    seen = measured(steps)
    if seen.sum() < FEWEST_STEPS or not steps[seen].any():
        return None
    fit, pitch = (
        gle.fit_modes(track.values, track.dt, track.precision / _PRECISION_MARGIN),
        grid_pitch(track.values),
    )
    steps, dimensions = np.where(seen[:, None], steps, 0), steps.shape[1]
    kinds, phases = list[Kind](), []
    for mode in fit.modes:
        cycles = mode.frequency * track.dt
        if _is_swimming(mode, fit, steps, cycles):
            kinds.append("persistent")
        elif _coherence(mode) < thresholds.MIN_COHERENCE or _amplitude([mode], dimensions) < pitch / 2:
            kinds.append("other")  # Rounding a steady glide leaves a sawtooth of up to half the grid's pitch.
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
        n_steps=int(seen.sum()),
        dimensions=dimensions,
        extent=float(np.linalg.norm(np.ptp(track.values[measured(track.values)], axis=0))),
        largest_msd=float(np.nanmax(gle.msd(track.values, len(steps)))) if needs_msd else np.nan,
        size=track.size,
        pixel=track.pixel,
        precision=track.precision,
    )


def _is_swimming(mode: gle.Mode, fit: gle.ModeModel, steps: Floats, cycles: float) -> bool:
    """Whether a mode is the path itself, with its bends and circles, and not an oscillation about it."""
    if cycles * len(steps) < thresholds.FEWEST_CYCLES or _coherence(mode) < 1:
        return True
    if mode.frequency > thresholds.ROLL_OR_BEAT[-1] or cycles > 1 / 4:
        return False
    if _coherence(mode) < 2 * np.pi:  # It does not last for one cycle.
        return True
    # A helix winds about an axis, which is motion that hardly changes during a turn.
    axis = _variance(
        [m for m in fit.modes if m.frequency + 1 / (2 * np.pi * m.decay_time) < mode.frequency / 4]
    )
    if axis > thresholds.CIRCLING_DRIFT * mode.variance:
        return False
    circularity = _circularity(steps, cycles)
    if axis > thresholds.LEAST_ADVANCE * mode.variance:  # In a plane, a cell may circle while it drifts.
        return steps.shape[1] == 2 and circularity > thresholds.CIRCULAR
    return circularity > thresholds.LINEAR


def _coherence(mode: gle.Mode) -> float:
    """The radians by which a mode advances in one decay time."""
    return 2 * np.pi * mode.frequency * mode.decay_time


def _circularity(steps: Floats, cycles: float) -> float:
    """From 0 if the velocity near this frequency swings along a line, to 1 if it rotates either way."""
    frequencies = fft.fftfreq(len(steps))
    in_band = (frequencies > cycles / BAND) & (frequencies < cycles * BAND)
    analytic = fft.ifft(fft.fft(steps, axis=0) * in_band[:, None], axis=0)
    # The square of the analytic signal vanishes where the motion is circular.
    linearity = np.abs((analytic**2).sum(axis=1)).sum() / max((np.abs(analytic) ** 2).sum(), 1e-300)
    return float(np.sqrt(1 - min(linearity, 1) ** 2))


def name_modes(models: Sequence[TrackModel], known_beat: float | None = None) -> list[TrackModel]:
    """Name the oscillations of all tracks of a run. A trained classifier may bring a `known_beat` in Hz."""
    boundary = _roll_or_beat([mode.frequency for model in models for mode in model.modes("oscillation")])
    boundary = min(boundary, known_beat / 2) if known_beat else boundary
    models = [_name_roll(model, boundary) for model in models]
    candidates = [_candidate_beats(model) for model in models]
    clear = [own[0].frequency for own in candidates if len(own) == 1]
    usual = float(np.median(clear)) if 2 * len(clear) > sum(map(bool, candidates)) else known_beat
    return [_name_beat(model, own, usual) for model, own in zip(models, candidates, strict=True)]


def _roll_or_beat(frequencies: Sequence[float]) -> float:
    """The frequency that parts rolls from beats: the deepest valley in the density of the run's modes."""
    low, usual, high = np.log(thresholds.ROLL_OR_BEAT)
    places = np.linspace(low, high, 41)
    density = np.exp(-(((places[:, None] - np.log(frequencies)) / 0.1) ** 2) / 2).sum(axis=1)
    # The usual value wins unless the density elsewhere is clearly lower.
    return float(np.exp(places[np.argmin((density + 3) * np.exp(2 * (places - usual) ** 2))]))


def _name_roll(model: TrackModel, boundary: float) -> TrackModel:
    """Name the oscillations below the boundary, and the harmonics of the strongest of them."""
    waves = model.modes("oscillation")
    least = thresholds.FAINT_MODE * max((mode.variance for mode in waves), default=0)
    living = [m.frequency for m in waves if m.variance >= least and not _is_machine_like(m, model)]
    if len(living) > 1 and living[0] < min(living[1] / thresholds.ROLL_TO_BEAT, thresholds.FASTEST_ROLL):
        boundary = max(boundary, thresholds.SAME_BEAT * living[0])
    if not (slow := [mode for mode in waves if mode.frequency < boundary]):
        return model
    roll = max(slow, key=lambda mode: mode.variance)
    own, harmonics = _family(roll.frequency, waves, model.dt)
    harmonics = [m for m in harmonics if m.variance < roll.variance and m.frequency < 2.5 * roll.frequency]
    return model.renamed(slow, "other").renamed(harmonics, "harmonic").renamed(own, "roll")


def _candidate_beats(model: TrackModel) -> list[gle.Mode]:
    """The fundamentals that could be the beat. None of them is a harmonic of another."""
    waves, found = model.modes("oscillation"), []
    waves = [mode for mode in waves if not _is_machine_like(mode, model)] or waves
    least = thresholds.FAINT_MODE * max((mode.variance for mode in waves), default=0)
    while strong := [mode for mode in waves if mode.variance >= least]:
        families = [_family(mode.frequency, waves, model.dt) for mode in strong]
        own, harmonics = max(families, key=lambda family: _variance([*family[0], *family[1]]))
        found.append(max(own, key=lambda mode: mode.variance))
        waves = [mode for mode in waves if mode not in own and mode not in harmonics]
    return found


def _name_beat(model: TrackModel, candidates: list[gle.Mode], usual: float | None) -> TrackModel:
    """Name the remaining oscillations. Of several candidates, a strong one near the `usual` beat wins."""
    waves = model.modes("oscillation")
    model = model.renamed(waves, "other")
    if not candidates or (len(candidates) > 1 and usual is None):
        return replace(model, rivals=tuple(sorted(mode.frequency for mode in candidates)))
    offsets = np.log([mode.frequency / (usual or mode.frequency) for mode in candidates])
    scores = np.log([mode.variance for mode in candidates]) - (offsets / thresholds.BEAT_VARIETY) ** 2 / 2
    own, harmonics = _family(candidates[scores.argmax()].frequency, waves, model.dt)
    return model.renamed(harmonics, "harmonic").renamed(own, "beat")


def _family(
    fundamental: float, modes: Sequence[gle.Mode], dt: float
) -> tuple[list[gle.Mode], list[gle.Mode]]:
    """The modes at this frequency, and those at its harmonics as the camera folds them."""
    own = [mode for mode in modes if abs(np.log(mode.frequency / fundamental)) < np.log(thresholds.SAME_BEAT)]
    multiples = _HARMONICS * sum(mode.frequency * mode.variance for mode in own) / _variance(own)
    folded = np.abs((multiples + 0.5 / dt) % (1 / dt) - 0.5 / dt)
    reach = thresholds.HARMONIC_TOLERANCE * np.minimum(multiples, folded + fundamental)
    # Only the second harmonic can outweigh a beat, or the third if the film is fast enough to show it.
    may_outweigh = (_HARMONICS == 2) | ((_HARMONICS == 3) & (multiples < 0.5 / dt))
    return own, [
        mode
        for mode in modes
        if mode.frequency > fundamental
        and mode not in own
        and (
            (np.abs(mode.frequency - folded) < reach) & (may_outweigh | (mode.variance < _variance(own)))
        ).any()
    ]


def _is_machine_like(mode: gle.Mode, model: TrackModel) -> bool:
    """Whether a mode keeps its phase for longer than a flagellum can."""
    return mode.frequency * min(mode.decay_time, model.duration) > thresholds.MACHINE_CYCLES


def _variance(modes: Sequence[gle.Mode]) -> float:
    return sum(mode.variance for mode in modes)


def _amplitude(modes: Sequence[gle.Mode], dimensions: int) -> float:
    """Half the swing of a sinusoid whose velocity has the variance of these modes."""
    return float(np.sqrt(2 * dimensions * sum(m.variance / (2 * np.pi * m.frequency) ** 2 for m in modes)))


def travel_gain(model: TrackModel) -> float:
    """How much better persistent motion explains the track than diffusion and noise do."""
    modes = model.modes("persistent", "roll")
    brief = sum(mode.gain for mode in modes if mode.decay_time < thresholds.BRIEF_MEMORY * model.dt)
    return sum(mode.gain for mode in modes) - min(brief, thresholds.FILMING_GAIN * model.n_steps)


def rocking(model: TrackModel, frequency: float) -> float:
    """The root mean square of the cell's own velocity in a band around a frequency.

    It is the integral of the whole fitted spectrum. If the fit declines a faint beat, another mode takes up
    that power, so this value hardly depends on the choice, and tracks without a beat do not stand apart.
    """
    edges = 2 * np.pi * frequency * np.array([1 / BAND, BAND])
    integral = model.fit.diffusivity * edges
    for mode, kind in zip(model.fit.modes, model.kinds, strict=True):
        if kind != "apparatus":
            rate = complex(1 / mode.decay_time, -2 * np.pi * mode.frequency)
            arctangent = (np.log(rate + 1j * edges) - np.log(rate - 1j * edges)) / 2j
            integral += (mode.variance * complex(1, -mode.skew) * arctangent).real
    return float(np.sqrt(model.dimensions * 2 / np.pi * max(integral[1] - integral[0], 0)))


def model_measures(model: TrackModel) -> dict[str, float]:
    """The columns of cells.csv that come from the fit, each with the ends of its 95% interval."""
    fit, found = model.fit, dict[str, tuple[float, ...]]()
    # What exceeds the precision of tracking is motion that is too fast for the frame rate.
    limit = _PRECISION_MARGIN * model.precision or np.inf
    found["position_noise"] = tuple(min(value, limit) for value in (fit.noise, *fit.noise_interval))
    if travel_gain(model) > thresholds.TRAVEL_GAIN:
        main = max(model.modes("persistent"), key=lambda mode: mode.variance)
        found["persistence_time"] = main.decay_time, *main.intervals["decay_time"]
    for kind in ("roll", "beat"):
        if frequency := model.frequency(kind):
            main = max(model.modes(kind), key=lambda mode: mode.variance)
            ends = np.array([main.frequency, *main.intervals["frequency"]])
            found[f"{kind}_frequency"] = tuple(ends + frequency - main.frequency)
            if kind == "beat":
                factors = np.sqrt(np.array([main.variance, *main.intervals["variance"]]) / main.variance)
                found["beat_amplitude"] = tuple(factors * _amplitude(model.modes(kind), model.dimensions))
    return {
        name + end: value
        for name, values in found.items()
        for end, value in zip(("", "_low", "_high"), values, strict=True)
    }


def mode_table(models: Sequence[TrackModel]) -> pd.DataFrame:
    """modes.csv, with a row for each mode of each track."""
    rows = [(m.source, m.track_id, *row, number) for m in models for number, row in enumerate(_mode_rows(m))]
    types = dict.fromkeys(MODE_COLUMNS, float) | {"source": str, "track_id": int, "kind": str, "mode": int}
    return pd.DataFrame(rows, columns=MODE_COLUMNS).astype(types)


def _mode_rows(model: TrackModel) -> Iterator[tuple[str, float, float, float]]:
    """Each mode's kind, frequency, velocity and decay time. Motion too fast for the film has no frequency."""
    for mode, kind in zip(model.fit.modes, model.kinds, strict=True):
        yield kind, mode.frequency, np.sqrt(model.dimensions * mode.variance), mode.decay_time
    if 0 < (limit := _PRECISION_MARGIN * model.precision) < model.fit.noise_interval[0]:
        yield (
            "other",
            np.nan,
            np.sqrt(2 * model.dimensions * (model.fit.noise**2 - limit**2)) / model.dt,
            np.nan,
        )
