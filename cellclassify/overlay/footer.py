"""The band beneath the movie's footage: clock, speed, scale bar and legend."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cellclassify.overlay.painting import draw_lines, paste, render_text
from cellclassify.overlay.wording import round_down

LegendKey: TypeAlias = tuple[Literal["swatch", "arrow"], str, str]  # its symbol, colour and meaning

_BACKGROUND = 48  # dark, yet a black arrow shows on it
_ARROW = np.array([0, 1, 0.65 + 0.2j, 1, 0.65 - 0.2j], np.complex128)
_SWATCH = np.array([0.3, 0.8], np.complex128)


class Footer:
    """`unit_px` is the length of one `unit` in the movie's pixels."""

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
        paste(band, clock, 7 * size - clock.width, size)  # aligned on the right, so that the unit stays put
        paste(band, render_text(self._speed, size), 8.5 * size, size)
        return band

    def _lay_out(self, keys: Sequence[LegendKey], width: int) -> list[complex]:
        """Where each key starts, in as many rows as it takes."""
        size = self._size
        places, x, y = [], float(size), 2.6 * size
        for _, _, text in keys:
            room = render_text(text, size).width + 1.4 * size
            if x > size and x + room > width - size:
                x, y = size, y + 1.5 * size
            places.append(complex(x, y))
            x += room + size
        return places
