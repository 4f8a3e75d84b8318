"""How a setting is declared, and how the declarations are read back.

A setting is a dataclass field whose type states its limits, which msgspec checks when a `Group` is created.
`describe_settings` turns the fields into plain descriptions. The flags, the viewer's widgets and the manual
are all built from those, so they cannot disagree.
"""

import dataclasses
import os
from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any, TypeAlias, TypeVar, get_type_hints

import msgspec
import msgspec.inspect as types

from cellclassify.errors import InputError

T = TypeVar("T")

# The upper limits also reject infinity.
Positive: TypeAlias = Annotated[float, msgspec.Meta(ge=1e-12, le=1e12)]
NonNegative: TypeAlias = Annotated[float, msgspec.Meta(ge=0, le=1e12)]
Count: TypeAlias = Annotated[int, msgspec.Meta(ge=0, le=10**9)]


def setting(default: T, help: str, *, unit: str = "", metavar: str = "") -> T:
    """Declare a field of a `Group`: a bool, int, float, str, Literal or flat tuple. None means automatic."""
    return dataclasses.field(default=default, metadata={"help": help, "unit": unit, "metavar": metavar})


def flag(name: str) -> str:
    """A setting as the command line spells it."""
    return "--" + name.replace("_", "-")


@cache
def setting_types(group: type) -> dict[str, Any]:
    """Each setting's declared type, with its limits."""
    return get_type_hints(group, include_extras=True)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Group:
    """The settings of one stage, checked and converted to their declared types on creation."""

    def __post_init__(self) -> None:
        group: type = type(self)
        for field in dataclasses.fields(self):
            if (value := getattr(self, field.name)) is field.default:
                continue
            try:
                checked = msgspec.convert(_plain(value), setting_types(group)[field.name], strict=False)
            except msgspec.ValidationError as error:
                metavar = field.metadata.get("metavar") or ""
                form = f" Write it as {metavar}." if "," in metavar else ""
                raise InputError(
                    f"{flag(field.name)} cannot be {value!r}: {error}. {field.metadata['help']}{form}"
                ) from None
            object.__setattr__(self, field.name, checked)


def _plain(value: Any) -> Any:
    """Convert the paths and numpy numbers that scripts pass into the built-in types that msgspec needs."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


@dataclasses.dataclass(frozen=True)
class Setting:
    """One declared setting."""

    name: str
    default: Any
    help: str
    unit: str
    metavar: str
    kind: type  # This is bool, int, float, str or tuple.
    choices: tuple[str, ...]

    @property
    def flag(self) -> str:
        """The setting's name on the command line."""
        return flag(self.name)

    def parse(self, text: str) -> Any:
        """Convert what a user typed into a value for `Settings`. Empty text means the default."""
        if not text.strip():
            return self.default
        return parse_list(text) if self.kind is tuple else text.strip()

    @property
    def default_text(self) -> str:
        """The default as text. It is empty if the default is automatic or an empty list."""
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
    """Describe each setting of these groups. A setting that is in several groups is described once."""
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
    """Split a list that a user typed, such as `a, b`, into its items."""
    return [item.strip() for item in text.split(",")] if text.strip() else []
