"""Write the manual's reference from the code: python docs/generate.py

commands.md comes from the command line's own help, files.md from columns.py, and warnings.md
from the catalogue of findings. Each page keeps the introduction that stands above its marker.
"""

import runpy
from collections.abc import Iterable, Iterator
from dataclasses import fields
from importlib import import_module
from inspect import cleandoc
from itertools import groupby
from pathlib import Path

import click

from cellclassify.cli import cli
from cellclassify.qc.catalogue import catalogue
from cellclassify.settings import Settings

DOCS = Path(__file__).parent
MARKER = "<!-- docs/generate.py writes the rest of this page. -->"


def table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """A table in Markdown."""
    titles = list(header)
    lines = [titles, ["---"] * len(titles), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", ", ") for cell in line) + " |" for line in lines)


def flag_table(options: Iterable[click.Parameter], context: click.Context) -> str:
    """These options, as `--help` describes them."""
    records = (option.get_help_record(context) for option in options)
    rows = [(f"`{call.split(' / ')[0]}`", " ".join(text.split())) for call, text in filter(None, records)]
    return table(["Flag", "Meaning"], rows)


def commands() -> Iterator[str]:
    """Each command with its own flags, and then the settings that several commands share."""
    settings = {field.name for field in fields(Settings)}
    for name, command in cli.commands.items():
        context = click.Context(command, info_name=f"cellclassify {name}", **command.context_settings)
        yield f"## {name}"
        yield f"    {context.command_path} {' '.join(command.collect_usage_pieces(context))}"
        yield cleandoc(command.help or "")
        takes_settings = any(option.name == "config" for option in command.params)
        options = [option for option in command.params if isinstance(option, click.Option)]
        if own := [option for option in options if not (takes_settings and option.name in settings)]:
            yield flag_table(own, context)

    yield "## Settings"
    yield "`run` takes all of these. Each other command that has `--config` takes those that concern it."
    run = cli.commands["run"]
    unlisted = {option.name: option for option in run.params}
    for group in reversed(Settings.__bases__):
        yield f"### {group.__name__.removesuffix('Settings')} settings"
        options = [unlisted.pop(field.name) for field in fields(group) if field.name in unlisted]
        yield flag_table(options, click.Context(run))


def files() -> Iterator[str]:
    """Each table of a results folder, with its columns."""
    for name, (about, columns) in runpy.run_path(str(DOCS / "columns.py"))["TABLES"].items():
        rows = [("`" + names.replace(", ", "`, `") + "`", meaning) for names, meaning in columns.items()]
        yield from (f"## {name}", about, table(["Column", "Meaning"], rows))


def warnings() -> Iterator[str]:
    """Each code, by the stage that gives it."""
    entries = sorted(catalogue().values(), key=lambda entry: (entry.stage, entry.code))
    for stage, group in groupby(entries, lambda entry: entry.stage):
        yield f"## {stage.capitalize()}"
        yield str(import_module(f"cellclassify.qc.messages.{stage}").__doc__).splitlines()[0]
        rows = [(f"`{one.code}`", one.severity.name.lower(), one.meaning, one.remedy) for one in group]
        yield table(["Code", "Severity", "Meaning", "Remedy"], rows)


def current_pages() -> dict[Path, str]:
    """The text that each generated page should have."""
    pages = {}
    for write in (commands, files, warnings):
        page = DOCS / f"{write.__name__}.md"
        introduction = page.read_text(encoding="utf-8").partition(MARKER)[0]
        pages[page] = introduction + "\n\n".join([MARKER, *write()]) + "\n"
    return pages


if __name__ == "__main__":
    for page, text in current_pages().items():
        page.write_text(text, encoding="utf-8", newline="\n")
