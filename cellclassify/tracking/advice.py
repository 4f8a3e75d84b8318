"""What the tracker tells the user: each problem that it saw, with the remedy that would help."""

from collections.abc import Iterable, Iterator

import numpy as np

from cellclassify.qc import Finding
from cellclassify.tracking.arrays import Flags
from cellclassify.tracking.check import BROKEN, Check
from cellclassify.tracking.choose import Choice
from cellclassify.tracking.filters import quantile
from cellclassify.tracking.jumps import Jumps
from cellclassify.tracking.trial import STEADY

POORLY_FOLLOWED, WELL_FOLLOWED = 0.5, 0.7  # of the moving matter
MOVING = 0.05  # of the rows: with fewer in tracks that go anywhere, all may be dirt
DISTINCT = 6  # times the background's own variation: the least peak of a cell that is no mere shadow
OTHER_SIZE = 2  # the factor from which missed things are of another size than the cells
MANY = 0.1  # of all detections
CODEC_STEP_PX = 0.5  # codecs shift blocks by quarters of a pixel, or not at all
NAMED_FRAMES = 5

_MASKS = "segment the frames with Cellpose, StarDist or ilastik, and give the label images with --masks"
_LOSSES = {
    "at_border": "were cut by the border, which ends a track. A wider field of view gives longer tracks.",
    "in_contact": (
        "were several cells in contact, seen as one, and leave gaps in their tracks. A thinner sample "
        "avoids that. If they are lettering or the frame's rim instead, leave that out with --region."
    ),
    "fleeting": (
        "could not be followed for three frames. If they are cells, they may be too faint, or too fast for "
        "this frame rate or for --max-step."
    ),
    "small": (
        "were taken for debris: they are much smaller or fainter than the cells, and only tremble. If they "
        "are cells, give their --cell-size."
    ),
    "attached": "never left the side of a larger cell, and were taken for parts of it, such as a flagellum.",
    "still": "never moved, and were taken for dirt. If they are cells, add --keep-still.",
}


def judge(check: Check, choice: Choice, pixel_size: float | None) -> Iterator[Finding]:
    """Whether the tracks can be trusted at all."""
    see = f"See for yourself with `cellclassify info VIDEO --frame {check.worst_frame} --preview FILE.png`."
    if not check.typical_frames:
        yield Finding(
            "poor_tracking",
            f"no moving cells were found. If there are some, give --cell-size and --polarity, or {_MASKS}. "
            f"Add --keep-still for cells that never move. {see}",
        )
    elif faults := list(_faults(check, choice)):
        yield Finding(
            "poor_tracking",
            f"tracking did not work, so do not trust its results: {', and '.join(faults)}. "
            f"{_remedy(check, choice, pixel_size)} {see}",
        )
    elif check.followed is not None and check.followed < WELL_FOLLOWED:
        yield Finding(
            "partly_followed",
            f"{1 - check.followed:.0%} of the moving matter was left out, so a kind of cell may be missing. "
            f"{_remedy(check, choice, pixel_size)} {see}",
        )


def _faults(check: Check, choice: Choice) -> Iterator[str]:
    """What is wrong with the tracks, as parts of a sentence."""
    # Swimmers among far smaller specks are well tracked, however many the specks are.
    among_specks = check.moving > 0.5 and _missed_ratio(check, choice) < 1 / OTHER_SIZE
    if check.followed is not None and check.followed < POORLY_FOLLOWED and not among_specks:
        yield f"only {check.followed:.0%} of the moving matter was followed"
    if (
        choice.looks
        and choice.steadiness < STEADY
        and choice.looks[0].peak < DISTINCT * choice.looks[0].clutter
    ):
        yield "what was followed hardly stands out from the restless background"
    if check.typical_frames < min(BROKEN, len(choice.clip.frames) / 2):
        yield f"the typical track breaks off after {check.typical_frames} frames"
    if check.moving < MOVING and choice.looks and not choice.keep_still:
        yield "what was followed only trembles in place, and may be dirt"


def _missed_ratio(check: Check, choice: Choice) -> float:
    """The size of what was missed over that of the cells."""
    return check.missed_size_px / choice.cell_size_px if check.missed_size_px and choice.cell_size_px else 1


def _remedy(check: Check, choice: Choice, pixel_size: float | None) -> str:
    """What to try when much was missed."""
    if not choice.looks:
        return "Check that the masks show each cell in every frame. If the cells are fast, give --max-step."
    tracked = f"The tracked objects measure {_length(choice.looks[0].size, pixel_size)}"
    if check.missed_size_px and not 1 / OTHER_SIZE < _missed_ratio(check, choice) < OTHER_SIZE:
        tracked += f", and those missed about {_length(check.missed_size_px, pixel_size)}"
    return (
        f"{tracked}. If the cells have another size, give --cell-size. If they are packed or faint, "
        f"{_MASKS}. If they are fast, film faster or thin the sample."
    )


def name_losses(left_out: dict[str, int], kept: int) -> Iterator[Finding]:
    """The reasons for which many detections are in no track."""
    total = kept + sum(left_out.values())
    for reason, count in left_out.items():
        if count > (0 if reason == "still" else MANY * total):
            yield Finding(f"left_out_{reason}", f"{count:,} of {total:,} detections {_LOSSES[reason]}")


