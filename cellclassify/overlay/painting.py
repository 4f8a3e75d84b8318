"""Lines and text on an RGB picture."""

from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor, ImageDraw, ImageFont

from cellclassify.overlay.geometry import ComplexPoints

_FRACTION_BITS = 4  # OpenCV draws at fixed-point coordinates
_FAR = 1e6  # px; keeps those coordinates within 32 bits


def draw_lines(
    picture: NDArray[np.uint8], lines: Iterable[ComplexPoints], colours: Iterable[str], width: int
) -> None:
    """Lines with a NaN are left out."""
    for line, colour in zip(lines, colours, strict=False):
        if np.isfinite(line).all():
            points = np.stack([line.real, line.imag], axis=1).clip(-_FAR, _FAR) * 2**_FRACTION_BITS
            fixed, rgb = points.round().astype(np.int32), ImageColor.getrgb(colour)
            cv2.polylines(picture, [fixed], False, rgb, width, cv2.LINE_AA, _FRACTION_BITS)


@lru_cache(maxsize=4096)
def render_text(text: str, size: int, colour: str = "#FFFFFF") -> Image.Image:
    """Text with a dark rim, which keeps it legible on any footage."""
    text = " ".join(text.split())
    font, rim = _font(_font_file(frozenset(filter(_is_rare, text))), size), max(1, size // 10)
    sprite = Image.new("RGBA", (int(font.getlength(text)) + 2 * rim + 1, round(1.4 * size)))
    place = (rim, sprite.height / 2)
    ImageDraw.Draw(sprite).text(place, text, colour, font, "lm", stroke_width=rim, stroke_fill="black")
    return sprite


def paste(picture: NDArray[np.uint8], sprite: Image.Image, left: float, middle: float) -> None:
    """Lay a sprite on the picture, moved just enough to lie within it."""
    height, width = min(sprite.height, picture.shape[0]), min(sprite.width, picture.shape[1])
    top = int(np.clip(middle - height / 2, 0, picture.shape[0] - height))
    left = int(np.clip(left, 0, picture.shape[1] - width))
    patch = picture[top : top + height, left : left + width]
    patch[:] = np.asarray(Image.composite(sprite, Image.fromarray(patch), sprite))


def _is_rare(character: str) -> bool:
    """Whether a font may lack it."""
    return not character.isascii() and character.isprintable()


@lru_cache(maxsize=64)
def _font_file(characters: frozenset[str]) -> str:
    """Matplotlib's own font or, for a script that it lacks, the first on this computer that has it."""
    from matplotlib import font_manager, ft2font

    def covers(file: str) -> bool:
        with suppress(OSError, RuntimeError):
            font = ft2font.FT2Font(file)
            return font.scalable and all(font.get_char_index(ord(character)) for character in characters)
        return False

    usual = str(font_manager.findfont("DejaVu Sans"))
    return usual if covers(usual) else next(filter(covers, sorted(font_manager.findSystemFonts())), usual)


_font = lru_cache(maxsize=64)(ImageFont.truetype)
