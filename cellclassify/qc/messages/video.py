"""Findings about video files and their calibration. Some of them are used for track tables too.

Each message begins in lower case, because the name of the input is put in front of it.
"""

from collections.abc import Mapping, Sequence
from typing import Literal

from cellclassify.qc.catalogue import message
from cellclassify.qc.finding import Severity
from cellclassify.qc.phrases import count


@message(Severity.WARNING, "If the recording was not stopped early, copy the file again.")
def cut_short(
    n_read: int, n_declared: int | None = None, *, item: str = "frame", missing_files: Sequence[str] = ()
) -> str | tuple[str, str]:
    """The file ends early, or a file that continues it is missing. Only what could be read is analysed."""
    amount = count(n_read, item) if n_declared is None else f"{n_read:,} of {count(n_declared, item)}"
    cause = f"the recording is cut short: only the first {amount} can be read."
    if not missing_files:
        return cause
    first, *others = missing_files
    names = f"{first} and {count(len(others), 'more file')}" if others else first
    return f"{cause} It continues in {names}, which cannot be found.", "Copy all its files into one folder."


@message(Severity.WARNING, "To avoid dropped frames, record a smaller region or to a faster disk.")
def dropped_frames(n_dropped: int, n_frames: int, first: int | str) -> str | tuple[str, str]:
    """The time stamps, or the numbers of the files in a folder, show that frames are missing."""
    gaps = "Missing frames stay gaps in the tracks."
    amount = f"{count(n_dropped, 'dropped frame')} out of {n_frames:,}"
    if isinstance(first, str):  # In a folder, the frame before the first gap is given by its file name.
        cause = f"the numbers of the files show {amount}. The first gap follows {first}. {gaps}"
        return cause, "If no frame is missing, renumber the files."
    return f"the time stamps show {amount}. The first gap follows frame {first}. {gaps}"


@message(Severity.WARNING, "If the time stamps are right, resample the recording at a fixed interval.")
def uneven_stamps(
    kind: Literal["jitter", "coarse", "outliers", "not_rising"],
    *,
    n_rows: int = 0,
    largest_error: float = 0.0,
    first_frame: int = 0,
) -> str | tuple[str, str]:
    """The times in a video or table are not evenly spaced, but the frames are analysed as if they were."""
    match kind:
        case "jitter":
            return (
                "the time stamps are unevenly spaced. The time between frames differs from its usual value "
                f"by up to {largest_error:.0%}. The frames were analysed as if they were evenly spaced, "
                "which distorts the speeds if the time stamps are right."
            )
        case "coarse":
            return (
                "the time stamps drift from a constant rate, but are rounded too coarsely to show whether "
                "frames were dropped. The frames were analysed as if they were evenly spaced.",
                "Give the camera's rate with --fps, or use a format with finer time stamps.",
            )
        case "outliers":
            return (
                f"the time is far from what the frame number implies in {count(n_rows, 'row')}, first in "
                f"frame {first_frame}. The frame number was used there instead.",
                "Check the times in the table.",
            )
        case "not_rising":
            return (
                "the times were ignored, because they do not rise with the frame numbers.",
                "Check the times.",
            )


@message(Severity.WARNING, "Check the frame rate against your notes.")
def stamps_out_of_order() -> str:
    """The time stamps do not increase from frame to frame, so they were ignored."""
    return "the time stamps are out of order and were ignored, so dropped frames would go unnoticed."


@message(Severity.SERIOUS, "Give the rate of the recording with --fps.")
def playback_rate(fps: float) -> str:
    """The file states only how fast to play it. If the camera ran at another rate, every speed is wrong."""
    return (
        f"the frame rate of {fps:.6g} fps is only the file's playback rate, which often differs from the "
        "rate of the camera."
    )


@message(Severity.SERIOUS, "If the true rate is different, give it with --fps.")
def rate_uncalibrated() -> str:
    """The input states one frame a second, which may be a placeholder. If so, every speed is wrong."""
    return "it states exactly one frame a second, which programs often write when they do not know the rate."


