"""Each class's motion in time and in frequency."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cellclassify.colours import class_colour
from cellclassify.recording import Floats
from cellclassify.report.canvas import FAINT, INK, MUTED, SMALL, key_line, legend, log_scale, panels
from cellclassify.report.plot import Drawing, plot, require, require_analysis
from cellclassify.report.run import KEY, ClassGroup, Run, by_cell
from cellclassify.report.wording import count, number, percent

_LAG = "time lag (s)"
_MODEL_STYLE: dict[str, Any] = {"color": INK, "linewidth": 0.8, "linestyle": "--"}
_ALERT = "#b3261e"


def msd_unit(run: Run) -> str:
    """The observable's unit, squared."""
    return run.unit("B").removesuffix("/s²")


@plot(
    "Mean squared displacement (MSD)",
    look_for="How far a cell gets in a given time, squared, per coordinate. Slope 2 is straight swimming, "
    "slope 1 random wandering, and a flat line a cell that stays in place. Ripples are the beat.",
    misleads="The right end rests on few stretches of few cells, and a class's mean jumps where its "
    "shorter tracks end. Tracking noise lifts and flattens the left end.",
)
def msd(run: Run) -> Drawing:
    """On logarithmic axes, with guides for the slopes 1 and 2."""
    require_analysis(run)
    figure, (axes,) = panels(height=2.9)
    points = _draw_curves(figure, axes, run, "msd", first_lag=1, with_cells=True)
    log_scale(axes, "x", points[:, 0])
    log_scale(axes, "y", points[:, 1], most_ticks=7)
    axes.set(xlabel=_LAG, ylabel=f"MSD ({msd_unit(run)})")
    (start, end), (bottom, top) = np.log(axes.get_xlim()), np.log(axes.get_ylim())
    span = min(0.2 * (end - start), 0.12 * (top - bottom))
    x, y = end - span - 0.14 * (end - start), bottom + 0.06 * (top - bottom)
    for slope in (1, 2):
        axes.plot(np.exp([x, x + span]), np.exp([y, y + slope * span]), color=MUTED, linewidth=0.8)
        axes.text(np.exp(x + span), np.exp(y + slope * span), f" slope {slope}", color=MUTED, size=8.5)
    return figure, run.sample_note().replace("Drawn from", "The thin lines are")


@plot(
    "Velocity autocorrelation (VACF)",
    look_for="How much a cell's velocity resembles what it was a moment earlier. It starts at B. Swings "
    "below zero mean that the cell rocks back and forth; a curve that stays above zero, that it keeps "
    "its direction.",
    misleads="Cells that beat at different rates cancel in the mean, so its swings die out sooner than "
    "those of any one cell. The table below leads to single cells.",
)
def vacf(run: Run) -> Drawing:
    """From lag 0."""
    return _draw_linear(run, "vacf", f"VACF ({run.unit('B')})", first_lag=0)


@plot(
    "Memory kernel",
    look_for="How strongly a cell's past velocity acts on it now. The dashed line is what the fitted GLE "
    "predicts for this measurement. A lasting wave is the mark of a beat; a curve that is zero "
    "throughout means motion without memory.",
    misleads="A class's kernel is that of its mean VACF, so it fades faster than one cell's. The tall "
    "spike at lag 0 (instant friction) is left out. Tracking noise distorts the first few lags.",
)
def kernel(run: Run) -> Drawing:
    """From lag 1, since the spike at lag 0 would flatten the rest."""
    return _draw_linear(run, "kernel", "kernel Γ (1/s²)", first_lag=1)


@plot(
    "The kernel of each class",
    look_for="The memory kernel of each class says how a cell's past motion acts on it now. A beat "
    "leaves a wave in it, which is usually slower than the beat itself.",
    misleads="It is the mean over cells whose beats differ, so it fades sooner than the kernel of one cell.",
)
def class_kernels(run: Run) -> Drawing:
    """Small, for the first screen."""
    require_analysis(run)
    curves = run.results.class_curves.reindex(columns=["cluster", "t", "gle_kernel"]).dropna()
    require(len(curves), "No class has a fitted kernel.")
    curves = curves[curves["t"] <= curves.groupby("cluster")["t"].max().min()]
    figure, (axes,) = panels(width=SMALL, height=1.1)
    for _, rows in curves.groupby("cluster"):
        axes.plot(
            rows["t"], rows["gle_kernel"], color=class_colour(int(rows["cluster"].iloc[0])), linewidth=1.2
        )
    axes.axhline(0, color=FAINT, linewidth=0.8, zorder=0)
    axes.set(xlabel=_LAG, ylabel="kernel Γ (1/s²)")
    return figure, ""


