"""What the benchmarks of classes share: recordings made from arrays, and the way from them to labels."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from cellclassify.calibration import Calibration
from cellclassify.clustering import Classification, Classifier, classify_cells, train_classifier
from cellclassify.features import Analysis, analyse_cells
from cellclassify.recording import TRACK_COLUMNS, Floats, Recording
from cellclassify.settings import Settings

KEY = ["source", "track_id"]


def as_recording(source: str, tracks: Sequence[Floats], fps: float, starts: Sequence[int] = ()) -> Recording:
    """Each track has a row of x and y (µm) for each frame, from its start on."""
    frames = np.concatenate(
        [start + np.arange(len(x)) for x, start in zip(tracks, starts or [0] * len(tracks), strict=True)]
    )
    columns = dict.fromkeys(TRACK_COLUMNS, frames * np.nan) | {"frame": frames, "t": frames / fps}
    columns["track_id"] = np.repeat(np.arange(len(tracks)), [len(x) for x in tracks])
    columns["x"], columns["y"] = np.concatenate(tracks).T
    return Recording(source, columns, Calibration(fps=fps), "um")


def one_each(tracks: Sequence[Floats], fps: float = 500.0) -> list[Recording]:
    """A recording for each track, as the paper's cells were filmed."""
    return [as_recording(f"cell {number}", [track], fps) for number, track in enumerate(tracks)]


def real_synchros(data: Path) -> list[Floats]:
    return [np.loadtxt(data / f"synchros/S{number}.txt", skiprows=1)[:, 1:] for number in range(1, 24)]


def some_rows(analysis: Analysis, rows: "pd.Series[bool] | pd.Index") -> Analysis:
    """The analysis of only these tracks."""
    tables = {name: getattr(analysis, name) for name in ("cells", "motion", "features", "kernels")}
    return replace(
        analysis, **{name: table.loc[rows].reset_index(drop=True) for name, table in tables.items()}
    )


def train_on(analysis: Analysis, labels: Sequence[str]) -> Classifier:
    keys = analysis.cells[KEY]
    features = keys.join([analysis.features, analysis.motion])
    return train_classifier(analysis.cells, features, analysis.summary, keys.assign(label=list(labels)))


def apply_to(classifier: Classifier, tracks: Sequence[Recording] | Analysis) -> Classification:
    """Label recordings, or an analysis at the classifier's time scales."""
    if not isinstance(tracks, Analysis):
        tracks = analyse_cells(tracks, Settings(), scales=classifier.motion and classifier.motion.scales)
    with TemporaryDirectory() as folder:
        classifier.save(Path(folder, "classifier.json"))
        return classify_cells(tracks, Settings(classifier=Path(folder, "classifier.json")))
