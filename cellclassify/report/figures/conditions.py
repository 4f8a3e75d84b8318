"""The figures that compare conditions.

Most are SuperPlots (Lord et al., J. Cell Biol. 2020), which show the cells faintly and the replicates boldly.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cellclassify.features.columns import MEASURES, PARAMETERS
from cellclassify.qc.phrases import count, is_share, measure_name, p_clause, with_unit
from cellclassify.recording import Floats
from cellclassify.report.chart import INK, MUTED, Axis, Chart, Mark, Panel, Text, span_of, thinned, xy
from cellclassify.report.plot import plot
from cellclassify.report.run import Run, require
from cellclassify.report.tables import effect_text
from cellclassify.stats.design import time_value
from cellclassify.stats.inference import winsorize
from cellclassify.stats.replicates import time_names

_MOST_DOTS = 400  # At most this many cells of a condition are drawn.
_TAILS = 0.005  # This share of the cells at either end is left out, so that outliers do not stretch the axis.
_CLOUD_WIDTH, _REPLICATE_WIDTH = 0.34, 0.2  # The dots spread this far to either side of their condition.
_COLUMN = 54  # Each condition gets at least this width in points, so that the label of its effect fits.
_FURTHEST = 20  # An interval that reaches beyond this ratio, or its inverse, runs off the axis.
_MOST_LABELLED = 8  # At most this many time points are labelled.

_TESTS = "The numbers give the effect against the control, and the adjusted p of a t-test of replicates."
_DOTS = (
    "Small dots are motile cells (up to 400), large dots are the median of each replicate, and bars are the "
    "mean of the large dots. For a rate, a large dot is the cells' mean, and for the persistence time it is "
    f"their harmonic mean. {_TESTS}"
)
_MISLEADS = (
    "Many cells make any difference look real, so judge by the large dots. If all replicates come from one "
    "day, they say nothing about other days. On a logarithmic axis the mean is geometric. Outlying "
    "replicates are given less influence on the mean."
)


@plot("Speed by condition", shows=_DOTS, look_for="", misleads=_MISLEADS)
def condition_speed(run: Run) -> Chart:
    """Speed by condition, which is the figure beside the headline."""
    return _superplots(run, ["speed"], "No motile cell has a measured speed.")


@plot(
    "Each measure by condition",
    shows=_DOTS,
    look_for="A real effect moves all the large dots, or tilts all lines between paired replicates one way.",
    misleads=_MISLEADS,
)
def superplots(run: Run) -> Chart:
    """A SuperPlot of each measure of motion."""
    return _superplots(run, MEASURES, "No motile cell was measured.")


@plot(
    "Shares of motile cells and of classes",
    shows=f"Dots are replicates, and bars their mean. {_TESTS}",
    look_for="A condition may change how many cells belong to each class, even if each class swims as "
    "before.",
    misleads="Dirt that looks like the cells counts as not motile. The share of a class is taken among the "
    "classified cells.",
)
def condition_shares(run: Run) -> Chart:
    """A share has no value for a single cell, so only replicates are drawn."""
    shares = ["motile", *(f"share_{kind.label}" for kind in run.classes)]
    return _superplots(run, shares, "No cell was measured.")


@plot(
    "The GLE's parameters by condition",
    shows=_DOTS,
    look_for="B is the mean squared velocity and a is the instant friction. b, τ and Ω are the strength, "
    "the decay time and the frequency of the memory.",
    misleads="Only long tracks have a fit, and where the model fits poorly its parameters mean little. Poor "
    "fits are noted in the table of effects.",
)
def condition_parameters(run: Run) -> Chart:
    """A SuperPlot of each parameter of the direct fit."""
    return _superplots(run, PARAMETERS, "No track is long enough for the GLE.")


def _superplots(run: Run, measures: Sequence[str], lacking: str) -> Chart:
    """A panel for each measure that has values. If there is no such measure, `lacking` tells the user why."""
    noun, replicates = run.comparison.noun, run.shown(run.results.replicates)
    measures = [name for name in measures if name in replicates and replicates[name].notna().any()]
    require(measures, lacking)
    panels = [_superplot(run, name, replicates) for name in measures]
    keys = [] if is_share(measures[0]) else [Mark("dots", colour=MUTED, size=3, alpha=0.3, label="cell")]
    keys += [Mark("dots", colour=MUTED, size=6, edge=INK, label=noun), Mark("line", label="mean")]
    width = max(_COLUMN * len(run.condition_colours), 185 if panels[1:] else 240)
    columns = 3 if width < 200 else 2 if width < 330 else 1
    return Chart(panels, run.replicate_counts, run.condition_note(), (width, 150), columns, keys)


def _superplot(run: Run, measure: str, replicates: pd.DataFrame) -> Panel:
    """Each condition's cells, replicates, mean and effect."""
    effects = list(run.shown(run.effects[run.effects["measure"] == measure]).itertuples())
    colours, is_ratio = run.condition_colours, all(row.effect_kind == "ratio" for row in effects)
    replicates = replicates[["condition", "replicate", measure]].dropna()
    places = replicates["condition"].map(list(colours).index).to_numpy(float)
    values = replicates[measure].to_numpy(float) * (100 if is_share(measure) else 1)
    (points,) = xy(places + _REPLICATE_WIDTH * _jitter(pd.factorize(replicates["replicate"])[0]), values)
    pairs = [points[rows] for rows in replicates.groupby("replicate").indices.values()]
    marks = [Mark("line", pairs, MUTED, 0.6)] if any(row.paired for row in effects) else []
    for place, (name, colour) in enumerate(colours.items()):
        if not is_share(measure):
            cells = run.compared_cells[measure][run.compared_cells["condition"] == name]
            marks.insert(0, _cloud(place, cells.dropna().to_numpy(float), colour, is_ratio))
        if len(own := points[places == place]):
            mean = own[:, 1].mean() if is_share(measure) else _mean(own[:, 1], is_ratio)
            marks.append(Mark("line", xy([place - _CLOUD_WIDTH, place + _CLOUD_WIDTH], [mean, mean])))
            marks.append(Mark("dots", [own], colour, np.clip(15 / len(own) ** 0.4, 3.5, 7), edge=INK))
    texts = []
    for row in effects:
        if effect := effect_text(row):
            evidence = "in doubt" if row.is_in_doubt else p_clause(row.p_adjusted)
            lines = ["not tested" if np.isnan(row.p_adjusted) else evidence, effect]
            x, ink = list(colours).index(row.condition), INK if row.is_clear else MUTED
            texts += [Text(words, x, colour=ink, row=line) for line, words in enumerate(lines)]
    names = {float(place): name for place, name in enumerate(colours)}
    label = with_unit(measure_name(measure), "%" if is_share(measure) else run.unit(measure))
    up = Axis(label, is_ratio, (-4, 104) if is_share(measure) else None)
    return Panel(Axis(limits=(-0.55, len(names) - 0.45), ticks=names), up, marks, texts)


