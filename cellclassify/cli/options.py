"""The command-line flags, which are derived from the fields of `Settings`."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from cellclassify.settings import Settings
from cellclassify.settings.declare import Setting, describe_settings, parse_list

Callback = Callable[..., None]

PATH = click.Path(path_type=Path, readable=False)  # The pipeline explains bad paths itself.


def with_settings(*groups: type) -> Callable[[Callback], Callback]:
    """Add --config and a flag for each setting of these groups. The command receives them as `settings`."""
    declared = list(describe_settings(*groups))

    def decorate(command: Callback) -> Callback:
        @functools.wraps(command)
        def with_flags(config: Path | None, **arguments: Any) -> None:
            flags = {setting.name: arguments.pop(setting.name) for setting in declared}
            given = {name: value for name, value in flags.items() if value is not None}
            settings = dataclasses.replace(Settings.load(config) if config else Settings(), **given)
            command(settings=settings, **arguments)

        for setting in reversed(declared):
            _option(setting)(with_flags)
        about = "Read settings from this file. Flags override it."
        return click.option("--config", type=PATH, metavar="FILE.toml", help=about)(with_flags)

    return decorate


def _option(setting: Setting) -> Callable[[Callback], Callback]:
    """The click decorator for a setting's flag. A flag that is not given yields None."""
    name, about = setting.flag, setting.help
    notes = [setting.unit, setting.default_text and f"default: {setting.default_text}"]
    if any(notes):
        about += f"  [{'; '.join(filter(None, notes))}]"
    if setting.kind is bool:
        return click.option(f"{name}/--no-{name[2:]}", default=None, help=about)
    kind: Any = parse_list if setting.kind is tuple else setting.kind
    if setting.choices:
        kind = click.Choice(setting.choices, case_sensitive=False)
    metavar = setting.metavar or {int: "N", float: "NUMBER", tuple: "LIST"}.get(setting.kind)
    return click.option(name, type=kind, metavar=metavar, help=about)
