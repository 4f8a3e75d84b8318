"""The figures of a viewer's panels. They are made of the same parts as those of the report."""

from collections.abc import Sequence
from contextlib import suppress

from cellclassify.clustering.overview import LEADING_MEASURES
from cellclassify.features.columns import PARAMETERS
from cellclassify.overlay.geometry import mark_colour
from cellclassify.report.chart import INK, Axis, Chart, Mark, Panel, xy
from cellclassify.report.figures.conditions import condition_speed, condition_times
from cellclassify.report.figures.motion import curve, curve_panel, fitted_curve
from cellclassify.report.run import NothingToShow, Run
from cellclassify.results.csv_reader import blaming_changes
from cellclassify.results.reader import Results
from cellclassify.viewer.review import Cell, Review

_OTHERS = ("size", "diffusivity", "msd_exponent", "r2", "confidence", "n_frames")
PLOTTED = (*LEADING_MEASURES, *PARAMETERS, *_OTHERS)

_MANY_POINTS = 300  # With this many cells or more, the dots are drawn smaller.
_WIDE_RANGE = 100  # An axis whose values differ by more than this factor is logarithmic.


def chart_cells(
    review: Review, x: str, y: str, selection: Sequence[Cell], size: tuple[float, float]
) -> Chart:
    """All cells by two columns with the selected ones marked, and the curves of the last selected cell."""
    run, cells = Run(review.shown), review.cells.reindex(columns=[*dict.fromkeys([x, y]), "cluster"])

    def axis(name: str) -> Axis:
        values = cells[name].dropna().to_numpy(float)
        return Axis(run.heading(name), len(values) > 0 and 0 < _WIDE_RANGE * values.min() < values.max())

    dot = 4.5 if len(cells) < _MANY_POINTS else 2.2
    by_class = cells.groupby("cluster", dropna=False)
    marks = [Mark("dots", xy(own[x], own[y]), mark_colour(cluster), dot) for cluster, own in by_class]
    rows = [row for cell in selection if (row := review.row_of(cell)) is not None]
    marks.append(Mark("dots", xy(cells[x][rows], cells[y][rows]), "yellow", 7, edge=INK))
    panels = [Panel(axis(x), axis(y), marks)]
    if rows and (curves := review.curves_of(review.cell_in(rows[-1]))) is not None:
        colour = mark_colour(cells["cluster"][rows[-1]])
        for name in ("msd", "vacf", "kernel"):
            panels.append(
                curve_panel(
                    run, name, [Mark("line", curve(curves, name), colour), fitted_curve(curves, name)]
                )
            )
    return Chart(
        panels + [Panel(Axis(ticks={}), Axis(ticks={}), [])] * (4 - len(panels)), size=size, columns=2
    )


def chart_comparison(results: Results) -> Chart | None:
    """The report's leading figure of the conditions, if there is one."""
    with blaming_changes(results.folder, results.record), suppress(NothingToShow):
        run = Run(results)
        return (condition_times if run.comparison.times else condition_speed).draw(run)
    return None
