"""The tracker from top to bottom: a video goes in, and a `Recording` comes out.

`track_video` calls each step in turn. The rest of this module writes the result as the columns of tracks.csv.
"""

import numpy as np

from cellclassify.errors import InputError
from cellclassify.io.video import Video
from cellclassify.progress import Progress, ignore_progress
from cellclassify.qc import about
from cellclassify.recording import Columns, Recording
from cellclassify.settings.groups import TrackingSettings
from cellclassify.spool import spooled_table
from cellclassify.tracking.detections import Positions, Reals, Tracks, batches_of_tracks
from cellclassify.tracking.drift import StageJumps
from cellclassify.tracking.filtering import filter_tracks
from cellclassify.tracking.findings import list_findings
from cellclassify.tracking.linking.assembly import assemble_tracks
from cellclassify.tracking.parameters import TrackingParameters, choose_settings
from cellclassify.tracking.scan import scan_video
from cellclassify.tracking.self_check import check_tracks
from cellclassify.tracking.threads import open_threads
from cellclassify.tracking.timeline import Timeline


def track_video(
    video: Video,
    settings: TrackingSettings,
    *,
    source: str,
    workers: int = 1,
    progress: Progress = ignore_progress,
) -> Recording:
    """Track every cell of a video.

    Parameters
    ----------
    video : Video
        The open video, which must have a frame rate.
    settings : TrackingSettings
        What the user has set. Everything else is chosen from the video.
    source : str
        The name by which the recording and its warnings refer to the video.
    workers : int
        The number of threads. The result does not depend on it.
    progress : Progress
        A function that is called after each block of frames.

    Returns
    -------
    Recording
        The tracks, with the findings and the details that run.json stores.
    """
    if video.calibration.fps is None:
        raise InputError(f"{source}: does not state its frame rate. Give the camera's rate with --fps.")
    pixel_size = video.calibration.pixel_size
    max_step_px = settings.max_step and settings.max_step / (pixel_size or 1)

    with open_threads(workers) as threads:
        parameters = choose_settings(video, settings, threads)  # Choose the detectors.
        scan = scan_video(video, parameters, threads, progress)  # Detect or register the cells.
        assembly = assemble_tracks(scan, parameters, max_step_px, threads)  # Link, and close gaps.
    filtered = filter_tracks(assembly, parameters)  # Drop dirt and debris.
    timeline, jumps = scan.timeline, assembly.jumps
    check = check_tracks(parameters, assembly, filtered, timeline)  # Measure what was missed.

    findings = list_findings(video, settings, parameters, timeline, jumps, filtered, check)
    warnings = (*(about(source, finding) for finding in findings), *video.warnings)
    drift = parameters.drift_velocity(video.calibration)
    details = {
        "shape": list(video.shape),
        **parameters.describe(),
        "head_from": "motion",
        "max_step_px": round(assembly.search_radius, 2),
        "detections_left_out": filtered.left_out,
        "self_check": check.describe(),
        "light_changes": list(parameters.light_changes),
        "jumps": list(jumps.shifts),
        "drift": [drift.real, drift.imag] if drift else None,
        "repeated_frames": int(timeline.is_repeat.sum()),
    }
    table = _table(video, settings, parameters, timeline, jumps, filtered.tracks)
    return Recording(source, table, video.calibration, "um" if pixel_size else "px", warnings, details)


def _table(
    video: Video,
    settings: TrackingSettings,
    parameters: TrackingParameters,
    timeline: Timeline,
    jumps: StageJumps,
    tracks: Tracks,
) -> Columns:
    """Return the columns of tracks.csv, with drift and repeated frames treated as the settings ask."""
    # The movement of the stage is subtracted from `x` and `y`, but not from `x_px` and `y_px`.
    stage = jumps.displacement
    if settings.remove_drift:
        drifted = parameters.stage.drift_at(np.arange(len(video)))
        stage = stage + drifted - drifted[parameters.clip.frames.start]
    tracks, ticks = jumps.redo(tracks), timeline.time
    if not settings.skip_repeats:
        tracks, ticks = timeline.with_repeats(tracks), video.ticks
    # Tracks are numbered by their first frame, and then from the bottom of the image upwards. Users' files of
    # labels rely on this order.
    start = tracks.detections.take(tracks.first)
    order = np.lexsort((-start.centre.real, -start.centre.imag, start.frame))
    scale, ids, corner = video.calibration.pixel_size or 1, np.arange(len(tracks)), parameters.clip.corner
    # Grey levels may have any scale, so contrasts are rounded to four significant digits of the largest.
    contrast_decimals = 3 - int(np.floor(np.log10(np.abs(start.contrast).max(initial=0) or 1)))

    def columns_of(batch: slice) -> Columns:
        some = tracks.take(order[batch])
        detections, frame = some.detections, some.detections.frame.astype(int)
        x_px = _rounded(detections.centre.real + corner.real)
        y_px = _rounded(detections.centre.imag + corner.imag)
        columns = {
            "track_id": np.repeat(ids[batch], some.lengths),
            "frame": ticks[frame],
            "t": ticks[frame] / (video.calibration.fps or np.nan),
            "x": (x_px - stage.real[frame]) * scale,
            "y": (y_px - stage.imag[frame]) * scale,
            "x_px": x_px,
            "y_px": y_px,
            "major": _rounded(detections.major) * scale,
            "minor": _rounded(detections.minor) * scale,
            "orientation": np.clip(_rounded(_headings(some, stage)), -3.14159, 3.14159),
            "contact": detections.contact.astype(np.int8),
            "precision": _rounded(detections.precision) * scale,
            "contrast": np.round(detections.contrast.astype(float), contrast_decimals),
        }
        if jumps.shifts:
            columns["wild"] = np.isin(frame, list(jumps.shifts)).astype(np.int8)
        if ticks[-1] != len(ticks) - 1:
            columns["video_frame"] = frame
        return columns

    return spooled_table(map(columns_of, batches_of_tracks(tracks.lengths[order])))


def _headings(tracks: Tracks, stage: Positions) -> Reals:
    """Return the direction of each detection's major axis, pointing the way that its cell mostly swims."""
    detections, headings = tracks.detections, np.empty(len(tracks.detections))
    for own in tracks.rows():
        path = detections.centre[own] - stage[detections.frame[own]]
        # An axis has no head, so it is assumed to turn by less than a right angle between frames.
        axis = np.unwrap(detections.angle[own].astype(float), period=np.pi)
        direction = np.exp(1j * axis)
        advance = np.sum(np.diff(path) * (direction[1:] + direction[:-1]).conj()).real
        headings[own] = np.pi - (np.pi - axis - (advance < 0) * np.pi) % (2 * np.pi)
    return headings


def _rounded(values: Reals) -> Reals:
    """Round pixels or radians. Further digits are noise, and only lengthen the table."""
    return np.round(values.astype(float, copy=False), 5)
