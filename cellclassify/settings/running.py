"""Settings for how the work is done. None of them changes a result."""

from dataclasses import dataclass
from typing import Annotated

import msgspec

from cellclassify.settings.declare import Group, setting


@dataclass(frozen=True, kw_only=True)
class RunSettings(Group):
    """Which computers and cores do the work."""

    workers: Annotated[int, msgspec.Meta(ge=1, le=1024)] | None = setting(
        None, "How many of this computer's cores to use. By default, all.", metavar="N"
    )
    scheduler: str | None = setting(
        None, "Run on the Dask cluster whose scheduler is at this address.", metavar="ADDRESS"
    )


@dataclass(frozen=True, kw_only=True)
class ReportSettings(Group):
    """Whether a report is drawn."""

    report: bool = setting(True, "Write report.html.")
