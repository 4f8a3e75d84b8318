"""The `cellclassify` command. Each subcommand imports what it needs only once it runs."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from cellclassify.cli.commands import compare, export, orientation, run, track, train, view
from cellclassify.cli.console import print_problems
from cellclassify.cli.info import info
from cellclassify.cli.simulate import simulate
from cellclassify.errors import InputError, InputWarning
from cellclassify.version import __version__

EXIT_UNUSABLE = 2
EXIT_INTERRUPTED = 130


@contextmanager
def _printing_warnings() -> Iterator[None]:
    """Print each InputWarning once, in the same style as the warnings in a run's summary."""
    show_other, shown = warnings.showwarning, set()

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        if not isinstance(message, InputWarning):
            show_other(message, *details, **more)
        elif (text := str(message)) not in shown:
            shown.add(text)
            print_problems("Warning", [text])

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield


class _Commands(click.Group):
    """The group of all commands, which turns the expected errors into a message and an exit code."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with _printing_warnings():
                return super().invoke(ctx)
        except InputError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(EXIT_UNUSABLE)
        except MemoryError:
            click.echo(
                "Error: out of memory. Close other programs, or give fewer inputs or --workers.", err=True
            )
            ctx.exit(EXIT_UNUSABLE)
        except KeyboardInterrupt:
            can_resume = ctx.invoked_subcommand in {"run", "track", "orientation"}
            advice = " Repeat the command to carry on: finished videos are kept." if can_resume else ""
            click.echo(f"\nInterrupted.{advice}", err=True)
            ctx.exit(EXIT_INTERRUPTED)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # Keep the order of a typical analysis, instead of sorting by name.


@click.group(
    cls=_Commands,
    commands=[run, track, orientation, compare, train, view, export, info, simulate],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, prog_name="cellclassify")
def cli() -> None:
    """Tell swimming cells apart by how they move.

    Start with:  cellclassify run VIDEOS -o results
    """


def main() -> None:
    """The entry point of the command."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A console that is not UTF-8 must not fail on µ or a file name.
            stream.reconfigure(errors="replace")
    # Use one thread for linear algebra. The matrices are tiny, and --workers puts the other cores to use.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Frequent garbage collections are slow, because the libraries hold many long-lived objects. They are made
    # rarer for every command but `view`: napari stops passing on a layer's events until any temporary list
    # that holds the layer has been collected.
    if sys.argv[1:2] != ["view"]:
        gc.set_threshold(50_000)
    atexit.register(gc.freeze)  # This skips a last, pointless collection when Python exits.
    cli(prog_name="cellclassify")
