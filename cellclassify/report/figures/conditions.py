"""Each condition's effects at a glance, and its mean curves."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from cellclassify.qc.comparison import measure_name
from cellclassify.recording import Floats
from cellclassify.report.canvas import (
    FAINT,
    INK,
    MUTED,
    NARROW,
    fit_text,
    key_line,
    legend,
    log_scale,
    new_axes,
    page,
    panels,
)
from cellclassify.report.comparison import at_shown_time, is_clear, require_comparison, shown_conditions
from cellclassify.report.figures.curves import msd_unit
from cellclassify.report.plot import Drawing, plot, require
from cellclassify.report.run import Run

_LAG = "time lag (s)"
_FURTHEST = 20  # times the control, or a twentieth; an interval that goes further runs off the axis
_LINES = "Bold lines are the mean of a condition's replicates, and thin lines the replicates."


@plot(
    "Effects against the control",
    look_for="Each measure as a multiple of the control's, with its 95% interval. A filled dot is a "
    "difference that holds after the correction for the number of tests, and is not in doubt.",
    misleads="An interval that spans 1 does not show that there is no effect: any value in it is possible. "
    "Intervals are not widened for the number of tests. Straightness and shares are in the table.",
)
def effects(run: Run) -> Drawing:
    """A forest plot of the ratios."""
    control, (colours, note) = require_comparison(run).control, shown_conditions(run)
    del colours[control]
    table = at_shown_time(run, run.results.effects).query("effect_kind == 'ratio'").dropna(subset="effect")
    table = table[table["condition"].isin(list(colours))]
    require(len(table), "No measure is known in both the control and another condition.")
    rows, measures = pd.factorize(table["measure"])
    within = (table["condition"].map(list(colours).index).to_numpy(float) + 0.5) / len(colours) - 0.5
    height = 0.3 + len(measures) * (0.14 + 0.09 * len(colours))
    figure, grid = page(1, 1, width=NARROW, height=height, left=1.4)
    axes = new_axes(figure, grid[0])
    for place, row in zip(rows + 0.7 * within, table.itertuples(), strict=True):
        colour = colours[row.condition]
        axes.plot([row.effect_low, row.effect_high], [place, place], color=colour, linewidth=1.3)
        face = colour if is_clear(run, row) else "white"
        axes.plot(row.effect, place, "o", color=colour, markerfacecolor=face, markersize=5.5)
    ends = table[["effect_low", "effect_high"]].clip(1 / _FURTHEST, _FURTHEST).to_numpy().ravel()
    log_scale(axes, "x", [0.8, 1.25, *table["effect"], *ends], most_ticks=9)
    axes.axvline(1, color=MUTED, linewidth=0.8, zorder=0)
    axes.set_yticks(range(len(measures)), map(measure_name, measures), color=INK)
    axes.set(ylim=(len(measures) - 0.5, -0.5), xlabel=f"times that of {fit_text(control)}")
    legend(figure, lines=[key_line(fit_text(name), marker="o", color=one) for name, one in colours.items()])
    return figure, note


@plot(
    "MSD by condition",
    look_for=f"{_LINES} Faster cells lie higher, and cells that keep their course stay steep for longer.",
    misleads="A replicate's curves are those of the half of its cells that stay in view longest, which "
    "tend to be the slower ones.",
)
def condition_msd(run: Run) -> Drawing:
    """On logarithmic axes."""
    figure, axes, points, note = _draw_curves(run, "msd", first_lag=1)
    log_scale(axes, "x", points[:, 0])
    log_scale(axes, "y", points[:, 1], most_ticks=7)
    axes.set_ylabel(f"MSD ({msd_unit(run)})")
    return figure, note


@plot(
    "VACF by condition",
    look_for=f"{_LINES} The curve starts at the mean squared velocity, and falls as cells lose their course.",
    misleads="Fast cells weigh most in a mean, and cells that beat at different rates cancel.",
)
def condition_vacf(run: Run) -> Drawing:
    """From lag 0."""
    return _draw_linear(run, "vacf", f"VACF ({run.unit('B')})", first_lag=0)


@plot(
    "Memory kernel by condition",
    look_for=f"{_LINES} It does not depend on how fast cells swim, so a difference here is one of manner.",
    misleads="A replicate's kernel is that of its mean VACF. Tracking noise distorts the first few lags, and "
    "more so in slow cells. The spike at lag 0 is left out.",
)
def condition_kernel(run: Run) -> Drawing:
    """From lag 1."""
    return _draw_linear(run, "kernel", "kernel Γ (1/s²)", first_lag=1)


def _draw_linear(run: Run, column: str, label: str, first_lag: int) -> Drawing:
    """One column of replicate_curves.csv on linear axes."""
    figure, axes, _, note = _draw_curves(run, column, first_lag)
    axes.axhline(0, color=FAINT, linewidth=0.8, zorder=0)
    axes.set_ylabel(label)
    return figure, note


def _draw_curves(run: Run, column: str, first_lag: int) -> tuple[Figure, Axes, Floats, str]:
    """Each condition's mean over its replicates' curves: figure, axes, all points drawn, and a note."""
    noun, (colours, note) = require_comparison(run).noun, shown_conditions(run)
    table = at_shown_time(run, run.results.replicate_curves)
    table = table[(table["lag"] >= first_lag) & np.isfinite(table[column].astype(float))]
    table = table[table["condition"].isin(list(colours))]
    require(len(table), "No track is long enough.")
    figure, (axes,) = panels()
    keys = []
    for name, colour in colours.items():
        if (own := table[table["condition"] == name]).empty:
            continue
        lines = [rows[["t", column]].to_numpy(float) for _, rows in own.groupby("replicate")]
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=0.6, alpha=0.35))
        # The mean would jump where a replicate ends. But one of very short tracks must not end it for all.
        reach = own.groupby("replicate")["lag"].max()
        mean = own.groupby("lag")[["t", column]].mean().loc[: max(reach.min(), int(reach.median()) // 2)]
        keys += axes.plot(mean["t"], mean[column], color=colour, linewidth=2, label=fit_text(name), zorder=3)
    axes.autoscale_view()
    axes.set_xlabel(_LAG)
    legend(figure, lines=[*keys, key_line(f"single {noun}s", color=MUTED, linewidth=0.6)])
    return figure, axes, table[["t", column]].to_numpy(float), note
