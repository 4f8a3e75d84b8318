"""Reading videos, tracks and cells from a results folder, in order to draw the tracks on the videos.

tracks.csv gives lengths in micrometres, and its `frame` counts frame intervals of real time. Drawing needs
pixels, and the index of an image in the video file. This module calls such a stored image a picture. Its
index differs from `frame` if the camera dropped frames, or if a converter stored a frame more than once.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellclassify.io.video import Video
from cellclassify.recording import Columns, Recording, no_tracks
from cellclassify.results import layout
from cellclassify.results.edits import MEASURED_ID
from cellclassify.results.places import open_tracked
from cellclassify.results.reader import Results, find_input, read_recordings, read_rows
from cellclassify.results.record import InputRecord

MOST_ROWS = 20_000  # At most this many rows of one track are read.
BRIGHTEST = 0.8  # The footage is dimmed to this fraction of white, so that marks show even on a cell's halo.


@dataclass(frozen=True)
class Display:
    """The contrast with which a video is shown."""

    black: float  # These two grey levels are shown as black and as white.
    white: float
    ink: str = "#FFFFFF"  # This is the colour of text and arrows, chosen to stand out against the background.

    def to_grey(self, frame: NDArray[Any]) -> NDArray[np.uint8]:
        """A frame with this contrast, in levels from 0 to 255."""
        levels = (frame.astype(np.float32) - self.black) * (255 / (self.white - self.black))
        return np.fmin(np.fmax(levels, 0), 255).astype(np.uint8)  # Unlike clip, this removes NaN.


class Excerpt(NamedTuple):
    """A request for part of tracks.csv, small enough to hold in memory however long the recording is."""

    source: str
    track_id: int | None  # None stands for all tracks of the source.
    moment: float | None = None  # A long track is read around this time (s). None means from its start.
    stride: int = 1  # When all tracks are read, only every `stride`-th picture is kept.
    picture: int | None = None  # The kept pictures are chosen so that they include this one.


def choose_display(frames: Video | list[NDArray[Any]]) -> Display:
    """Choose the contrast and the colour of the text. Three frames are sampled, in case one is blank."""
    indices = sorted({0, len(frames) // 2, len(frames) - 1})
    levels = np.array([frames[index][::2, ::2] for index in indices], np.float32)
    levels = levels[np.isfinite(levels)]
    black, background, white = np.percentile(levels, [0.01, 50, 99.99]).tolist() if levels.size else (0, 0, 0)
    span = (white - black) / BRIGHTEST or max(1, abs(black))
    return Display(black, black + span, "#000000" if (background - black) / span > 0.5 else "#FFFFFF")


def open_recorded_video(results: Results, source: str, video: Any) -> Video:
    """Open a path or an array with the run's settings. Raise InputError if it is not the tracked video."""
    return open_tracked(results.record, find_input(results, source), video)


