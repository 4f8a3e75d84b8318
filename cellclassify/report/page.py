"""report.html: one file that needs nothing else."""

import base64
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2

from cellclassify.colours import class_colour, condition_colour
from cellclassify.errors import as_path
from cellclassify.files import atomic_path
from cellclassify.naming import short_names
from cellclassify.qc import behaviour, code_of
from cellclassify.qc.comparison import measure_name
from cellclassify.qc.messages.conditions import is_about_conditions
from cellclassify.qc.messages.results import comes_first
from cellclassify.qc.self_check import describe_self_check
from cellclassify.report import answer, wording
from cellclassify.report.canvas import render
from cellclassify.report.cell_data import pack_cells
from cellclassify.report.comparison import effect_rows
from cellclassify.report.contents import OF_PATHS, SECTIONS
from cellclassify.report.figures.behaviour import condition_times
from cellclassify.report.figures.curves import class_kernels
from cellclassify.report.figures.frames import worst_frames
from cellclassify.report.figures.measures import measures, overview
from cellclassify.report.figures.orientation import axis_errors
from cellclassify.report.figures.parameters import parameters
from cellclassify.report.figures.superplots import condition_speed
from cellclassify.report.notices import gather_messages
from cellclassify.report.plot import NothingToShow, Plot
from cellclassify.report.run import Run
from cellclassify.results.csv_reader import blaming_changes
from cellclassify.results.reader import Results, as_results
from cellclassify.settings import Settings
from cellclassify.settings.declare import describe_settings
from cellclassify.settings.groups import ReportSettings, RunSettings

_PIXELS_PER_INCH = 102
_PAGE_FONT = b'<style type="text/css">text{font-family:system-ui,"Segoe UI",Arial,sans-serif!important}'


@dataclass(frozen=True)
class PageFigure:
    """A figure as the templates need it. Its `address` is a data URL, and its `size` in CSS pixels."""

    name: str
    title: str
    look_for: str
    misleads: str
    note: str  # on the data or, without an address, on why there is no picture
    address: str = ""
    size: tuple[int, ...] = ()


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
        write_page(results, as_path("path", path))


def draw_paths(folder: Path) -> dict[str, PageFigure]:
    """The figures that need the rows of the tracks. They are half of the work, for another process to do."""
    run = Run(Results(folder))
    return {plot.name: _draw(plot, run) for plot in OF_PATHS}


def write_page(
    results: Results, path: Path, paths: Callable[[], dict[str, PageFigure]] | None = None
) -> None:
    """Write the report. `paths` waits for the result of `draw_paths`, if that is being done elsewhere."""
    run = Run(results)
    record = run.record
    lead = overview if run.analysis else axis_errors
    sections = SECTIONS if run.analysis else {name: SECTIONS[name] for name in ("orientation", "tracks")}
    unused = measures if run.is_paper else parameters  # the page shows what the cells were compared by
    poor = [warning for warning in record.warnings if code_of(warning) == "poor_tracking"]
    first = list(filter(comes_first, record.warnings))
    cautions = [
        one for one in record.warnings if record.conditions and is_about_conditions(one) and one not in first
    ]
    shown = {
        name: [plot for plot in plots if plot not in (lead, unused)]
        for name, plots in sections.items()
        if (len(run.cells) or name == "tracks") and (record.conditions or name != "conditions")
    }
    kernels = class_kernels if run.classes and not run.is_paper else None
    own = [lead, *(plot for plots in shown.values() for plot in plots if not (paths and plot in OF_PATHS))]
    figures, cell_data = {plot.name: _draw(plot, run) for plot in own}, pack_cells(run)
    figures |= paths() if paths else {}
    html = (
        _environment()
        .get_template("report.html")
        .render(
            run=run,
            record=record,
            answer=answer,
            behaviour=behaviour,
            self_check=describe_self_check(record.inputs),
            failures=gather_messages((failure.message for failure in record.failures), run.names),
            first=gather_messages(first, run.names),
            poor_tracking=gather_messages(poor, run.names),
            warnings=gather_messages(
                (text for text in record.warnings if text not in (*first, *poor, *cautions)), run.names
            ),
            lead=figures[lead.name],
            kernels=_draw(kernels, run) if kernels else None,
            cautions=gather_messages(cautions, run.names),
            speeds=_draw(
                condition_times if record.conditions and record.conditions.times else condition_speed, run
            ),
            effects=effect_rows(run) if record.conditions else {},
            worst_frames=_draw(worst_frames, run),
            sections={name: [figures[plot.name] for plot in plots] for name, plots in shown.items()},
            class_counts=run.counted.groupby(["source", "cluster"]).size().to_dict(),
            motile_share=run.analysis.motile_share if run.analysis else {},
            errors_by_source=run.cells.groupby("source")["axis_error_deg"].median().dropna().to_dict(),
            passed_over=list(short_names(record.passed_over).values()),
            settings=_settings(record.settings),
            cell_data=cell_data,
        )
    )
    with atomic_path(path) as scratch:
        scratch.write_bytes(html.encode())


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
        "number": wording.number,
        "percent": wording.percent,
        "count": wording.count,
        "length_symbol": wording.length_symbol,
        "split_code": wording.split_code,
        "colour": class_colour,
        "condition_colour": condition_colour,
        "measure_name": measure_name,
    }
    environment.globals["quantities"] = wording.QUANTITIES
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _draw(plot: Plot, run: Run) -> PageFigure:
    """A figure as an address that holds its SVG, or the reason that there is none."""
    words = plot.name, plot.title, plot.look_for, plot.misleads
    try:
        figure, note = plot.draw(run)
    except NothingToShow as reason:
        return PageFigure(*words, str(reason))
    svg = render(figure, "svg", dpi=150).replace(b'<style type="text/css">', _PAGE_FONT, 1)
    size = tuple(round(inches * _PIXELS_PER_INCH) for inches in figure.get_size_inches())
    return PageFigure(
        *words, note.strip(), "data:image/svg+xml;base64," + base64.b64encode(svg).decode(), size
    )


def _settings(settings: Settings) -> list[dict[str, Any]]:
    """All that can change a result."""
    idle = {setting.name for setting in describe_settings(RunSettings, ReportSettings)}
    values = {one: getattr(settings, one.name) for one in describe_settings(Settings) if one.name not in idle}
    return [
        {"flag": one.flag, "value": value, "unit": one.unit, "help": one.help, "given": value != one.default}
        for one, value in values.items()
    ]
