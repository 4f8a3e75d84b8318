"""The cells as points in the space of their parameters, and other ways to group them."""

from itertools import combinations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from cellclassify.clustering.coordinates import are_usable, paper_parameters
from cellclassify.report.canvas import (
    SMALL,
    WIDE,
    histogram,
    legend,
    log_scale,
    new_axes,
    page,
    panels,
    scatter,
)
from cellclassify.report.plot import Drawing, plot, require, require_analysis
from cellclassify.report.run import Run
from cellclassify.report.wording import QUANTITIES, count, percent, symbol, with_unit


def draw_parameter_overview(run: Run) -> Figure:
    """The two parameters that part the classes best."""
    cells, names = described_cells(run)
    figure, (axes,) = panels(width=SMALL, height=2.35)
    pairs = combinations(sorted(names, key=lambda name: name != "B"), 2)
    _draw_pair(axes, run, cells, *min(pairs, key=lambda pair: _overlap(cells, pair), default=("B", None)))
    legend(figure, run.groups(cells))
    return figure


@plot(
    "The parameters, two at a time",
    look_for="Each dot is one cell, placed by its parameters on logarithmic axes. Real classes form "
    "clouds with a gap between them in at least one panel.",
    misleads="Dots in a straight row sit on a limit of the fit: that value was not measured. Colours make "
    "any cloud look divided, so trust a gap rather than a change of colour. The values depend on "
    "frame rate and smoothing, so compare only runs that share both.",
)
def parameters(run: Run) -> Drawing:
    """Every pair of the paper's features."""
    cells, names = described_cells(run)
    groups = run.groups(cells)
    if len(names) <= 2:
        figure, (axes,) = panels(height=2.9)
        _draw_pair(axes, run, cells, "B", next((name for name in names if name != "B"), None))
    else:
        figure = _draw_all_pairs(run, cells, names)
    legend(figure, groups)
    meanings = [f"{symbol(name)}: {QUANTITIES[name][1]}." for name in names if name in QUANTITIES]
    if len(meanings) < len(names):
        meanings.append("Friction n: the measured kernel, summed over about n frames.")
    if len(names) == 1:
        meanings.append("It is the only one, so the cells are counted.")
    return figure, " ".join(meanings)


def described_cells(run: Run) -> tuple[pd.DataFrame, list[str]]:
    """The cells with the paper's features, and the names of those."""
    analysis = require_analysis(run)
    assert analysis.fps is not None
    values = paper_parameters(run.features[list(analysis.features)], analysis.fps)
    values = values[are_usable(values)]
    require(len(values), "No track could be fitted.")
    return values.join(run.cells["cluster"]), list(values.columns)


def _overlap(cells: pd.DataFrame, pair: tuple[str, str]) -> float:
    """The area that a class covers in this view, as a share of that of all cells."""
    logs = np.log(cells.dropna(subset="cluster")[list(pair)])
    within, total = (
        (logs - logs.groupby(cells["cluster"]).transform("mean")).to_numpy(),
        (logs - logs.mean()).to_numpy(),
    )
    inner, outer = (
        np.linalg.det(part.T @ part + 0.01 * (len(part) + 1) * np.eye(2)) for part in (within, total)
    )
    return round(inner / outer, 6)


def _draw_pair(axes: Axes, run: Run, cells: pd.DataFrame, x: str, y: str | None) -> None:
    """Without a `y`, a histogram."""

    def label(name: str) -> str:
        meaning = f", {QUANTITIES[name][1]}" if name in QUANTITIES else ""
        return with_unit(symbol(name) + meaning, run.unit(name))

    log_scale(axes, "x", cells[x])
    axes.set_xlabel(label(x))
    if y is None:
        histogram(axes, run.groups(cells), x, np.geomspace(*axes.get_xlim(), 31))
    else:
        log_scale(axes, "y", cells[y])
        scatter(axes, run.groups(cells), x, y)
        axes.set_ylabel(label(y))


