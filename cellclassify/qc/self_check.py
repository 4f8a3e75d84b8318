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
    """The sentence for these inputs. It is empty for videos that were tracked by release 1.0."""
    if all(entry.kind == "table" for entry in inputs):
        return "Without a video, the tracking could not be checked."
    shares = [entry.details.get("self_check", {}).get("followed") for entry in inputs]
    if not (known := [share for share in shares if share is not None]):
        return ""
    followed = " to ".join(dict.fromkeys(f"{share:.0%}" for share in (min(known), max(known))))
    has_faults = any(code_of(warning) in _FAULTS for entry in inputs for warning in entry.warnings)
    return (
        f"Tracking {'has faults' if has_faults else 'is good'}: it follows {followed} of the movement "
        "in view."
    )
