"""The columns of the table of cells, in order, with their units."""

import pandas as pd

from cellclassify.settings.groups import AnalysisSettings

# These are the values of `status`. Every one but OK is a reason why a track has no class, and
# `clustering.classify` adds the reasons that arise later.
OK, TOO_SHORT, GAPS, STUCK, NO_KERNEL = "ok", "too short", "too many gaps", "stuck", "no memory kernel"
IMMOTILE = "immotile"

PARAMETERS = ("a", "b", "tau", "omega", "B")
MEASURES = (
    "speed",
    "straightness",
    "turning_rate",
    "speed_variation",
    "beat_frequency",
    "beat_amplitude",
    "roll_frequency",
    "persistence_time",
    "run_speed",
    "tumble_rate",
    "switch_rate",
)
NOISE_COLUMNS = {name: f"noise_{name}" for name in PARAMETERS} | {"sigma": "sigma_loc"}


def cell_columns(settings: AnalysisSettings, unit: str, length_unit: str) -> dict[str, str | type]:
    """For a measured number its unit, given the observable's; for any other column its type."""
    parameters = dict(zip(PARAMETERS, ("1/s", "1/s²", "s", "rad/s", f"{unit}²/s²"), strict=True))
    verdict: dict[str, str | type] = {"r2": "", "at_bound": str, "poor_fit": bool}
    derived = {"vacf_frequency": "Hz", "model_diffusivity": f"{unit}²/s"}
    columns: dict[str, str | type] = {"source": str, "track_id": int, "n_frames": int, "status": str}
    units = f"{unit}/s", "", "rad/s", "", "Hz", unit, "Hz", "s", f"{unit}/s", "1/s", "1/s"
    columns |= dict(zip(MEASURES, units, strict=True))
    columns |= {
        "motile": pd.BooleanDtype,
        "cell_id": pd.Int64Dtype,
        "is_cell": pd.BooleanDtype,
        "presence": "",
    }
    columns |= {"step_speed": f"{unit}/s", "position_noise": unit, "fit_status": str}
    columns |= {"size": length_unit, **parameters, **verdict, **_intervals(parameters), **derived}
    if settings.confined:
        columns["stiffness"] = "1/s²"
    columns |= {"msd_exponent": "", "diffusivity": f"{unit}²/s"}
    columns |= {"gaussian_distance": "", "stationary_distance": "", "msd_error": "", "failed_checks": str}
    noise = {column: parameters.get(name, unit) for name, column in NOISE_COLUMNS.items()}
    columns |= noise
    columns |= {f"noise_{name}": kind for name, kind in {**verdict, **derived}.items()}
    columns["noise_on_apparatus"] = bool
    fitted = {"beat_frequency": "Hz", "beat_amplitude": unit, "roll_frequency": "Hz", "persistence_time": "s"}
    return columns | _intervals(noise) | _intervals(fitted | {"position_noise": unit})


def _intervals(units: dict[str, str]) -> dict[str, str]:
    """The columns of the two ends of each interval."""
    return {f"{name}_{end}": unit for name, unit in units.items() for end in ("low", "high")}
