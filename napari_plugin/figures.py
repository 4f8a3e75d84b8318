"""The four plots beside the picture: all cells' parameters, and one cell's curves with their fits."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from cellclassify.viewer import mark_colour

BACKGROUND, INK = "#1B1D22", "#E6E6E6"
REACH = 12  # screen pixels by which a click may miss a point
_CURVES = {"msd": "MSD", "vacf": "VACF", "kernel": "Kernel"}
_FONT = 7.5
_MANY_POINTS = 300  # from here on they are drawn small
_WIDE_RANGE = 100  # an axis whose values differ by more than this factor is logarithmic


class CellFigure:
    """Draws into a matplotlib figure, and tells which cell was clicked."""

    def __init__(self, figure: Figure) -> None:
        figure.set_facecolor(BACKGROUND)
        figure.set_layout_engine("constrained", w_pad=0.02, h_pad=0.02)
        self.scatter, *others = figure.subplots(2, 2).ravel()
        self.curves = dict(zip(_CURVES, others, strict=True))
        self._points = np.empty((0, 2))
        (self._ring,) = self.scatter.plot([], [])

    def show_cells(self, cells: pd.DataFrame, x: str, y: str, units: dict[str, str]) -> None:
        """The scatter plot of two columns."""
        axes = _cleared(self.scatter, "", with_unit(x, units.get(x, "")))
        axes.set_ylabel(with_unit(y, units.get(y, "")), color=INK, size=_FONT, labelpad=1, parse_math=False)
        self._points = cells.reindex(columns=[x, y]).to_numpy(float, na_value=np.nan)
        colours = [mark_colour(cluster) for cluster in cells["cluster"]]
        axes.scatter(
            self._points[:, 0],
            self._points[:, 1],
            s=18 if len(cells) < _MANY_POINTS else 5,
            c=colours or None,
            linewidths=0,
        )
        (self._ring,) = axes.plot([], [], "o", markersize=10, markerfacecolor="none", color="yellow")
        for name, values in zip("xy", self._points[np.isfinite(self._points).all(axis=1)].T, strict=True):
            if len(values) and values.min() > 0 and values.max() > _WIDE_RANGE * values.min():
                _make_logarithmic(axes, name)
        axes.margins(0.1)

    def show_cell(
        self, ringed: list[int], curves: pd.DataFrame | None, colour: str, note: str, unit: str
    ) -> None:
        """`note` stands in for curves that are missing. `unit` is that of B, a squared velocity."""
        self._ring.set_data(*self._points[ringed].T)
        units = {"msd": unit.removesuffix("/s²"), "vacf": unit, "kernel": "1/s²"}
        for name, axes in self.curves.items():
            _cleared(axes, with_unit(_CURVES[name], units[name]), "lag (s)")
            if curves is None:
                axes.set(xticks=[], yticks=[])
                axes.text(0.5, 0.5, note, color=INK, size=_FONT, ha="center", va="center", parse_math=False)
                continue
            rows = curves[curves[name] > 0] if name == "msd" else curves.dropna(subset=name)
            axes.plot(rows["t"], rows[name], ".-", markersize=3, linewidth=0.4, color=colour, label="data")
            if f"{name}_model" in rows:  # Results of earlier releases lack it.
                axes.plot(rows["t"], rows[f"{name}_model"], linewidth=0.9, color=INK, label="fitted GLE")
            if name == "msd" and len(rows):
                _make_logarithmic(axes, "x")
                _make_logarithmic(axes, "y")
                axes.legend(fontsize=_FONT, frameon=False, labelcolor=INK, handlelength=1, borderpad=0)

    def row_at(self, x: float, y: float) -> int | None:
        """The cell whose point is at this place on the screen."""
        rows = np.flatnonzero(np.isfinite(self._points).all(axis=1))
        distances = np.hypot(*(self.scatter.transData.transform(self._points[rows]) - (x, y)).T)
        return int(rows[distances.argmin()]) if (distances <= REACH).any() else None


def _cleared(axes: Axes, title: str, across: str) -> Axes:
    """Empty axes in the panel's dark style, which clearing would otherwise lose."""
    axes.clear()
    axes.set_facecolor(BACKGROUND)
    axes.set_title(title, color=INK, size=_FONT + 0.5, pad=3, loc="right", parse_math=False)
    axes.set_xlabel(across, color=INK, size=_FONT, labelpad=1, parse_math=False)
    axes.tick_params(which="both", colors=INK, labelsize=_FONT - 0.5, length=2, pad=1)
    axes.ticklabel_format(scilimits=(-3, 4))
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(INK)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4))
        axis.get_offset_text().set(size=_FONT - 0.5, color=INK)
    return axes


def _make_logarithmic(axes: Axes, name: str) -> None:
    """The axis "x" or "y", with few enough labels for a small plot."""
    axes.set(**{f"{name}scale": "log"})
    axis = axes.xaxis if name == "x" else axes.yaxis
    axis.set_major_locator(LogLocator(numticks=5))
    axis.set_minor_formatter(NullFormatter())


def with_unit(name: str, unit: str) -> str:
    """The title of an axis."""
    return f"{name} ({unit.replace('um', 'µm')})" if unit else name
