"""The tracker's check of its own work, as one sentence for the console, the report and the viewer.

The numbers come from each video's entry in run.json. For several videos, the sentence gives their range.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from cellclassify.qc.finding import code_of

if TYPE_CHECKING:
    from cellclassify.results.record import InputRecord

_FAULTS = {"partly_followed", "lost_frames", "false_tracks", "poor_tracking"}


def describe_self_check(inputs: Sequence["InputRecord"]) -> str:
    """Say in one sentence how well these inputs were tracked.

    The sentence is empty if the tracked share of the movement is known for no video. That happens if nothing
    moved, if the frames were label images, or if release 1.0 tracked them.
    """
    if all(entry.kind == "table" for entry in inputs):
        return "Without a video, the tracking could not be checked."
    shares = [entry.details.get("self_check", {}).get("followed") for entry in inputs]
    if not (known := [share for share in shares if share is not None]):
        return ""
    followed = " to ".join(dict.fromkeys(f"{share:.0%}" for share in (min(known), max(known))))
    has_faults = any(code_of(warning) in _FAULTS for entry in inputs for warning in entry.warnings)
    verdict = "has faults" if has_faults else "is good"
    return f"Tracking {verdict}: it follows {followed} of the movement in view."
