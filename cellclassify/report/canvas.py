"""The look that all figures share, and how they become files.

Margins are fixed and ticks are plain text, since matplotlib's layout engine and formula setter would
take longer than all the drawing.
"""

import io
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
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from cellclassify.report.run import Group
from cellclassify.report.wording import number

INK, MUTED, FAINT = "#1f2933", "#616e7c", "#c5ccd3"
WIDE, NARROW = 11.0, 6.6  # inches: the page's width, and one that leaves room for a caption beside it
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
    """Matplotlib takes some options only from its global settings, so those are lent for the moment."""
    installed = font_manager.fontManager.get_font_names()
    fonts = ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed), "sans-serif"]
    defaults = {name: value for name, value in matplotlib.rcParamsDefault.items() if name != "backend"}
    with _ONE_AT_A_TIME, matplotlib.rc_context({**defaults, **_STYLE, "font.family": fonts}):
        yield


def render(figure: Figure, format: str, dpi: int) -> bytes:
    file = io.BytesIO()
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(file, format=format, dpi=dpi, metadata=_NO_DATE[format])
    return file.getvalue()


def panels(
    count: int = 1,
    *,
    columns: int = 3,
    width: float | None = None,
    height: float = 2.4,
    left: float = 0.85,
    right: float = 0.25,
    gap: float = 0.85,
) -> tuple[Figure, list[Axes]]:
    """A figure with room for a legend on top, and its axes row by row. `height` is that of one, in inches."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure, grid = page(rows, columns, width or (WIDE if count > 1 else NARROW), height, left, right, gap)
    return figure, [new_axes(figure, grid[place]) for place in range(count)]


def page(
    rows: int,
    columns: int,
    width: float,
    height: float,
    left: float,
    right: float,
    gap: float,
    bottom: float = 0.55,
) -> tuple[Figure, Any]:
    """An empty figure and the grid of its panels. Lengths are in inches."""
    top = 0.6
    total = top + rows * height + (rows - 1) * gap + bottom
    panel_width = (width - left - right - (columns - 1) * gap) / columns
    figure = Figure(figsize=(width, total))
    return figure, figure.add_gridspec(
        rows,
        columns,
        left=left / width,
        right=1 - right / width,
        top=1 - top / total,
        bottom=bottom / total,
        wspace=gap / panel_width,
        hspace=gap / height,
    )


def new_axes(figure: Figure, place: Any) -> Axes:
    axes = figure.add_subplot(place)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(_tick_text)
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
        ticker.MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(*limits),
    ):
        ticks = candidates[(candidates >= limits[0]) & (candidates <= limits[1])]
        if len(ticks) >= 3:
            break
    getattr(axes, f"set_{which}lim")(limits)
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_major_locator(ticker.FixedLocator(ticks[:: -(-len(ticks) // most_ticks) or 1]))
    axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_formatter(_tick_text)


def scatter(axes: Axes, groups: Sequence[Group], x: str, y: str) -> None:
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


def histogram(axes: Axes, groups: Sequence[Group], column: str, edges: ArrayLike) -> None:
    """The groups' counts, stacked."""
    below = np.zeros(np.size(edges) - 1)
    for group in groups:
        above = below + np.histogram(group.cells[column].dropna().to_numpy(float), edges)[0]
        axes.stairs(above, edges, baseline=below, fill=True, color=group.colour, linewidth=0)
        below = above
    axes.yaxis.set_major_locator(ticker.MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    axes.set_ylabel("tracks")


def legend(figure: Figure, groups: Iterable[Group] = (), lines: Iterable[Line2D] = ()) -> None:
    """One row above the panels: a dot for each group, then the labelled `lines`."""
    dots = [Line2D([], [], marker="o", linestyle="", color=g.colour, label=fit_text(g.label)) for g in groups]
    handles = [*dots, *lines]
    # Matplotlib drops labels that start with an underscore, so the real ones are set afterwards.
    longest = max((len(str(handle.get_label())) for handle in handles), default=0)
    columns = max(1, int(figure.get_figwidth() / (0.55 + 0.07 * longest)))
    box = figure.legend(
        handles, ["x"] * len(handles), loc="upper left", ncols=columns, handletextpad=0.4, columnspacing=1.2
    )
    for text, handle in zip(box.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())


def key_line(label: str, **style: Any) -> Line2D:
    return Line2D([], [], label=label, **{"color": INK, **style})


def fit_text(text: str, most: int = 24) -> str:
    """A user's text on one line, without what XML forbids, and with its middle left out if it is long."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def thinned(values: np.ndarray, most: int = 400) -> np.ndarray:
    """Evenly spaced rows, the first and the last among them."""
    return values[np.linspace(0, len(values) - 1, min(len(values), most)).round().astype(int)]


def _tick_text(value: float, _: int) -> str:
    return number(value, 6)
