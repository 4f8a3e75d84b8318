"""What the commands print: progress while they work, and a summary at the end."""

import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from cellclassify.naming import short_names
from cellclassify.progress import Progress, ignore_progress
from cellclassify.qc import code_of

if TYPE_CHECKING:
    import pandas as pd

    from cellclassify.results.reader import Results
    from cellclassify.results.record import ConditionSummary, RunRecord

_MOST_CONDITIONS = 12

MOST_LISTED = 10


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Shows progress, and stops the work at its next step if a library has swallowed a Ctrl-C."""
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
    """One bar on a terminal, and nothing in a log file."""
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


def print_summary(results: "Results", dropped: Sequence[str]) -> None:
    """`dropped` are the sources that the folder held before this run, and no longer does."""
    from cellclassify.qc.messages.conditions import is_about_conditions
    from cellclassify.qc.messages.results import comes_first
    from cellclassify.qc.self_check import describe_self_check

    record = results.record
    first = list(filter(comes_first, record.warnings))
    print_problems("Warning", first)
    print_problems("Poor tracking", [w for w in record.warnings if code_of(w) == "poor_tracking"])
    n_tracks = sum(entry.n_tracks for entry in record.inputs)
    click.echo(f"Found {_count(n_tracks, 'track')} in {_count(len(record.inputs), 'recording')}.")
    if self_check := describe_self_check(record.inputs):
        click.echo(f"Tracking: {self_check[0].lower()}{self_check[1:]}")
    if record.units["length"] == "px" and not record.settings.observable:
        click.echo("Lengths are in pixels. Give --pixel-size to get micrometres.")
    if record.conditions is not None:
        print_comparison(record.conditions)
    print_problems(
        "Warning", [one for one in record.warnings if is_about_conditions(one) and one not in first]
    )
    if record.classes is not None:
        _print_behaviour(record)
        _print_classes(results)
    if record.command != "track":
        _print_orientation(results)
    if record.passed_over:
        wanted = "videos" if record.command == "track" else "videos or track tables"
        click.echo(f"Passed over, as they are not {wanted} to analyse: {_some_of(record.passed_over)}")
    if dropped:
        message = (
            f"the results of {_some_of(dropped)} are no longer in this folder. To keep them, name them too."
        )
        print_problems("Warning", [message])
    # Warnings about the whole run come last, and must not be crowded out by those about single inputs.
    of_inputs = sum(len(entry.warnings) for entry in record.inputs)
    for warnings in (record.warnings[:of_inputs], record.warnings[of_inputs:]):
        rest = [one for one in warnings if code_of(one) != "poor_tracking" and not is_about_conditions(one)]
        print_problems("Warning", [one for one in rest if not comes_first(one)])
    print_problems("Failed", [failure.message for failure in record.failures])
    click.echo(f"Results are in {results.folder}")
    if "report.html" in record.files:
        click.echo(f"Open the report: {results.folder / 'report.html'}")


def print_problems(heading: str, messages: Sequence[str]) -> None:
    """The first few messages, on the error stream."""
    for message in messages[:MOST_LISTED]:
        click.echo(
            f"{click.style(heading, fg='yellow' if heading == 'Warning' else 'red')}: {message}", err=True
        )
    if len(messages) > MOST_LISTED:
        click.echo(f"... and {len(messages) - MOST_LISTED} more, listed in run.json.", err=True)


def _print_behaviour(record: "RunRecord") -> None:
    """Any shared change, response and direction, and the shares of sperm analysis."""
    from cellclassify.qc import behaviour

    responses, directions = behaviour.describe_responses(record), behaviour.describe_directions(record)
    for sentences in ([behaviour.describe_changes(record)], responses, directions):
        for sentence in filter(None, sentences[:_MOST_CONDITIONS]):
            click.echo(sentence)
        if rest := sentences[_MOST_CONDITIONS:]:
            click.echo(f"... and {len(rest)} more, in run.json.")
    if casa := behaviour.describe_casa(record):
        click.echo(f"CASA: {casa}")


def _print_classes(results: "Results") -> None:
    """The verdict, each class with its measures, and the tracks without one."""
    from cellclassify.clustering.overview import counted_cells, motile_cells
    from cellclassify.qc.verdict import describe_motility, describe_states

    summary, analysis, cells = results.record.classes, results.record.analysis, results.cells
    assert summary is not None and analysis is not None
    for sentence in filter(None, (describe_motility(analysis), describe_states(analysis))):
        click.echo(sentence)
    click.secho(summary.verdict, bold=True)
    classed = cells[cells["cluster"].notna()]
    for (number, label), members in counted_cells(classed, analysis).groupby(["cluster", "label"]):
        n_tracks = (classed["cluster"] == number).sum()
        pieces = f" in {n_tracks:,} tracks" if n_tracks > len(members) else ""
        click.echo(f"  {label}: {_count(len(members), 'cell')}{pieces}{_measures(members, analysis.units)}")
    if classed.empty and "motile" in cells and len(motile := motile_cells(cells)):
        click.echo(f"  {_count(len(motile), 'motile cell')}{_measures(motile, analysis.units)}")
    for status, count in cells["status"][cells["status"] != "ok"].value_counts().items():
        click.echo(f"  no class ({status}): {_count(count, 'track')}")


def _measures(cells: "pd.DataFrame", units: dict[str, str]) -> str:
    """The medians of the leading measures, as the end of a line."""
    from cellclassify.clustering.overview import typical_measures

    parts = [
        f"{name.removesuffix('_frequency').removesuffix('_rate').replace('_', ' ')} "
        f"{float(f'{value:.3g}' if units[name] else f'{value:.2f}'):g} {units[name]}".rstrip()
        for name, value in typical_measures(cells).items()
    ]
    return f"; median {', '.join(parts)}" if parts else ""


def _print_orientation(results: "Results") -> None:
    """One line on how well the axes follow the motion."""
    errors = results.orientation["axis_error_deg"].dropna()
    if len(errors):
        click.echo(
            f"Axis against direction of travel: median error {errors.median():.1f} degrees "
            f"in {_count(len(errors), 'track')} (chance gives 45)."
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


def _count(number: int, noun: str) -> str:
    """As "1 track" or "1,200 tracks"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def print_comparison(summary: "ConditionSummary") -> None:
    """The result for each condition, and then what it rests on."""
    click.secho(f"{summary.headline}.", bold=True)
    for sentence in summary.sentences[:_MOST_CONDITIONS]:
        click.echo(f"  {sentence}")
    if rest := summary.sentences[_MOST_CONDITIONS:]:
        click.echo(f"  ... and {len(rest)} more, in effects.csv.")
    for sentence in (*summary.separation_sentences[:_MOST_CONDITIONS], summary.design):
        click.echo(f"  {sentence}")
