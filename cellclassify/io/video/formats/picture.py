"""Single pictures in TIFF, PNG, JPEG or BMP format.

A picture is not a video by itself. This module reads the frames of a folder, and recognises the snapshots
that must not be mistaken for videos.
"""

from pathlib import Path

import numpy as np

from cellclassify.io.video.formats.tiff import TIFF_SUFFIXES
from cellclassify.io.video.index import Frame, check_size

PICTURE_SUFFIXES = (*TIFF_SUFFIXES, ".png", ".jpg", ".jpeg", ".bmp")
_PILLOW_FORMATS = ("PNG", "JPEG", "BMP")
_PNG_BIT_DEPTH = 24  # A PNG file states its bit depth at this byte offset.


def picture_size(path: Path) -> tuple[int, int] | None:
    """The height and width of a file that holds one intact picture, or None for any other file."""
    try:
        if path.suffix.lower() in TIFF_SUFFIXES:
            from cellclassify.io.video.formats.tiff.reader import single_page_size

            return single_page_size(path)
        from PIL import Image

        with Image.open(path, formats=(*_PILLOW_FORMATS, "GIF")) as image:
            is_movie = image.format == "GIF" and getattr(image, "is_animated", False)
            return None if is_movie else (image.height, image.width)
    except Exception:  # A damaged file can raise any error.
        return None


def read_picture(path: Path, masks: bool = False, colours: bool = False) -> Frame:
    """Read the pixels as they would be displayed. With `masks`, read the stored values instead.

    If `colours` is False, a colour picture may be returned as grey.
    """
    if path.suffix.lower() in TIFF_SUFFIXES:
        from cellclassify.io.video.formats.tiff.reader import read_single_page

        return read_single_page(path, masks)
    from PIL import Image

    with Image.open(path, formats=_PILLOW_FORMATS) as image:
        check_size(pixels=image.height * image.width)
        is_colour_png = image.format == "PNG" and image.mode in ("RGB", "RGBA")
        if is_colour_png and (content := path.read_bytes())[_PNG_BIT_DEPTH] == 16:
            from imagecodecs import png_decode

            return png_decode(content)  # Pillow would keep only the high byte of each colour.
        if masks or image.mode in ("L", "I", "I;16", "F"):
            return np.asarray(image)
        # Convert to RGBA first, because Pillow warns when it drops the transparency of a palette.
        return np.asarray(image.convert("RGBA") if colours else image.convert("RGBA").convert("L"))
