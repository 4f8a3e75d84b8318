"""A chart as SVG, for the report and the viewer.

It uses only the small part of SVG that Qt can draw too. Qt cannot clip, so this module clamps the coordinates
of lines to their panel.
"""

import base64
import io
from collections.abc import Iterator, Sequence
from html import escape

import msgspec
import numpy as np
from numpy.typing import NDArray
from PIL import Image

from cellclassify.recording import Floats
from cellclassify.report.chart import FONT, INK, MUTED, SMALL_FONT, Box, Chart, Mark, lay_out, xy

_DASHES = {"dashed": "4 3", "dotted": "0.1 3"}
_ANCHORS = {"left": "start", "center": "middle", "right": "end"}
# Overlapping dots darken each other only if they are in different paths, but a path for each dot would make
# the file large. As a compromise, this many dots share a path.
_DOTS_IN_A_PATH = 50


def write_svg(chart: Chart) -> bytes:
    """Draw a chart as an SVG file. The same chart always gives the same bytes."""
    layout = lay_out(chart)
    parts = [part for box in layout.boxes for part in (*_axes(box, layout.slant), *_content(box))]
    for mark, x, y in layout.keys:
        parts += _mark(mark, xy([x - 12], [y]) if mark.kind == "dots" else xy([x - 22, x - 6], [y, y]))
        parts.append(_text(mark.label, x - 2, y + 3, INK, "left", FONT))
    size = f'width="{layout.width:.0f}pt" height="{layout.height:.0f}pt"'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" {size} '
        f'viewBox="0 0 {layout.width:.0f} {layout.height:.0f}" font-family="Arial, sans-serif" fill="none" '
        f'stroke-linecap="round" stroke-linejoin="round">{"".join(parts)}</svg>'
    ).encode()


def jpeg_address(picture: NDArray[np.uint8], quality: int) -> str:
    """A picture as a data URL."""
    Image.fromarray(picture).save(file := io.BytesIO(), "JPEG", quality=quality)
    return "data:image/jpeg;base64," + base64.b64encode(file.getvalue()).decode()


def _axes(box: Box, slant: float) -> Iterator[str]:
    """The title, and the two axes with their ticks and labels."""
    panel, left, bottom, lines = box.panel, box.left, box.top + box.height, ""
    if ticks := panel.x.ticks:
        lines += f"M{left:.1f} {bottom:.1f}h{box.width:.1f}"
        align = "right" if slant else "center"
        for x, words in zip(left + box.width * panel.x.share(list(ticks)), ticks.values(), strict=True):
            lines += f"M{x:.1f} {bottom:.1f}v3"
            yield _text(words, x, bottom + 14, MUTED if panel.x.label else INK, align, turn=slant)
    if ticks := panel.y.ticks:
        lines += f"M{left:.1f} {box.top:.1f}v{box.height:.1f}"
        for y, words in zip(bottom - box.height * panel.y.share(list(ticks)), ticks.values(), strict=True):
            lines += f"M{left:.1f} {y:.1f}h-3"
            yield _text(words, left - 6, y + 3, MUTED if panel.y.label else INK, "right")
    yield f'<path d="{lines}" stroke="{MUTED}" stroke-width="0.8"/>' if lines else ""
    beside = left - 13 - panel.y.tick_room
    yield _text(panel.y.label, beside, bottom - box.height / 2, INK, size=FONT, turn=90)
    yield _text(panel.x.label, left + box.width / 2, bottom + 28, INK, size=FONT)
    yield _text(panel.title, left, box.top - 6, INK, "left", FONT)


def _content(box: Box) -> Iterator[str]:
    """The picture, the marks and the texts."""
    panel, corners = box.panel, np.array([[box.left, box.top], [box.left + box.width, box.top + box.height]])
    if panel.picture is not None:
        place = f'x="{box.left:.1f}" y="{box.top:.1f}" width="{box.width:.1f}" height="{box.height:.1f}"'
        yield f'<image {place} xlink:href="{jpeg_address(panel.picture, 90)}"/>'
    for mark in panel.marks:
        placed = [box.place(path) for path in mark.paths]
        yield from _mark(mark, [np.where(np.isfinite(path), path.clip(*corners), np.nan) for path in placed])
    for text in panel.texts:
        ((x, y),) = box.place(np.array([[text.x, np.nan if text.y is None else text.y]]))
        words = _text(text.words, x, box.top - text.lift if text.y is None else y, text.colour, text.align)
        # A black outline makes the letters legible on any footage.
        yield words if panel.picture is None else f'<g stroke="black" stroke-width="3.5">{words}</g>{words}'


def _mark(mark: Mark, paths: Sequence[Floats]) -> Iterator[str]:
    """A mark's elements, for paths that have been placed on the page."""
    stroke = f'stroke="{mark.colour}" stroke-width="{mark.size:.2g}" stroke-opacity="{mark.alpha:.2g}"'
    if mark.kind in _DASHES:
        stroke += f' stroke-dasharray="{_DASHES[mark.kind]}"'
    for path in paths:
        is_known = np.isfinite(path).all(axis=1)
        points = path[is_known]
        if mark.kind == "area":
            yield f'<path d="M{_numbers(points)}z" fill="{mark.colour}" fill-opacity="{mark.alpha:.2g}"/>'
        elif mark.kind == "dots":  # A dot is a line of nearly no length, with round ends.
            for first in range(0, len(points), _DOTS_IN_A_PATH):
                batch = points[first : first + _DOTS_IN_A_PATH].tolist()
                dots = "".join(f"M{x:.1f} {y:.1f}h.01" for x, y in batch)
                if mark.edge:
                    yield f'<path d="{dots}" stroke="{mark.edge}" stroke-width="{mark.size + 1.6:.2g}"/>'
                yield f'<path d="{dots}" {stroke}/>'
        elif len(points):
            pieces = np.split(points, np.flatnonzero(np.diff(np.flatnonzero(is_known)) > 1) + 1)
            yield f'<path d="M{"M".join(map(_numbers, pieces))}" {stroke}/>'


def _numbers(points: Floats) -> str:
    """The coordinates of a line, separated by commas. A JSON encoder writes them far faster than `format`."""
    return msgspec.json.encode(points.round(1).ravel().tolist())[1:-1].decode()


def _text(
    words: str, x: float, y: float, ink: str, align: str = "center", size: float = SMALL_FONT, turn: float = 0
) -> str:
    """One line of text, which is turned anticlockwise by `turn` degrees."""
    place = f'transform="translate({x:.1f} {y:.1f}) rotate({-turn})" text-anchor="{_ANCHORS[align]}"'
    return f'<text {place} fill="{ink}" font-size="{size}">{escape(words)}</text>' if words else ""
