"""The description of a figure as plain values, and the layout of its parts on the page.

A figure is described once, as a `Chart`, and then drawn in one of two ways. `svg` writes it for the report
and the viewer in a few milliseconds. `export` builds a matplotlib figure that a user can change, which takes
fifty times as long. Both follow the layout that is worked out here. All sizes are in points.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cellclassify.qc.phrases import rounded
from cellclassify.recording import Floats

INK, MUTED, FAINT = "#1f2933", "#616e7c", "#c5ccd3"
FONT, SMALL_FONT = 9.5, 8.5
_LINE_HEIGHT = 11
_LETTER = 5.4  # the width of an average letter in the small font
_KEY_WIDTH = 24  # the width of the sample that stands before each text of a legend
_SLANT = 30  # Tick labels that are too long to stand side by side are turned by this many degrees.


@dataclass(frozen=True)
class Mark:
    """Lines, dots or areas of one colour. Each path has a row of (x, y) for each point, and NaN is a gap."""

    kind: Literal["line", "dashed", "dotted", "dots", "area"]
    paths: Sequence[Floats] = ()
    colour: str = INK
    size: float = 1.6  # the width of a line, or the diameter of a dot
    alpha: float = 1
    edge: str = ""  # the colour of a rim around each dot
    label: str = ""  # A mark with a label appears in the legend.


@dataclass(frozen=True)
class Text:
    """A short text at a point of a panel.

    If `y` is None, the text stands above the panel, raised by `row` lines of text.
    """

    words: str
    x: float
    y: float | None = None
    colour: str = MUTED
    align: Literal["left", "center", "right"] = "center"
    row: int = 0

    @property
    def lift(self) -> float:
        """How far above its panel the text stands. This is 0 for a text within the panel."""
        return 4 + _LINE_HEIGHT * self.row if self.y is None else 0


@dataclass(frozen=True)
class Axis:
    """An axis. By default it spans the marks and has round ticks. If `ticks` is {}, it is not drawn."""

    label: str = ""
    is_log: bool = False
    limits: tuple[float, float] | None = None
    ticks: Mapping[float, str] | None = None
    rule: float | None = None  # A thin reference line crosses the panel at this value.

    @property
    def tick_room(self) -> float:
        """The width of the longest tick label."""
        return _LETTER * max(map(len, (self.ticks or {}).values()), default=0)

    def share(self, values: ArrayLike) -> Floats:
        """How far along the axis these values lie, from 0 to 1."""
        assert self.limits is not None
        with np.errstate(divide="ignore", invalid="ignore"):
            (low, high), along = (np.log(x) if self.is_log else np.asarray(x) for x in (self.limits, values))
        return (along - low) / (high - low)


@dataclass(frozen=True)
class Panel:
    """Marks on a pair of axes. Later marks cover earlier ones."""

    x: Axis
    y: Axis
    marks: Sequence[Mark]
    texts: Sequence[Text] = ()
    title: str = ""
    is_map: bool = False  # If true, both axes have the same scale, and y points down as in a video.
    # A greyscale image to show behind the marks. The panel takes the image's aspect ratio.
    picture: NDArray[np.uint8] | None = None


@dataclass(frozen=True)
class Chart:
    """Panels of one size, in rows."""

    panels: Sequence[Panel]
    n: str = ""  # the sample size, such as "12 tracks"
    note: str = ""  # what a reader should know about these particular data
    size: tuple[float, float] = (390, 190)  # the width and height of each panel
    columns: int = 3
    keys: Sequence[Mark] = ()  # The legend lists these marks, and then the labelled marks of the panels.


class Box(NamedTuple):
    """A panel with its position on the page. Its axes have been given their limits and ticks."""

    panel: Panel
    left: float
    top: float
    width: float
    height: float

    def place(self, points: Floats) -> Floats:
        """Where these points of the data lie on the page, counted from its top left corner."""
        across, up = self.panel.x.share(points[:, 0]), self.panel.y.share(points[:, 1])
        return np.column_stack([self.left + self.width * across, self.top + self.height * (1 - up)])


class Layout(NamedTuple):
    """The size of a chart, and the positions of its panels and its legend."""

    width: float
    height: float
    boxes: list[Box]
    keys: list[tuple[Mark, float, float]]  # Each legend entry, with the x and y at which its text starts.
    slant: float  # The labels of the x ticks are turned by this many degrees.


def lay_out(chart: Chart) -> Layout:
    """Give each panel the margins that the longest tick labels need, and put the legend above them."""
    (width, height), columns = chart.size, min(chart.columns, len(chart.panels))
    panels = [_complete(panel, width, height) for panel in chart.panels]
    x_axis, y_axis = panels[0].x, panels[0].y
    is_slanted = not x_axis.label and x_axis.tick_room * len(x_axis.ticks or ()) > width
    left = max(panel.y.tick_room for panel in panels) + (26 if y_axis.label else 10)
    bottom = 34 if x_axis.label else 20 + x_axis.tick_room / 2 * is_slanted if x_axis.ticks else 4
    top = 16 + max([4, *(text.lift for panel in panels for text in panel.texts)])
    pitch_x, pitch_y = left + width + 16, top + height + bottom

    marks = [*chart.keys, *(mark for panel in panels for mark in panel.marks)]
    keys, x, y = list[tuple[Mark, float, float]](), 6.0, 9.0
    for mark in {mark.label: mark for mark in marks if mark.label}.values():
        label = _shorten(mark.label, 24)
        key_width = _KEY_WIDTH + _LETTER * len(label) + 8
        if keys and x + key_width > columns * pitch_x:
            x, y = 6, y + 14
        keys.append((replace(mark, label=label), x + _KEY_WIDTH, y))
        x += key_width
    legend = y + 4 if keys else 0
    boxes = []
    for place, panel in enumerate(panels):
        row, column = divmod(place, columns)
        shape = np.array(chart.size if panel.picture is None else panel.picture.shape[::-1])
        size = shape * min(chart.size / shape)
        boxes.append(Box(panel, left + column * pitch_x, legend + top + row * pitch_y, *size))
    return Layout(columns * pitch_x, legend + (row + 1) * pitch_y, boxes, keys, _SLANT if is_slanted else 0)


def _complete(panel: Panel, width: float, height: float) -> Panel:
    """Fill in a panel's limits and ticks, add its reference lines, and shorten its texts to fit."""
    points = np.concatenate([np.empty((0, 2)), *(path for mark in panel.marks for path in mark.paths)])
    x = panel.x.limits or span_of(points[:, 0], panel.x.is_log)
    y = panel.y.limits or span_of(points[:, 1], panel.y.is_log)
    if panel.is_map:
        half = max(np.ptp(x) / width, np.ptp(y) / height) / 2
        x = (sum(x) / 2 - half * width, sum(x) / 2 + half * width)
        y = (sum(y) / 2 + half * height, sum(y) / 2 - half * height)
    rules = []
    if panel.x.rule is not None and min(x) <= panel.x.rule <= max(x):
        rules += xy([panel.x.rule] * 2, y)
    if panel.y.rule is not None and min(y) <= panel.y.rule <= max(y):
        rules += xy(x, [panel.y.rule] * 2)
    return replace(
        panel,
        x=_complete_axis(panel.x, x, 0.85 * width, longest_tick=20),
        y=_complete_axis(panel.y, y, height, longest_tick=80),
        marks=[Mark("line", rules, FAINT, 0.8), *panel.marks],
        title=_shorten(panel.title, int(width / _LETTER) + 4),
    )


