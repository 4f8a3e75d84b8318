"""The look that all figures share, and how they become files.

Margins are fixed and ticks are plain text, since matplotlib's layout engine and formula setter would
take longer than all the drawing.
"""

import io
import math
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec, SubplotSpec
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from cellclassify.report.run import ClassGroup
from cellclassify.report.wording import number

INK, MUTED, FAINT = "#1f2933", "#616e7c", "#c5ccd3"
WIDE, NARROW, SMALL = 11.0, 6.6, 4.4  # inches: the whole page, beside a caption, and beside the answer
_RASTER_ABOVE = 400  # points; with more, a vector file grows large and slow

_STYLE: dict[str, Any] = {
    "font.size": 9.5,
    "text.parse_math": False,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": MUTED,
    "lines.linewidth": 1.6,
    "legend.frameon": False,
    "legend.borderaxespad": 0.1,
    "legend.handlelength": 1.5,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.2,
    **dict.fromkeys(["text.color", "axes.labelcolor"], INK),
    **dict.fromkeys(["xtick.color", "ytick.color"], MUTED),
    **dict.fromkeys(["xtick.labelsize", "ytick.labelsize"], 8.5),
    "svg.fonttype": "none",  # text stays text, which can be edited and needs no particular font
    "svg.hashsalt": "cellclassify",
    "pdf.fonttype": 42,
}
_OTHER_SCRIPTS = ("Arial Unicode MS", "Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Nirmala UI")
_NO_DATE = {
    "svg": {"Date": None, "Creator": None, "Type": None, "Format": None},
    "pdf": {"CreationDate": None},
}
_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def house_style() -> Iterator[None]:
    """Matplotlib takes some options only from its global settings, so those are changed for the block."""
    installed = font_manager.fontManager.get_font_names()
    fonts = ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed), "sans-serif"]
    style: Any = {name: value for name, value in matplotlib.rcParamsDefault.items() if name != "backend"}
    with _ONE_AT_A_TIME, matplotlib.rc_context(style | _STYLE | {"font.family": fonts}):
        yield


def render(figure: Figure, format: str, dpi: int) -> bytes:
    """The figure as the bytes of a file that holds no date."""
    file = io.BytesIO()
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(file, format=format, dpi=dpi, metadata=_NO_DATE[format])
    return file.getvalue()


def page(
    rows: int,
    columns: int,
    *,
    width: float,
    height: float,
    left: float = 0.9,
    right: float = 0.25,
    bottom: float = 0.55,
    gap: float = 0.9,
) -> tuple[Figure, GridSpec]:
    """An empty figure and its grid, in inches: `width` is the figure's, and `height` that of one panel."""
    top = 0.3
    total = top + rows * height + (rows - 1) * gap + bottom
    figure = Figure(figsize=(width, total))
    figure.subplots_adjust(
        left=left / width,
        right=1 - right / width,
        top=1 - top / total,
        bottom=bottom / total,
        wspace=gap * columns / (width - left - right - (columns - 1) * gap),
        hspace=gap / height,
    )
    return figure, figure.add_gridspec(rows, columns)


def panels(count: int = 1, *, width: float = NARROW, height: float = 2.6) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, three to a row."""
    figure, grid = page(math.ceil(count / 3), min(count, 3), width=width, height=height)
    return figure, [new_axes(figure, grid[place]) for place in range(count)]


def new_axes(figure: Figure, place: SubplotSpec) -> Axes:
    """Axes with few and plain ticks."""
    axes = figure.add_subplot(place)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(_tick_text)
    axes.xaxis.set_label_coords(0.5, -0.3 / (axes.get_position().height * figure.get_figheight()))
    return axes


def log_scale(axes: Axes, which: Literal["x", "y"], values: ArrayLike, most_ticks: int = 5) -> None:
    """A logarithmic axis that spans the positive `values`, with round ticks however narrow their range."""
    known = np.asarray(values, float)
    logs = np.log10(known[np.isfinite(known) & (known > 0)])
    low, high = (logs.min(), logs.max()) if logs.size else (0, 0)
    margin = max(0.06 * (high - low), 0.02)
    limits = 10 ** (low - margin), 10 ** (high + margin)
    decades = 10.0 ** np.arange(np.floor(low) - 1, high + 1)
    for candidates in (
        decades,
        np.outer(decades, [1, 3]),
        np.outer(decades, [1, 2, 5]),
        np.array(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(*limits)),
    ):
        ticks = candidates[(candidates >= limits[0]) & (candidates <= limits[1])]
        if len(ticks) >= 3:
            break
    getattr(axes, f"set_{which}lim")(limits)
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_major_locator(ticker.FixedLocator(ticks[:: math.ceil(len(ticks) / most_ticks) or 1].tolist()))
    axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_formatter(_tick_text)


def scatter(axes: Axes, groups: Sequence[ClassGroup], x: str, y: str) -> None:
    """A dot for each cell, with the smaller classes on top."""
    total = sum(len(group.cells) for group in groups)
    for group in sorted(groups, key=lambda group: (group.cluster is not None, -len(group.cells))):
        axes.plot(
            group.cells[x].to_numpy(float),
            group.cells[y].to_numpy(float),
            "o",
            color=group.colour,
            markersize=np.clip(14 / total**0.22, 2, 6),
            markeredgewidth=0,
            alpha=0.85 if total <= _RASTER_ABOVE else 0.5,
            rasterized=total > _RASTER_ABOVE,
        )


def histogram(axes: Axes, groups: Sequence[ClassGroup], column: str, edges: ArrayLike) -> None:
    """The groups' counts, stacked."""
    below = np.zeros(np.size(edges) - 1)
    for group in groups:
        above = below + np.histogram(group.cells[column].dropna().to_numpy(float), edges)[0]
        axes.stairs(above, edges, baseline=below, fill=True, color=group.colour, linewidth=0)
        below = above
    axes.yaxis.set_major_locator(ticker.MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    axes.set_ylabel("tracks")


def legend(figure: Figure, groups: Iterable[ClassGroup] = (), lines: Iterable[Line2D] = ()) -> None:
    """Make room above the panels for a dot for each group, followed by the labelled `lines`."""
    dots = [key_line(fit_text(group.label), marker="o", linestyle="", color=group.colour) for group in groups]
    handles = [*dots, *lines]
    labels = [str(handle.get_label()) for handle in handles]
    width, height = figure.get_size_inches()
    columns = max(1, int(width / (0.5 + 0.08 * max(map(len, labels), default=0))))
    grown = height + 0.03 + 0.21 * math.ceil(len(handles) / columns)
    margins = figure.subplotpars
    figure.set_figheight(grown)
    figure.subplots_adjust(top=margins.top * height / grown, bottom=margins.bottom * height / grown)
    # Older matplotlib drops a label that starts with an underscore, so the texts are set afterwards.
    box = figure.legend(handles, ["x"] * len(handles), loc="upper left", ncols=columns)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)


def key_line(label: str, **style: Any) -> Line2D:
    """A line that is only for the legend."""
    return Line2D([], [], label=label, **{"color": INK, **style})


def fit_text(text: str, most: int = 24) -> str:
    """A user's text on one line, without what XML forbids, and with its middle left out if it is long."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def thinned(values: np.ndarray, most: int) -> np.ndarray:
    """Evenly spaced rows, the first and the last among them."""
    return values[np.linspace(0, len(values) - 1, min(len(values), most)).round().astype(int)]


def _tick_text(value: float, _: float) -> str:
    """A tick's number, written as in the text."""
    return number(value, 6)
