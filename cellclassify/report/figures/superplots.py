"""Conditions side by side: cells faint and replicates bold (SuperPlots; Lord et al., J. Cell Biol. 2020)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cellclassify.features.columns import MEASURES, PARAMETERS
from cellclassify.qc.comparison import effect_numbers, is_share, measure_name, p_clause
from cellclassify.recording import Floats
from cellclassify.report.canvas import (
    INK,
    MUTED,
    SMALL,
    WIDE,
    fit_text,
    key_line,
    legend,
    log_scale,
    new_axes,
    page,
    thinned,
)
from cellclassify.report.comparison import (
    at_shown_time,
    is_clear,
    is_in_doubt,
    require_comparison,
    shown_conditions,
)
from cellclassify.report.plot import Drawing, plot, require
from cellclassify.report.run import Run
from cellclassify.report.wording import with_unit
from cellclassify.stats.replicates import IS_OUTLIER, counted, moving

_MOST_DOTS = 400  # cells of a condition
_TAILS = 0.005  # of the cells at either end may lie beyond the axis, so that strays do not squeeze the rest
_CLOUD_WIDTH, _REPLICATE_WIDTH = 0.34, 0.2  # either side of a condition's place
_COLUMN_INCHES = 0.75  # which the label of an effect needs
_LETTER_INCHES = 0.072
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly without looking regular
_DOTS = "Small dots are motile cells, large ones the median of each replicate, and the bar is their mean."
_MISLEADS = (
    "Many cells make any difference look sure, so judge by the large dots. They say nothing of cultures or "
    "days if all come from one."
)


@plot(
    "Speed by condition",
    look_for=f"{_DOTS} Above stand the effect against the control and its adjusted p-value.",
    misleads=_MISLEADS,
)
def condition_speed(run: Run) -> Drawing:
    """The figure that goes with the first sentence."""
    return _draw(run, ["speed"], "No motile cell has a measured speed.")


@plot(
    "Each measure by condition",
    look_for=f"{_DOTS} Lines join paired replicates. A real effect moves "
    "all the large dots, or tilts all the lines one way.",
    misleads=f"{_MISLEADS} On a logarithmic axis, the mean is the geometric one.",
)
def superplots(run: Run) -> Drawing:
    """The measures that a biologist publishes."""
    return _draw(run, MEASURES, "No motile cell was measured.")


@plot(
    "Shares of motile cells and of classes",
    look_for="Each dot is a replicate. A condition may change how many cells swim in each way, and not how "
    "any of them swims. Effects are in percentage points.",
    misleads="Dirt that looks like the cells counts as not motile. Classes are shares of the cells that "
    "have one.",
)
def condition_shares(run: Run) -> Drawing:
    """A share has no value for a single cell, so only replicates are drawn."""
    require_comparison(run)
    return _draw(run, list(filter(is_share, run.results.replicates.columns)), "No cell was measured.")


@plot(
    "The GLE's parameters by condition",
    look_for="As for the measures. B is the mean squared velocity, a the instant friction, and b, τ and Ω "
    "the strength, decay time and frequency of the memory.",
    misleads="Only long tracks have a fit, and where the model fits poorly its parameters mean little. The "
    "table of effects says where that is so.",
)
def condition_parameters(run: Run) -> Drawing:
    """Those of the direct fit."""
    return _draw(run, PARAMETERS, "No track is long enough for the GLE.")


def _draw(run: Run, measures: Sequence[str], lacking: str) -> Drawing:
    """A panel for each of these measures that has a value. If none has, `lacking` is the reason given."""
    noun, (colours, note) = require_comparison(run).noun, shown_conditions(run)
    replicates = at_shown_time(run, run.results.replicates)
    measures = [name for name in measures if name in replicates and replicates[name].notna().any()]
    require(measures, lacking)
    cells = moving(counted(at_shown_time(run, run.results.cells)))
    figure, panels = _panels(len(measures), [fit_text(name, 20) for name in colours])
    for axes, measure in zip(panels, measures, strict=True):
        _draw_measure(axes, run, measure, None if is_share(measure) else cells, colours)
    dot = {"marker": "o", "linestyle": "", "color": MUTED}
    keys = [] if is_share(measures[0]) else [key_line("cell", markersize=3, alpha=0.5, **dot)]
    keys += [key_line(noun, markeredgecolor=INK, **dot), key_line("mean")]
    legend(figure, lines=keys)
    return figure, note


def _panels(count: int, names: Sequence[str]) -> tuple[Figure, list[Axes]]:
    """As many to a row as leave each condition room for its label. Long names are slanted."""
    inner = max(_COLUMN_INCHES * len(names), SMALL - 1.15 if count == 1 else 2.4)
    columns = int(np.clip((WIDE + 0.1) // (inner + 0.9), 1, count))
    longest = _LETTER_INCHES * max(map(len, names))
    is_slanted = longest > inner / len(names) - 0.05
    below = 0.35 + (longest / 2 if is_slanted else 0)
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)  # four are two and two, not three and one
    figure, grid = page(rows, columns, width=columns * (inner + 0.9) + 0.25, height=2.3, bottom=below)
    # `page` leaves a small margin above, and the same gap between rows as between columns.
    above, gap = 0.45, below + 0.55
    height = above + rows * 2.3 + (rows - 1) * gap + below
    figure.set_figheight(height)
    figure.subplots_adjust(top=1 - above / height, bottom=below / height, hspace=gap / 2.3)
    panels = [new_axes(figure, grid[place]) for place in range(count)]
    slant: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if is_slanted else {}
    for axes in panels:
        axes.set_xlim(-0.55, len(names) - 0.45)
        axes.set_xticks(range(len(names)), names, color=INK, **slant)
    return figure, panels


def _draw_measure(
    axes: Axes, run: Run, measure: str, cells: pd.DataFrame | None, colours: dict[str, str]
) -> None:
    """One panel: each condition's cells, replicates, mean and effect. A share has no `cells`."""
    effects = at_shown_time(run, run.results.effects).set_index("condition", drop=False)
    effects = effects[effects["measure"] == measure]
    is_ratio = bool(effects["effect_kind"].eq("ratio").all())
    replicates = at_shown_time(run, run.results.replicates).dropna(subset=measure)
    replicates = replicates[replicates["condition"].isin(list(colours))]
    is_paired = bool(effects["paired"].any())
    offsets = _offsets(replicates, is_paired)
    places = replicates["condition"].map(list(colours).index).to_numpy(float) + offsets
    extent = [replicates[measure].to_numpy(float)]
    for place, (name, colour) in enumerate(colours.items()):
        if cells is not None:
            values = cells.loc[cells["condition"] == name, measure].dropna().to_numpy(float)
            extent.append(_draw_cloud(axes, place, values, colour, is_ratio))
        is_own = (replicates["condition"] == name).to_numpy()
        if len(own := replicates[measure].to_numpy(float)[is_own]):
            size = np.clip(16 / len(own) ** 0.4, 4, 7.5)
            style = {"markersize": size, "markeredgecolor": INK, "markeredgewidth": 0.7, "clip_on": False}
            axes.plot(places[is_own], own, "o", color=colour, zorder=4, **style)
            if measure == "speed" and IS_OUTLIER in replicates:  # Results of release 1.1 lack that column.
                own = own[~replicates[IS_OUTLIER].to_numpy(bool)[is_own]]
            mean = np.exp(np.log(own).mean()) if is_ratio else own.mean()
            axes.plot([place - _CLOUD_WIDTH, place + _CLOUD_WIDTH], [mean, mean], color=INK, zorder=3)
        if name in effects.index:
            _label_effect(axes, run, place, next(effects.loc[[name]].itertuples()))
    if is_paired:
        for rows in replicates.groupby("replicate").indices.values():
            axes.plot(places[rows], extent[0][rows], color=MUTED, linewidth=0.6, zorder=2)
    _scale(axes, np.concatenate(extent), measure, is_ratio)
    unit = "%" if is_share(measure) else run.unit(measure)
    axes.set_ylabel(with_unit(fit_text(measure_name(measure), 30), unit))


