"""The declared settings in a form from which flags, widgets and the manual can be built."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import msgspec.inspect as types

from cellclassify.settings.declare import flag, setting_types


@dataclass(frozen=True)
class Setting:
    """One declared setting."""

    name: str
    default: Any
    help: str
    unit: str
    metavar: str
    kind: type  # bool, int, float, str or tuple
    choices: tuple[str, ...]

    @property
    def flag(self) -> str:
        """As on the command line."""
        return flag(self.name)

    def parse(self, text: str) -> Any:
        """What a user has typed, as a value for `Settings`. Nothing means the default."""
        if not text.strip():
            return self.default
        return parse_list(text) if self.kind is tuple else text.strip()

    @property
    def default_text(self) -> str:
        """Empty where the default is automatic, or nothing."""
        if self.kind is bool:
            return "on" if self.default else "off"
        return "" if self.default in (None, ()) else str(self.default)


_KINDS: dict[type, type] = {
    types.BoolType: bool,
    types.IntType: int,
    types.FloatType: float,
    types.TupleType: tuple,
    types.VarTupleType: tuple,
}


def describe_settings(*groups: type) -> Iterator[Setting]:
    """Each setting of these groups, once."""
    fields = {field.name: (field, group) for group in groups for field in dataclasses.fields(group)}
    for name, (field, group) in fields.items():
        info = types.type_info(setting_types(group)[name])
        if isinstance(info, types.UnionType):
            info = next(member for member in info.types if not isinstance(member, types.NoneType))
        choices = tuple(map(str, info.values)) if isinstance(info, types.LiteralType) else ()
        yield Setting(
            name, field.default, kind=_KINDS.get(type(info), str), choices=choices, **field.metadata
        )


def document_settings(group: type) -> str:
    """The settings as the Parameters section of a class's docstring."""
    lines = []
    for field in dataclasses.fields(group):
        default = "optional" if field.default in (None, ()) else f"default {field.default!r}"
        unit = f" In {field.metadata['unit']}." if field.metadata["unit"] else ""
        lines += [f"{field.name} : {default}", f"    {field.metadata['help']}{unit}"]
    return "\n    ".join(lines)


def parse_list(text: str) -> list[str]:
    """A tuple setting as users type it: `a, b`."""
    return [item.strip() for item in text.split(",")] if text.strip() else []
