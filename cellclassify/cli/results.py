"""The commands that work on a finished results folder."""

from pathlib import Path

import click

import cellclassify
from cellclassify.cli.console import print_problems, progress_bar
from cellclassify.cli.options import PATH
from cellclassify.errors import InputError, missing_extra
from cellclassify.files import is_taken

_results = click.argument("results", type=PATH)


@click.command()
@_results
@click.option(
    "--labels",
    type=PATH,
    metavar="FILE",
    help="A table with source, label and optionally track_id. By default the run's own classes are kept.",
)
@click.option(
    "-o", "--out", required=True, type=PATH, metavar="FILE.json", help="Where to save the classifier."
)
def train(results: Path, labels: Path | None, out: Path) -> None:
    """Keep named classes, to label new recordings with.

    RESULTS is a folder written by `run`. Use the classifier with `run --classifier`.
    """
    run = cellclassify.Results(results)
    classifier = cellclassify.train(run, labels)
    if is_replaced := is_taken(out):
        try:
            cellclassify.Classifier.load(out)
        except InputError:
            raise InputError(f"{out}: exists and is not a classifier. Give -o another name.") from None
    classifier.save(out)
    click.echo(classifier.describe())
    if labels is None and run.record.classes and (caution := run.record.classes.caution):
        print_problems(
            "Warning", [f"{results}: its classes are uncertain, and so are the classifier's. {caution}"]
        )
    click.echo(
        f"The classifier is in {out}" + (", in place of the one that was there" if is_replaced else "")
    )


@click.command()
@click.argument("path", type=PATH, required=False)
def view(path: Path | None) -> None:
    """Open a video or a results folder in napari."""
    try:
        import napari  # noqa: F401
    except ImportError:
        raise missing_extra("`cellclassify view`", "napari") from None
    from napari_plugin.launch import launch

    launch(path)


@click.command()
@_results
@click.option(
    "-o", "--out", required=True, type=PATH, metavar="PATH", help="A file, or a folder for several."
)
@click.option(
    "--format",
    type=click.Choice(["trackmate", "trackpy", "geff", "mp4", "clips", "pdf", "svg"], case_sensitive=False),
    help="Tracks, the overlay movie, the clips of typical cells, or the figures with their legends. By "
    "default it follows -o: .xml, .csv, .geff or .mp4.",
)
@click.option("--source", metavar="NAME", help="Export only this input, named by the end of its path.")
@click.option(
    "--video",
    type=PATH,
    metavar="PATH",
    help="For mp4 and trackmate: where the video, or its folder, is now.",
)
def export(results: Path, out: Path, format: str | None, source: str | None, video: Path | None) -> None:
    """Write tracks for other tools, an overlay movie, clips, or figures.

    RESULTS is a folder written by `run`, `track` or `orientation`.
    """
    with progress_bar() as progress:
        written = cellclassify.export(results, out, format, source=source, video=video, progress=progress)
    for path in written:
        click.echo(f"Wrote {path}")
