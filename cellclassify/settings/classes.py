"""Settings for sorting cells into classes."""

from dataclasses import dataclass

from cellclassify.settings.declare import Group, setting


@dataclass(frozen=True, kw_only=True)
class ClassSettings(Group):
    names: tuple[str, ...] = setting((), "Names for the classes, slowest first.", metavar="SLOWEST,...")
    classifier: str | None = setting(
        None, "Label the cells with this trained classifier instead of clustering them.", metavar="FILE"
    )
    labels: str | None = setting(None, "Known labels to compare the classes with.", metavar="FILE")