def _draw_all_pairs(run: Run, cells: pd.DataFrame, names: list[str]) -> Figure:
    """A triangle of panels, one for each pair of parameters."""
    side, groups = len(names) - 1, run.groups(cells)
    figure, grid = page(side, side, width=WIDE, height=1.35, gap=0.16)
    for (column, x), (row, y) in combinations(enumerate(names), 2):
        axes = new_axes(figure, grid[row - 1, column])
        log_scale(axes, "x", cells[x], most_ticks=3)
        log_scale(axes, "y", cells[y], most_ticks=4)
        scatter(axes, groups, x, y)
        axes.set_facecolor("#f6f8fa")
        axes.spines[:].set_visible(False)
        axes.set(xlabel=run.heading(x), ylabel=run.heading(y))
        axes.yaxis.set_label_coords(-0.27, 0.5)
        axes.xaxis.set_visible(row == side)
        axes.yaxis.set_visible(column == 0)
    return figure


@plot(
    "Other ways to group the same cells",
    look_for="Each row is another method, and each block in it one of that method's groups, coloured by "
    "the classes of its cells. A method agrees if it has one block per class, each of one colour. If B or "
    "size alone agrees, the classes differ simply in speed or size.",
    misleads="These methods cannot answer “one class”: they cut even a uniform sample. Disagreement shows "
    "that they differ, not which one is right.",
)
def comparisons(run: Run) -> Drawing:
    """A bar for each other method, cut into its groups and coloured by our classes."""
    summary = run.record.classes
    require(summary and summary.comparisons, "Other groupings need clustered cells with the paper's fit.")
    assert summary is not None
    height, right = 0.38 * len(summary.comparisons), 3.9 if summary.n_labelled else 2.3
    figure, grid = page(1, 1, width=WIDE, height=height, left=2.1, right=right)
    axes = new_axes(figure, grid[0])
    for row, other in enumerate(summary.comparisons):
        cells = run.cells.dropna(subset=other.column)
        gap, start, bars, colours = min(0.02, 0.2 / other.n_clusters), 0.0, [], []
        for _, block in cells.groupby(other.column):
            for group in run.groups(block):
                bars.append((start, len(group.cells) / len(cells) * (1 - gap * (other.n_clusters - 1))))
                colours.append(group.colour)
                start += bars[-1][1]
            start += gap
        axes.broken_barh(bars, (row - 0.3, 0.6), facecolors=colours, linewidth=0)
        scores = {"agreement": other.agreement, "with your labels": other.label_agreement}
        words = [f"{percent(score)} {what}" for what, score in scores.items() if score is not None]
        axes.text(1.015, row, ", ".join([count(other.n_clusters, "group"), *words]), va="center")
    names = [other.name for other in summary.comparisons]
    axes.set_yticks(range(len(names)), names, size=9.5)
    axes.set(xlim=(0, 1), ylim=(len(names) - 0.5, -0.5), xlabel="share of the cells")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.tick_params(left=False)
    axes.spines["left"].set_visible(False)
    legend(figure, run.groups(run.cells.dropna(subset=summary.comparisons[0].column)))
    return figure, ""


@plot(
    "The fit with tracking noise",
    look_for="This second fit separates the cell's own motion from the error in its measured position. "
    "Left: that error, σ, which should be much the same for all cells of one set-up. Right: B without it, "
    "against B as measured.",
    misleads="Where R² is low the fit does not describe the cell, and its values mean little. The classes "
    "do not use this fit.",
)
def noise_fit(run: Run) -> Drawing:
    """Localization noise against the fit's R², and B without the noise against B with it."""
    require(run.has("noise_B"), "The model does not apply to these cells; --noise-fit fits it regardless.")
    cells = run.cells.dropna(subset="noise_B")
    groups = run.groups(cells)
    figure, (noise, speed) = panels(2, width=WIDE)
    scatter(noise, groups, "noise_r2", "sigma_loc")
    noise.set(
        xlabel="R² of the noise fit to the VACF",
        ylabel=with_unit("σ, localization noise", run.unit("sigma_loc")),
    )
    log_scale(speed, "x", cells["B"])
    log_scale(speed, "y", cells["noise_B"])
    scatter(speed, groups, "B", "noise_B")
    speed.set(xlabel=run.heading("B"), ylabel=run.heading("noise_B"))
    legend(figure, groups)
    return figure, ""
