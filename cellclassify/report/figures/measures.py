"""The cells as points in the space of their measures."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cellclassify.clustering.coordinates import motion_coordinates
from cellclassify.features.columns import MEASURES
from cellclassify.report.canvas import SMALL, WIDE, histogram, legend, log_scale, panels, scatter
from cellclassify.report.figures.parameters import draw_parameter_overview
from cellclassify.report.plot import Drawing, plot, require
from cellclassify.report.run import Run

_LOGARITHMIC = ("speed", "beat_frequency", "beat_amplitude", "roll_frequency", "persistence_time")
_SHOWN_SHARE = 0.2  # of the cells must have a measure for it to get a panel
_KNOWN_SHARE = 0.75  # of the tracks must have a coordinate for it to enter the discriminant


@plot(
    "The cells at a glance",
    look_for="Each dot is a cell, and those that move alike lie together. A gap makes two classes only if "
    "it is deeper than chance would leave.",
    misleads="With several classes, this is the clearest of the views further down.",
)
def overview(run: Run) -> Drawing:
    """Speed against the measure that parts the classes best."""
    if run.is_paper:
        return draw_parameter_overview(run), ""
    cells, others = _measured(run)
    cells = cells[cells.index.isin(run.counted.index)] if len(run.counted) else cells
    figure, (axes,) = panels(width=SMALL, height=2.0)
    # With no classes to tell apart, all tie, and a beat is what a reader would look at first.
    others.sort(key=lambda name: name != "beat_frequency")
    _draw_against_speed(axes, run, cells, max(others, key=lambda name: _parting(cells, name), default=None))
    legend(figure, run.groups(cells))
    return figure, ""


@plot(
    "The measures of each track",
    look_for="Each dot is one track. Real classes form clouds with a gap between them. Classes may differ "
    "in a combination of measures that no single panel shows: then look at the last one.",
    misleads="Colours make any cloud look divided, and the last panel is the view chosen to part the "
    "classes, so trust a gap rather than a change of colour. Straightness falls as a track gets longer.",
)
def measures(run: Run) -> Drawing:
    """Speed against each other measure, and a histogram along the classes' discriminant."""
    cells, others = _measured(run)
    mixture = _best_mixture(run)
    count = max(len(others), 1) + (mixture is not None)
    figure, axes = panels(count, width=WIDE * min(count + 0.5, 3) / 3, height=2.0)
    for one, name in zip(axes, [*others] if others else [None], strict=False):
        _draw_against_speed(one, run, cells, name)
    if mixture is not None:
        edges = np.histogram_bin_edges(mixture, 30)
        histogram(axes[-1], run.groups(run.cells.assign(mixture=mixture)), "mixture", edges)
        axes[-1].set_xlabel("the combination that parts the classes best")
    legend(figure, run.groups(cells))
    assert run.analysis is not None
    return figure, f"Turning is measured between steps of {run.analysis.turning_time:.3g} s."


def _measured(run: Run) -> tuple[pd.DataFrame, list[str]]:
    """The tracks that have a speed, and the other measures that enough of them have."""
    require(run.has("speed") and run.comparable["speed"].gt(0).any(), "No track has a measured speed.")
    cells = run.comparable[run.comparable["speed"] > 0]
    return cells, [
        name for name in MEASURES[1:] if name in cells and cells[name].notna().mean() >= _SHOWN_SHARE
    ]


def _draw_against_speed(axes: Axes, run: Run, cells: pd.DataFrame, name: str | None) -> None:
    """Without another measure, a histogram."""
    log_scale(axes, "x", cells["speed"])
    axes.set_xlabel(run.heading("speed"))
    if name is None:
        histogram(axes, run.groups(cells), "speed", np.geomspace(*axes.get_xlim(), 31))
        return
    if name in _LOGARITHMIC:
        log_scale(axes, "y", cells[name])
    scatter(axes, run.groups(cells), "speed", name)
    axes.set_ylabel(run.heading(name))


def _parting(cells: pd.DataFrame, name: str) -> float:
    """The share of the variance of a measure's ranks that lies between the classes."""
    ranks = cells.loc[cells["cluster"].notna(), name].rank().dropna()
    if not ranks.var() > 0:
        return 0.0
    return round(float(ranks.groupby(cells["cluster"]).transform("mean").var() / ranks.var()), 6)


def _best_mixture(run: Run) -> "pd.Series[float] | None":
    """Each classed track along Fisher's first discriminant of the coordinates that were clustered."""
    summary = run.record.classes
    if summary is None or len(summary.classes) < 2 or not summary.coordinates:
        return None
    points = motion_coordinates(run.features)[list(summary.coordinates)][run.cells["cluster"].notna()]
    points = points.loc[:, points.notna().mean() >= _KNOWN_SHARE].dropna()
    centres = points.groupby(run.cells["cluster"]).transform("mean")
    within, between = (points - centres).to_numpy(), (centres - points.mean()).to_numpy()
    if not between.any():
        return None
    ridge = 0.01 * len(points) * np.eye(points.shape[1])
    gains, directions = np.linalg.eig(np.linalg.solve(within.T @ within + ridge, between.T @ between))
    along = (points - points.mean()) @ directions[:, gains.real.argmax()].real
    return along * np.sign(along[run.cells["cluster"][along.index] > 0].mean())