def name_choices(choice: Choice, pixel_size: float | None) -> Iterator[Finding]:
    """What was decided about the picture that the user may not expect."""
    if choice.guessed_masks:
        yield Finding(
            "taken_for_masks",
            "holds flat patches of several values on a ground of 0, and was read as label images. Give "
            "--masks to confirm that, or --polarity to have it read as a picture.",
        )
    for left, top, width, height in choice.samples.writing if choice.samples else ():
        x, y = max(left, 0) + choice.clip.columns.start, max(top, 0) + choice.clip.rows.start
        yield Finding(
            "writing",
            f"has changing writing, such as a clock, in the {width} x {height} pixels at x = {x}, y = {y}. "
            "No cells were looked for there.",
        )
    if other := choice.passed_over:
        yield Finding(
            "other_kind",
            f"about {other.count:.0f} moving things a frame, of {_length(other.size, pixel_size)}, were left "
            "out as too small, large or faint beside the cells. If they are cells, give their --cell-size.",
        )


def name_repeats(is_repeat: Flags, skipped: bool) -> Iterator[Finding]:
    """Frames that are copies."""
    if not is_repeat.any():
        return
    remedy = (
        "Each counts as a standstill, which makes speeds, kernels and beats wrong. Use the camera's own "
        "file, or add --skip-repeats and give the rate of the distinct frames with --fps."
    )
    yield Finding(
        "repeated_frames",
        f"{is_repeat.sum():,} of its frames repeat the one before ({_some(np.flatnonzero(is_repeat))}), as "
        f"after a conversion to another frame rate. {'They were skipped.' if skipped else remedy}",
    )


def name_compression(is_lossy: bool, choice: Choice) -> Iterator[Finding]:
    """A codec that moves things in jerks as large as the cells' own steps."""
    if not is_lossy or choice.stretch is None:
        return
    steps = np.abs(np.diff(choice.stretch.objects.centre))[np.diff(choice.stretch.owner) == 0]
    if len(steps) and quantile(steps, 0.9) < CODEC_STEP_PX:
        yield Finding(
            "lossy_video",
            f"is compressed with loss, and most cells step under {CODEC_STEP_PX} px a frame. Strong "
            "compression distorts such small movements, and can invent a beat. Track the camera's own file "
            "if you have it.",
        )


def name_jumps(jumps: Jumps, choice: Choice) -> Iterator[Finding]:
    """Frames in which the stage moved."""
    if choice.samples and choice.looks and (moves := choice.samples.stage.unexplained(jumps.displacement)):
        start, stop, shift = max(moves, key=lambda move: abs(move[2]))
        yield Finding(
            "stage_moves",
            f"the whole picture shakes or jumps, by {abs(shift):.2g} px between frames {start} and {stop}"
            f"{' and at other times too' * (len(moves) > 1)}. That adds to every cell's motion. Give "
            "--frames for a calm part, or stabilize the video first, as Fiji's StackReg does.",
        )
    if shifts := jumps.shifts:
        yield Finding(
            "stage_jump",
            f"all cells jump at once, by up to {max(map(abs, shifts.values())):.3g} px, at {_some(shifts)}, "
            "as when the stage is moved. That step is left out of the analysis, and x and y go on as if it "
            "had not happened.",
        )


def name_pace_changes(changes: dict[int, float]) -> Iterator[Finding]:
    """Frames from which time seems to run differently."""
    if changes:
        factor = np.exp(np.abs(np.log(list(changes.values()))).max())
        yield Finding(
            "pace_change",
            f"all cells change pace at once, up to {factor:.1f}-fold, at {_some(changes)}. If this is a "
            "phone's slow motion, no one frame rate holds for it: give --frames for the slow part, and its "
            "rate with --fps.",
        )


def name_drift(velocity: complex | None, pixel_size: float | None, remove: bool) -> Iterator[Finding]:
    """`velocity` is that of the still things, in lengths per second."""
    if velocity is not None:
        remedy = "If that is the stage, it adds to every cell's motion: subtract it with --remove-drift."
        speed = f"{abs(velocity):.3g} {'µm' if pixel_size else 'px'}/s"
        yield Finding(
            "drift",
            f"things that keep their distances, as dirt does, drift at {speed} (x {velocity.real:+.3g}, y "
            f"{velocity.imag:+.3g}). {'That was subtracted.' if remove else remedy}",
        )
    elif remove:
        yield Finding("no_drift", "no drift was removed, since no three still things drift together.")


def _length(pixels: float, pixel_size: float | None) -> str:
    """A length with its unit."""
    return f"{pixels * pixel_size:.3g} µm" if pixel_size else f"{pixels:.3g} px"


def _some(frames: Iterable[int]) -> str:
    """The first few of these frames, in words."""
    numbers = [str(frame) for frame in frames]
    more = " and more" if len(numbers) > NAMED_FRAMES else ""
    return f"frame{'s' * (len(numbers) > 1)} {', '.join(numbers[:NAMED_FRAMES])}{more}"
