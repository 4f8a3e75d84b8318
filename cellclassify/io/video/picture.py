"""Single pictures: the frames of a folder, and the snapshots that must not be taken for videos."""

from pathlib import Path

import numpy as np

from cellclassify.io.video.footage import Frame, check_size

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8")
PICTURE_SUFFIXES = (*TIFF_SUFFIXES, ".png", ".jpg", ".jpeg", ".bmp")
_PILLOW_FORMATS = ("PNG", "JPEG", "BMP")
_PNG_BIT_DEPTH = 24  # its place in the file


def picture_size(path: Path) -> tuple[int, int] | None:
    """The height and width of a file that holds one sound picture. None for a stack or a damaged file."""
    try:
        if path.suffix.lower() in TIFF_SUFFIXES:
            from cellclassify.io.video.tiff import single_page_size

            return single_page_size(path)
        from PIL import Image

        with Image.open(path, formats=_PILLOW_FORMATS) as image:
            return image.height, image.width
    except Exception:  # of any kind, as the damage has it
        return None


def read_picture(path: Path, masks: bool = False) -> Frame:
    """The pixels as they are shown or, for `masks`, as they are stored."""
    if path.suffix.lower() in TIFF_SUFFIXES:
        from cellclassify.io.video.tiff import read_single_page

        return read_single_page(path, masks)
    from PIL import Image

    with Image.open(path, formats=_PILLOW_FORMATS) as image:
        check_size(pixels=image.height * image.width)
        is_grey = image.mode in ("L", "I", "I;16", "F")
        if image.format == "PNG" and image.mode in ("RGB", "RGBA") and _png_bits(path) == 16:
            from imagecodecs import png_decode

            return png_decode(path.read_bytes())  # Pillow would keep only the high byte of each colour
        if masks:
            return np.asarray(image)
        # By way of RGBA, since Pillow warns when it drops a palette's transparency.
        return np.asarray(image if is_grey else image.convert("RGBA").convert("L"))


def _png_bits(path: Path) -> int:
    """The bits of each colour in a PNG file."""
    with path.open("rb") as file:
        return file.read(_PNG_BIT_DEPTH + 1)[_PNG_BIT_DEPTH]
