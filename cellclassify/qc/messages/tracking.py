"""Findings about the tracking of a video."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from cellclassify.qc.catalogue import message
from cellclassify.qc.finding import Severity

NAMED_FRAMES = 5  # A message lists at most this many frame numbers.

_USE_MASKS = "segment the frames with Cellpose, StarDist or ilastik, and give the label images with --masks"
_FIND_MORE = (
    f"If the cells are packed or faint, {_USE_MASKS}. If they are fast, film at a higher frame rate or "
    "dilute the sample."
)
_CHECK_MASKS = "Check that the masks show each cell in every frame. If the cells are fast, give --max-step."


class Faults(NamedTuple):
    """The tests of the self-check that failed. A test that passed keeps its default."""

    followed: float | None = None  # This is the fraction of the movement in view that was tracked.
    is_indistinct: bool = False
    typical_frames: int | None = None
    only_trembles: bool = False


@message(Severity.SERIOUS, _FIND_MORE)
def poor_tracking(
    worst_frame: int, faults: Faults | None = None, from_masks: bool = False
) -> tuple[str, str]:
    """No moving cells were found, or the tracks failed the tracker's self-check."""
    if faults is None:
        remedy = f"If the cells never move, add --keep-still. If they are faint, {_USE_MASKS}."
        return "no moving cells were found.", f"{remedy} {_see(worst_frame)}"
    cause = f"tracking did not work, so do not trust its results: {', and '.join(_clauses(faults))}."
    return cause, f"{_CHECK_MASKS if from_masks else _FIND_MORE} {_see(worst_frame)}"


@message(Severity.WARNING, _FIND_MORE)
def partly_followed(missed: float, worst_frame: int) -> tuple[str, str]:
    """A considerable part of what moves in the video is in no track."""
    cause = f"{missed:.0%} of what moves was not tracked, so a kind of cell may be missing."
    return cause, f"{_FIND_MORE} {_see(worst_frame)}"


@message(Severity.WARNING, "Check the light and the focus there, and select a good part with --frames.")
def lost_frames(share: float, first: int, last: int) -> str:
    """For a considerable part of the video, most cells vanish without leaving the view."""
    return f"most cells were lost in {share:.0%} of the frames. The longest loss is frames {first} to {last}."


@message(Severity.WARNING, f"If the outlines do not follow the cells, {_USE_MASKS}.")
def false_tracks(share: float, worst_frame: int) -> str:
    """Many tracks are probably noise, fragments of broken tracks, or parts of one cell."""
    return (
        f"{share:.0%} of the positions are in tracks that may be false, because they last only a moment or "
        f"never leave the side of another track. {_see(worst_frame)}"
    )


@message(
    Severity.SERIOUS,
    "If these are two channels, save every second frame as a video of its own, for example with Image > "
    "Stacks > Tools > Deinterleave in Fiji, and give half the frame rate.",
)
def alternating_frames() -> str:
    """Odd and even frames look very different, as when two channels are saved in one series."""
    return "its odd and even frames look very different, so each cell is seen in only every second frame."


@message(Severity.WARNING, "Cells may respond to that. To analyse the parts separately, give --frames.")
def light_change(frames: Sequence[int], first_time: float) -> str:
    """The light changes suddenly. The cells are looked for anew in each stretch of steady light."""
    which = "the first of which" if len(frames) > 1 else "which"
    return f"the light changes suddenly at {_frames(frames)}, {which} is {first_time:.3g} s into the video."


@message(Severity.NOTE, "That was allowed for, but positions are less precise where the cells are faint.")
def fading(factor: float) -> str:
    """The cells' contrast changes steadily, as it does when a dye bleaches."""
    return f"the cells' contrast at the end is {factor:.2g} times that at the start."


