"""`cellclassify info`: what a video holds and how it would be tracked."""

import click


@click.command()
def info() -> None:
    """Show a video's shape, calibration and tracking settings."""
