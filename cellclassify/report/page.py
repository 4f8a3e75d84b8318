"""report.html: one file that needs nothing else."""

import base64
import io
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
from PIL import Image

from cellclassify.colours import class_colour, condition_colour
from cellclassify.errors import as_path
from cellclassify.files import atomic_path
from cellclassify.naming import short_names
from cellclassify.overlay.clips import Picture, describe_reel, film_groups
from cellclassify.overlay.typical import Group
from cellclassify.qc import behaviour
from cellclassify.qc.answer import Answer, Topic, state_answer
from cellclassify.qc.comparison import measure_name
from cellclassify.qc.ranking import describe_folded, merge_failures
from cellclassify.report import answer, wording
from cellclassify.report.canvas import render
from cellclassify.report.cell_data import pack_cells
from cellclassify.report.comparison import effect_rows
from cellclassify.report.contents import OF_PATHS, SECTIONS
from cellclassify.report.figures.behaviour import condition_times, speed_course
from cellclassify.report.figures.curves import class_kernels
from cellclassify.report.figures.frames import worst_frames
from cellclassify.report.figures.measures import measures, overview
from cellclassify.report.figures.orientation import axis_errors
from cellclassify.report.figures.parameters import parameters
from cellclassify.report.figures.superplots import condition_speed
from cellclassify.report.plot import NothingToShow, Plot
from cellclassify.report.run import Run
from cellclassify.results import layout
from cellclassify.results.csv_reader import blaming_changes
from cellclassify.results.reader import Results, as_results
from cellclassify.settings import Settings
from cellclassify.settings.declare import describe_settings
from cellclassify.settings.groups import ReportSettings, RunSettings
from cellclassify.stats.account import account_for

_PIXELS_PER_INCH = 102
_CLIP_PIXELS = 160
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


@dataclass(frozen=True)
class PageReel:
    """The clips of one comparison: each group with the data URLs of its own."""

    groups: list[tuple[Group, list[str]]]
    caption: str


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
    record, found = run.record, state_answer(run.record)
    is_usable = found.trust != "none"  # If it is not, nothing that rests on the tracks is shown.
    is_orientation = is_usable and run.analysis is None
    leading, sections = _arrange(run, found)
    of_classes = [plot for plot in _plots_of_classes(run) if plot not in leading and "classes" in sections]
    wanted = [*leading, *of_classes, *(plot for plots in sections.values() for plot in plots)]
    figures = {plot.name: _draw(plot, run) for plot in wanted if not (paths and plot in OF_PATHS)}
    reels, cell_data = _film(run, found.topic), pack_cells(run) if is_usable else None
    figures |= paths() if paths else {}
    methods = results.folder / layout.METHODS
    html = (
        _environment()
        .get_template("report.html")
        .render(
            run=run,
            record=record,
            answer=answer,
            behaviour=behaviour,
            found=found,
            is_usable=is_usable,
            is_orientation=is_orientation,
            headline=answer.orientation_headline(run) if is_orientation else found.headline,
            table=answer.leading_table(run, found.topic),
            accounts=account_for(run.cells, record) if is_usable and run.analysis else [],
            reels=reels,
            failures=merge_failures(record),
            leading=[figures[plot.name] for plot in leading],
            of_classes=[figures[plot.name] for plot in of_classes],
            effects=effect_rows(run) if record.conditions else {},
            sections={name: [figures[plot.name] for plot in plots] for name, plots in sections.items()},
            class_counts=run.counted.groupby(["source", "cluster"]).size().to_dict(),
            motile_share=run.analysis.motile_share if run.analysis and is_usable else {},
            errors_by_source=run.cells.groupby("source")["axis_error_deg"].median().dropna().to_dict(),
            passed_over=list(short_names(record.passed_over).values()),
            settings=_settings(record.settings),
            methods=methods.read_text("utf-8", "replace") if methods.is_file() else "",
            cell_data=cell_data,
        )
    )
    with atomic_path(path) as scratch:
        scratch.write_bytes(html.encode())


def _plots_of_classes(run: Run) -> list[Plot]:
    """The figures that go with the verdict on the classes."""
    return [overview, class_kernels] if run.classes and not run.is_paper else [overview]


def _arrange(run: Run, found: Answer) -> tuple[list[Plot], dict[str, list[Plot]]]:
    """The figures of the first screen, and those of each section."""
    conditions, names = run.record.conditions, [name for name in SECTIONS if name != "conditions"]
    if found.trust == "none":
        leading, names = [], ["tracks"]
    elif run.analysis is None:
        leading, names = [axis_errors], ["orientation", "tracks"]
    elif conditions:
        leading, names = [condition_times if conditions.times else condition_speed], list(SECTIONS)
    elif found.topic == "changes":
        leading = [speed_course]
    else:
        leading = _plots_of_classes(run) if run.classes[1:] else [overview]
    unused = measures if run.is_paper else parameters  # The page shows what the cells were compared by.
    sections = {name: [plot for plot in SECTIONS[name] if plot not in (*leading, unused)] for name in names}
    if run.poorly_tracked:
        (sections["tracks"] if leading else leading).insert(0, worst_frames)
    return leading, sections


def _film(run: Run, topic: Topic) -> dict[str, PageReel]:
    """The clips of each subject. Those of a single class are left out where others lead."""
    reels = {}
    for subject, groups in run.typical.items():
        is_idle = subject == "classes" and len(groups) == 1 and topic in ("conditions", "states")
        if not is_idle and (reel := film_groups(run.results, groups, _CLIP_PIXELS, run.tracks)):
            clips = [[_as_webp(clip, reel.playback_fps) for clip in own] for own in reel.clips]
            caption = describe_reel(reel, subject)
            reels["changes" if (subject, topic) == ("classes", "changes") else subject] = PageReel(
                list(zip(groups, clips, strict=True)), caption
            )
    return reels


def _as_webp(clip: Sequence[Picture], fps: float) -> str:
    """A looping picture as a data URL. Unlike a video, it starts by itself on a phone too."""
    first, *rest = map(Image.fromarray, clip)
    file = io.BytesIO()
    # With every picture a key frame, the encoder does not try each of them in several ways.
    first.save(
        file, "WEBP", save_all=True, append_images=rest, duration=round(1000 / fps), quality=70, kmax=1
    )
    return "data:image/webp;base64," + base64.b64encode(file.getvalue()).decode()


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
    environment.globals["describe_folded"] = describe_folded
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
