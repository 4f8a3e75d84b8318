"""Units, however a header spells them."""

import math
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
    # The second line is what wrong code pages and ImageJ's escapes make of µm.
    "um": "μm micron micrometer micrometre mikrometer mum âμm î1⁄4m æm ƒêm ¦ìm ?m \ufffdm \\u00b5m",
    "mm": "millimeter millimetre",
    "cm": "centimeter centimetre",
    "m": "meter metre",
    "px": "pix pixel pxl",
    "rad": "radian",
    "deg": "° degree",
}
_UNITS = {spelling: unit for unit, others in _SPELLINGS.items() for spelling in (unit, *others.split())}


def known_unit(text: str) -> str | None:
    """The short name of the unit that `text` spells, if it is one."""
    word = unicodedata.normalize("NFKC", text).casefold().strip(" .()[]").removeprefix("in ")
    # A plural needs a real word before it, or "ds" would be days.
    return _UNITS.get(word) or (_UNITS.get(word.removesuffix("s")) if len(word) > 2 else None)
