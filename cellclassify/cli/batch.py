"""The commands that write a results folder."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

import cellclassify
from cellclassify.cli.console import print_summary, progress_bar
from cellclassify.cli.options import PATH, with_settings
from cellclassify.errors import InputError
from cellclassify.settings import Settings, groups

if TYPE_CHECKING:
    from cellclassify.results.reader import Results
    from cellclassify.results.record import InputRecord, RunRecord

EXIT_SOME_FAILED = 1

_TRACKING = (groups.VideoSettings, groups.TrackingSettings)
_inputs = click.argument("inputs", nargs=-1, required=True, type=PATH)
_out = click.option("-o", "--out", required=True, type=PATH, metavar="OUT", help="The results folder.")
_verbose = click.option(
    "-v", "--verbose", is_flag=True, help="Print every warning and note, and the evidence."
)


@click.command()
@_inputs
@_out
@_verbose
@with_settings(
    *_TRACKING,
    groups.AnalysisSettings,
    groups.AssaySettings,
    groups.ClassSettings,
    groups.ConditionSettings,
    groups.TableSettings,
    groups.OrientationSettings,
    groups.ReportSettings,
    groups.RunSettings,
)
def run(inputs: tuple[Path, ...], out: Path, settings: Settings, verbose: bool) -> None:
    """From videos or track tables to a class for each cell.

    INPUTS are files, folders to search, or earlier results folders. Repeating a command resumes it, and
    videos are tracked again only if they or the tracking settings have changed.
    """
    _execute(cellclassify.run, inputs, out, settings, verbose)


@click.command()
@_inputs
@_out
@_verbose
@with_settings(*_TRACKING, groups.RunSettings)
def track(inputs: tuple[Path, ...], out: Path, settings: Settings, verbose: bool) -> None:
    """From videos to tracks only.

    INPUTS are videos, or folders to search for them.
    """
    _execute(cellclassify.track, inputs, out, settings, verbose)


@click.command()
@_inputs
@_out
@_verbose
@with_settings(
    groups.OrientationSettings, *_TRACKING, groups.TableSettings, groups.ReportSettings, groups.RunSettings
)
def orientation(inputs: tuple[Path, ...], out: Path, settings: Settings, verbose: bool) -> None:
    """Compare each cell's axis with its direction of travel.

    INPUTS are videos, track tables or results folders. For tracks without ellipses, the orientation is
    inferred from the motion and marked as such.
    """
    _execute(cellclassify.check_orientation, inputs, out, settings, verbose)


@click.command()
@click.argument("results", type=PATH)
@click.option("-o", "--out", type=PATH, metavar="OUT", help="Another folder to write, in place of RESULTS.")
@_verbose
@with_settings(groups.ConditionSettings)
def compare(results: Path, out: Path | None, settings: Settings, verbose: bool) -> None:
    """Compare conditions, such as wild type and mutant.

    RESULTS is a folder written by `run`, which is brought up to date. Its other settings stay as they were.
    """
    with progress_bar() as progress:
        compared = cellclassify.compare(
            results, settings.conditions, control=settings.control, out=out, progress=progress
        )
    print_summary(compared, (), verbose)
    if compared.record.failures:
        raise click.exceptions.Exit(EXIT_SOME_FAILED)


def _execute(
    job: Callable[..., "Results"], inputs: tuple[Path, ...], out: Path, settings: Settings, verbose: bool
) -> None:
    """Run a job under a progress bar, print its summary, and exit with 1 if an input failed."""
    try:
        earlier = cellclassify.Results(out).record.inputs
    except InputError:  # The folder holds no readable results.
        earlier = ()
    with progress_bar() as progress:
        results = job(inputs, out, settings, progress=progress)
    dropped = sorted(one.source for one in earlier if not _is_kept(one, results.record))
    print_summary(results, dropped, verbose)
    if results.record.failures:
        raise click.exceptions.Exit(EXIT_SOME_FAILED)


def _is_kept(earlier: "InputRecord", record: "RunRecord") -> bool:
    """Whether this run still includes an earlier input, which may have been moved or copied since."""
    path = Path(earlier.source)
    has_namesake = any(Path(entry.source).name == path.name for entry in record.inputs)
    return record.includes(earlier) and (has_namesake or not os.path.lexists(path))
