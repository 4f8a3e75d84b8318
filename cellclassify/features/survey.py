"""A first, quick pass over the recordings, for what the filming has added to all of their tracks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cellclassify import gle
from cellclassify.features.alterations import Alteration, find_alteration, find_cadence
from cellclassify.features.drift import Drift, measure_drift
from cellclassify.features.paper_fit import PAPER_FPS
from cellclassify.features.tracks import coordinates_of, is_free_position, tracks_of
from cellclassify.gle.correlations import measured
from cellclassify.gle.lines import SHORTEST_SPECTRUM
from cellclassify.progress import Progress
from cellclassify.qc import code_of
from cellclassify.recording import Floats, LengthUnit, Recording
from cellclassify.settings.groups import AnalysisSettings

_BAND_EDGES = np.linspace(0, 0.5, 1001)  # cycles per frame


@dataclass(frozen=True)
class Survey:
    """What is known of a run before any track is fitted."""

    fps: float
    length_unit: LengthUnit
    coordinates: tuple[str, ...]
    n_tracks: int
    drifts: dict[str, Drift]  # by source
    cadences: dict[str, int]  # by source: every nth step is out of line
    alterations: dict[str, Alteration]  # by source
    spectrum: pd.DataFrame


def survey_recordings(
    recordings: Sequence[Recording], settings: AnalysisSettings, progress: Progress
) -> Survey:
    """The frame rate and unit of a run, each recording's drift and alterations, and the pooled spectrum."""
    rates, bands, drifts, cadences, n_tracks = [], [], {}, {}, 0
    alterations, coordinates = dict[str, Alteration](), set[str]()
    length_unit: LengthUnit = "um"
    # The paper's route takes the tracks as they are.
    removes_drift = is_free_position(settings) and settings.features != "paper"
    for done, recording in enumerate(recordings, 1):
        rates.append(recording.fps)
        length_unit = recording.length_unit
        coordinates.update(coordinates_of(recording, settings.observable))
        if removes_drift and (drift := measure_drift(recording)):
            drifts[recording.source] = drift
        tracks = list(tracks_of(recording, settings))
        n_tracks += len(tracks)
        if cadence := find_cadence([track.values for track in tracks], recording.fps):
            cadences[recording.source] = cadence
        if found := find_alteration([track.values for track in tracks if track.is_measurable]):
            is_known = found == "repeated" and "repeated_frames" in map(code_of, recording.warnings)
            alterations |= {} if is_known else {recording.source: found}
        for track in tracks:
            velocity = gle.velocities(track.values, track.dt)
            if measured(velocity).sum() >= SHORTEST_SPECTRUM and np.nanmax(np.abs(velocity)) > 0:
                frequencies, power = gle.power_spectrum(velocity, track.dt)
                bands.append(_in_bands(frequencies * track.dt, power).astype(np.float32))
        progress("Measuring spectra", done, len(recordings))
    fps = float(np.median(rates)) if rates else PAPER_FPS
    axes = tuple(sorted(coordinates))
    return Survey(fps, length_unit, axes, n_tracks, drifts, cadences, alterations, _pool(bands, fps))


def _in_bands(cycles: Floats, power: Floats) -> Floats:
    """The mean power in each band. Through the integral, so that no narrow line falls between two bands."""
    integral = np.interp(_BAND_EDGES, cycles + cycles[1] / 2, np.cumsum(power) * cycles[1])
    return np.diff(integral) / np.diff(_BAND_EDGES)


def _pool(bands: Sequence[np.ndarray], fps: float) -> pd.DataFrame:
    """The median cell's power, and the upper tenth's, which shows a line that only some recordings have."""
    columns = ["frequency", "power", "power_high"]
    if not bands:
        return pd.DataFrame(columns=columns, dtype=float)
    centres = (_BAND_EDGES[1:] + _BAND_EDGES[:-1]) / 2 * fps
    return pd.DataFrame(np.column_stack([centres, *np.quantile(bands, [0.5, 0.9], axis=0)]), columns=columns)
