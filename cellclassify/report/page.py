"""report.html: one file that needs nothing else."""

import base64
import os
from dataclasses import dataclass
from typing import Any

import jinja2

from cellclassify.colours import class_colour
from cellclassify.errors import as_path
from cellclassify.files import atomic_path
from cellclassify.naming import short_names
from cellclassify.notice import code_of
from cellclassify.report import answer, wording
from cellclassify.report.canvas import render
from cellclassify.report.cell_data import pack_cells
from cellclassify.report.contents import SECTIONS
from cellclassify.report.figures.measures import measures, overview
from cellclassify.report.figures.orientation import axis_errors
from cellclassify.report.figures.parameters import parameters
from cellclassify.report.notices import gather_messages
from cellclassify.report.plot import NothingToShow, Plot
from cellclassify.report.run import Run
from cellclassify.results.reader import Results, as_results
from cellclassify.settings import Settings
from cellclassify.settings.declare import flag
from cellclassify.settings.describe import describe_settings
from cellclassify.settings.running import ReportSettings, RunSettings

_PIXELS_PER_INCH = 102
_PAGE_FONT = b'<style type="text/css">text{font-family:system-ui,"Segoe UI",Arial,sans-serif!important}'


@dataclass(frozen=True)
class PageFigure:
    plot: Plot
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
    run, path = Run(as_results(results)), as_path("path", path)
    record = run.record
    lead = overview if run.analysis else axis_errors
    sections = SECTIONS if run.analysis else {name: SECTIONS[name] for name in ("orientation", "tracks")}
    unused = measures if run.is_paper else parameters  # the page shows what the cells were compared by
    poor = [warning for warning in record.warnings if code_of(warning) == "poor_tracking"]
    html = (
        _environment()
        .get_template("report.html")
        .render(
            run=run,
            record=record,
            answer=answer,
            failures=gather_messages((failure.message for failure in record.failures), run.names),
            poor_tracking=gather_messages(poor, run.names),
            warnings=gather_messages((text for text in record.warnings if text not in poor), run.names),
            lead=_picture(lead, run),
            sections={
                name: [_picture(plot, run) for plot in plots if plot not in (lead, unused)]
                for name, plots in sections.items()
                if len(run.cells) or name == "tracks"
            },
            class_counts=run.counted.groupby(["source", "cluster"]).size().to_dict(),
            motile_share=run.analysis.motile_share if run.analysis else {},
            errors_by_source=run.cells.groupby("source")["axis_error_deg"].median().dropna().to_dict(),
            passed_over=list(short_names(record.passed_over).values()),
            settings=_settings(record.settings),
            cell_data=pack_cells(run),
        )
    )
    with atomic_path(path) as scratch:
        scratch.write_bytes(html.encode())


def _environment() -> jinja2.Environment:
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
    }
    environment.globals["quantities"] = wording.QUANTITIES
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _picture(plot: Plot, run: Run) -> PageFigure:
    try:
        figure, note = plot.draw(run)
    except NothingToShow as reason:
        return PageFigure(plot, str(reason))
    svg = render(figure, "svg", dpi=150).replace(b'<style type="text/css">', _PAGE_FONT, 1)
    size = tuple(round(inches * _PIXELS_PER_INCH) for inches in figure.get_size_inches())
    return PageFigure(plot, note.strip(), "data:image/svg+xml;base64," + base64.b64encode(svg).decode(), size)


def _settings(settings: Settings) -> list[dict[str, Any]]:
    """All that can change a result."""
    idle = {setting.name for setting in describe_settings(RunSettings, ReportSettings)}
    return [
        {"flag": flag(s.name), "value": value, "unit": s.unit, "help": s.help, "given": value != s.default}
        for s in describe_settings(Settings)
        if s.name not in idle
        for value in [getattr(settings, s.name)]
    ]
