"""The frame interval and pixel size in a TIFF's metadata."""

from tifffile import TiffFile

from cellclassify.video.footage import Header


def read_header(tiff: TiffFile) -> Header:
    imagej = tiff.imagej_metadata or {}
    width = 1 / tiff.pages.first.resolution[0] if imagej.get("unit") in ("um", "micron") else None
    return Header(source="ImageJ metadata", interval=imagej.get("finterval"), pixel_width=width)
