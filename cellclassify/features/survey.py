"""Reading the recordings of a run, and noting the drift and the altered positions that each one shows.

A recording is loaded only while it is read, so only one is in memory at a time. Each recording is
inspected when its tracks are first needed. Other processes can thus fit those tracks while the next recording
is inspected.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from cellclassify import gle
from cellclassify.features.alterations import Alteration, find_alteration, find_cadence
from cellclassify.features.drift import Drift, measure_drift, without_drift
from cellclassify.features.paper_fit import PAPER_FPS
from cellclassify.features.tracks import Track, coordinates_of, is_free_position, tracks_of
from cellclassify.gle.lines import SHORTEST_SPECTRUM
from cellclassify.qc import code_of
from cellclassify.recording import LengthUnit, Recording
from cellclassify.settings.groups import AnalysisSettings

_BAND_EDGES = np.linspace(0, 0.5, 1001)  # The rows of spectrum.csv lie between these, in cycles per frame.


class Survey:
    """What is known of a run's recordings. `inspect` fills in the findings, keyed by source."""

    def __init__(self, recordings: Sequence[Recording], settings: AnalysisSettings) -> None:
        self._recordings, self._settings = recordings, settings
        self.length_unit: LengthUnit = "um"
        self.coordinates, self.n_tracks, rates = set[str](), 0, []
        for recording in recordings:
            rates.append(recording.fps)
            self.length_unit = recording.length_unit
            self.coordinates.update(coordinates_of(recording, settings.observable))
            self.n_tracks += len(pd.unique(recording.tracks["track_id"]))
        self.fps = float(np.median(rates)) if rates else PAPER_FPS
        self.drifts: dict[str, Drift] = {}
        self.cadences: dict[str, int] = {}  # The value is n if every nth frame was dropped or repeated.
        self.alterations: dict[str, Alteration] = {}
        self._spectra: list[np.ndarray] = []

    def inspect(self) -> Iterator[Track]:
        """Yield all tracks without their drift, and note what each recording shows."""
        settings = self._settings
        for recording in self._recordings:
            # The original paper's method does not remove drift.
            removes_drift = is_free_position(settings) and settings.features != "paper"
            if removes_drift and (drift := measure_drift(recording)):
                self.drifts[recording.source] = drift
            self._note(recording, tracks := list(tracks_of(recording, settings)))
            if (corrected := without_drift(recording, self.drifts)) is not recording:
                tracks = list(tracks_of(corrected, settings))
            yield from tracks

    def read_again(self) -> Iterator[list[Track]]:
        """Yield the same tracks as `inspect` did, a recording at a time."""
        for recording in self._recordings:
            yield list(tracks_of(without_drift(recording, self.drifts), self._settings))

    def spectrum(self) -> pd.DataFrame:
        """The median and the 90th percentile of the cells' power spectra.

        The percentile shows a vibration even if only some of the cells have it.
        """
        columns = ["frequency", "power", "power_high"]
        if not self._spectra:
            return pd.DataFrame(columns=columns, dtype=float)
        centres = (_BAND_EDGES[1:] + _BAND_EDGES[:-1]) / 2 * self.fps
        return pd.DataFrame(np.c_[centres, np.quantile(self._spectra, [0.5, 0.9], axis=0).T], columns=columns)

    def _note(self, recording: Recording, tracks: Sequence[Track]) -> None:
        """Note a recording's alterations, and the spectrum of each track that is long enough."""
        if cadence := find_cadence([track.values for track in tracks], recording.fps):
            self.cadences[recording.source] = cadence
        found = find_alteration([track.values for track in tracks if track.is_measurable])
        if found and not (found == "repeated" and "repeated_frames" in map(code_of, recording.warnings)):
            self.alterations[recording.source] = found
        for track in tracks:
            if track.n_steps >= SHORTEST_SPECTRUM and track.extent:
                frequencies, power = gle.power_spectrum(gle.velocities(track.values, track.dt), track.dt)
                # The mean in each band is taken from the integral, so that no narrow line is missed.
                cycles = frequencies * track.dt
                integral = np.interp(_BAND_EDGES, cycles + cycles[1] / 2, np.cumsum(power) * cycles[1])
                self._spectra.append((np.diff(integral) / np.diff(_BAND_EDGES)).astype(np.float32))
