"""Scatter plots of the cells' measures and parameters, and a comparison with other ways to cluster them."""

from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import pandas as pd

from cellclassify.clustering.coordinates import are_usable, motion_coordinates, paper_parameters
from cellclassify.features.columns import MEASURES, PARAMETERS
from cellclassify.qc.phrases import QUANTITIES, count, measure_name, percent
from cellclassify.recording import Floats
from cellclassify.report.chart import Axis, Chart, Mark, Panel, span_of, xy
from cellclassify.report.plot import plot
from cellclassify.report.run import ClassGroup, Run, require
from cellclassify.stats.replicates import KEY

_LOG_PREFIXES = ("beat_", "roll_", "persistence_", "friction_", "stiffness", "noise_B")
_SHOWN_SHARE = 0.2  # A measure gets a panel only if at least this share of the cells have it.
_KNOWN_SHARE = 0.75  # A coordinate enters the discriminant only if at least this share of the tracks have it.
_DOTS = "Each dot is one track, coloured by its class. A track that lacks a value is missing from that panel."


def _scatter(run: Run, groups: Sequence[ClassGroup], x: str, y: str | None = None) -> Panel:
    """A dot for each cell, with the smaller classes on top. Without a `y` it is a histogram of `x`."""
    across, up = (
        Axis(run.heading(name), name in ("speed", *PARAMETERS) or name.startswith(_LOG_PREFIXES))
        for name in (x, y or x)
    )
    if y is None:
        values = np.concatenate([group.cells[x] for group in groups])
        return histogram(groups, x, np.geomspace(*span_of(values, is_log=True), 31), across)
    total = sum(len(group.cells) for group in groups)
    size, alpha = np.clip(14 / total**0.22, 2, 6), 0.85 if total <= 400 else 0.5
    in_layers = sorted(groups, key=lambda group: (group.cluster is not None, -len(group.cells)))
    marks = [Mark("dots", xy(one.cells[x], one.cells[y]), one.colour, size, alpha) for one in in_layers]
    return Panel(across, up, marks)


def histogram(groups: Sequence[ClassGroup], column: str, edges: Floats, axis: Axis) -> Panel:
    """The groups' counts, stacked."""
    counts = [np.histogram(group.cells[column].dropna().to_numpy(float), edges)[0] for group in groups]
    heights = np.cumsum([0 * counts[0], *counts], axis=0).repeat(2, axis=1)
    steps = edges.repeat(2)[1:-1]
    marks = [
        Mark("area", xy([*steps, *steps[::-1]], [*above, *below[::-1]]), group.colour)
        for group, (below, above) in zip(groups, pairwise(heights), strict=True)
    ]
    return Panel(axis, Axis("tracks", limits=(0, max(1.05 * heights.max(), 5))), marks)


def class_chart(panels: list[Panel], groups: Sequence[ClassGroup], noun: str = "track", **rest: Any) -> Chart:
    """Make a chart with these classes in its legend, and a sample size like "5 tracks (a: 2, b: 3)"."""
    parts = ", ".join(f"{group.label}: {len(group.cells):,}" for group in groups)
    n = count(sum(len(group.cells) for group in groups), noun) + (f" ({parts})" if groups[1:] else "")
    keys = [Mark("dots", colour=group.colour, size=6, label=group.label) for group in groups]
    return Chart(panels, n, keys=keys, **rest)


@plot(
    "The cells at a glance",
    shows="Each dot is one cell, coloured by its class.",
    look_for="Cells that move alike lie close together. Two groups count as classes only if the gap between "
    "them is too clear to be chance.",
    misleads="With several classes, the second axis is the measure that separates them best.",
)
def overview(run: Run) -> Chart:
    """Plot speed, or the paper's B, against the other measure that separates the classes best."""
    cells, (x, *others) = _parameters(run) if run.is_paper else _measures(run)
    cells = cells[cells.index.isin(run.counted.index)] if len(run.counted) else cells
    ranks = cells.loc[cells["cluster"].notna(), others].rank()
    between = ranks.groupby(cells["cluster"]).transform("mean")
    explained = (between.var() / ranks.var()).astype(float).fillna(0).round(6)
    # Without classes all measures tie. The beat frequency then wins, as it interests readers most.
    y = max(others, key=lambda name: (explained[name], name == "beat_frequency"), default=None)
    groups = run.groups(cells)
    return class_chart([_scatter(run, groups, x, y)], groups, "cell", size=(240, 160))


@plot(
    "The measures of each track",
    shows=_DOTS,
    look_for="Real classes form clouds with a gap between them. If there are several classes, the last panel "
    "shows the combination of measures that separates them best.",
    misleads="Colours make any cloud look divided, so trust a gap rather than a change of colour. With few "
    "cells, some combination of measures shows a gap by chance. Straightness falls as a track gets longer.",
)
def measures(run: Run) -> Chart:
    """Speed against each other measure, and a histogram along the classes' discriminant."""
    cells, (speed, *others) = _measures(run)
    groups = run.groups(cells)
    panels = [_scatter(run, groups, speed, name) for name in others] or [_scatter(run, groups, speed)]
    if (along := _discriminant(run)) is not None:
        placed = run.groups(run.cells[["cluster"]].assign(along=along))
        panels.append(histogram(placed, "along", np.histogram_bin_edges(along, 30), Axis("combined measure")))
    note = f"Turning is measured between steps of {run.analysis.turning_time:.3g} s." if run.analysis else ""
    return class_chart(panels, groups, note=note, size=(190, 140))