@message(
    Severity.SERIOUS,
    "Use the camera's own file, or add --skip-repeats and give the rate of the distinct frames with --fps.",
)
def repeated_frames(frames: Sequence[int], were_skipped: bool) -> str | tuple[str, str]:
    """Some frames are copies of the frame before them."""
    cause = (
        f"{len(frames):,} of its frames repeat the one before ({_frames(frames)}), as happens when a video "
        "is converted to another frame rate."
    )
    if were_skipped:
        return cause, "They were skipped."
    return f"{cause} The cells seem to stop in each of them, which makes speeds, kernels and beats wrong."


@message(Severity.WARNING, "Track the camera's own file if you have it.")
def lossy_video(step_px: float) -> str:
    """The video has lossy compression, and the cells' steps are small enough to be distorted by it."""
    return (
        f"it has lossy compression, and most cells move less than {step_px} px per frame. Strong "
        "compression distorts such small movements, and can create a false beat."
    )


@message(
    Severity.SERIOUS,
    "If this is a phone's slow motion, no single frame rate holds for the whole video. Select the slow "
    "part with --frames, and give its rate with --fps.",
)
def pace_change(frames: Sequence[int], factor: float) -> str:
    """Nearly all cells speed up or slow down in the same frame."""
    return f"the cells change their speed together, by a factor of up to {factor:.1f}, at {_frames(frames)}."


@message(
    Severity.WARNING,
    "Select a calm part with --frames, or stabilize the video first, for example with Fiji's StackReg.",
)
def stage_moves(shift_px: float, start: int, stop: int, n_moves: int) -> str:
    """The view moves, shakes or jumps in a way that could not be corrected."""
    others = ", and at other times too" if n_moves > 1 else ""
    return (
        f"the view moves or shakes, by {shift_px:.3g} px between frames {start} and {stop}{others}. "
        "That movement is added to the motion of every cell, and a cell that the view follows seems to rest."
    )


@message(
    Severity.WARNING,
    "That step is left out of the analysis, and x and y continue without it. If the cells themselves jumped, "
    "use x_px and y_px, which keep the step.",
)
def stage_jump(frames: Sequence[int], largest_px: float) -> str:
    """Most cells take the same large step at once, and that step was removed."""
    return (
        f"the cells jump together, by up to {largest_px:.3g} px, at {_frames(frames)}, as they do when the "
        "stage is moved."
    )


@message(
    Severity.WARNING,
    "If the stage drifts, its motion is added to that of every cell. Subtract it with --remove-drift.",
)
def drift(velocity: complex, pixel_size: float | None, was_removed: bool) -> str | tuple[str, str]:
    """Objects that keep their distances from each other, as dirt does, drift steadily across the image."""
    cause = (
        f"objects that keep their distances from each other, as dirt does, drift at {abs(velocity):.3g} "
        f"{'µm' if pixel_size else 'px'}/s (x {velocity.real:+.3g}, y {velocity.imag:+.3g})."
    )
    return (cause, "That drift was subtracted.") if was_removed else cause


@message(Severity.NOTE, "Measuring a drift takes at least three stationary objects, such as dirt.")
def no_drift() -> str:
    """`--remove-drift` was given, but no drift was found."""
    return "no drift was found, so none was removed."


@message(Severity.NOTE, "Give --masks to confirm that, or --polarity to have it read as an ordinary video.")
def taken_for_masks() -> str:
    """The video looks like label images, and was read as such without `--masks`."""
    return "it shows flat patches of several values on a background of 0, so it was read as label images."


@message(Severity.NOTE, "No cells were looked for there. If the text hides cells, record without it.")
def writing(x: int, y: int, width: int, height: int) -> str:
    """Changing text, such as a clock, is burnt into the frames."""
    return f"it has changing text, such as a clock, in the {width} x {height} pixels at x = {x}, y = {y}."


