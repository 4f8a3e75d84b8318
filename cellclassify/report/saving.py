"""The figures as files for a paper."""

import os
from contextlib import suppress
from pathlib import Path

from cellclassify.errors import InputError, as_path
from cellclassify.files import atomic_path, is_taken
from cellclassify.report.canvas import render
from cellclassify.report.contents import PLOTS
from cellclassify.report.legends import write_legend
from cellclassify.report.plot import NothingToShow
from cellclassify.report.run import Run
from cellclassify.results.csv_reader import blaming_changes
from cellclassify.results.reader import Results, as_results


def save_figures(
    results: Results | str | os.PathLike[str], folder: str | os.PathLike[str], format: str = "pdf"
) -> list[Path]:
    """Write each figure that the results allow as a file of its own, and their legends as one text file.

    Parameters
    ----------
    results : Results, str or path
        A folder that `run` wrote.
    folder : str or path
        Where the figures go. No file in it is replaced.
    format : {"pdf", "svg"}

    Returns
    -------
    list of Path
        The files of the figures.

    Examples
    --------
    >>> from cellclassify import report
    >>> files = report.save_figures("results", "figures for the paper", "svg")
    """
    results, folder = as_results(results), as_path("folder", folder)
    if format not in ("pdf", "svg"):
        raise InputError(f"{folder}: figures cannot be saved as {format!r}. Choose pdf or svg.")
    run, figures, legends = Run(results), {}, []
    for plot in PLOTS:
        with blaming_changes(results.folder, results.record), suppress(NothingToShow):
            figures[folder / f"{plot.name}.{format}"], note = plot.draw(run)
            legends.append(f"{plot.name}\n{write_legend(plot, run, note)}\n")
    if not figures:
        raise InputError(f"{results.folder}: holds no track, so there is nothing to draw. See its warnings.")
    text, path = "\n".join(legends).encode(), folder / f"legends-{format}.txt"
    if taken := [one for one in (*figures, path) if is_taken(one)]:
        raise InputError(f"{taken[0]}: already exists. Delete it, or choose another folder.")
    with atomic_path(path) as scratch:
        scratch.write_bytes(text)
    for path, figure in figures.items():
        with atomic_path(path) as scratch:
            scratch.write_bytes(render(figure, format, dpi=400))
    return list(figures)