def _complete_axis(axis: Axis, limits: tuple[float, float], length: float, longest_tick: int) -> Axis:
    """Give an axis these limits, and round ticks unless it has its own."""
    values = _round_ticks(min(limits), max(limits), axis.is_log, int(np.clip(length // 30, 3, 7)))
    ticks = {value: rounded(value, 6) for value in values} if axis.ticks is None else axis.ticks
    ticks = {value: _shorten(words, longest_tick) for value, words in ticks.items()}
    return replace(axis, label=_shorten(axis.label, 44), limits=limits, ticks=ticks)


def _round_ticks(low: float, high: float, is_log: bool, most: int) -> list[float]:
    """Choose about `most` round numbers between the limits, even if the limits are very close."""
    if is_log:
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        for digits in ([1], [1, 3], [1, 2, 5]):
            ticks = [tick for tick in np.outer(decades, digits).ravel() if low <= tick <= high]
            if len(ticks) >= 3:
                return ticks[:: math.ceil(len(ticks) / most)]
    steps = 10.0 ** math.floor(math.log10((high - low) / most)) * np.array([10, 5, 2, 1])
    choices = [step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) for step in steps]
    return min((one for one in choices if len(one) > 1), key=lambda one: abs(len(one) - most + 0.5)).tolist()


def _shorten(text: str, most: int) -> str:
    """Put a text on one line, without the characters that XML forbids. A long text loses its middle."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def span_of(values: ArrayLike, is_log: bool = False) -> tuple[float, float]:
    """Axis limits that hold these values with a small margin. Values that cannot be drawn are ignored."""
    with np.errstate(divide="ignore", invalid="ignore"):
        along = np.log10(np.asarray(values, float)) if is_log else np.asarray(values, float)
    along = along[np.isfinite(along)]
    low, high = (along.min(), along.max()) if along.size else (0.0, 1.0)
    margin = max(0.05 * (high - low), 0.02 if is_log else 1e-4 * abs(high)) or 0.5
    return (10 ** (low - margin), 10 ** (high + margin)) if is_log else (low - margin, high + margin)


def xy(x: ArrayLike, y: ArrayLike) -> list[Floats]:
    """Make the `paths` of a mark that has a single path."""
    return [np.column_stack([np.asarray(x, float), np.asarray(y, float)])]


def thinned(values: np.ndarray, most: int) -> np.ndarray:
    """Keep at most `most` evenly spaced rows, including the first and the last."""
    return values[np.linspace(0, len(values) - 1, min(len(values), most)).round().astype(int)]
