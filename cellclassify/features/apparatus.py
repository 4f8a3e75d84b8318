"""Finding the oscillations that come from the apparatus: a vibration, a flickering lamp, or a movie's codec.

The fit of each track describes its oscillations as modes. A frequency at which several tracks have a mode is
called a line. Living cells differ in their frequencies and are not synchronised. So a line comes from the
apparatus if either of these holds:

- The line is narrow, and its cells also have beats of their own that differ (`gle.shared_lines`). This test
  also works between recordings, as when each cell was filmed alone.
- The tracks of one recording oscillate in phase (Rayleigh's test). This test also works for dirt, for cells
  with no beat, and for tracks that are too short to show how narrow the line is.
"""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from cellclassify import gle
from cellclassify.features.modes import TrackModel, by_recording, half_width
from cellclassify.features.summary import SharedLine
from cellclassify.features.thresholds import LEVEL
from cellclassify.gle.lines import REMOVAL_TOLERANCE, Peak
from cellclassify.settings.groups import AnalysisSettings

# A line is narrow if its half-width is below this share of its frequency. In real tracks of Chlamydomonas,
# that share is under 0.001 for the vibration, and over 0.007 for the beats.
_NARROW = 0.005
# A line is called narrow only if the track has this many cycles. With fewer, a living rhythm looks as narrow
# as a machine's. Without this limit, the rolls in benchmarks/features_cases.py are taken for a vibration.
_MIN_CYCLES = 50
# Cells that were startled together are in phase for a while too, but their frequencies are spread out. So the
# modes within this share of a line's frequency are examined, and most must lie right on the line. Set by
# hand.
_SURROUNDINGS, _MIN_ON_LINE = 0.2, 0.75
_MOST_TRACKS = 100  # The test of phases uses at most this many tracks, since more would only slow it down.
# Regularly dropped frames cause modes at multiples of the rate of dropping. The cell's turns smear those
# modes, so they may miss a multiple by this share of that rate. Set by hand.
_CADENCE_TOLERANCE = 0.15


def mark_apparatus(
    models: Sequence[TrackModel], settings: AnalysisSettings, cadences: Collection[int]
) -> tuple[list[TrackModel], tuple[SharedLine, ...]]:
    """Mark the modes that come from the apparatus. Return the marked models, and the lines that were found.

    `cadences` holds n if every nth frame of some recording was dropped or repeated. The other recordings
    of the run have probably been converted in the same way, even if they have too few cells to show it.
    """
    for period in cadences:
        models = [model.renamed(_cadence_modes(model, period), "apparatus") for model in models]
    narrow = [line.frequency for line in gle.shared_lines([_peaks(model) for model in models])]
    # Each line has a frequency, and the modes that each track has on it.
    lines = [(hz, [_narrow_modes(model, hz) for model in models]) for hz in narrow]
    for own in by_recording(models):
        for hz in _locked_frequencies(own):
            if not np.isclose(hz, narrow, REMOVAL_TOLERANCE).any():
                lines.append((hz, [_modes_near(m, hz) if m.source == own[0].source else [] for m in models]))
    found = tuple(_describe(hz, models, members, settings) for hz, members in lines)
    lines += [(hz, [_narrow_modes(model, hz) for model in models]) for hz in settings.vibration_frequencies]
    for _, members in lines:
        models = [model.renamed(modes, "apparatus") for model, modes in zip(models, members, strict=True)]
    return list(models), found


def _cadence_modes(model: TrackModel, period: int) -> list[gle.Mode]:
    """The modes at the multiples of the frequency at which frames were dropped or repeated."""
    orders = [(mode, mode.frequency * model.dt * period) for mode in model.modes("oscillation")]
    return [mode for mode, order in orders if abs(order - max(round(order), 1)) < _CADENCE_TOLERANCE]


def _uncertainty(mode: gle.Mode) -> float:
    """How far a mode may lie from the line that causes it, in Hz. This is mainly its interval's width."""
    low, high = mode.intervals["frequency"]
    return high - low + _NARROW * mode.frequency


def _is_narrow(mode: gle.Mode) -> bool:
    """Whether a mode's peak is as narrow, relative to its frequency, as that of a machine."""
    return half_width(mode) < _NARROW * mode.frequency


