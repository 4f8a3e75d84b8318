"""Reading and writing the JSON files of a results folder, each of which carries a format version."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from cellclassify.errors import InputError

T = TypeVar("T")

FORMAT_VERSION = 2
MAX_BYTES = 500_000_000


def write_json(path: Path, value: object) -> None:
    """Write a dataclass, led by the format version."""
    content = {"format_version": FORMAT_VERSION, **to_builtins(value)}
    path.write_bytes(msgspec.json.format(msgspec.json.encode(content)) + b"\n")


def read_json(path: Path, kind: type[T], upgrade: Callable[[dict[str, Any]], None] | None = None) -> T:
    """Read a dataclass. `upgrade` may first bring the content of an older format up to date."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ValueError("it is over 500 MB")
        content = msgspec.json.decode(path.read_text(encoding="utf-8-sig"), type=dict[str, Any])
        version = msgspec.convert(content.get("format_version"), int)
        if not 1 <= version <= FORMAT_VERSION:
            raise InputError(
                f"{path}: has format version {version}, unknown to this release. Upgrade cellclassify."
            )
        if upgrade:
            upgrade(content)
        return msgspec.convert(content, kind)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Check the file's permissions."
        ) from None
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
        msgspec.MsgspecError,
    ) as error:
        raise InputError(
            f"{path}: is damaged, or was not written by cellclassify ({error}). "
            "Restore it from a copy, or use another folder."
        ) from None


def to_builtins(value: object) -> Any:
    """The plain values that JSON can hold, also of numpy's numbers and of notices."""
    return msgspec.to_builtins(value, enc_hook=lambda odd: str(odd) if isinstance(odd, str) else odd.tolist())
