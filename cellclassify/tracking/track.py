"""The whole front end, from a video to a Recording."""

import numpy as np

from cellclassify.errors import InputError
from cellclassify.io.video import Video
from cellclassify.progress import Progress, ignore_progress
from cellclassify.qc import about
from cellclassify.recording import Recording
from cellclassify.settings.tracking import TrackingSettings
from cellclassify.tracking import advice
from cellclassify.tracking.assemble import assemble_tracks
from cellclassify.tracking.check import check_tracks
from cellclassify.tracking.choose import choose_settings
from cellclassify.tracking.columns import as_columns
from cellclassify.tracking.pace import Timeline, find_pace_changes
from cellclassify.tracking.scan import scan_video
from cellclassify.tracking.screen import screen_tracks
from cellclassify.tracking.threads import open_threads


def track_video(
    video: Video,
    settings: TrackingSettings,
    *,
    source: str,
    workers: int = 1,
    progress: Progress = ignore_progress,
) -> Recording:
    """Follow every cell of a video. The result does not depend on `workers`."""
    fps, pixel_size = video.calibration.fps, video.calibration.pixel_size
    if fps is None:
        raise InputError(f"{source}: does not state its frame rate. Give the camera's rate with --fps.")
    scale = pixel_size or 1
    with open_threads(workers) as threads:
        choice = choose_settings(video, settings, threads)
        scan = scan_video(video, choice, threads, progress)

    timeline = Timeline(video.ticks, scan.is_repeat)
    max_step = settings.max_step and settings.max_step / scale
    assembly = assemble_tracks(scan, choice, timeline, max_step)
    screened = screen_tracks(assembly, choice)
    tracks, jumps, drift = screened.tracks, assembly.jumps, choice.drift
    check = check_tracks(choice, screened, lambda tracks: timeline.with_repeats(jumps.redo(tracks)))

    velocity = drift.velocity * fps * scale if drift else None
    notices = [
        *advice.judge(check, choice, pixel_size),
        *advice.name_repeats(timeline.is_repeat, settings.skip_repeats),
        *advice.name_compression(video.is_lossy, choice),
        *advice.name_pace_changes(find_pace_changes(tracks, timeline.time)),
        *advice.name_jumps(jumps, choice),
        *advice.name_drift(velocity, pixel_size, settings.remove_drift),
        *advice.name_choices(choice, pixel_size),
        *advice.name_losses(screened.left_out, len(tracks.objects)),
    ]
    details = {
        "shape": list(video.shape),
        **choice.describe(),
        "head_from": "motion",
        "max_step_px": round(assembly.reach, 2),
        "detections_left_out": screened.left_out,
        "self_check": check.describe(),
        "jumps": list(jumps.shifts),
        "drift": None if velocity is None else [velocity.real, velocity.imag],
        "repeated_frames": int(timeline.is_repeat.sum()),
    }

    stage = jumps.displacement
    if drift and settings.remove_drift:
        drifted = drift.at(np.arange(len(video)))
        stage = stage + drifted - drifted[choice.clip.frames.start]
    tracks = jumps.redo(tracks)
    tracks, ticks = (
        (tracks, timeline.time) if settings.skip_repeats else (timeline.with_repeats(tracks), video.ticks)
    )
    columns = as_columns(tracks, choice.clip.corner, stage, ticks, video.calibration, list(jumps.shifts))
    warnings = (*(about(source, notice) for notice in notices), *video.warnings)
    return Recording(source, columns, video.calibration, "um" if pixel_size else "px", warnings, details)
