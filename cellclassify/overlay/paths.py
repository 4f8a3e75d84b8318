"""One input's tracks, read from a results folder in the coordinates of its picture."""

import numpy as np
import pandas as pd

from cellclassify.results import layout
from cellclassify.results.edits import MEASURED_ID
from cellclassify.results.reader import Results, read_recordings, read_rows


def read_cells(results: Results) -> pd.DataFrame:
    """The table of cells. It has no rows where the tracks have not been classified."""
    if results.record.classes is not None:
        return results.cells
    types = {"source": str, "track_id": int, "n_frames": int, "status": str, "cluster": "Int64", "label": str}
    return pd.DataFrame(columns=list(types)).astype(types)


def read_paths(results: Results, source: str) -> pd.DataFrame:
    """A row per cell and frame, with lengths in pixels; for a table with no pixel size, in its own unit.

    The columns are track_id, measured_track_id, frame, video_frame (the picture that shows the row), x, y,
    major, minor, orientation, and the running-average velocity vx, vy. The last five may be NaN.
    """
    entry, recording = next(pair for pair in read_recordings(results) if pair[0].source == source)
    tracks = recording.tracks
    is_video = entry.kind == "video"
    pixel = entry.calibration.pixel_size or 1
    first_frame = 0 if is_video else tracks["frame"].min(initial=0)
    paths = pd.DataFrame(
        {
            "track_id": tracks["track_id"],
            MEASURED_ID: tracks.get(MEASURED_ID, tracks["track_id"]).astype(int),
            "frame": tracks["frame"],
            "video_frame": stored_index(tracks.get("video_frame"), tracks["frame"] - first_frame),
            "x": tracks["x_px"] if is_video else tracks["x"] / pixel,
            "y": tracks["y_px"] if is_video else np.nan_to_num(tracks["y"]) / pixel,  # a line has no y
            "major": tracks["major"] / pixel,
            "minor": tracks["minor"] / pixel,
            "orientation": tracks["orientation"],
        }
    )
    if results.record.command == "track" or paths.empty:
        return paths.assign(vx=np.nan, vy=np.nan)
    cells = [(source, track_id) for track_id in paths["track_id"].unique()]
    key = ["track_id", "frame"]
    velocity = read_rows(results, layout.RUNNING_AVERAGE, cells).set_index(key)[["vx", "vy"]]
    return paths.join(velocity.astype(float) / pixel, on=key)


def stored_index(given: np.ndarray | None, ticks: np.ndarray) -> np.ndarray:
    """Each row's picture: its `video_frame` where it has one, or else its frame."""
    return (ticks if given is None else np.where(np.isnan(given), ticks, given)).astype(int)