@plot(
    "The parameters, two at a time",
    shows=_DOTS,
    look_for="Real classes form clouds with a gap between them in at least one panel.",
    misleads="Dots in a straight row have hit a bound of the fit, so that parameter was not really "
    "measured. Colours make any cloud look divided, so trust a gap rather than a change of colour. The "
    "values depend on frame rate and smoothing, so compare only runs that share both.",
)
def parameters(run: Run) -> Chart:
    """Every pair of the paper's features."""
    cells, names = _parameters(run)
    groups = run.groups(cells)
    panels = [_scatter(run, groups, x, y) for x, y in combinations(names, 2)] or [_scatter(run, groups, "B")]
    meanings = [f"{measure_name(name)}: {QUANTITIES[name][1]}." for name in names if name in QUANTITIES]
    if len(meanings) < len(names):
        meanings.append("Friction n: the measured kernel, summed over about n frames.")
    size = (125, 100) if panels[3:] else (190, 140)
    return class_chart(panels, groups, note=" ".join(meanings), size=size, columns=4)


@plot(
    "Other ways to group the same cells",
    shows="Each row is another method, and each block is one of its groups, coloured by the cells' classes.",
    look_for="A method agrees if it has one block per class, each of one colour. B is the mean squared "
    "velocity. If B or size alone agrees, the classes differ simply in speed or size.",
    misleads="These methods always find several groups, even in a uniform sample. If a method disagrees "
    "with the classes, that does not show which of the two is right.",
)
def comparisons(run: Run) -> Chart:
    """A bar for each other method, cut into its groups and coloured by our classes."""
    others = run.record.classes.comparisons if run.record.classes else ()
    require(others, "Other groupings need clustered cells with the paper's fit.")
    marks, names = [], {}
    for row, other in enumerate(others):
        cells = run.cells[["cluster", other.column]].dropna(subset=other.column)
        gap, start = min(2, 20 / other.n_clusters), 0.0
        for _, block in cells.groupby(other.column):
            for group in run.groups(block):
                end = start + len(group.cells) / len(cells) * (100 - gap * (other.n_clusters - 1))
                corners = xy([start, end, end, start], [row - 0.3, row - 0.3, row + 0.3, row + 0.3])
                marks.append(Mark("area", corners, group.colour))
                start = end
            start += gap
        scores = {"agreement": other.agreement, "with your labels": other.label_agreement}
        words = [f"{percent(score)} {what}" for what, score in scores.items() if score is not None]
        names[float(row)] = f"{other.name}: {', '.join([count(other.n_clusters, 'group'), *words])}"
    x, y = Axis("cells (%)", limits=(0, 100)), Axis(limits=(len(others) - 0.5, -0.5), ticks=names)
    return class_chart([Panel(x, y, marks)], run.groups(cells), size=(330, 27 * len(others)))


@plot(
    "The fit with tracking noise",
    shows=_DOTS,
    look_for="This second fit separates the cell's own motion from the error in its measured position. "
    "On the left is that error, σ, which should be much the same for all cells of one set-up. On the right "
    "is B corrected for that error, against B as measured.",
    misleads="Where R² is low the fit does not describe the cell, and its values mean little. The classes "
    "do not use this fit.",
)
def noise_fit(run: Run) -> Chart:
    """Localization noise against the fit's R², and B without the noise against B with it."""
    require(run.has("noise_B"), "The model does not apply to these cells; --noise-fit fits it regardless.")
    groups = run.groups(run.cells.dropna(subset="noise_B"))
    panels = [_scatter(run, groups, "noise_r2", "sigma_loc"), _scatter(run, groups, "B", "noise_B")]
    return class_chart(panels, groups, size=(300, 170))


def _measures(run: Run) -> tuple[pd.DataFrame, list[str]]:
    """The tracks that have a speed, and the measures that enough of them have, with speed first."""
    require(run.has("speed") and run.comparable["speed"].gt(0).any(), "No track has a measured speed.")
    cells = run.comparable.filter([*MEASURES, "cluster"])[run.comparable["speed"] > 0]
    return cells, [name for name in MEASURES if name in cells and cells[name].notna().mean() >= _SHOWN_SHARE]


def _parameters(run: Run) -> tuple[pd.DataFrame, list[str]]:
    """The tracks that have the paper's features, and the names of those, with B first."""
    analysis = run.require_fit()
    assert analysis.fps is not None
    values = paper_parameters(_features(run)[list(analysis.features)], analysis.fps)
    values = values[are_usable(values)]
    require(len(values), "No track could be fitted.")
    return values.join(run.cells["cluster"]), sorted(values.columns, key=lambda name: name != "B")


def _features(run: Run) -> pd.DataFrame:
    """The rows of features.csv that belong to `run.cells`, in their order."""
    return run.cells[KEY].merge(run.results.features, how="left", on=KEY).drop(columns=KEY)


def _discriminant(run: Run) -> "pd.Series[float] | None":
    """Project each classified track onto Fisher's first discriminant of the clustered coordinates."""
    summary = run.record.classes
    if summary is None or len(summary.classes) < 2 or not summary.coordinates:
        return None
    points = motion_coordinates(_features(run))[list(summary.coordinates)][run.cells["cluster"].notna()]
    points = points.loc[:, points.notna().mean() >= _KNOWN_SHARE].dropna()
    centres = points.groupby(run.cells["cluster"]).transform("mean")
    within, between = (points - centres).to_numpy(), (centres - points.mean()).to_numpy()
    if not between.any():
        return None
    ridge = 0.01 * len(points) * np.eye(points.shape[1])
    gains, directions = np.linalg.eig(np.linalg.solve(within.T @ within + ridge, between.T @ between))
    return (points - points.mean()) @ directions[:, gains.real.argmax()].real
