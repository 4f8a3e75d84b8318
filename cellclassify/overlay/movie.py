"""The overlay as an MP4 for a talk.

The footage is scaled to suit a projector, and slowed down so that the beat can be seen. A band beneath it
shows the time, the playback speed, a scale bar and the legend.
"""

import math
from collections.abc import Iterator
from itertools import repeat
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from cellclassify.io.video.index import Frame
from cellclassify.io.video.write import write_mp4
from cellclassify.overlay.geometry import ComplexPoints, Overlay, describe_pace, format_time, legend_of
from cellclassify.overlay.loading import (
    Display,
    choose_display,
    open_recorded_video,
    read_cells,
    read_paths,
    recorded_pictures,
)
from cellclassify.overlay.painting import Footer, LegendKey, draw_lines, paste, render_text
from cellclassify.progress import Progress, ignore_progress
from cellclassify.results.reader import Results, find_input

PLAYBACK_FPS = 25
LONGEST_SECONDS = 60  # Frames are skipped to keep the movie shorter than this, as far as FEWEST_FPS allows.
# At least this many frames of each recorded second are kept, so that a flagellar beat shows.
FEWEST_FPS = 125
# The footage is scaled to lie between these widths and heights, in pixels.
SMALLEST, LARGEST = (960, 720), (1920, 960)
SMALLEST_CELL = 24  # Small cells are enlarged to this many pixels, if there is room.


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
        speed = describe_pace(playback * stride / fps, entry.warnings)
        footer = Footer(
            painter.width, keys, speed, "µm" if pixel_size else "px", painter.zoom / (pixel_size or 1)
        )

        def pictures() -> Iterator[Frame]:
            frames = enumerate(video.read(first, stop), first)
            for done, (index, frame) in enumerate(pair for pair in frames if pair[0] in shown):
                progress("Drawing the movie", done, len(shown))
                clock = format_time(shown[index], fps)
                yield np.vstack([painter.paint(frame, index), footer.draw(clock)])

        # The movie gets no calibration, so that nobody measures it by mistake.
        write_mp4(target, pictures(), None, playback_fps=playback, crf=23)
        progress("Drawing the movie", len(shown), len(shown))


def _stride(n_frames: int, fps: float) -> int:
    """The step from one frame that is shown to the next. See LONGEST_SECONDS and FEWEST_FPS."""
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

    def paint(self, frame: Frame, index: int) -> NDArray[np.uint8]:
        """The picture of this index in RGB, with its trails, outlines, arrows and labels."""
        picture, marks = self._footage(frame), self._overlay.marks(index)
        draw_lines(picture, map(self._place, self._overlay.trails(index)), marks.colours, self._line)
        draw_lines(picture, self._place(marks.ellipses), marks.colours, self._line)
        draw_lines(picture, self._place(marks.velocities), repeat(self.display.ink), self._line)
        draw_lines(picture, self._place(marks.headings), marks.colours, self._line)
        places = self._place(marks.label_places(1.4 * self._text / self.zoom))
        for label, colour, place in zip(marks.labels, marks.colours, places, strict=True):
            sprite = render_text(label, self._text, colour)
            paste(picture, sprite, place.real - sprite.width / 2, place.imag)
        return picture

    def _footage(self, frame: Frame) -> NDArray[np.uint8]:
        """The bare frame in RGB, zoomed and padded to the movie's size."""
        grey = self.display.to_grey(frame)
        smoothing = cv2.INTER_AREA if self.zoom < 1 else cv2.INTER_LINEAR
        grey = cv2.resize(grey, None, fx=self.zoom, fy=self.zoom, interpolation=smoothing)
        height, width = grey.shape
        padding = (0, self._height - height), (self._margin, self.width - self._margin - width)
        return cv2.cvtColor(np.pad(grey, padding), cv2.COLOR_GRAY2RGB)

    def _place(self, points: ComplexPoints) -> ComplexPoints:
        """Convert points from the video's pixels to the movie's, by a zoom about the picture's corner."""
        corner = -0.5 - 0.5j
        return (points - corner) * self.zoom + corner + self._margin
