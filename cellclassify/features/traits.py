"""What a track shows before the run's time scales are known: its beat, its noise and whether it is motile."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cellclassify import gle
from cellclassify.features.alterations import grid_pitch
from cellclassify.features.apparatus import noise_from_steps, pool_noise
from cellclassify.features.beat import Beat, find_beat, step_spectrum
from cellclassify.features.motility import find_travellers
from cellclassify.features.path import lag_for_noise
from cellclassify.features.tracks import Track, is_free_position
from cellclassify.recording import LengthUnit
from cellclassify.settings.groups import AnalysisSettings

_SHORTEST_REST = 0.3  # s. In less, a cell that only rocks may show no beat, and pass for dead
_CADENCE_TOLERANCE = 0.15  # of its frequency; a cell's turns smear the cadence over this much
_ROUNDING_SWING = 0.5  # of its pitch: rounding a steady glide leaves a sawtooth of up to this amplitude
_SAME_TONE, _FEWEST_SHAKEN = 0.005, 3  # living beats differ by more than this share


@dataclass(frozen=True)
class Traits:
    beat: Beat | None
    noise_variance: float  # of one coordinate
    travels: bool | None  # None if the track is too brief to tell
    duration: float  # s, without the gaps
    noise_time: float  # s, the shortest step whose direction the noise hardly changes
    lines: tuple[float, ...]  # of the apparatus, in cycles a frame

    @property
    def is_motile(self) -> bool:
        """A cell that beats in place is alive too."""
        return bool(self.travels) or self.beat is not None


def find_traits(
    tracks: Sequence[Track],
    settings: AnalysisSettings,
    length_unit: LengthUnit,
    lines: Sequence[float],
    cadences: Collection[int],
) -> list[Traits]:
    """Of the measurable tracks of one recording, which shows these apparatus `lines` (Hz)."""
    if not tracks:
        return []
    cycles = tuple(line * tracks[0].dt for line in lines)
    found = []
    variances = pool_noise([noise_from_steps(track.values) for track in tracks])
    for track, variance, moves in zip(
        tracks, variances, _which_travel(tracks, settings, length_unit), strict=True
    ):
        spectrum = step_spectrum(track.values, cycles)
        beat = find_beat(track.values, spectrum, track.dt)
        if beat and beat.amplitude < _ROUNDING_SWING * grid_pitch(track.values):
            beat = None
        if beat and any(_follows_cadence(beat.frequency * track.dt, n) for n in cadences):
            beat = None
        # A beat bends the trend that `noise_from_steps` relies on, but leaves most of the spectrum clear.
        variance = spectrum.noise_variance() if beat else float(variance)
        noise_time = lag_for_noise(track.values, variance) * track.dt
        found.append(Traits(beat, variance, moves, track.n_free * track.dt, noise_time, cycles))
    return _without_shaking(found)


def _which_travel(
    tracks: Sequence[Track], settings: AnalysisSettings, length_unit: LengthUnit
) -> Sequence[bool | None]:
    """By the user's threshold if there is one. A shape or an angle need only change."""
    if (least := settings.stuck_msd) is not None:
        return [bool(np.nanmax(gle.msd(one.values, len(one.values) - 1)) >= least) for one in tracks]
    if not is_free_position(settings):
        return [bool(np.nanstd(track.values, axis=0).any()) for track in tracks]
    return [
        None if not travels and track.n_free * track.dt < _SHORTEST_REST else travels
        for track, travels in zip(tracks, find_travellers(tracks, length_unit), strict=True)
    ]


def _follows_cadence(cycles: float, cadence: int) -> bool:
    """Whether a frequency is a multiple of that at which frames were dropped or repeated."""
    order = round(cycles * cadence)
    return order > 0 and abs(cycles * cadence - order) < _CADENCE_TOLERANCE


def _without_shaking(found: list[Traits]) -> list[Traits]:
    """Where most things that swing in place do so at one exact frequency, the apparatus is shaking them."""
    in_place = np.array([each.beat.frequency for each in found if each.beat and not each.travels])
    if len(in_place) < _FEWEST_SHAKEN:
        return found
    tone = np.median(in_place)
    if np.sum(np.abs(in_place / tone - 1) < _SAME_TONE) < max(_FEWEST_SHAKEN, len(in_place) / 2):
        return found
    return [
        replace(each, beat=None)
        if each.beat and not each.travels and abs(each.beat.frequency / tone - 1) < 2 * _SAME_TONE
        else each
        for each in found
    ]