def _jitter(numbers: np.ndarray) -> Floats:
    """Offsets from -1 to 1. Multiples of the golden ratio spread dots evenly without looking regular."""
    return 2 * ((0.5 + numbers * (5**0.5 - 1) / 2) % 1) - 1


def _cloud(place: int, values: Floats, colour: str, is_ratio: bool) -> Mark:
    """The cells of one condition, with a horizontal spread proportional to their density (a sina plot)."""
    values = np.sort(values[values > 0] if is_ratio else values)
    if not len(values):
        return Mark("line")
    n_strays = round(_TAILS * len(values))
    values = thinned(values[n_strays : len(values) - n_strays], _MOST_DOTS)
    along = np.log(values) if is_ratio else values
    density = np.exp(-0.5 * ((along[:, None] - along) / (0.3 * along.std() or 1)) ** 2).sum(axis=1)
    across = _jitter(np.arange(len(values))) * _CLOUD_WIDTH * density / density.max()
    return Mark("dots", xy(place + across, values), colour, np.clip(11 / len(values) ** 0.25, 2.4, 3.6), 0.3)


def _mean(values: Floats, is_ratio: bool) -> float:
    """The mean that the test uses: outliers are winsorized, and the mean is geometric for a ratio."""
    return float(np.exp(winsorize(np.log(values)).mean()) if is_ratio else winsorize(values).mean())


