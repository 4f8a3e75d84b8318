"""Reading and writing the JSON files of a results folder, each of which carries a format version."""

from pathlib import Path
from typing import Any, TypeVar

import msgspec

from cellclassify.errors import InputError

T = TypeVar("T")

FORMAT_VERSION = 1
MAX_BYTES = 500_000_000


def write_json(path: Path, value: object) -> None:
    content = {"format_version": FORMAT_VERSION, **msgspec.to_builtins(value, enc_hook=_from_numpy)}
    path.write_bytes(msgspec.json.format(msgspec.json.encode(content)) + b"\n")


def read_json(path: Path, kind: type[T]) -> T:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ValueError("it is over 500 MB")
        content = msgspec.json.decode(path.read_text(encoding="utf-8-sig"), type=dict[str, Any])
        version = msgspec.convert(content.get("format_version"), int)
        if version != FORMAT_VERSION:
            raise InputError(
                f"{path}: has format version {version}, unknown to this release. Upgrade cellclassify."
            )
        return msgspec.convert(content, kind)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Check the file's permissions."
        ) from None
    except (ValueError, RecursionError, msgspec.MsgspecError) as error:
        raise InputError(
            f"{path}: is damaged, or was not written by cellclassify ({error}). "
            "Restore it from a copy, or use another folder."
        ) from None


def _from_numpy(value: Any) -> Any:
    return value.tolist()
