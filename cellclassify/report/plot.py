"""The declaration of a figure, from which the report, the exported files and `plot_*` are all made."""

import os
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from cellclassify.errors import InputError
from cellclassify.qc.ranking import is_poorly_tracked
from cellclassify.report.chart import Chart
from cellclassify.report.run import NothingToShow, Run
from cellclassify.results.csv_reader import blaming_changes
from cellclassify.results.reader import Results, as_results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOCSTRING = """{title}.

{about}

Parameters
----------
results : Results, str or path
    A folder that `run` wrote.

Returns
-------
matplotlib.figure.Figure

Raises
------
InputError
    If the results lack what the figure shows.

Examples
--------
>>> from cellclassify import report
{setup}>>> figure = report.plot_{name}("results")
"""
WITH_CONDITIONS = """>>> from cellclassify import compare
>>> results = compare("results", {"simulated-1.mp4": "wt", "simulated-2.mp4": "mutant"})
"""
WITH_TIMES = """>>> from cellclassify import compare
>>> given = {f"simulated-{n}.mp4": ("wt" if n < 3 else "mutant", "", f"{n % 2} h") for n in (1, 2, 3, 4)}
>>> results = compare("results", given)
"""


@dataclass(frozen=True)
class Plot:
    """A figure: the function that describes it, and the words that go with it."""

    draw: Callable[[Run], Chart]
    title: str
    shows: str  # what is drawn, for the caption and for the legend in a paper
    look_for: str  # how to read the figure
    misleads: str  # which wrong conclusions it invites

    @property
    def name(self) -> str:
        """The figure's name, which is used for its function, its exported file and its id in the page."""
        return self.draw.__name__

    def legend(self, chart: Chart, run: Run) -> str:
        """The legend for a paper, which says what is drawn and gives the sample size."""
        doubt = "Tracking was poor, so do not publish this figure." if is_poorly_tracked(run.record) else ""
        return " ".join(f"{doubt} {self.title}. {self.shows} {chart.note} n = {chart.n}.".split())

    def as_function(self, setup: str = "") -> Callable[[Results | str | os.PathLike[str]], "Figure"]:
        """The public function that draws this figure. `setup` has any lines that its example needs first."""

        def function(results: Results | str | os.PathLike[str]) -> "Figure":
            from cellclassify.report.export import as_figure

            results = as_results(results)
            try:
                with blaming_changes(results.folder, results.record):
                    return as_figure(self.draw(Run(results)))
            except NothingToShow as reason:
                raise InputError(f"{results.folder}: has no {self.name} figure. {reason}") from None

        about = "\n\n".join(map(textwrap.fill, (f"{self.shows} {self.look_for}", self.misleads)))
        function.__name__ = function.__qualname__ = f"plot_{self.name}"
        function.__module__ = "cellclassify.report"
        function.__doc__ = _DOCSTRING.format(title=self.title, name=self.name, setup=setup, about=about)
        return function


def plot(title: str, *, shows: str, look_for: str, misleads: str) -> Callable[[Callable[[Run], Chart]], Plot]:
    """Declare the decorated function to be a figure."""
    return lambda draw: Plot(draw, title, shows, look_for, misleads)
