"""What the report writes: report.html, which needs no other file, and the figures as files for a paper."""

import base64
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np

from cellclassify.colours import class_colour, condition_colour
from cellclassify.errors import InputError, as_path
from cellclassify.files import atomic_path, is_taken
from cellclassify.naming import short_names
from cellclassify.overlay.clips import film_groups
from cellclassify.qc import behaviour, phrases
from cellclassify.qc.answer import Answer, Topic, state_answer
from cellclassify.qc.ranking import describe_folded, merge_failures
from cellclassify.report import answer
from cellclassify.report.cell_data import pack_cells
from cellclassify.report.figures import PLOTS, SECTIONS, classes, conditions, motion, orientation
from cellclassify.report.figures.behaviour import speed_course
from cellclassify.report.plot import Plot
from cellclassify.report.run import NothingToShow, Run
from cellclassify.report.svg import jpeg_address, write_svg
from cellclassify.results import layout
from cellclassify.results.csv_reader import blaming_changes
from cellclassify.results.reader import Results, as_results
from cellclassify.settings import Settings
from cellclassify.settings.declare import describe_settings
from cellclassify.settings.groups import ReportSettings, RunSettings
from cellclassify.stats.account import account_for

_CLIP_PIXELS = 160


class _Figure(NamedTuple):
    """A figure as the templates need it. `address` is its data URL. If that is empty, `note` says why."""

    plot: Plot
    note: str
    address: str = ""


def write_report(results: Results | str | os.PathLike[str], path: str | os.PathLike[str]) -> None:
    """Write the report of a run or of an orientation check. The same results give the same bytes.

    Parameters
    ----------
    results : Results, str or path
        A folder that `run` or `check_orientation` wrote.
    path : str or path
        The HTML file, which needs no other and is replaced if it exists.

    Examples
    --------
    >>> from cellclassify import report
    >>> report.write_report("results", "copy of the report.html")
    """
    results = as_results(results)
    with blaming_changes(results.folder, results.record):
        html = _environment().get_template("report.html").render(_contents(Run(results)))
    with atomic_path(as_path("path", path)) as scratch:
        scratch.write_bytes(html.encode())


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
    from cellclassify.report.export import as_figure, render

    results, folder = as_results(results), as_path("folder", folder)
    if format not in ("pdf", "svg"):
        raise InputError(f"{folder}: figures cannot be saved as {format!r}. Choose pdf or svg.")
    run, charts, legends = Run(results), {}, []
    for plot in PLOTS:
        with blaming_changes(results.folder, results.record), suppress(NothingToShow):
            charts[folder / f"{plot.name}.{format}"] = chart = plot.draw(run)
            legends.append(f"{plot.name}\n{plot.legend(chart, run)}\n")
    if not charts:
        raise InputError(f"{results.folder}: holds no track, so there is nothing to draw. See its warnings.")
    legends_file = folder / f"legends-{format}.txt"
    if taken := list(filter(is_taken, [*charts, legends_file])):
        raise InputError(f"{taken[0]}: already exists. Delete it, or choose another folder.")
    with atomic_path(legends_file) as scratch:
        scratch.write_bytes("\n".join(legends).encode())
    for path, chart in charts.items():
        with atomic_path(path) as scratch:
            scratch.write_bytes(render(as_figure(chart), format))
    return list(charts)


def split_code(text: str) -> list[str]:
    """Split text into alternating prose and code. Code is a --flag, or anything in backticks."""
    return re.split(r"(`[^`]+`|(?<![\w-])--[a-z][a-z-]*)", text)