@plot(
    "Effects against the control",
    shows="Dots are ratios to the control, and lines their 95% intervals. A dot is filled if its adjusted "
    "p-value is below 0.05 and it is not in doubt.",
    look_for="The further a dot is from 1, the larger is the effect.",
    misleads="An interval that spans 1 does not show that there is no effect: any value in it is possible. "
    "Intervals are not widened for the number of tests. Straightness and shares are in the table.",
)
def effects(run: Run) -> Chart:
    """A forest plot of the ratios."""
    control, *others = colours = run.condition_colours
    table = run.shown(run.effects).query("effect_kind == 'ratio'").dropna(subset="effect")
    require(len(table), "No measure is known in both the control and another condition.")
    measures, marks = table["measure"].unique().tolist(), []
    for row in table.itertuples():
        y = measures.index(row.measure) + 0.7 * ((others.index(row.condition) + 0.5) / len(others) - 0.5)
        colour = colours[row.condition]
        fill = colour if row.is_clear else "white"
        marks.append(Mark("line", xy([row.effect_low, row.effect_high], [y, y]), colour, 1.3))
        marks.append(Mark("dots", xy([row.effect], [y]), fill, 4, edge=colour))
    ends = table[["effect_low", "effect_high"]].clip(1 / _FURTHEST, _FURTHEST).to_numpy().ravel()
    x = Axis(f"ratio to {control}", True, span_of([0.8, 1.25, *table["effect"], *ends], True), rule=1)
    names = {float(place): measure_name(name) for place, name in enumerate(measures)}
    panel = Panel(x, Axis(limits=(len(names) - 0.5, -0.5), ticks=names), marks)
    keys = [Mark("dots", colour=colours[name], size=6, label=name) for name in others]
    size = 340, 20 + len(names) * (10 + 6.5 * len(others))
    return Chart([panel], run.replicate_counts, run.condition_note(), size, keys=keys)


@plot(
    "Speed by condition over time",
    shows="Dots are the median of each replicate, and lines join their geometric means. The numbers are "
    "ratios to the control, with a star if the adjusted p-value is below 0.05.",
    look_for="",
    misleads="An effect that is clear at one time and not at another need not differ between them. Compare "
    "their intervals in the table.",
)
def condition_times(run: Run) -> Chart:
    """The course of an experiment whose conditions have time points."""
    summary, colours, times = run.comparison, run.condition_colours, run.comparison.times
    require(times, "The conditions have no time points. To give them, add a time column to their table.")
    replicates, effects = run.results.replicates, run.effects.query("measure == 'speed'")
    require("speed" in replicates and (replicates["speed"] > 0).any(), "No motile cell has a measured speed.")
    values = np.array([time_value(time) for time in times], float)
    # Time points are drawn to scale, unless any of them is not a number or two labels would overlap.
    is_to_scale = np.diff(values).min() >= np.ptp(values) / max(2 * _MOST_LABELLED, len(times)) > 0
    places = dict(zip(times, values if is_to_scale else range(len(times)), strict=True))
    step = np.diff(list(places.values())).min()
    replicates = replicates.assign(place=time_names(replicates, times).map(places))
    effects = effects.assign(place=time_names(effects, times).map(places))
    marks, texts = [], []
    for number, (name, colour) in enumerate(colours.items()):
        own = replicates[(replicates["condition"] == name) & (replicates["speed"] > 0)]
        shift = 0.25 * step * ((number + 0.5) / len(colours) - 0.5)
        means = own.groupby("place")["speed"].agg(lambda speeds: _mean(speeds.to_numpy(), is_ratio=True))
        marks.append(Mark("dots", xy(own["place"] + shift, own["speed"]), colour, 4, 0.6))
        marks.append(Mark("line", xy(means.index + shift, means), colour, 2, label=name))
        if len(times) <= _MOST_LABELLED and len(colours) <= 4:
            for row in effects[effects["condition"] == name].itertuples():
                words = effect_text(row) + (" *" if row.is_clear else "")
                texts.append(Text(words, row.place, colour=colour, row=number - 1))
    ticks = {places[time]: time for time in times[:: math.ceil(len(times) / _MOST_LABELLED)]}
    x = Axis("time", limits=(min(places.values()) - step / 4, max(places.values()) + step / 4), ticks=ticks)
    panel = Panel(x, Axis(run.heading("speed"), is_log=True), marks, texts)
    n = "; ".join(f"{count(one.n_replicates, summary.noun)} of {one.name}" for one in summary.groups)
    return Chart([panel], n, run.condition_note(is_one_time=False), (240 if len(times) <= 4 else 390, 160))
