"""What ImageJ itself makes of a video, which is what its plugins, such as TrackMate, go by."""

from contextlib import suppress
from pathlib import Path

from cellclassify.io.video.picture import TIFF_SUFFIXES


def imagej_scale(path: Path) -> tuple[float, float, int] | None:
    """A pixel's width and height in the file's own unit, and the number of time points.

    None unless this is ImageJ's own TIFF with one slice: what it reads from others depends on its plugins.
    """
    if path.suffix.lower() not in TIFF_SUFFIXES or ".ome." in path.name.lower():
        return None
    from tifffile import TiffFile

    with suppress(Exception), TiffFile(path) as tiff:  # of any kind, from a missing or damaged file
        imagej, tags = tiff.imagej_metadata, tiff.pages.first.tags
        if imagej and imagej.get("slices", 1) == 1:
            x, y = (tags.valueof(f"{axis}Resolution", (1, 1)) for axis in "XY")
            return x[1] / x[0], y[1] / y[0], int(imagej.get("frames", 1))
    return None
