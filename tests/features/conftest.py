import numpy as np
import pytest

from cellclassify.calibration import Calibration
from cellclassify.features import analyse_cells
from cellclassify.recording import TRACK_COLUMNS, Recording
from cellclassify.settings.groups import AnalysisSettings


def _recording(tracks, fps=500.0, *, source="cells.csv", unit="um", columns="xyz", **constants):
    """Tracks are arrays with a row per frame; rows of NaN are left out."""
    values = np.concatenate(tracks)
    table = {name: np.full(len(values), constants.get(name, np.nan)) for name in {*TRACK_COLUMNS, *constants}}
    table["track_id"] = np.repeat(np.arange(len(tracks)), [len(track) for track in tracks])
    table["frame"] = np.concatenate([7 + np.arange(len(track)) for track in tracks])
    table["t"] = table["frame"] / fps
    table |= dict(zip(columns, values.T, strict=False))
    return Recording(source, table, Calibration(fps), unit).take(np.isfinite(values).all(axis=1))


@pytest.fixture(scope="session")
def recording():
    return _recording


@pytest.fixture(scope="session")
def analyse():
    """For tests of the fits, whose status is then that of the tracks."""
    return lambda tracks, fps=500.0, **settings: analyse_cells(
        [_recording(tracks, fps)], AnalysisSettings(**{"features": "paper"} | settings)
    )
