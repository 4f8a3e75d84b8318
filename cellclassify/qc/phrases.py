"""Numbers, lists and the names of measures, as the console, the report and the viewer all write them."""

import math
from collections.abc import Iterable

from cellclassify.naming import short_names

_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

# The display name and the meaning of each column whose raw name would not be clear to a reader.
QUANTITIES = {
    "speed": ("speed", "mean speed along the path, with the beat and the noise averaged out"),
    "straightness": ("straightness", "distance from start to end divided by the length of the path"),
    "turning_rate": ("turning rate", "how fast the direction of travel changes"),
    "speed_variation": ("speed variation", "standard deviation of the speed divided by its mean"),
    "beat_frequency": ("beat frequency", "how often the flagella beat"),
    "beat_amplitude": ("body swing per beat", "how far each beat swings the body from its mean path"),
    "roll_frequency": ("roll frequency", "frequency of the helix, or of the spin of the body"),
    "persistence_time": ("persistence time", "decay time of the persistent mode of the fitted GLE"),
    "run_speed": ("run speed", "mean speed during the runs"),
    "tumble_rate": ("tumble rate", "tumbles and reversals for each second of running"),
    "switch_rate": ("switch rate", "changes of state per second"),
    "position_noise": ("position noise", "error of each measured coordinate"),
    "B": ("B", "mean squared velocity"),
    "a": ("a", "instant friction"),
    "b": ("b", "strength of the memory"),
    "tau": ("τ", "decay time of the memory"),
    "omega": ("Ω", "frequency of the memory"),
    "stiffness": ("K", "stiffness of the trap"),
    "r2": ("R² of the direct fit", "how well the fit follows the measured kernel; 1 is perfect"),
    "noise_r2": ("R² of the noise fit", "how well the fit follows the measured VACF; 1 is perfect"),
    "sigma_loc": ("σ", "localization noise"),
    "size": ("size", "mean of length and width"),
    "vacf_frequency": ("model frequency", "how fast the fitted VACF oscillates; it need not be the beat"),
    "msd_exponent": ("MSD slope", "0 if the cell stays in place, 1 if it wanders, 2 if it goes straight"),
    "diffusivity": ("D", "diffusivity, if the MSD slope is near 1"),
    "axis_error_deg": ("axis error", "median angle between the long axis and the motion"),
    "msd": ("MSD", "mean squared displacement"),
    "vacf": ("VACF", "velocity autocorrelation function"),
    "motile": ("motile share", "share of the cells in view that swim"),
    "response": ("response to the stimulus", "speed after the stimulus divided by the speed before"),
}


def measure_name(column: str) -> str:
    """The name of a column of cells.csv, or of a measure in effects.csv."""
    if column in QUANTITIES:
        return QUANTITIES[column][0]
    if column.startswith("noise_"):
        return f"noise-fit {measure_name(column.removeprefix('noise_'))}"
    return column.replace("_", " of ", 1) if is_share(column) else column.replace("_", " ")


def is_share(measure: str) -> bool:
    """Whether a measure of effects.csv is a share of cells, from 0 to 1."""
    return measure == "motile" or measure.startswith("share_")


def with_unit(name: str, unit: str) -> str:
    """A heading such as "speed (µm/s)"."""
    return f"{name} ({unit})" if unit else name


def length_symbol(length_unit: str) -> str:
    """A unit of length as it is printed: µm or px."""
    return "µm" if length_unit == "um" else length_unit


def count(number: int, noun: str, plural: str = "") -> str:
    """A number with its noun, such as "1 track" or "1,200 tracks"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def first_and_more(sources: Iterable[str]) -> str:
    """The short name of the first source, and how many others there are."""
    first, *others = sorted(short_names(set(sources)).values())
    return f"{first} and {len(others)} more" if others else first


def listing(items: Iterable[str], most: int = 8, distinct: bool = True) -> str:
    """The items in the form "a, b and c". A list of more than `most` ends in a count of the rest."""
    names = list(dict.fromkeys(items) if distinct else items)
    if len(names) > most:
        names[most - 1 :] = [f"{len(names) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def percent(share: float) -> str:
    """A share as a percentage, which is 0% only for none and 100% only for all."""
    text = f"{share:.0%}"
    return {"0%": "<1%", "100%": ">99%"}.get(text, text) if 0 < share < 1 else text


def rounded(value: float | None, digits: int = 3) -> str:
    """A number rounded to significant digits, with a power of ten if it is very large or small."""
    if value is None or not math.isfinite(value):
        return "–"
    mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
    if value == 0 or -4 < int(exponent) < 6:
        return f"{float(f'{value:.{digits}g}') + 0:,.12g}".replace("-", "−")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPT)
    return f"{float(mantissa):g}×{power}".removeprefix("1×").replace("-", "−")


def span(values: Iterable[float], style: str) -> str:
    """Format the range of these values in a `style` such as ".0%". Equal ends are written once."""
    known = sorted(values)
    return " to ".join(dict.fromkeys(format(value, style) for value in (known[0], known[-1])))


def p_text(p_value: float) -> str:
    """A p-value with two decimals, or three if it is near or below 0.05. It is empty if there was no test."""
    if math.isnan(p_value):
        return ""
    if p_value < 0.001:
        return "< 0.001"
    return f"{p_value:.3f}" if p_value < 0.1 else f"{p_value:.2f}"


def p_clause(p_value: float) -> str:
    """A p-value in the form "p = 0.031" or "p < 0.001"."""
    return f"p = {p_text(p_value)}".replace("= <", "<")
