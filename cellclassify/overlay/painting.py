"""Drawing lines and text on an RGB picture, and the band beneath a movie's footage.

OpenCV draws the lines, at fractions of a pixel so that they move smoothly. Pillow renders the text, because
OpenCV's fonts lack most scripts. Rendered texts are cached, since the same labels recur in every frame.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Literal, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor, ImageDraw, ImageFont

from cellclassify.overlay.geometry import ComplexPoints, round_down

_FRACTION_BITS = 4  # OpenCV draws at fixed-point coordinates with this many bits after the point.
_FAR = 1e6  # Coordinates are clipped to this many pixels, which keeps them within 32 bits.

# These are the key's symbol, colour and meaning.
LegendKey: TypeAlias = tuple[Literal["swatch", "arrow"], str, str]

_BACKGROUND = 48  # This grey is dark, but a black arrow still shows on it.
_ARROW = np.array([0, 1, 0.65 + 0.2j, 1, 0.65 - 0.2j], np.complex128)
_SWATCH = np.array([0.3, 0.8], np.complex128)


def draw_lines(
    picture: NDArray[np.uint8], lines: Iterable[ComplexPoints], colours: Iterable[str], width: int
) -> None:
    """Draw each line in its colour. A line that has a NaN is left out."""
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
    """Whether a font may lack this character."""
    return not character.isascii() and character.isprintable()


@lru_cache(maxsize=64)
def _font_file(characters: frozenset[str]) -> str:
    """Find a font with these characters: matplotlib's default if possible, or else a system font."""
    # Importing matplotlib would take as long as drawing the clips, so its font is first looked for directly.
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
    return (
        default if covers(default) else next(filter(covers, sorted(font_manager.findSystemFonts())), default)
    )


_font = lru_cache(maxsize=64)(ImageFont.truetype)


class Footer:
    """The band with the clock, speed, scale bar and legend. One `unit` is `unit_px` of the movie's pixels."""

    def __init__(self, width: int, keys: Sequence[LegendKey], speed: str, unit: str, unit_px: float) -> None:
        self._size = size = max(16, width // 52)
        self._speed = speed
        places = self._lay_out(keys, width)
        height = 2 * round((max((place.imag for place in places), default=size) + size * 1.1) / 2)
        self._band = np.full((height, width, 3), _BACKGROUND, np.uint8)
        for (symbol, colour, text), place in zip(keys, places, strict=True):
            if symbol == "swatch":
                draw_lines(self._band, [place + size * _SWATCH], [colour], round(0.6 * size))
            else:
                draw_lines(self._band, [place + 1.1 * size * _ARROW], [colour], 2)
            paste(self._band, render_text(text, size), place.real + 1.4 * size, place.imag)

        length = round_down(width / 6 / unit_px)
        left = width - size - round(length * unit_px)
        self._band[size - size // 6 : size + size // 6, left : width - size] = 255
        caption = render_text(f"{length:g} {unit}", size)
        paste(self._band, caption, left - caption.width - size / 2, size)

    def draw(self, time: str) -> NDArray[np.uint8]:
        """The band, with this text on its clock."""
        band, size = self._band.copy(), self._size
        clock = render_text(time, size)
        # The clock is right-aligned so that its unit does not move.
        paste(band, clock, 7 * size - clock.width, size)
        paste(band, render_text(self._speed, size), 8.5 * size, size)
        return band

    def _lay_out(self, keys: Sequence[LegendKey], width: int) -> list[complex]:
        """Where each key starts, in as many rows as it takes."""
        size = self._size
        places, x, y = [], float(size), 2.6 * size
        for _, _, text in keys:
            key_width = render_text(text, size).width + 1.4 * size
            if x > size and x + key_width > width - size:
                x, y = size, y + 1.5 * size
            places.append(complex(x, y))
            x += key_width + size
        return places
