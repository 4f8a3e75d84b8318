"""What the commands print of a comparison of conditions."""

from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from cellclassify.stats import ConditionSummary

_MOST_CONDITIONS = 12


def print_comparison(summary: "ConditionSummary") -> None:
    """The result for each condition, and then what it rests on."""
    click.secho(f"{summary.headline}.", bold=True)
    for sentence in summary.sentences[:_MOST_CONDITIONS]:
        click.echo(f"  {sentence}")
    if rest := summary.sentences[_MOST_CONDITIONS:]:
        click.echo(f"  ... and {len(rest)} more, in effects.csv.")
    for sentence in (*summary.separation_sentences[:_MOST_CONDITIONS], summary.design):
        click.echo(f"  {sentence}")
