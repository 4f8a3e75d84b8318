"""Settings for the analysis of each cell's motion."""

from dataclasses import dataclass
from typing import Annotated, Literal

import msgspec

from cellclassify.errors import InputError
from cellclassify.settings.declare import Group, NonNegative, Positive, flag, setting


@dataclass(frozen=True, kw_only=True)
class AnalysisSettings(Group):
    """What is measured of each cell, and how the model is fitted."""

    features: Literal["motion", "paper"] = setting(
        "motion",
        "What cells are compared by: their motion with noise and frame rate taken out, or the parameters of "
        "the paper's direct fit, as in release 1.0.",
    )
    keep_contact: bool = setting(
        False, "Also measure and fit the frames in which a cell touches another, though it may be pushed."
    )
    model: Literal["oscillating", "embedding", "persistent", "free"] = setting(
        "oscillating",
        "Form of the memory kernel: oscillating or embedding for cells with a beat, persistent for cells "
        "without one, free for the measured kernel itself.",
    )
    noise_fit: bool = setting(
        False,
        "Fit the model with localization noise to every cell that is long enough. By default this is done "
        "only where the model applies.",
    )
    smoothing: Annotated[int, msgspec.Meta(ge=0, le=100)] = setting(
        1, "How many times neighbouring positions are averaged."
    )
    fit_window: Positive | None = setting(
        None, "Longest lag that is fitted. By default it follows the frame rate: 0.2 s at 500 fps.", unit="s"
    )
    tau_bounds: tuple[Positive, Positive] | None = setting(
        None,
        "Range of the kernel's decay time. By default it follows the frame rate: 0.05,3 at 500 fps.",
        unit="s",
        metavar="LOW,HIGH",
    )
    omega_bounds: tuple[NonNegative, Positive] | None = setting(
        None,
        "Range of the kernel's frequency. By default it follows the frame rate: 20,250 at 500 fps.",
        unit="rad/s",
        metavar="LOW,HIGH",
    )
    observable: tuple[str, ...] = setting(
        (),
        "Columns of the tracks to analyse, such as x or major. By default, the position.",
        metavar="COLUMN,...",
    )
    confined: bool = setting(
        False, "The observable stays near a mean, as a cell's length does: fit it in a harmonic trap."
    )
    stuck_msd: NonNegative | None = setting(
        None,
        "Set aside cells whose mean squared displacement stays below this; 0 keeps all. By default, those "
        "that only jitter in place.",
        unit="µm²",
    )
    remove_vibration: bool = setting(
        False, "Remove the narrow spectral lines that the cells share, from vibration or lamp flicker."
    )
    vibration_frequencies: tuple[Positive, ...] = setting(
        (),
        "Remove narrow lines at these known frequencies, even from a single cell.",
        unit="Hz",
        metavar="HZ,...",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("tau_bounds", "omega_bounds"):
            if (bounds := getattr(self, name)) and bounds[0] >= bounds[1]:
                raise InputError(f"{flag(name)} cannot be {bounds}. Give a lower bound, then a higher one.")
        if self.noise_fit and self.model == "free":
            raise InputError("--noise-fit needs a kernel with a form. Choose another --model than free.")
        if self.noise_fit and self.confined:
            raise InputError("--noise-fit describes free motion only. Leave out either it or --confined.")
