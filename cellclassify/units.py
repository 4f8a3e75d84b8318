"""Units of time, length and angle, however a table's header or a video's metadata spells them.

Every spelling is reduced to one short name, such as "um", which is the key to its conversion factor. An
unknown unit gives None and is never guessed.
"""

import math
import re
import unicodedata

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "day": 86400.0}
MICROMETRES = {"nm": 1e-3, "um": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}
RADIANS = {"rad": 1.0, "deg": math.pi / 180}

TIME_UNITS = (*SECONDS, "frame")
LENGTH_UNITS = (*MICROMETRES, "px")

_SPELLINGS = {
    "ns": "nsec nanosecond",
    "us": "μs usec μsec microsecond",
    "ms": "msec millisec millisecond",
    "s": "sec second sek sekunde sekunden seconde",
    "min": "minute minuten",
    "h": "hr hour",
    "day": "d",
    "frame": "slice index",
    "nm": "nanometer nanometre",
    # The spellings after "mum" are what µm becomes when it is decoded with the wrong encoding.
    "um": "μm micron micrometer micrometre mikrometer mum âμm î1⁄4m æm ƒêm ¦ìm ?m \ufffdm",
    "mm": "millimeter millimetre",
    "cm": "centimeter centimetre",
    "m": "meter metre",
    "px": "pix pixel pxl",
    "rad": "radian",
    "deg": "° degree",
}
_UNITS = {spelling: unit for unit, others in _SPELLINGS.items() for spelling in (unit, *others.split())}
# `known_unit` does not accept inches. Lengths in inches usually come from an uncalibrated image, whose print
# resolution (dpi) was mistaken for its pixel size.
_INCH = ("in", "inch", "inches")
_ESCAPE = re.compile(r"\\u([0-9a-fA-F]{4})")  # ImageJ writes characters outside ASCII as such escapes.


def known_unit(text: str) -> str | None:
    """The short name of the unit that `text` spells, or None if it is not a known unit."""
    text = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text)
    # Normalising turns the micro sign into a Greek mu.
    word = unicodedata.normalize("NFKC", text).casefold().strip(" .()[]").removeprefix("in ")
    # A final s is read as a plural only after at least two letters. Otherwise "ds" would be read as days.
    return _UNITS.get(word) or (_UNITS.get(word.removesuffix("s")) if len(word) > 2 else None)


def seconds(value: object, unit: object) -> float | None:
    """Convert a time to seconds. The result is None if the value is not a number or the unit is unknown."""
    return _convert(value, unit, SECONDS)


def micrometres(value: object, unit: object) -> float | None:
    """Convert a length to µm. The result is None if the value is not a number or the unit is unknown."""
    if str(unit).strip().lower() in _INCH:
        return _convert(value, "mm", {"mm": 25_400})
    return _convert(value, unit, MICROMETRES)


def _convert(value: object, unit: object, factors: dict[str, float]) -> float | None:
    """The value times the factor of its unit; None if either is unusable."""
    try:
        converted = float(str(value)) * factors[known_unit(str(unit)) or ""]
    except (KeyError, ValueError):
        return None
    return converted if math.isfinite(converted) else None
