"""Settings for comparing conditions."""

from dataclasses import dataclass

from cellclassify.settings.declare import Group, setting

FROM_FOLDERS, NO_CONDITIONS = "folders", "none"  # in place of a file


@dataclass(frozen=True, kw_only=True)
class ConditionSettings(Group):
    """Which recordings are compared with which."""

    conditions: str | None = setting(
        None,
        "Compare conditions, given in a table of source, condition and optionally replicate. "
        f"`{FROM_FOLDERS}` takes each subfolder for one, and `{NO_CONDITIONS}` removes the comparison.",
        metavar="FILE",
    )
    control: str | None = setting(None, "The condition with which the others are compared.", metavar="NAME")
