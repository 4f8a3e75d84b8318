"""How a setting is declared. The flags, the config file, the widget and run.json all derive from this."""

import dataclasses
import os
from functools import cache
from typing import Annotated, Any, TypeAlias, TypeVar, get_type_hints

import msgspec

from cellclassify.errors import InputError

T = TypeVar("T")

# The upper limits also turn away infinity.
Positive: TypeAlias = Annotated[float, msgspec.Meta(ge=1e-12, le=1e12)]
NonNegative: TypeAlias = Annotated[float, msgspec.Meta(ge=0, le=1e12)]
Count: TypeAlias = Annotated[int, msgspec.Meta(ge=0, le=10**9)]


def setting(default: T, help: str, *, unit: str = "", metavar: str = "") -> T:
    """A field of a `Group`: a bool, int, float, str, Literal or flat tuple. None means "automatic"."""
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
            value = getattr(self, field.name)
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
    """Scripts pass paths and numpy numbers where msgspec wants built-in types."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
