"""Findings about video files and their calibration."""

from cellclassify.qc.catalogue import message
from cellclassify.qc.finding import Severity


@message(Severity.WARNING, "To avoid them, record a smaller region or to a faster disk.")
def dropped_frames(n_dropped: int, n_frames: int, first: int) -> str:
    """The time stamps show that the camera dropped frames."""
    return (
        f"its time stamps show dropped frames: {n_dropped:,} of {n_frames:,}, the first after frame {first}. "
        "They stay gaps in the tracks."
    )
