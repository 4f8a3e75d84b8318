"""A chart as a matplotlib figure, for a notebook or a paper."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cellclassify.qc.phrases import rounded
from cellclassify.report.chart import FONT, INK, MUTED, SMALL_FONT, Chart, Mark, Panel, lay_out

_STYLE: dict[str, Any] = {
    "font.size": FONT,
    "text.parse_math": False,
    "axes.titlesize": FONT,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": MUTED,
    "legend.fontsize": SMALL_FONT,
    "legend.frameon": False,
    "legend.borderaxespad": 0,
    "legend.handlelength": 1.5,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.0,
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.color", "ytick.color"], INK),
    **dict.fromkeys(["xtick.labelsize", "ytick.labelsize"], SMALL_FONT),
    "svg.fonttype": "none",  # Text stays text, which can be edited and needs no particular font.
    "svg.hashsalt": "cellclassify",
    "pdf.fonttype": 42,
}
_OTHER_SCRIPTS = ("Arial Unicode MS", "Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Nirmala UI")
_NO_DATE = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_LINE_STYLES = {"line": "-", "dashed": "--", "dotted": ":"}
_MOST_VECTOR_DOTS = 2000  # More dots than this are rasterized, to keep the file small and quick to open.
_ONE_AT_A_TIME = threading.RLock()


def as_figure(chart: Chart) -> Figure:
    """Build the figure without pyplot, which would keep it alive and might open a window."""
    layout = lay_out(chart)
    with _house_style():
        figure = Figure(figsize=(layout.width / 72, layout.height / 72))
        for given, (panel, left, top, width, height) in zip(chart.panels, layout.boxes, strict=True):
            across, up = left / layout.width, 1 - (top + height) / layout.height
            axes = figure.add_axes((across, up, width / layout.width, height / layout.height))
            _set_axes(axes, panel, given)
            _draw_content(axes, panel)
            for label in axes.get_xticklabels() if layout.slant else []:
                label.set(rotation=layout.slant, ha="right", rotation_mode="anchor")
        if layout.keys:
            samples = [Line2D([], [], **_line_style(mark)) for mark, _, _ in layout.keys]
            in_first_row = sum(y == layout.keys[0][2] for _, _, y in layout.keys)
            legend = figure.legend(samples, ["x"] * len(samples), loc="upper left", ncols=in_first_row)
            # Older matplotlib drops a label that starts with an underscore, so the texts are set afterwards.
            for text, (mark, _, _) in zip(legend.get_texts(), layout.keys, strict=True):
                text.set_text(mark.label)
    return figure


def render(figure: Figure, format: str) -> bytes:
    """Render a figure as PDF or SVG. The date is left out, so the same figure gives the same bytes."""
    with _house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(file := io.BytesIO(), format=format, dpi=400, metadata=_NO_DATE[format])
    return file.getvalue()


@contextmanager
def _house_style() -> Iterator[None]:
    """Matplotlib takes some options only from its global settings, so those are changed for the block."""
    installed = font_manager.fontManager.get_font_names()
    fonts = ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed), "sans-serif"]
    style: Any = {name: value for name, value in matplotlib.rcParamsDefault.items() if name != "backend"}
    with _ONE_AT_A_TIME, matplotlib.rc_context(style | _STYLE | {"font.family": fonts}):
        yield


def _draw_content(axes: Axes, panel: Panel) -> None:
    """The picture, the marks and the texts."""
    if panel.picture is not None:
        edges = (*axes.get_xlim(), *axes.get_ylim())
        axes.imshow(panel.picture, "gray", vmin=0, vmax=255, extent=edges, interpolation="none")
    for mark in panel.marks:
        look: dict[str, Any] = {"color": mark.colour, "alpha": mark.alpha, "zorder": 2}
        if mark.kind == "area":
            axes.add_collection(PolyCollection(mark.paths, linewidth=0, **look))
        elif len(mark.paths) == 1:
            is_bulky = len(mark.paths[0]) > _MOST_VECTOR_DOTS and mark.kind == "dots"
            axes.plot(*mark.paths[0].T, rasterized=is_bulky, **_line_style(mark))
        elif mark.paths:
            style = _LINE_STYLES[mark.kind]
            axes.add_collection(LineCollection(mark.paths, linewidth=mark.size, linestyle=style, **look))
    for text in panel.texts:
        axes.annotate(
            text.words,
            (text.x, 1 if text.y is None else text.y),
            (0, text.lift),
            ("data", "axes fraction" if text.y is None else "data"),
            "offset points",
            color=text.colour,
            ha=text.align,
            size=SMALL_FONT,
            bbox=None if panel.picture is None else {"facecolor": "black", "alpha": 0.5, "lw": 0, "pad": 1},
        )


def _set_axes(axes: Axes, panel: Panel, given: Panel) -> None:
    """Set the limits and ticks.

    `given` is the panel as it was before the layout. A linear axis that had no ticks of its own there gets
    ticks that adapt to zooming.
    """
    axes.set(title=panel.title, xlabel=panel.x.label, ylabel=panel.y.label)
    for name, spine in (("x", "bottom"), ("y", "left")):
        own, axis = getattr(panel, name), getattr(axes, f"{name}axis")
        axes.set(**{f"{name}lim": own.limits, f"{name}scale": "log" if own.is_log else "linear"})
        axis.set_minor_locator(ticker.NullLocator())
        if own.is_log or getattr(given, name).ticks is not None:
            axis.set_ticks(list(own.ticks), list(own.ticks.values()))
        else:
            axis.set_major_locator(ticker.MaxNLocator(len(own.ticks) + 1, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(lambda value, _: rounded(value, 6))
        axes.spines[spine].set_visible(bool(own.ticks))


def _line_style(mark: Mark) -> dict[str, Any]:
    """The arguments that make a matplotlib line look like this mark."""
    style = {"color": mark.colour, "alpha": mark.alpha}
    if mark.kind in _LINE_STYLES:
        return style | {"linewidth": mark.size, "linestyle": _LINE_STYLES[mark.kind]}
    rim = {"markeredgecolor": mark.edge or "none", "markeredgewidth": 0.8}
    return style | rim | {"marker": "o", "linestyle": "", "markersize": mark.size}
