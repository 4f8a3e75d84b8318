"""Reading the TOML files that users write, which hold settings or a calibration.

The files are written by hand in any editor, so UTF-16, a byte-order mark and other spellings of a key are all
accepted.
"""

import codecs
from pathlib import Path
from typing import Any

from cellclassify.errors import InputError

FORMAT_VERSION = 1
MAX_BYTES = 1_000_000


def read_toml(path: Path) -> dict[str, Any]:
    """The file's values, with keys spelled as settings are (`Pixel-Size` becomes `pixel_size`)."""
    import tomllib

    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: is over 1 MB, so it is not a settings file. Check the path.")
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        parsed = tomllib.loads(data.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not Unicode text. Save it again as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML ({error}). Write lines like `fps = 500`.") from None
    values = {key.lower().replace("-", "_"): value for key, value in parsed.items()}
    if len(values) < len(parsed):
        raise InputError(f"{path}: gives one setting twice, in different spellings. Remove one.")
    version = values.pop("format_version", FORMAT_VERSION)
    if not isinstance(version, int | float):
        raise InputError(f"{path}: format_version must be a number without quotes, such as {FORMAT_VERSION}.")
    if version != FORMAT_VERSION:
        raise InputError(f"{path}: has the unknown format version {version}. Upgrade cellclassify.")
    return values
