"""Which pictures of a video are new, and at what time."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellclassify.results.record import InputRecord


def recorded_pictures(
    entry: InputRecord, ticks: NDArray[np.int64], paths: pd.DataFrame
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """`distinct_pictures` of an input of a run, whose video has these `ticks`."""
    tracked = range(len(ticks))[slice(*entry.details.get("frames", [None]))]
    return distinct_pictures(tracked, ticks, paths, entry.details.get("repeated_frames", 0))


def distinct_pictures(
    tracked: range, ticks: NDArray[np.int64], paths: pd.DataFrame, n_repeats: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The tracked pictures less any repeats that were skipped, and the `frame` of each as in tracks.csv.

    `ticks` are the video's own, which count a repeat as a frame. A row's `frame` lags behind them by the
    repeats so far. Where no cell is in view, the rest of the `n_repeats` are taken to be evenly spread.
    """
    pictures, rows = np.array(tracked), paths.drop_duplicates("video_frame").sort_values("video_frame")
    seen = rows["video_frame"].to_numpy()
    lags = ticks[seen] - rows["frame"].to_numpy()
    if not lags.any():
        return pictures, ticks[pictures]
    known = {tracked[0]: 0, tracked[-1]: n_repeats} | dict(zip(seen, lags, strict=True))
    at, lag = np.array(sorted(known.items())).T
    repeats_so_far = np.ceil(np.interp(pictures, at, lag).round(6)).astype(np.int64)
    is_new = np.diff(repeats_so_far, prepend=repeats_so_far[0]) <= 0
    return pictures[is_new], (ticks[pictures] - repeats_so_far)[is_new]