@message(Severity.SERIOUS, "Every speed and frequency depends on the rate. Give the right one with --fps.")
def rate_disagrees(used: float, used_source: str, other: float, other_source: str) -> str:
    """A given frame rate contradicts the input's own, or a video's header contradicts its time stamps."""
    return (
        f"a frame rate of {used:.6g} fps was used (from {used_source}), but it disagrees with "
        f"{other:.6g} fps (from {other_source})."
    )


@message(
    Severity.SERIOUS,
    "Every length and speed depends on the pixel size. If the input's own value is right, do not give one.",
)
def rescaled(used: float, used_source: str, other: float, other_source: str) -> str:
    """A given pixel size contradicts the input's own, and was used instead."""
    return (
        f"a pixel size of {used:.6g} µm was used (from {used_source}), but it disagrees with "
        f"{other:.6g} µm (from {other_source})."
    )


@message(Severity.SERIOUS, "Rescale the video to square pixels.")
def pixels_not_square(aspect: float) -> str:
    """The pixels are not square, so vertical distances are wrong."""
    return (
        f"the pixels are {aspect:.3g} times as wide as they are high. They were treated as square, so "
        "vertical distances are wrong."
    )


@message(Severity.WARNING, "If that order is wrong, renumber the files from 0.")
def frame_order(first: str, last: str, evidence: Literal["signs", "dates", "none"]) -> str:
    """A dash before the numbers of the frames may be a minus sign, which decides their order."""
    explanation = {
        "signs": "Their numbers were taken as negative.",
        "dates": "Their numbers were taken as negative, because the dates of the files run in that order.",
        "none": "If their numbers are negative, as before a camera's trigger, that order is backwards, and "
        "each cell's head and tail are swapped.",
    }
    return f"the frames were read from {first} to {last}. {explanation[evidence]}"


@message(Severity.WARNING, "If cells look jagged, record in progressive mode, or deinterlace the movie.")
def interlaced() -> str:
    """The even and odd rows of each frame may have been recorded at different times."""
    return (
        "the movie is interlaced, so its even and odd rows may have been recorded at different times. That "
        "can give a fast cell a jagged outline."
    )


@message(Severity.WARNING, "Save masks as TIFF or PNG.")
def lossy_masks() -> str:
    """Label images were saved with a compression that can change their values."""
    return (
        "the masks are compressed in a way that can change pixel values, so pixels at the edge of a cell "
        "may get the wrong label."
    )


@message(Severity.WARNING, "Check that the video had only one channel, depth and position.")
def axes_lost() -> str:
    """A damaged TIFF no longer describes its axes, so every image is taken as a time point."""
    return "the file no longer describes its axes, so each image was taken as a time point."


@message(Severity.NOTE, "If the blocks are separate recordings, choose one with --position.")
def blocks_joined(n_frames: int) -> str:
    """A TIFF was written in several blocks, which were read as one video."""
    return f"the file was written in blocks, which were joined into one video of {count(n_frames, 'frame')}."


@message(Severity.SERIOUS, "Choose one with --channel, --depth or --position.")
def choose_axis(
    sizes: Mapping[str, int],
    *,
    needed: Sequence[str] = (),
    wrong: tuple[str, int] | None = None,
    names: Sequence[str] = (),
) -> tuple[str, str]:
    """The video was refused, because a channel, depth or position must be chosen or does not exist."""
    if names:
        listed = ", ".join(f"{number} is {name}" for number, name in enumerate(names[:10]))
        remedy = f"Save each series separately, or choose one with --{needed[0]}: {listed}."
        return f"it holds {len(names)} series of frames.", remedy
    if wrong:
        axis, choice = wrong
        size = sizes.get(axis, 1)
        remedy = f"Choose from 0 to {size - 1}." if size > 1 else f"It has only one; leave out --{axis}."
        return f"the video has no {axis} {choice}.", remedy
    axes = " and ".join(count(size, axis) for axis, size in sizes.items())
    flags = " and ".join(f"--{axis} (0 to {sizes[axis] - 1})" for axis in needed)
    return f"the video has {axes}.", f"Choose with {flags}."
