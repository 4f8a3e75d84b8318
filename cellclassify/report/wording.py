"""Numbers, units and the names of columns, as a reader expects to see them."""

import math
import re

_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

# Column of cells.csv: its symbol, and what it means.
QUANTITIES = {
    "speed": ("speed", "mean speed along the path, with the beat and the noise averaged out"),
    "straightness": ("straightness", "distance from start to end over the length of the path"),
    "turning_rate": ("turning", "how fast the direction of travel changes"),
    "speed_variation": ("speed variation", "the speed's deviation over its mean"),
    "beat_frequency": ("beat", "frequency of the beat"),
    "beat_amplitude": ("amplitude", "how far the beat swings the cell from the middle of its path"),
    "roll_frequency": ("roll", "frequency of the helix, or of the spin of the body"),
    "persistence_time": ("persistence", "decay time of the persistent mode of the fitted GLE"),
    "run_speed": ("run speed", "mean speed during the runs"),
    "tumble_rate": ("tumble rate", "tumbles and reversals for each second of running"),
    "switch_rate": ("switch rate", "changes of state a second"),
    "position_noise": ("noise", "error of each measured coordinate"),
    "B": ("B", "mean squared velocity"),
    "a": ("a", "instant friction"),
    "b": ("b", "strength of the memory"),
    "tau": ("τ", "decay time of the memory"),
    "omega": ("Ω", "frequency of the memory"),
    "stiffness": ("K", "stiffness of the trap"),
    "r2": ("R² of the direct fit", "how well it follows the measured kernel; 1 is perfect"),
    "noise_r2": ("R² of the noise fit", "how well it follows the measured VACF; 1 is perfect"),
    "sigma_loc": ("σ", "localization noise"),
    "size": ("size", "mean of length and width"),
    "vacf_frequency": ("model frequency", "at which the fitted VACF swings; it need not be the beat"),
    "msd_exponent": ("MSD slope", "0 in place, 1 wandering, 2 straight"),
    "diffusivity": ("D", "diffusivity, if the MSD slope is near 1"),
    "axis_error_deg": ("axis error", "median angle between the long axis and the motion"),
}


def symbol(column: str) -> str:
    """A column's short name."""
    if column.startswith("noise_") and column not in QUANTITIES:
        return f"noise-fit {symbol(column.removeprefix('noise_'))}"
    return QUANTITIES[column][0] if column in QUANTITIES else column.replace("_", " ")


def with_unit(name: str, unit: str) -> str:
    """As "speed (µm/s)"."""
    return f"{name} ({unit})" if unit else name


def length_symbol(length_unit: str) -> str:
    """As it is printed: µm or px."""
    return "µm" if length_unit == "um" else length_unit


def count(number: int, noun: str) -> str:
    """As "1 cell" or "1,200 cells"."""
    return f"{number:,} {noun if number == 1 else noun + 's'}"


def percent(share: float) -> str:
    """Never 0% for some, nor 100% for nearly all."""
    text = f"{share:.0%}"
    return {"0%": "<1%", "100%": ">99%"}.get(text, text) if 0 < share < 1 else text


def number(value: float | None, digits: int = 3) -> str:
    """Rounded to significant digits, with a power of ten where that is shorter."""
    if value is None or not math.isfinite(value):
        return "–"
    mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
    if value == 0 or -4 < int(exponent) < 6:
        return f"{float(f'{value:.{digits}g}') + 0:,.12g}".replace("-", "−")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPT)
    return f"{float(mantissa):g}×{power}".removeprefix("1×").replace("-", "−")


def split_code(text: str) -> list[str]:
    """Prose and code by turns. Code is a --flag, or what stands in backticks."""
    return re.split(r"(`[^`]+`|(?<![\w-])--[a-z][a-z-]*)", text)