def _contents(run: Run) -> dict[str, Any]:
    """All that the templates show."""
    record, found = run.record, state_answer(run.record)
    is_usable = found.trust != "none"  # If it is not, nothing that rests on the tracks is shown.
    is_orientation = is_usable and run.analysis is None
    leading, of_classes, sections = _arrange(run, found)
    methods = run.results.folder / layout.METHODS
    return {
        "run": run,
        "record": record,
        "found": found,
        "is_usable": is_usable,
        "is_orientation": is_orientation,
        "headline": answer.orientation_headline(run) if is_orientation else found.headline,
        "accounts": account_for(run.cells, record) if is_usable and run.analysis else [],
        "reels": _film(run, found.topic),
        "failures": merge_failures(record),
        "leading": [_draw(plot, run) for plot in leading],
        "of_classes": [_draw(plot, run) for plot in of_classes],
        "sections": {name: [_draw(plot, run) for plot in plots] for name, plots in sections.items()},
        "class_counts": run.counted.groupby(["source", "cluster"]).size().to_dict(),
        "motile_share": run.analysis.motile_share if run.analysis and is_usable else {},
        "errors_by_source": run.cells.groupby("source")["axis_error_deg"].median().dropna().to_dict(),
        "passed_over": list(short_names(record.passed_over).values()),
        "settings": _settings(record.settings),
        "methods": methods.read_text("utf-8", "replace") if methods.is_file() else "",
        "cell_data": pack_cells(run) if is_usable else None,
    }


def _arrange(run: Run, found: Answer) -> tuple[list[Plot], list[Plot], dict[str, list[Plot]]]:
    """The figures of the first screen, those beside the verdict on the classes, and those of each section."""
    summary, names = run.record.conditions, [name for name in SECTIONS if name != "conditions"]
    of_classes = (
        [classes.overview, motion.class_kernels] if run.classes and not run.is_paper else [classes.overview]
    )
    if found.trust == "none":
        leading, of_classes, names = [], [], ["tracks"]
    elif run.analysis is None:
        leading, of_classes, names = [orientation.axis_errors], [], ["orientation", "tracks"]
    elif summary:
        leading, names = (
            [conditions.condition_times if summary.times else conditions.condition_speed],
            list(SECTIONS),
        )
    elif found.topic == "changes":
        leading = [speed_course]
    else:
        leading = of_classes if run.classes[1:] else [classes.overview]
    # The page shows only what the cells were compared by, and nothing twice.
    left_out = [*leading, classes.measures if run.is_paper else classes.parameters]
    sections = {name: [plot for plot in SECTIONS[name] if plot not in left_out] for name in names}
    return leading, [plot for plot in of_classes if plot not in leading], sections


def _draw(plot: Plot, run: Run) -> _Figure:
    """Draw a figure as an SVG data URL, or give the reason why it cannot be drawn."""
    try:
        chart = plot.draw(run)
    except NothingToShow as reason:
        return _Figure(plot, str(reason))
    return _Figure(
        plot, chart.note.strip(), "data:image/svg+xml;base64," + base64.b64encode(write_svg(chart)).decode()
    )


def _film(run: Run, topic: Topic) -> dict[str, Any]:
    """Draw the clips of each subject. A lone class gets none if the headline is on conditions or states."""
    reels = {}
    for subject, groups in run.typical.items():
        is_idle = subject == "classes" and len(groups) == 1 and topic in ("conditions", "states")
        if not is_idle and (reel := film_groups(run.results, subject, groups, _CLIP_PIXELS, run.tracks)):
            reels["changes" if (subject, topic) == ("classes", "changes") else subject] = reel
    return reels


def _environment() -> jinja2.Environment:
    """The templates, which escape all text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cellclassify.report", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": phrases.rounded,
        "percent": phrases.percent,
        "count": phrases.count,
        "length_symbol": phrases.length_symbol,
        "measure_name": phrases.measure_name,
        "split_code": split_code,
        "colour": class_colour,
        "condition_colour": condition_colour,
        # A clip is one tall JPEG of all its pictures, which the style sheet steps through. That is far
        # quicker to make than an animated picture and, unlike a video, it starts by itself on a phone.
        "film_strip": lambda clip: jpeg_address(np.vstack(clip), quality=75),
    }
    environment.globals |= {"answer": answer, "behaviour": behaviour, "describe_folded": describe_folded}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _settings(settings: Settings) -> list[dict[str, Any]]:
    """The settings that can change a result, as rows for the template."""
    idle = {setting.name for setting in describe_settings(RunSettings, ReportSettings)}
    values = {one: getattr(settings, one.name) for one in describe_settings(Settings) if one.name not in idle}
    return [
        {"flag": one.flag, "value": value, "unit": one.unit, "help": one.help, "given": value != one.default}
        for one, value in values.items()
    ]
