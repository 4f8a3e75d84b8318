"""The whole front end, from a video to a Recording."""

from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from cellclassify.errors import InputError
from cellclassify.progress import Progress, ignore_progress
from cellclassify.recording import Columns, LengthUnit, Recording, no_tracks
from cellclassify.settings.tracking import TrackingSettings
from cellclassify.tracking.advice import NO_CELLS, advise
from cellclassify.tracking.assemble import Tracks, assemble_tracks, without_still
from cellclassify.tracking.choose import choose_settings
from cellclassify.tracking.clip import Clip
from cellclassify.tracking.detect import Detector
from cellclassify.tracking.orient import point_ahead
from cellclassify.tracking.outline import Blobs
from cellclassify.tracking.refine import refine_tracks
from cellclassify.tracking.threads import Threads
from cellclassify.video import Video

SPAN = 200  # frames that one worker reads in a row
BATCH_POINTS = 400_000  # of the grid, detected at once: enough to hide Python's overhead


def track_video(
    video: Video,
    settings: TrackingSettings,
    *,
    source: str,
    workers: int = 1,
    progress: Progress = ignore_progress,
) -> Recording:
    """Follow every cell of a video. The result does not depend on `workers`."""
    fps = video.calibration.fps
    if fps is None:
        raise InputError(f"{source}: does not state its frame rate. Give the camera's rate with --fps.")
    choice = choose_settings(video, settings)
    clip, detector, threads = choice.clip, choice.detector, Threads(workers, progress)
    details = {"shape": list(video.shape), **choice.describe(), "head_from": "motion"}
    columns, warnings = no_tracks(), [NO_CELLS]
    if detector:
        spans = [clip.frames[start : start + SPAN] for start in range(0, len(clip.frames), SPAN)]
        blobs = Blobs.join(threads.map("Finding cells", partial(_detect, video, clip, detector), spans))
        tracks = assemble_tracks(blobs, detector, video.ticks, fps, len(clip.frames))
        tracks = refine_tracks(video, clip, detector, tracks, threads)
        if not settings.keep_still:
            tracks = without_still(tracks, detector, len(clip.frames))
        columns, warnings = _columns(video, clip, tracks, fps), list(advise(tracks, choice.faint))
        details["detections_left_out"] = tracks.left_out
    unit: LengthUnit = "um" if video.calibration.pixel_size else "px"
    all_warnings = (*video.warnings, *(f"{source}: {warning}" for warning in warnings))
    return Recording(source, columns, video.calibration, unit, all_warnings, details)


def _detect(video: Video, clip: Clip, detector: Detector, span: range) -> Blobs:
    frames, batch = clip.read(video, span), max(1, BATCH_POINTS // detector.background.picture.size)
    parts = []
    for start in span[::batch]:
        blobs = detector.detect(islice(frames, batch))
        parts.append(replace(blobs, frame=blobs.frame + start))
    return Blobs.join(parts)


def _columns(video: Video, clip: Clip, tracks: Tracks, fps: float) -> Columns:
    blobs, scale = tracks.blobs, video.calibration.pixel_size or 1
    centre, tick, orientation = blobs.centre + clip.corner, video.ticks[blobs.frame], np.empty(len(blobs))
    for rows in tracks.rows():
        orientation[rows] = point_ahead(blobs.angle[rows], centre[rows])
    columns = {
        "track_id": np.repeat(np.arange(len(tracks.lengths)), tracks.lengths),
        "frame": tick,
        "t": tick / fps,
        "x": centre.real * scale,
        "y": centre.imag * scale,
        "x_px": centre.real.copy(),
        "y_px": centre.imag.copy(),
        "major": blobs.major * scale,
        "minor": blobs.minor * scale,
        "orientation": orientation,
    }
    if video.ticks[-1] != len(video) - 1:
        columns["video_frame"] = blobs.frame
    return columns