def _draw_linear(run: Run, column: str, label: str, first_lag: int) -> Drawing:
    """Single cells' swings would hide the classes, so they are drawn only where there is no class."""
    require_analysis(run)
    figure, (axes,) = panels()
    _draw_curves(figure, axes, run, column, first_lag=first_lag, with_cells=not run.classes)
    axes.axhline(0, color=FAINT, linewidth=0.8, zorder=0)
    axes.set(xlabel=_LAG, ylabel=label)
    return figure, "" if run.classes else run.sample_note()


def _draw_curves(
    figure: Figure, axes: Axes, run: Run, column: str, *, first_lag: int, with_cells: bool
) -> Floats:
    """The mean of each class over thin lines for single cells. Returns all their points."""

    def usable(table: pd.DataFrame) -> pd.DataFrame:
        return table.loc[(table["lag"] >= first_lag) & np.isfinite(table[column].astype(float))]

    shown: list[ClassGroup] = []
    models: list[Line2D] = []
    drawn = [np.empty((0, 2))]
    means = usable(run.results.class_curves)
    for group in run.groups(run.sample):
        lines = []
        if with_cells:
            cells = by_cell(usable(run.curves.merge(group.cells[KEY])))
            lines = [np.column_stack([rows["t"], rows[column]]) for rows in cells.values()]
            alpha = np.clip(1.5 / np.sqrt(len(lines) + 1), 0.2, 0.4 if run.classes else 1)
            axes.add_collection(LineCollection(lines, colors=group.colour, linewidths=0.7, alpha=alpha))
        if len(mean := means.loc[means["cluster"].isin([group.cluster]), ["t", column]].to_numpy(float)):
            axes.plot(*mean.T, color=group.colour, linewidth=2.2 if with_cells else 1.6, zorder=3)
            lines.append(mean)
            fit = means[means["cluster"].isin([group.cluster])].reindex(columns=["t", f"{column}_model"])
            if len(fit := fit.dropna()):
                axes.plot(*fit.to_numpy(float).T, **_MODEL_STYLE, zorder=4)
                models = [key_line("fitted GLE", **_MODEL_STYLE)]
        if lines:
            shown.append(group)
            drawn += lines
    require(shown, "No track is long enough.")
    axes.autoscale_view()
    thin = [key_line("single cells", color=MUTED, linewidth=0.7)] if with_cells else []
    legend(figure, shown, [*thin, *models])
    return np.concatenate(drawn)


@plot(
    "Spectrum of the velocity",
    look_for="At which frequencies the cells' velocity swings. A beat is a broad hump, since cells differ. "
    "A needle-thin peak that many cells share comes from the apparatus, and is marked if it was detected.",
    misleads="A rise towards the right is tracking noise. Anything faster than half the frame rate shows "
    "up at a false, lower frequency. The spectrum is taken before any line is removed.",
)
def spectrum(run: Run) -> Drawing:
    """The median and the strongest cells' power, with a mark at each shared line."""
    shared = require_analysis(run).shared_lines
    table = run.results.spectrum.query("power > 0")
    require(len(table), "The tracks are too short for a spectrum.")
    figure, (axes,) = panels()
    lines = [
        *axes.plot(table["frequency"], table["power"], color=INK, linewidth=0.9, label="median cell"),
        *axes.plot(table["frequency"], table["power_high"], color=FAINT, linewidth=0.9, zorder=1),
    ]
    lines[1].set_label("strongest tenth")
    log_scale(axes, "y", table[["power", "power_high"]])
    axes.set(xlabel="frequency (Hz)", ylabel=f"power ({run.unit('B')} per Hz)")
    axes.margins(x=0)
    if shared:
        at = [line.frequency for line in shared]
        top, edge = np.ones(len(at)), axes.get_xaxis_transform()
        lines += axes.plot(at, top, "v", color=_ALERT, transform=edge, clip_on=False, label="shared line")
    legend(figure, lines=lines)
    notes = [
        f"{count(line.n_cells, 'cell')} share a line at {number(line.frequency)} Hz, with "
        f"{percent(line.share)} of their velocity's variance; it was {'' if line.removed else 'not '}removed."
        for line in shared
    ]
    return figure, " ".join(notes) or "No shared line was detected."
