"""What the commands print: progress while they work, and a summary at the end."""

import re
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from cellclassify.naming import short_names
from cellclassify.progress import Progress, ignore_progress
from cellclassify.qc import Severity
from cellclassify.qc.phrases import count

if TYPE_CHECKING:
    import pandas as pd

    from cellclassify.qc.answer import Answer
    from cellclassify.results.reader import Results
    from cellclassify.results.record import RunRecord

MOST_LISTED = 10
_ASKED_FOR = ("Stimulus", "CASA")  # The user asked for these findings, so they are printed in full.
_COLOURS = {"Note": None, "Warning": "yellow", "Failed": "red"}


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Show progress. If a library swallows a Ctrl-C, the work is stopped when it next reports progress."""
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    def report(task: str, done: int, total: int) -> None:
        if interrupted:
            raise KeyboardInterrupt
        show(task, done, total)

    earlier = signal.signal(signal.SIGINT, interrupt)
    try:
        with _bar() as show:
            yield report
    finally:
        signal.signal(signal.SIGINT, earlier)


@contextmanager
def _bar() -> Iterator[Progress]:
    """Show a progress bar if the error stream is a terminal, and nothing otherwise."""
    if not sys.stderr.isatty():
        yield ignore_progress
        return
    from tqdm import tqdm

    with tqdm(
        leave=False, dynamic_ncols=True, bar_format="{l_bar}{bar}| {n_fmt}/{total_fmt} {remaining}"
    ) as bar:

        def report(task: str, done: int, total: int) -> None:
            if task != bar.desc or done < bar.n:
                bar.set_description_str(task, refresh=False)
                bar.reset(total)
            bar.update(done - bar.n)

        yield report


def print_summary(results: "Results", dropped: Sequence[str], verbose: bool = False) -> None:
    """Print the answer, how far to trust it, and the most serious warnings.

    `dropped` are the sources that the folder held before this run, and no longer does.
    """
    from cellclassify.qc import code_of
    from cellclassify.qc.answer import state_answer
    from cellclassify.qc.messages.results import comes_first
    from cellclassify.qc.ranking import describe_folded

    record = results.record
    found = state_answer(record)
    is_usable = found.trust != "none"
    # A warning that the results no longer match their inputs is printed before the answer.
    urgent = {code_of(one) for one in record.warnings if comes_first(one)}
    print_problems("Warning", [str(one.lead) for one in found.findings.shown if one.code in urgent])
    click.secho(f"{found.headline}.", bold=True)
    for sentence in found.reasons:
        click.echo(sentence)
    if is_usable and record.classes:
        _print_cells(results, found, verbose)
    if is_usable and record.command != "track" and (verbose or record.command == "orientation"):
        _print_orientation(results)
    if is_usable and record.units["length"] == "px" and not record.settings.observable:
        click.echo("Lengths are in pixels; give --pixel-size to get micrometres.")
    click.echo(f"{click.style(found.advice, bold=True)} {found.grounds}".strip())

    if verbose:
        for notice in (*found.findings.shown, *found.findings.folded):
            for message in notice.messages:
                print_problems("Note" if notice.severity == Severity.NOTE else "Warning", [str(message)])
    else:
        print_problems("Warning", [str(one.lead) for one in found.findings.shown if one.code not in urgent])
    if dropped:
        lost = (
            f"the results of {_some_of(dropped)} are no longer in this folder. To keep them, repeat the "
            "command with those inputs as well."
        )
        print_problems("Warning", [lost])
    print_problems("Failed", [failure.message for failure in record.failures])
    folded = describe_folded(found.findings.folded)
    if record.passed_over:
        click.echo(_describe_skipped(record, folded, verbose))
    elif folded and not verbose:
        click.echo(f"--verbose lists {folded}.")
    if "report.html" in record.files:
        click.echo(f"Open the report: {results.folder / 'report.html'}")
    else:
        click.echo(f"Results are in {results.folder}")


def print_problems(heading: str, messages: Sequence[str]) -> None:
    """Print the first few messages on the error stream."""
    for message in messages[:MOST_LISTED]:
        click.echo(f"{click.style(heading, fg=_COLOURS[heading])}: {message}", err=True)
    if len(messages) > MOST_LISTED:
        click.echo(f"... and {len(messages) - MOST_LISTED} more, listed in run.json.", err=True)


def _describe_skipped(record: "RunRecord", folded: str, verbose: bool) -> str:
    """Say how many files were skipped, and why. `folded` says how many warnings and notes are hidden."""
    is_one = len(record.passed_over) == 1
    wanted = "it is not a video" if is_one else "they are not videos"
    if record.command != "track":
        wanted += " or a track table" if is_one else " or track tables"
    files = count(len(record.passed_over), "file was", "files were")
    skipped = f"{files} skipped because {wanted} to analyse"
    if verbose:
        return f"{skipped}: {_some_of(record.passed_over)}"
    also = f", and also shows {folded}" if folded else ""
    return f"{skipped}. --verbose lists {'it' if is_one else 'them'}{also}."


def _print_cells(results: "Results", found: "Answer", verbose: bool) -> None:
    """Print each class with its measures, what became of the tracks, and the secondary findings."""
    from cellclassify.stats.account import account_for, kept_cells

    record, cells = results.record, kept_cells(results.cells, results.record)
    assert record.classes is not None and record.analysis is not None
    if found.topic == "classes" or verbose or len(record.classes.classes) > 1:
        for (_, label), members in cells.groupby(["cluster", "label"], dropna=False):
            medians = _measures(members, record.analysis.units, verbose)
            click.echo(f"  {label or 'motile'}: {count(len(members), 'cell')}{medians}")
    whole, *conditions = account_for(results.cells, record)
    click.echo(f"Found {whole}.")
    for one in conditions if verbose else ():
        click.echo(f"  {one.name} has {one}.")
    for title, sentence in found.others:
        click.echo(sentence if verbose or title in _ASKED_FOR else _gist(sentence))
    if verbose:
        click.echo(record.classes.verdict)
    if verbose and (summary := record.conditions):
        for sentence in (*summary.separation_sentences, summary.design):
            click.echo(sentence)


def _gist(sentences: str) -> str:
    """The first of these sentences, without the evidence in its brackets."""
    plain = re.sub(r" \([^()]*(; |interval |from )[^()]*\)", "", sentences)
    return re.split(r"(?<=\.) (?=[A-Z])", plain)[0]


def _measures(cells: "pd.DataFrame", units: dict[str, str], verbose: bool) -> str:
    """Format the medians of a class's main measures, to follow its name and size."""
    from cellclassify.clustering.overview import typical_measures

    parts = [
        f"{name.removesuffix('_frequency').removesuffix('_rate').replace('_', ' ')} "
        f"{float(f'{value:.3g}' if units[name] else f'{value:.2f}'):g} {units[name]}".rstrip()
        for name, value in typical_measures(cells).items()
        if verbose or name in ("speed", "beat_frequency")
    ]
    return f"; median {', '.join(parts)}" if parts else ""


def _print_orientation(results: "Results") -> None:
    """Print how well the cells' long axes follow their direction of travel."""
    errors = results.orientation["axis_error_deg"].dropna()
    if len(errors):
        click.echo(
            f"Axis against direction of travel: median error {errors.median():.1f} degrees "
            f"in {count(len(errors), 'track')} (chance gives 45)."
        )
    elif results.record.command == "orientation":
        click.echo(
            "No cell had both a measured axis and enough motion to compare. See orientation.csv for why."
        )


def _some_of(sources: Sequence[str]) -> str:
    """The first few short names, and how many more."""
    names = list(short_names(sources).values())
    more = f" and {len(names) - MOST_LISTED} more" if len(names) > MOST_LISTED else ""
    return ", ".join(names[:MOST_LISTED]) + more
