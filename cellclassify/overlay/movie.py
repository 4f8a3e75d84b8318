"""Exporting a video with the tracked cells marked on it, as an MP4 for a talk.

The video is scaled to suit a projector, and slowed down so that the flagellar beat can be seen. A band
beneath it shows the time, the playback speed, a scale bar and the legend.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import repeat
from pathlib import Path
from typing import Any, Literal, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from cellclassify.io.video.write import write_mp4
from cellclassify.overlay.geometry import (
    ComplexPoints,
    Overlay,
    describe_playback,
    format_time,
    legend_of,
    round_down,
)
from cellclassify.overlay.loading import (
    Display,
    choose_display,
    open_recorded_video,
    read_cells,
    read_paths,
    recorded_pictures,
)
from cellclassify.overlay.painting import draw_lines, paste, render_text
from cellclassify.progress import Progress, ignore_progress
from cellclassify.results.reader import Results, find_input

PLAYBACK_FPS = 25
# Frames are skipped to keep the movie shorter than this, but never more than FEWEST_FPS allows.
LONGEST_SECONDS = 60
# At least this many frames of each recorded second are kept, so that a flagellar beat shows.
FEWEST_FPS = 125
# The footage is scaled to a size between these two, each given as (width, height) in pixels.
SMALLEST, LARGEST = (960, 720), (1920, 960)
SMALLEST_CELL = 24  # Small cells are enlarged to this many pixels, if there is room.

# An entry of the legend consists of a symbol, its colour and its text.
LegendKey: TypeAlias = tuple[Literal["swatch", "arrow"], str, str]

_BACKGROUND = 48  # This grey is dark, but a black arrow still shows on it.
# These are the lines of the legend's two symbols, in units of the text's size.
_ARROW = np.array([0, 1, 0.65 + 0.2j, 1, 0.65 - 0.2j], np.complex128)
_SWATCH = np.array([0.3, 0.8], np.complex128)


def write_overlay_movie(
    results: Results, source: str, footage: Any, target: Path, *, progress: Progress = ignore_progress
) -> None:
    """Draw the tracks of `source` on the frames that were tracked. `footage` is their path or array."""
    entry = find_input(results, source)
    fps, pixel_size = entry.calibration.fps, entry.calibration.pixel_size
    assert fps is not None
    cells = read_cells(results)
    cells = cells[cells["source"] == source]
    overlay = Overlay(read_paths(results, source), cells)

    with open_recorded_video(results, source, footage) as video:
        distinct, ticks = recorded_pictures(entry, video.ticks, overlay.paths)
        first, stop, stride = int(distinct[0]), int(distinct[-1]) + 1, _stride(len(distinct), fps)
        shown = dict(zip(distinct[::stride].tolist(), ticks[::stride] / fps, strict=True))
        playback = min(max(fps, 10), PLAYBACK_FPS)
        painter = _Painter(overlay, choose_display(video), video.shape[1:])
        keys: list[LegendKey] = [("swatch", colour, name) for colour, name in legend_of(cells)]
        if overlay.has_ellipses:
            keys.append(("arrow", keys[0][1] if keys else "#999999", "orientation"))
        if overlay.arrow_seconds:
            keys.append(("arrow", painter.display.ink, "running-average velocity"))
        speed = describe_playback(playback * stride / fps, entry.warnings)
        unit = "µm" if pixel_size else "px"
        footer = Footer(painter.width, keys, speed, unit, painter.zoom / (pixel_size or 1))

        def pictures() -> Iterator[NDArray[np.uint8]]:
            frames = enumerate(video.read(first, stop), first)
            for done, (index, frame) in enumerate(pair for pair in frames if pair[0] in shown):
                progress("Drawing the movie", done, len(shown))
                clock = format_time(shown[index], fps)
                yield np.vstack([painter.paint(frame, index), footer.draw(clock)])

        # No frame rate or pixel size is stored for analysis, so that nobody tracks this movie by mistake.
        write_mp4(target, pictures(), None, playback_fps=playback, crf=23)
        progress("Drawing the movie", len(shown), len(shown))


def _stride(n_frames: int, fps: float) -> int:
    """Return n, such that every n-th frame is shown. See LONGEST_SECONDS and FEWEST_FPS."""
    return max(1, min(math.ceil(n_frames / (LONGEST_SECONDS * PLAYBACK_FPS)), int(fps / FEWEST_FPS)))


class _Painter:
    """Draws a frame at the movie's size. Narrow footage is centred, so that the footer has room."""

    def __init__(self, overlay: Overlay, display: Display, shape: tuple[int, ...]) -> None:
        self._overlay, self.display = overlay, display
        size = np.array(shape[::-1])
        wanted = max(1, (SMALLEST / size).min(), SMALLEST_CELL / overlay.cell_size)
        self.zoom = float(min(wanted, (LARGEST / size).min()))
        self.width = max(SMALLEST[0], 2 * math.ceil(size[0] * self.zoom / 2))
        self._margin = int(self.width - size[0] * self.zoom) // 2
        self._height = 2 * math.ceil(size[1] * self.zoom / 2)
        self._line = int(np.clip(overlay.cell_size * self.zoom / 16, 1, 2))
        self._text = int(np.clip(overlay.cell_size * self.zoom / 2.5, self.width / 70, self.width / 50))

    def paint(self, frame: NDArray[Any], index: int) -> NDArray[np.uint8]:
        """Scale a frame, and draw the marks on it in RGB. `index` is the frame's position in the video."""
        grey = self.display.to_grey(frame)
        smoothing = cv2.INTER_AREA if self.zoom < 1 else cv2.INTER_LINEAR
        grey = cv2.resize(grey, None, fx=self.zoom, fy=self.zoom, interpolation=smoothing)
        height, width = grey.shape
        padding = (0, self._height - height), (self._margin, self.width - self._margin - width)
        picture = cv2.cvtColor(np.pad(grey, padding), cv2.COLOR_GRAY2RGB)

        marks = self._overlay.marks(index)
        draw_lines(picture, map(self._place, self._overlay.trails(index)), marks.colours, self._line)
        draw_lines(picture, self._place(marks.ellipses), marks.colours, self._line)
        draw_lines(picture, self._place(marks.velocities), repeat(self.display.ink), self._line)
        draw_lines(picture, self._place(marks.headings), marks.colours, self._line)
        places = self._place(marks.label_places(1.4 * self._text / self.zoom))
        for label, colour, place in zip(marks.labels, marks.colours, places, strict=True):
            sprite = render_text(label, self._text, colour)
            paste(picture, sprite, place.real - sprite.width / 2, place.imag)
        return picture

    def _place(self, points: ComplexPoints) -> ComplexPoints:
        """Convert points from the video's pixels to the movie's, by a zoom about the picture's corner."""
        corner = -0.5 - 0.5j
        return (points - corner) * self.zoom + corner + self._margin


class Footer:
    """The band beneath the video, with the clock, the playback speed, the scale bar and the legend.

    `unit` is the unit of length, and `unit_px` is the number of the movie's pixels in one such unit.
    """

    def __init__(self, width: int, keys: Sequence[LegendKey], speed: str, unit: str, unit_px: float) -> None:
        self._size = size = max(16, width // 52)
        self._speed = speed
        places, x, y = [], float(size), 2.6 * size
        for _, _, text in keys:  # The legend takes as many rows as it needs.
            key_width = render_text(text, size).width + 1.4 * size
            if x > size and x + key_width > width - size:
                x, y = size, y + 1.5 * size
            places.append(complex(x, y))
            x += key_width + size
        height = 2 * round(((y if keys else size) + size * 1.1) / 2)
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