def recorded_pictures(
    entry: InputRecord, ticks: NDArray[np.int64], paths: pd.DataFrame
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the indices of the tracked pictures, without repeats, and the `frame` of each in tracks.csv.

    A repeat is a copy of the previous picture, which tracking skipped. `ticks` holds the video's own frame
    number for each picture, and counts the repeats too. So a row's `frame` is its tick minus the number of
    repeats so far. Where no cell is in view there is no row, and the number of repeats is interpolated.
    """
    pictures = np.arange(len(ticks))[slice(*entry.details.get("frames", [None]))]
    rows = paths.drop_duplicates("video_frame").sort_values("video_frame")
    seen = rows["video_frame"].to_numpy()
    lags = ticks[seen] - rows["frame"].to_numpy()
    if not lags.any():
        return pictures, ticks[pictures]
    ends = {pictures[0]: 0, pictures[-1]: entry.details.get("repeated_frames", 0)}
    at, lag = np.array(sorted((ends | dict(zip(seen, lags, strict=True))).items())).T
    repeats_so_far = np.ceil(np.interp(pictures, at, lag).round(6)).astype(np.int64)
    is_new = np.diff(repeats_so_far, prepend=repeats_so_far[0]) <= 0
    return pictures[is_new], (ticks[pictures] - repeats_so_far)[is_new]


def read_cells(results: Results) -> pd.DataFrame:
    """Return cells.csv, or an empty table if the tracks have not been classified."""
    if results.record.classes is not None:
        return results.cells
    types = {"source": str, "track_id": int, "n_frames": int, "status": str, "cluster": "Int64", "label": str}
    return pd.DataFrame(columns=list(types)).astype(types)


def read_paths(results: Results, source: str) -> pd.DataFrame:
    """Read the tracks of one video or table, in pixels. A table with no pixel size keeps its own unit.

    The columns are track_id, measured_track_id, frame, video_frame (the picture that shows the row), x, y,
    major, minor, orientation, and the running-average velocity vx, vy. The last five may be NaN. If the cells
    have several states, there is also each row's `state`, as a category in the order of states.csv.
    """
    entry, recording = next(pair for pair in read_recordings(results) if pair[0].source == source)
    paths = paths_in_pixels(entry, tracks := recording.tracks)
    if results.record.command == "track" or paths.empty:
        return paths.assign(vx=np.nan, vy=np.nan)
    cells = [(source, track_id) for track_id in paths["track_id"].unique()]
    if results.record.analysis and len(states := results.record.analysis.states) > 1:
        names = _states_of_rows(tracks, recording.fps, read_rows(results, layout.SEGMENTS, cells))
        paths["state"] = pd.Categorical(names, [state.name for state in states])
    key = ["track_id", "frame"]
    velocity = read_rows(results, layout.RUNNING_AVERAGE, cells).set_index(key)[["vx", "vy"]]
    return paths.join(velocity.astype(float) / (entry.calibration.pixel_size or 1), on=key)


def paths_in_pixels(entry: InputRecord, tracks: Columns) -> pd.DataFrame:
    """Convert rows of tracks.csv to the columns of `read_paths`, except for the velocity and the state."""
    is_video, pixel = entry.kind == "video", entry.calibration.pixel_size or 1
    # A table may have negative frame numbers, but pictures are counted from 0.
    first_frame = 0 if is_video else tracks["frame"].min(initial=0)
    return pd.DataFrame(
        {
            "track_id": tracks["track_id"],
            MEASURED_ID: np.nan_to_num(tracks.get(MEASURED_ID, tracks["track_id"])).astype(int),
            "frame": tracks["frame"],
            "video_frame": picture_indices(tracks) - first_frame,
            "x": tracks["x_px"] if is_video else tracks["x"] / pixel,
            "y": tracks["y_px"] if is_video else np.nan_to_num(tracks["y"]) / pixel,  # 1D tracks have no y.
            "major": tracks["major"] / pixel,
            "minor": tracks["minor"] / pixel,
            "orientation": tracks["orientation"],
        }
    )


def read_excerpts(recordings: Iterable[Recording], wanted: Collection[Excerpt]) -> dict[Excerpt, Columns]:
    """The rows of each excerpt, from one pass over the recordings."""
    excerpts = {one: no_tracks() for one in wanted}
    for recording in recordings:
        own = [one for one in wanted if one.source == recording.source]
        by_portion = [[_rows_in(portion, one) for one in own] for portion in recording.portions()]
        for one, parts in zip(own, zip(*by_portion, strict=True), strict=True):
            excerpts[one] = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return excerpts


def _rows_in(recording: Recording, excerpt: Excerpt) -> Columns:
    """The rows of a recording that belong to an excerpt."""
    tracks = recording.tracks
    if excerpt.track_id is None:
        rows = np.flatnonzero((picture_indices(tracks) - (excerpt.picture or 0)) % excerpt.stride == 0)
    else:
        rows = np.arange(*np.searchsorted(tracks["track_id"], [excerpt.track_id, excerpt.track_id + 1]))
        if excerpt.moment is not None:
            rows = rows[tracks["t"][rows] > excerpt.moment - MOST_ROWS / 2 / recording.fps]
        rows = rows[:MOST_ROWS]
    return {name: column[rows] for name, column in tracks.items()}


def _states_of_rows(tracks: Columns, fps: float, segments: pd.DataFrame) -> NDArray[Any]:
    """The name of each row's state, or NaN. Half a frame is added to each time to allow for rounding."""
    rows = pd.DataFrame({"track_id": tracks["track_id"], "t_start": tracks["t"] + 0.5 / fps})
    rows, segments = rows.sort_values("t_start"), segments.astype({"t_start": float}).sort_values("t_start")
    found = pd.merge_asof(rows, segments[["track_id", "t_start", "state"]], on="t_start", by="track_id")
    return found["state"].set_axis(rows.index).sort_index().to_numpy()


def picture_indices(tracks: Columns) -> NDArray[np.int64]:
    """The index of each row's picture in the video: its `video_frame` if it has one, or else its frame."""
    given = tracks.get("video_frame", tracks["frame"])
    return np.where(np.isnan(given), tracks["frame"], given).astype(np.int64)
