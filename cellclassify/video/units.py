"""The units of time and length in metadata, as programs and people spell them."""

import math
import re
import unicodedata


def _spellings(units: dict[str, float]) -> dict[str, float]:
    return {name: factor for names, factor in units.items() for name in names.split()}


_SECONDS = _spellings(
    {
        "ns nsec nanosecond": 1e-9,
        "us usec microsecond": 1e-6,
        "ms msec millisecond": 1e-3,
        "s sec second": 1,
        "min minute": 60,
        "h hr hour": 3600,
    }
)
_MICROMETRES = _spellings(
    {
        "nm nanometer nanometre": 1e-3,
        "um micron micrometer micrometre": 1,
        "mm millimeter millimetre": 1e3,
        "cm centimeter centimetre": 1e4,
        "in inch inches": 25_400,
        "m meter metre": 1e6,
    }
)


def seconds(value: object, unit: object) -> float | None:
    """None where the value is no number or the unit is unknown: neither is guessed."""
    return _convert(value, unit, _SECONDS)


def micrometres(value: object, unit: object) -> float | None:
    return _convert(value, unit, _MICROMETRES)


def _convert(value: object, unit: object, factors: dict[str, float]) -> float | None:
    # ImageJ writes what is not ASCII as an escape. Normalising turns the micro sign into a Greek mu.
    name = re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), str(unit))
    name = unicodedata.normalize("NFKC", name).strip().lower().replace("μ", "u")
    try:
        converted = float(str(value)) * (factors.get(name) or factors[name.removesuffix("s")])
    except (KeyError, ValueError):
        return None
    return converted if math.isfinite(converted) else None
