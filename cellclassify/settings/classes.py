"""Settings for sorting cells into classes."""

from dataclasses import dataclass

from cellclassify.errors import InputError
from cellclassify.settings.declare import Group, Positive, setting


@dataclass(frozen=True, kw_only=True)
class ClassSettings(Group):
    """How the classes are found and named."""

    names: tuple[str, ...] = setting(
        (),
        "Names for the classes, slowest first. They are used only if there are as many names as classes.",
        metavar="SLOWEST,...",
    )
    classifier: str | None = setting(
        None, "Label the cells with this classifier, made by `train`, instead of clustering.", metavar="FILE"
    )
    b_thresholds: tuple[Positive, ...] = setting(
        (),
        "Sort by the mean squared velocity B instead of clustering, for recordings too slow to show the "
        "beat. Cells below LOW are class 0, those above HIGH class 1, and those between are undecided.",
        unit="µm²/s²",
        metavar="LOW,HIGH",
    )
    labels: str | None = setting(
        None,
        "A table of known labels (source, label and optionally track_id) to compare the classes with. "
        "It does not change the classes.",
        metavar="FILE",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not all(name.strip() for name in self.names) or len(set(self.names)) < len(self.names):
            raise InputError(
                f"--names cannot be {','.join(self.names)!r}: a name is empty or repeated. "
                "Give each class a name of its own."
            )
        limits = self.b_thresholds
        if limits and (len(limits) != 2 or limits[0] > limits[1]):
            raise InputError("--b-thresholds needs two values of B, the lower one first, such as 35,110.")
        if limits and self.classifier:
            raise InputError("--b-thresholds and --classifier both decide the classes. Give only one.")
