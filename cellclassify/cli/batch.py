"""The commands that write a results folder."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

import cellclassify
from cellclassify.cli.console import print_summary, progress_bar
from cellclassify.cli.options import PATH, with_settings
from cellclassify.errors import InputError
from cellclassify.settings import Settings
from cellclassify.settings.analysis import AnalysisSettings
from cellclassify.settings.classes import ClassSettings
from cellclassify.settings.orientation import OrientationSettings
from cellclassify.settings.running import ReportSettings, RunSettings
from cellclassify.settings.tables import TableSettings
from cellclassify.settings.tracking import TrackingSettings
from cellclassify.settings.video import VideoSettings

if TYPE_CHECKING:
    from cellclassify.results.reader import Results

EXIT_SOME_FAILED = 1

_TRACKING = (VideoSettings, TrackingSettings)
_inputs = click.argument("inputs", nargs=-1, required=True, type=PATH)
_out = click.option("-o", "--out", required=True, type=PATH, metavar="OUT", help="The results folder.")


@click.command()
@_inputs
@_out
@with_settings(
    *_TRACKING,
    AnalysisSettings,
    ClassSettings,
    TableSettings,
    OrientationSettings,
    ReportSettings,
    RunSettings,
)
def run(inputs: tuple[Path, ...], out: Path, settings: Settings) -> None:
    """From videos or track tables to a class for each cell.

    INPUTS are files, folders to search, or earlier results folders. Repeating a command resumes it, and
    videos are tracked again only if they or the tracking settings have changed.
    """
    _execute(cellclassify.run, inputs, out, settings)


@click.command()
@_inputs
@_out
@with_settings(*_TRACKING, RunSettings)
def track(inputs: tuple[Path, ...], out: Path, settings: Settings) -> None:
    """From videos to tracks only.

    INPUTS are videos, or folders to search for them.
    """
    _execute(cellclassify.track, inputs, out, settings)


@click.command()
@_inputs
@_out
@with_settings(OrientationSettings, *_TRACKING, TableSettings, ReportSettings, RunSettings)
def orientation(inputs: tuple[Path, ...], out: Path, settings: Settings) -> None:
    """Compare each cell's axis with its direction of travel.

    INPUTS are videos, track tables or results folders. For tracks without ellipses, the orientation is
    inferred from the motion and marked as such.
    """
    _execute(cellclassify.check_orientation, inputs, out, settings)


def _execute(job: Callable[..., "Results"], inputs: tuple[Path, ...], out: Path, settings: Settings) -> None:
    earlier = _sources_in(out)
    with progress_bar() as progress:
        results = job(inputs, out, settings, progress=progress)
    print_summary(results, dropped=sorted(earlier - _sources_in(out)))
    if results.record.failures:
        raise click.exceptions.Exit(EXIT_SOME_FAILED)


def _sources_in(folder: Path) -> set[str]:
    try:
        return {entry.source for entry in cellclassify.Results(folder).record.inputs}
    except InputError:
        return set()
