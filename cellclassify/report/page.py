"""Writing the report as one self-contained HTML page, and saving its figures as files for a paper."""

import base64
import os
import re
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from cellclassify.clustering.gap_statistic import MAX_P, MAX_VALLEY
from cellclassify.colours import class_colour, condition_colour
from cellclassify.errors import InputError, as_path
from cellclassify.files import atomic_path, is_taken
from cellclassify.naming import short_names
from cellclassify.overlay.clips import Reel, film_groups
from cellclassify.qc import behaviour as sentences
from cellclassify.qc import phrases
from cellclassify.qc.answer import Answer, state_answer
from cellclassify.qc.ranking import describe_folded, merge_failures
from cellclassify.report import tables
from cellclassify.report.cell_data import pack_cells
from cellclassify.report.figures import PLOTS, SECTIONS, behaviour, classes, conditions, motion, tracks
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
from cellclassify.stats.inference import ALPHA

_CLIP_PIXELS = 160


def write_report(results: Results | str | os.PathLike[str], path: str | os.PathLike[str]) -> None:
    """Write the report of a run or of an orientation check. The same results give the same bytes.

    Parameters
    ----------
    results : Results, str or path
        A folder that `run` or `check_orientation` wrote.
    path : str or path
        The HTML file to write. It is self-contained. An existing file is replaced.

    Examples
    --------
    >>> from cellclassify import report
    >>> report.write_report("results", "copy of the report.html")
    """
    results = as_results(results)
    with blaming_changes(results.folder, results.record):
        html = render_page(Run(results))
    with atomic_path(as_path("path", path)) as scratch:
        scratch.write_bytes(html)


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


def render_page(run: Run) -> bytes:
    """The content of report.html."""
    return _environment().get_template("report.html").render(_contents(run)).encode()


def split_code(text: str) -> list[str]:
    """Split text into alternating prose and code. Code is a --flag, or anything in backticks."""
    return re.split(r"(`[^`]+`|(?<![\w-])--[a-z][a-z-]*)", text)


def _contents(run: Run) -> dict[str, Any]:
    """All that the templates show."""
    record, answer = run.record, state_answer(run.record)
    is_usable = answer.trust != "none"  # Unusable tracks are shown, but no results derived from them.
    if is_usable and run.analysis is None:
        headline, reason = tables.describe_orientation(run)
        answer = replace(answer, headline=headline, reasons=[reason])
    leading, sections = _arrange(run, answer)
    methods = run.results.folder / layout.METHODS
    return {
        "run": run,
        "record": record,
        "answer": answer,
        "is_usable": is_usable,
        "accounts": account_for(run.cells, record) if is_usable and run.analysis else [],
        "reels": _film(run, answer),
        "failures": merge_failures(record),
        "leading": leading and _draw(leading, run, n_panels=1),
        "sections": {name: [_draw(plot, run) for plot in plots] for name, plots in sections.items()},
        "class_counts": run.counted.groupby(["source", "cluster"]).size().to_dict(),
        "errors_by_source": run.cells.groupby("source")["axis_error_deg"].median().dropna().to_dict(),
        "passed_over": list(short_names(record.passed_over).values()),
        "settings": _settings(record.settings),
        "methods": methods.read_text("utf-8", "replace") if methods.is_file() else "",
        "cell_data": pack_cells(run) if is_usable else None,
    }


def _arrange(run: Run, answer: Answer) -> tuple[Plot | None, dict[str, list[Plot]]]:
    """Choose the figure of the first screen, and the figures of each section."""
    if answer.trust == "none":
        return None, {"tracks": SECTIONS["tracks"]}
    if run.analysis is None:
        return tracks.axis_errors, {"orientation": [tracks.orientation], "tracks": SECTIONS["tracks"]}
    # The page shows only the features that the cells were compared by.
    unused = [classes.measures, motion.class_kernels] if run.is_paper else [classes.parameters]
    sections = {name: [plot for plot in plots if plot not in unused] for name, plots in SECTIONS.items()}
    if run.record.conditions:
        return conditions.condition_times if run.comparison.times else conditions.condition_speed, sections
    del sections["conditions"]
    return behaviour.timecourse if answer.topic == "changes" else classes.overview, sections


def _draw(plot: Plot, run: Run, n_panels: int | None = None) -> dict[str, Any]:
    """Draw a figure, or its first panels, as an SVG data URL. If that cannot be done, the note says why."""
    try:
        chart = plot.draw(run)
    except NothingToShow as reason:
        return {"plot": plot, "note": str(reason), "address": ""}
    svg = base64.b64encode(write_svg(replace(chart, panels=chart.panels[:n_panels]))).decode()
    return {"plot": plot, "note": chart.note.strip(), "address": f"data:image/svg+xml;base64,{svg}"}


def _film(run: Run, answer: Answer) -> dict[str, Reel | None]:
    """Make short looping clips of typical cells of the classes, the states and the conditions.

    A single class gets no clips if the page already opens with those of the conditions or the states.
    """
    return {
        subject: film_groups(run.results, subject, groups, _CLIP_PIXELS, run.tracks)
        for subject, groups in run.typical.items()
        if subject != "classes" or len(groups) > 1 or answer.topic not in ("conditions", "states")
    }


@cache
def _environment() -> jinja2.Environment:
    """The templates, which escape all text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cellclassify.report", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # A run renders each template once, so optimizing costs more than it saves.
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
        # A clip is one tall JPEG of all its frames, which the style sheet steps through. That is far
        # quicker to make than an animated picture and, unlike a video, it starts by itself on a phone.
        "film_strip": lambda clip: jpeg_address(np.vstack(clip), quality=75),
    }
    environment.globals |= {"tables": tables, "behaviour": sentences, "describe_folded": describe_folded}
    environment.globals |= {"ALPHA": ALPHA, "MAX_P": MAX_P, "MAX_VALLEY": MAX_VALLEY}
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