def _offsets(replicates: pd.DataFrame, is_paired: bool) -> Floats:
    """Side by side, so that none hides another. A paired replicate has the same place in each condition."""
    if is_paired:
        ranks, names = pd.factorize(replicates["replicate"])
        counts = np.full(len(ranks), len(names))
    else:
        by_condition = replicates.groupby("condition")["replicate"]
        ranks, counts = by_condition.cumcount().to_numpy(), by_condition.transform("size").to_numpy()
    return _REPLICATE_WIDTH * (2 * ranks + 1 - counts) / np.maximum(counts - 1, 3)


def _draw_cloud(axes: Axes, place: int, values: Floats, colour: str, is_ratio: bool) -> Floats:
    """As wide as the cells are dense (a sina plot). Returns the range that the axis should show."""
    values = values[values > 0] if is_ratio else values
    if not len(values):
        return values
    extent = np.quantile(values, [_TAILS, 1 - _TAILS], method="nearest")
    values = np.sort(values)
    values = thinned(values[(values >= extent[0]) & (values <= extent[1])], _MOST_DOTS)
    along = np.log(values) if is_ratio else values
    density = np.exp(-0.5 * ((along[:, None] - along) / (0.3 * along.std() or 1)) ** 2).sum(axis=1)
    across = (2 * (np.arange(len(values)) * _GOLDEN % 1) - 1) * _CLOUD_WIDTH * density / density.max()
    size = np.clip(11 / len(values) ** 0.25, 2.4, 3.6)
    axes.plot(place + across, values, "o", color=colour, alpha=0.3, markersize=size, markeredgewidth=0)
    return extent


def _label_effect(axes: Axes, run: Run, place: int, row: Any) -> None:
    """Write a row of effects.csv above its condition, in dark if the difference is clear."""
    if not (numbers := effect_numbers(row)):
        return
    lines = [f"{numbers[0]}×" if row.effect_kind == "ratio" else numbers[0], "not tested"]
    if np.isfinite(row.p_adjusted):
        lines[1] = "in doubt" if is_in_doubt(run, row) else p_clause(row.p_adjusted)
    colour = INK if is_clear(run, row) else MUTED
    edge = axes.get_xaxis_transform()
    axes.text(place, 1.02, "\n".join(lines), transform=edge, ha="center", va="bottom", size=8.5, color=colour)


def _scale(axes: Axes, extent: Floats, measure: str, is_ratio: bool) -> None:
    """Logarithmic for a ratio, and from 0 to 100% for a share."""
    if is_ratio:
        log_scale(axes, "y", extent, most_ticks=7)
    elif is_share(measure):
        axes.set_ylim(0, 1.04)
        axes.yaxis.set_major_formatter(ticker.PercentFormatter(1, symbol=""))
