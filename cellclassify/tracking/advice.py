"""Warnings about what tracking left out, each with its remedy."""

from collections.abc import Iterator

from cellclassify.tracking.assemble import Tracks

MANY = 0.1  # of all detections

NO_CELLS = (
    "no moving cells were found. If there are some, give --cell-size and --polarity, and check the outlines "
    "with `cellclassify info`. Add --keep-still for cells that never move."
)
_LOSSES = {
    "at_border": "were cut by the border, which ends a track. A wider field of view gives longer tracks.",
    "in_contact": (
        "were clumps or cells in contact, which ends their tracks. A higher --threshold parts close cells; "
        "a thinner sample avoids them."
    ),
    "fleeting": (
        "could not be followed for three frames. If they are cells, they may be too faint (lower "
        "--threshold) or too fast for this frame rate."
    ),
    "small": "were taken for debris, being much smaller than the rest. If they are cells, give --cell-size.",
    "still": "never moved, and were taken for dirt. If they are cells, add --keep-still.",
}


def advise(tracks: Tracks, faint: float) -> Iterator[str]:
    total = len(tracks.blobs) + sum(tracks.left_out.values())
    if not len(tracks.blobs):
        yield NO_CELLS
    if faint > MANY:
        yield (
            f"about {faint:.0%} of the objects of a cell's size are too faint to be tracked. If they are "
            "cells, lower --threshold."
        )
    for reason, count in tracks.left_out.items():
        if count > (0 if reason == "still" else MANY * total):
            yield f"{count:,} of {total:,} detections {_LOSSES[reason]}"
