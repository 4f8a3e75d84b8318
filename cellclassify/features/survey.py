"""A first, quick pass over the recordings, for what the apparatus adds to all of their tracks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cellclassify import gle
from cellclassify.features.alterations import Alteration, find_alteration
from cellclassify.features.apparatus import find_cadence
from cellclassify.features.paper_fit import PAPER_FPS
from cellclassify.features.summary import SharedLine
from cellclassify.features.tracks import coordinates_of, tracks_of
from cellclassify.gle.correlations import measured
from cellclassify.gle.lines import REMOVAL_TOLERANCE, SHORTEST_SPECTRUM
from cellclassify.progress import Progress
from cellclassify.qc import code_of
from cellclassify.recording import Floats, LengthUnit, Recording
from cellclassify.settings.groups import AnalysisSettings

_BAND_EDGES = np.linspace(0, 0.5, 1001)  # cycles per frame


@dataclass(frozen=True)
class Survey:
    fps: float
    length_unit: LengthUnit
    coordinates: tuple[str, ...]
    lines: tuple[SharedLine, ...]
    cadences: dict[str, int]  # by source: every nth step is out of line
    alterations: dict[str, Alteration]  # by source
    spectrum: pd.DataFrame


def survey_recordings(
    recordings: Sequence[Recording], settings: AnalysisSettings, progress: Progress
) -> Survey:
    """The frame rate, unit, vibration lines and uneven timing of a run, and its pooled spectrum."""
    rates, sources, peaks, bands, cadences = [], [], [], [], {}
    alterations, coordinates = dict[str, Alteration](), set[str]()
    length_unit: LengthUnit = "um"
    for done, recording in enumerate(recordings, 1):
        rates.append(recording.fps)
        length_unit = recording.length_unit
        coordinates.update(coordinates_of(recording, settings.observable))
        tracks = list(tracks_of(recording, settings))
        if cadence := find_cadence([track.values for track in tracks], recording.fps):
            cadences[recording.source] = cadence
        if found := find_alteration([track.values for track in tracks if track.is_measurable]):
            is_known = found == "repeated" and "repeated_frames" in map(code_of, recording.warnings)
            alterations |= {} if is_known else {recording.source: found}
        for track in tracks:
            velocity = gle.velocities(track.values, track.dt)
            if measured(velocity).sum() >= SHORTEST_SPECTRUM and np.nanmax(np.abs(velocity)) > 0:
                frequencies, power = gle.power_spectrum(velocity, track.dt)
                sources.append(track.source)
                peaks.append(gle.find_peaks(frequencies, power, recording.fps))
                bands.append(_in_bands(frequencies * track.dt, power).astype(np.float32))
        progress("Measuring spectra", done, len(recordings))
    lines = tuple(
        SharedLine(
            line.frequency,
            len(line.cells),
            line.share,
            tuple(sorted({sources[i] for i in line.cells})),
            settings.remove_vibration
            or bool(np.isclose(line.frequency, settings.vibration_frequencies, REMOVAL_TOLERANCE).any()),
        )
        for line in gle.shared_lines(peaks)
    )
    fps = float(np.median(rates)) if rates else PAPER_FPS
    return Survey(
        fps,
        length_unit,
        tuple(sorted(coordinates)),
        lines,
        cadences,
        alterations,
        _pool(bands, fps),
    )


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
