"""The columns of the table of cells, in order, with their units."""

from typing import Any

import numpy as np
import pandas as pd

from cellclassify.errors import InputError
from cellclassify.recording import LengthUnit
from cellclassify.settings.groups import AnalysisSettings

# These are the values of `status`. Every one but OK is a reason why a track has no class, and
# `clustering.classify` adds the reasons that arise later.
OK, TOO_SHORT, GAPS, STUCK, NO_KERNEL = "ok", "too short", "too many gaps", "stuck", "no memory kernel"
IMMOTILE = "immotile"

PARAMETERS = ("a", "b", "tau", "omega", "B")  # These belong to the memory kernel of `gle.Model`.
FITTED_MEASURES = ("beat_frequency", "beat_amplitude", "roll_frequency", "persistence_time")
_PATH_MEASURES = ("speed", "straightness", "turning_rate", "speed_variation")
MEASURES = (*_PATH_MEASURES, *FITTED_MEASURES, "run_speed", "tumble_rate", "switch_rate")
NOISE_COLUMNS = {name: f"noise_{name}" for name in PARAMETERS} | {"sigma": "sigma_loc"}


def cell_columns(settings: AnalysisSettings, length_unit: LengthUnit) -> dict[str, Any]:
    """The columns in order. A column of measurements maps to its unit, and any other column to its type."""
    unit = unit_of(settings.observable, length_unit)
    parameters = dict(zip(PARAMETERS, ("1/s", "1/s²", "s", "rad/s", f"{unit}²/s²"), strict=True))
    verdict: dict[str, Any] = {"r2": "", "at_bound": str, "poor_fit": bool}
    derived = {"vacf_frequency": "Hz", "model_diffusivity": f"{unit}²/s"}
    columns: dict[str, Any] = {"source": str, "track_id": int, "n_frames": int, "status": str}
    units = f"{unit}/s", "", "rad/s", "", "Hz", unit, "Hz", "s", f"{unit}/s", "1/s", "1/s"
    columns |= dict(zip(MEASURES, units, strict=True))
    columns |= {"motile": pd.BooleanDtype(), "cell_id": pd.Int64Dtype(), "is_cell": pd.BooleanDtype()}
    columns |= {"presence": "", "step_speed": f"{unit}/s", "position_noise": unit, "fit_status": str}
    columns |= {
        "size": unit_of((), length_unit),
        **parameters,
        **verdict,
        **_intervals(parameters),
        **derived,
    }
    if settings.confined:
        columns["stiffness"] = "1/s²"
    columns |= {"msd_exponent": "", "diffusivity": f"{unit}²/s"}
    columns |= {"gaussian_distance": "", "stationary_distance": "", "msd_error": "", "failed_checks": str}
    noise = {column: parameters.get(name, unit) for name, column in NOISE_COLUMNS.items()}
    columns |= noise
    columns |= {f"noise_{name}": kind for name, kind in {**verdict, **derived}.items()}
    columns["noise_on_apparatus"] = bool
    fitted = {name: columns[name] for name in (*FITTED_MEASURES, "position_noise")}
    return columns | _intervals(noise) | _intervals(fitted)


def cell_table(rows: list[dict[str, Any]], columns: dict[str, Any]) -> pd.DataFrame:
    """The rows as a table that has every column, each with its type, even if it is empty."""
    # Built in one go, the table keeps all its numbers in one block, which makes selecting rows much quicker.
    table = dict[str, Any]()
    for name, kind in columns.items():
        blank = kind() if kind is str or kind is bool else np.nan
        values = [row.get(name, blank) for row in rows]
        table[name] = np.array(values, float) if isinstance(kind, str) else pd.Series(values, dtype=kind)
    return pd.DataFrame(table)


def _intervals(units: dict[str, str]) -> dict[str, str]:
    """The columns of the two ends of each interval."""
    return {f"{name}_{end}": unit for name, unit in units.items() for end in ("low", "high")}


def unit_of(observable: tuple[str, ...], length_unit: LengthUnit) -> str:
    """The printed unit of the columns that `--observable` names. With no columns, it is the length unit."""
    length = "µm" if length_unit == "um" else "px"
    units = dict.fromkeys(("x", "y", "z", "major", "minor"), length)
    units |= {"x_px": "px", "y_px": "px", "orientation": "rad"}
    if len({units[name] for name in observable if name in units}) > 1:
        raise InputError(
            f"--observable {','.join(observable)} mixes units. Analyse those columns one at a time."
        )
    return units.get(observable[0], f"[{observable[0]}]") if observable else length