@message(Severity.NOTE, f"If they are cells, {_USE_MASKS}.")
def other_kind(
    per_frame: float, size_px: float, pixel_size: float | None, polarity: str | None
) -> str | tuple[str, str]:
    """Moving objects that are very unlike the tracked cells were left out."""
    size = f"{size_px * (pixel_size or 1):.3g}"
    cause = (
        f"about {max(per_frame, 1):.0f} moving objects per frame, each of about {size} "
        f"{'µm' if pixel_size else 'px'}, were left out because they are much smaller, larger or fainter "
        "than the cells."
    )
    # The polarity is given only if a trial has shown that these settings select the objects.
    if polarity:
        return cause, f"To track them instead, give --cell-size {size} --polarity {polarity}."
    return cause


@message(Severity.NOTE, "A wider field of view gives longer tracks.")
def left_out_at_border(count: int, total: int) -> str:
    """Many detections touch the border of the image, and were left out."""
    return f"{count:,} of {total:,} detections were cut by the border, which ends a track."


@message(
    Severity.WARNING,
    "A more dilute sample avoids that. If they are lettering or the rim of the image instead, exclude "
    "that part with --region.",
)
def left_out_in_contact(count: int, total: int) -> str:
    """Many detections are several cells that could not be separated, and were left out."""
    return (
        f"{count:,} of {total:,} detections were several cells in contact, which leaves gaps in their tracks."
    )


@message(
    Severity.WARNING,
    "If they are cells, they may be too faint, or too fast for this frame rate or for --max-step.",
)
def left_out_fleeting(count: int, total: int) -> str:
    """Many detections could not be linked into a track of three frames, and were left out."""
    return f"{count:,} of {total:,} detections could not be followed for three frames."


@message(Severity.NOTE, "The preview of `cellclassify info` outlines small or faint objects in orange.")
def left_out_small(count: int, total: int) -> str:
    """Many detections were taken for debris, and were left out."""
    return (
        f"{count:,} of {total:,} detections were taken for debris, because they are unlike the cells in "
        "size or contrast and do not swim."
    )


@message(Severity.NOTE, "The cell itself keeps its track.")
def left_out_attached(count: int, total: int) -> str:
    """Many detections were taken for parts of a larger cell, and were left out."""
    return (
        f"{count:,} of {total:,} detections never left the side of a larger cell, and were taken for parts "
        "of it, such as a flagellum."
    )


@message(Severity.NOTE, "If they are cells, add --keep-still.")
def left_out_still(count: int, total: int) -> str:
    """Some objects never moved and look unlike the cells, and were left out as dirt."""
    return f"{count:,} of {total:,} detections never moved and look unlike the cells, so they count as dirt."


LEFT_OUT = {
    "at_border": left_out_at_border,
    "in_contact": left_out_in_contact,
    "fleeting": left_out_fleeting,
    "small": left_out_small,
    "attached": left_out_attached,
    "still": left_out_still,
}
"""This gives the message for each reason that run.json counts in `detections_left_out`."""


def _clauses(faults: Faults) -> Iterator[str]:
    """Describe each fault in a clause, from which the caller builds a sentence."""
    if faults.followed is not None:
        yield f"only {faults.followed:.0%} of what moves was tracked"
    if faults.is_indistinct:
        yield "the tracked objects are too indistinct to keep their outlines from frame to frame"
    if faults.typical_frames is not None:
        yield f"the typical track ends after {faults.typical_frames} frames"
    if faults.only_trembles:
        yield "the tracked objects only tremble in place, so they may be dirt"


def _see(frame: int) -> str:
    """Point to the preview of a frame."""
    return f"See for yourself with `cellclassify info VIDEO --frame {frame} --preview FILE.png`."


def _frames(frames: Sequence[int]) -> str:
    """List the first few of these frames."""
    numbers = ", ".join(map(str, frames[:NAMED_FRAMES]))
    more = " and more" if len(frames) > NAMED_FRAMES else ""
    return f"{'frames' if len(frames) > 1 else 'frame'} {numbers}{more}"
