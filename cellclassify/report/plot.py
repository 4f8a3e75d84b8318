"""How a figure is declared. The page, the exported files and the notebook functions derive from this."""

import os
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from matplotlib.figure import Figure

from cellclassify.errors import InputError
from cellclassify.features import AnalysisSummary
from cellclassify.report.canvas import house_style
from cellclassify.report.run import Run
from cellclassify.results.csv_reader import blaming_changes
from cellclassify.results.reader import Results, as_results

Drawing: TypeAlias = tuple[Figure, str]  # with a note on this run's data, which may be empty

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
_WITH_CONDITIONS = """>>> from cellclassify import compare
>>> results = compare("results", {"simulated-1.mp4": "wt", "simulated-2.mp4": "mutant"})
"""
_WITH_TIMES = """>>> from cellclassify import compare
>>> given = {f"simulated-{n}.mp4": ("wt" if n < 3 else "mutant", "", f"{n % 2} h") for n in (1, 2, 3, 4)}
>>> results = compare("results", given)
"""


class NothingToShow(Exception):
    """The results lack what a figure shows. The message says why, as a sentence."""


@dataclass(frozen=True)
class Plot:
    """A figure: the words that go with it, and the function that draws it."""

    name: str
    title: str
    look_for: str
    misleads: str
    _draw: Callable[[Run], Drawing]

    def draw(self, run: Run) -> Drawing:
        """The figure in the house style, and its note."""
        with house_style():
            return self._draw(run)

    def as_function(
        self, needs_conditions: bool = False, needs_times: bool = False
    ) -> Callable[[Results | str | os.PathLike[str]], Figure]:
        """The public function that draws this figure."""

        def function(results: Results | str | os.PathLike[str]) -> Figure:
            results = as_results(results)
            try:
                with blaming_changes(results.folder, results.record):
                    return self.draw(Run(results))[0]
            except NothingToShow as reason:
                raise InputError(f"{results.folder}: has no {self.name} figure. {reason}") from None

        function.__name__ = function.__qualname__ = f"plot_{self.name}"
        function.__module__ = "cellclassify.report"
        function.__doc__ = _DOCSTRING.format(
            title=self.title,
            name=self.name,
            setup=_WITH_TIMES if needs_times else _WITH_CONDITIONS if needs_conditions else "",
            about="\n\n".join(map(textwrap.fill, (self.look_for, self.misleads))),
        )
        return function


def plot(title: str, *, look_for: str, misleads: str) -> Callable[[Callable[[Run], Drawing]], Plot]:
    """Declare the decorated function to be a figure."""
    return lambda draw: Plot(draw.__name__, title, look_for, misleads, draw)


def require(condition: object, reason: str) -> None:
    """Leave the figure out, for this reason, unless the condition holds."""
    if not condition:
        raise NothingToShow(reason)


def require_analysis(run: Run) -> AnalysisSummary:
    """The summary of the analysis, for a figure that needs the GLE's curves."""
    if run.analysis is None:
        raise NothingToShow("The motion was not analysed; `cellclassify run` does that.")
    require(run.has("B"), "No track is long enough for the GLE's curves.")
    return run.analysis