def _peaks(model: TrackModel) -> gle.CellPeaks:
    """A track's oscillations, in the form that `gle.shared_lines` takes."""
    total, peaks = model.fit.B, []
    for mode in model.modes("oscillation"):
        is_resolved = mode.frequency * model.duration >= _MIN_CYCLES
        peaks.append(Peak(mode.frequency, mode.variance / total, is_resolved and _is_narrow(mode)))
    return gle.CellPeaks(tuple(peaks), 1 / model.duration, 1 / model.dt)


def _narrow_modes(model: TrackModel, frequency: float) -> list[gle.Mode]:
    """A track's narrow modes on a line, whose frequency may differ a little between recordings."""
    reach = REMOVAL_TOLERANCE * frequency + 0.5 / model.duration
    return [m for m in model.modes("oscillation") if _is_narrow(m) and abs(m.frequency - frequency) < reach]


def _modes_near(model: TrackModel, frequency: float) -> list[gle.Mode]:
    """A track's modes that lie at this frequency, within their uncertainty."""
    return [m for m in model.modes("oscillation") if abs(m.frequency - frequency) < _uncertainty(m)]


def _locked_frequencies(models: Sequence[TrackModel]) -> Iterator[float]:
    """The frequencies at which the tracks of one recording oscillate in phase."""
    rows = [
        (mode.frequency, _uncertainty(mode), model.middle, np.angle(phase))
        for model in models
        for mode, kind, phase in zip(model.fit.modes, model.kinds, model.phases, strict=True)
        if kind == "oscillation"
    ]
    modes = np.array(rows).reshape(-1, 4)
    while len(modes) >= 4:  # Fewer phases cannot agree significantly.
        frequency, reach = modes[:, 0], modes[:, 1]
        starts, stops = np.sort(frequency - reach), np.sort(frequency + reach)
        # The next candidate is the frequency that lies within the uncertainty of the most modes.
        crowding = np.searchsorted(starts, frequency) - np.searchsorted(stops, frequency)
        offsets = np.abs(frequency - (crowded := frequency[crowding.argmax()]))
        is_member, is_around = offsets < reach, offsets < np.maximum(reach, _SURROUNDINGS * crowded)
        members, modes = modes[is_member][:_MOST_TRACKS], modes[~is_around]
        if is_member.sum() < _MIN_ON_LINE * is_around.sum():
            continue
        centre, error = np.median(members[:, 0]), np.median(members[:, 1])
        # Tracks from different times agree in phase only at the exact frequency, so many nearby frequencies
        # are tried.
        n_trials = int(min(1 + 16 * error * np.ptp(members[:, 2]), 2000))
        tried = centre + error * np.linspace(-1, 1, n_trials + 2)[1:-1]
        # The stored phases are doubled (see `TrackModel.phases`), so they advance by 4π in a cycle.
        phases = members[:, 3] - 4 * np.pi * tried[:, None] * members[:, 2]
        lengths, n = np.abs(np.exp(1j * phases).sum(axis=1)), len(members)
        # This is Zar's approximation of Rayleigh's test.
        p_value = np.exp(np.sqrt(1 + 4 * n + 4 * (n**2 - lengths.max() ** 2)) - 1 - 2 * n)
        if p_value * n_trials < LEVEL and lengths.max() > n / 2:
            yield float(tried[lengths.argmax()])


def _describe(
    frequency: float,
    models: Sequence[TrackModel],
    members: Sequence[list[gle.Mode]],
    settings: AnalysisSettings,
) -> SharedLine:
    """What run.json records of a line, given the modes that each track has on it."""
    shown = [(model, modes) for model, modes in zip(models, members, strict=True) if modes]
    shares = [sum(mode.variance for mode in modes) / model.fit.B for model, modes in shown]
    is_named = bool(np.isclose(frequency, settings.vibration_frequencies, REMOVAL_TOLERANCE).any())
    sources = tuple(sorted({model.source for model, _ in shown}))
    is_removed = settings.remove_vibration or is_named
    return SharedLine(frequency, len(shown), float(np.median(shares)), sources, is_removed)
