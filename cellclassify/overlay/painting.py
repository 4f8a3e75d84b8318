"""Drawing lines and text on an RGB picture.

OpenCV draws the lines, at fractions of a pixel so that they move smoothly. Pillow renders the text, because
OpenCV's fonts lack most scripts. Rendered texts are cached, since the same labels recur in every frame.
"""

from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor, ImageDraw, ImageFont

from cellclassify.overlay.geometry import ComplexPoints

_FRACTION_BITS = 4  # OpenCV draws at fixed-point coordinates with this many bits after the point.
_FAR = 1e6  # Coordinates are clipped to this many pixels, which keeps them within 32 bits.


def draw_lines(
    picture: NDArray[np.uint8], lines: Iterable[ComplexPoints], colours: Iterable[str], width: int
) -> None:
    """Draw each line in its colour. A line that contains NaN is skipped."""
    for line, colour in zip(lines, colours, strict=False):
        if np.isfinite(line).all():
            points = np.stack([line.real, line.imag], axis=1).clip(-_FAR, _FAR) * 2**_FRACTION_BITS
            fixed, rgb = points.round().astype(np.int32), ImageColor.getrgb(colour)
            cv2.polylines(picture, [fixed], False, rgb, width, cv2.LINE_AA, _FRACTION_BITS)


@lru_cache(maxsize=4096)
def render_text(text: str, size: int, colour: str = "#FFFFFF") -> Image.Image:
    """Render text as a small transparent image. A dark rim keeps the text legible on any background."""
    text = " ".join(text.split())
    rare = frozenset(character for character in text if character.isprintable() and not character.isascii())
    font, rim = _font(_font_file(rare), size), max(1, size // 10)
    sprite = Image.new("RGBA", (int(font.getlength(text)) + 2 * rim + 1, round(1.4 * size)))
    place = (rim, sprite.height / 2)
    ImageDraw.Draw(sprite).text(place, text, colour, font, "lm", stroke_width=rim, stroke_fill="black")
    return sprite


def paste(picture: NDArray[np.uint8], sprite: Image.Image, left: float, middle: float) -> None:
    """Lay a small image, such as a text, on the picture. It is moved inwards if it would cross the border."""
    height, width = min(sprite.height, picture.shape[0]), min(sprite.width, picture.shape[1])
    top = int(np.clip(middle - height / 2, 0, picture.shape[0] - height))
    left = int(np.clip(left, 0, picture.shape[1] - width))
    patch = picture[top : top + height, left : left + width]
    patch[:] = np.asarray(Image.composite(sprite, Image.fromarray(patch), sprite))


@lru_cache(maxsize=64)
def _font_file(characters: frozenset[str]) -> str:
    """Find a font with these characters: matplotlib's default if possible, or else a system font."""
    # Importing matplotlib would take as long as drawing the clips, so first look for its font file on disk.
    package = Path(str(getattr(find_spec("matplotlib"), "origin", ""))).parent
    if characters <= set("µ×") and (usual := package / "mpl-data/fonts/ttf/DejaVuSans.ttf").is_file():
        return str(usual)
    from matplotlib import font_manager, ft2font

    def covers(file: str) -> bool:
        with suppress(OSError, RuntimeError):
            font = ft2font.FT2Font(file)
            return font.scalable and all(font.get_char_index(ord(character)) for character in characters)
        return False

    default = str(font_manager.findfont("DejaVu Sans"))
    return next(filter(covers, [default, *sorted(font_manager.findSystemFonts())]), default)


_font = lru_cache(maxsize=64)(ImageFont.truetype)
