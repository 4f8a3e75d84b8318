"""The measures of computer-aided sperm analysis (CASA), as the WHO laboratory manual defines them.

They come from two paths in the image plane: the measured path, and the average path, which is its moving mean
over a few frames. VCL is the speed along the measured path, VAP the speed along the average path, and VSL the
speed along the straight line from start to end. LIN, STR and WOB are ratios of these speeds. ALH is the width
of the head's swing about the average path, and BCF is how often the head crosses that path.

Unlike the other measures of a cell, these are not corrected for localization noise. As on every CASA
instrument, they depend on the frame rate.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from cellclassify.features.path import bridged
from cellclassify.features.tracks import in_plane, tracks_of
from cellclassify.recording import Floats, Recording
from cellclassify.settings import Settings

CASA_MEASURES = ["VCL", "VSL", "VAP", "LIN", "STR", "WOB", "ALH", "BCF"]
_ROUNDING = 1e-9  # A distance from the average path of less than this share of a step is rounding error.


def casa_table(recording: Recording, cells: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """A recording's rows of casa.csv. `cells` has its rows of cells.csv.

    Tracks that are too short for an average path have no measures, and dirt is neither motile nor immotile.
    """
    rows = {
        track.track_id: measure_casa(track.values, recording.fps, settings.casa_window)
        for track in tracks_of(recording, replace(settings, observable=(), confined=False))
    }
    table = pd.DataFrame(list(rows.values()), list(rows), CASA_MEASURES, dtype=float)
    is_cell = cells.set_index("track_id").reindex(table.index, columns=["is_cell"])["is_cell"]
    counts = table["VAP"].notna() & is_cell.astype("boolean").fillna(True)
    motile = table["VAP"] >= settings.casa_motile_vap
    is_fast = table["VAP"] >= settings.casa_progressive_vap
    is_straight = table["STR"] >= settings.casa_progressive_str
    table["motile"] = motile.astype("boolean").where(counts)
    table["progressive"] = (motile & is_fast & is_straight).astype("boolean").where(counts)
    table = table.rename_axis("track_id").reset_index()
    table.insert(0, "source", recording.source)
    return table


def measure_casa(values: Floats, fps: float, window: int) -> dict[str, float]:
    """The measures of one track, from a row of coordinates for each frame. Gaps are NaN.

    The average path is the moving mean over `window` frames, so it is half a window shorter at either end. It
    crosses gaps in a straight line.
    """
    if len(values) <= window or not np.isfinite(np.diff(values[:, 0])).any():
        return {}
    path = in_plane(values)
    average = np.convolve(in_plane(bridged(values)), np.full(window, 1 / window), "valid")
    vcl = float(np.nanmean(np.abs(np.diff(path))) * fps)
    vsl = float(np.abs(path[-1] - path[0]) / (len(path) - 1) * fps)
    vap = float(np.abs(np.diff(average)).mean() * fps)
    ratios = {"LIN": (vsl, vcl), "STR": (vsl, vap), "WOB": (vap, vcl)}
    measures = {"VCL": vcl, "VSL": vsl, "VAP": vap}
    measures |= {name: part / whole if whole and vcl else np.nan for name, (part, whole) in ratios.items()}

    # This is how far the head lies to one side of the average path, in each frame in which it was seen.
    heading = np.exp(1j * np.angle(np.gradient(average)))
    lateral = ((path[window // 2 :][: len(average)] - average) / heading).imag
    duration = np.isfinite(lateral[1:]).sum() / fps
    lateral = lateral[np.abs(lateral) > _ROUNDING * vcl / fps] if vcl else lateral[:0]
    crossings = np.flatnonzero(np.diff(np.sign(lateral))) + 1
    swings = np.maximum.reduceat(np.abs(lateral), [0, *crossings]) if len(lateral) else np.zeros(1)
    whole_swings = swings[1:-1] if len(swings) > 2 else swings  # The first and the last are incomplete.
    return measures | {
        "ALH": float(2 * whole_swings.mean()),
        "BCF": len(crossings) / duration if duration else np.nan,
    }
