"""The whole front end, from a video to a Recording."""

from dataclasses import replace
from functools import partial
from itertools import islice, pairwise

import numpy as np

from cellclassify.errors import InputError
from cellclassify.progress import Progress, ignore_progress
from cellclassify.recording import Columns, Recording, no_tracks
from cellclassify.settings.tracking import TrackingSettings
from cellclassify.tracking.choose import choose_settings
from cellclassify.tracking.clip import Array, Clip
from cellclassify.tracking.contact import find_merged
from cellclassify.tracking.detect import Detector
from cellclassify.tracking.link import bridge_gaps, link_frames
from cellclassify.tracking.orient import continuous_axis, point_ahead
from cellclassify.tracking.outline import Blobs
from cellclassify.tracking.refine import refine_tracks
from cellclassify.tracking.threads import map_spans
from cellclassify.video import Video

SPAN = 250  # frames that one worker reads in a row
BATCH_POINTS = 500_000  # of the grid, detected at once: enough to hide Python's overhead
GAP_FRAMES, GAP_SECONDS = 5, 0.02  # gaps are bridged up to the longer of these
SHORTEST_TRACK = 3  # frames


def track_video(
    video: Video,
    settings: TrackingSettings,
    *,
    source: str,
    workers: int = 1,
    progress: Progress = ignore_progress,
) -> Recording:
    """Follow every cell of a video. The result does not depend on `workers`."""
    calibration = video.calibration
    if calibration.fps is None:
        raise InputError(f"{source}: does not state its frame rate. Give the camera's rate with --fps.")
    choice = choose_settings(video, settings)
    details = {"shape": list(video.shape), **choice.describe(), "head_from": "motion"}
    unit = "um" if calibration.pixel_size else "px"
    recording = Recording(source, no_tracks(), calibration, unit, video.warnings, details)
    clip, detector = choice.clip, choice.detector
    if detector is None:
        return replace(recording, warnings=(*video.warnings, f"{source}: no moving cells were found."))

    spans = [clip.frames[start : start + SPAN] for start in range(0, len(clip.frames), SPAN)]
    blobs = Blobs.join(
        map_spans(partial(_detect, video, clip, detector), spans, workers, progress, "Finding cells")
    )
    links = link_frames(blobs, video.ticks, detector.size)
    good = detector.is_cell(blobs) & ~find_merged(links, detector.size)
    links.cut_after(np.flatnonzero(~good))
    links.cut_after(links.previous[~good])
    bridge_gaps(links, good, min(50, max(GAP_FRAMES, round(GAP_SECONDS * calibration.fps))), detector.size)
    first = links.first()
    good &= np.bincount(first)[first] >= min(SHORTEST_TRACK, len(clip.frames))
    rows = np.flatnonzero(good)[np.argsort(first[good], kind="stable")]
    blobs = blobs.take(rows)
    starts = np.unique(first[rows], return_index=True)[1].tolist()
    tracks = [slice(start, stop) for start, stop in pairwise([*starts, len(blobs)])]
    for track in tracks:
        blobs.angle[track] = continuous_axis(blobs.angle[track])
    blobs, _ = refine_tracks(video, clip, detector, blobs, tracks, workers, progress)
    for track in tracks:
        blobs.angle[track] = point_ahead(blobs.angle[track], blobs.centre[track])
    track_id = np.repeat(np.arange(len(tracks)), [track.stop - track.start for track in tracks])
    return replace(recording, tracks=_columns(video, clip, blobs, track_id, calibration.fps))


def _detect(video: Video, clip: Clip, detector: Detector, span: range) -> Blobs:
    frames, batch = clip.read(video, span), max(1, BATCH_POINTS // detector.background.picture.size)
    parts = []
    for start in span[::batch]:
        blobs = detector.detect(islice(frames, batch))
        parts.append(replace(blobs, frame=blobs.frame + start))
    return Blobs.join(parts)


def _columns(video: Video, clip: Clip, blobs: Blobs, track_id: Array, fps: float) -> Columns:
    scale, centre, tick = (
        video.calibration.pixel_size or 1,
        blobs.centre + clip.corner,
        video.ticks[blobs.frame],
    )
    columns = {
        "track_id": track_id,
        "frame": tick,
        "t": tick / fps,
        "x": centre.real * scale,
        "y": centre.imag * scale,
        "x_px": centre.real,
        "y_px": centre.imag,
        "major": blobs.major * scale,
        "minor": blobs.minor * scale,
        "orientation": blobs.angle,
    }
    if video.ticks[-1] != len(video) - 1:
        columns["video_frame"] = blobs.frame
    return columns
