"""Whether the velocities are what the model assumes: bell-shaped, and the same from start to end."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from cellclassify import gle
from cellclassify.features import cell_velocities
from cellclassify.recording import Floats
from cellclassify.report.canvas import INK, WIDE, key_line, legend, log_scale, panels
from cellclassify.report.plot import Drawing, plot, require, require_analysis
from cellclassify.report.run import Run, keys
from cellclassify.report.wording import count

_THIRDS = {"first third": "-", "second third": "--", "last third": ":"}
_REACH = 5  # standard deviations


@plot(
    "Velocity distributions",
    look_for="Left: the velocities of all cells of a class, along each axis. Middle: the same after "
    "rescaling each cell by its own mean and spread; the model expects the black bell curve. Right: the "
    "three thirds of each track should lie on top of each other.",
    misleads="The left panel has wide tails whenever cells differ in speed, which is no fault. The scale "
    "is logarithmic, so ragged ends are a few rare frames. A steady beat gives a flat or dented top.",
)
def velocities(run: Run) -> Drawing:
    """Three histograms: as measured, standardised cell by cell, and by thirds of the tracks."""
    analysis = require_analysis(run)
    groups = run.groups(run.sample[run.sample["B"] > 0])
    require(groups, "No cell moves.")
    keep = run.record.settings.keep_contact
    measured = [[cell_velocities(run.tracks[key], analysis, keep) for key in keys(g.cells)] for g in groups]
    figure, (raw, rescaled, over_time) = panels(3, width=WIDE, height=2.3)
    heights, reaches = [], []
    for group, cells in zip(groups, measured, strict=True):
        reaches.append(np.quantile(np.abs(np.concatenate(cells, axis=None)), 0.999))
        heights.append(_density(raw, cells, reaches[-1] or 1, group.colour))
        standard = [gle.standardise(velocity) for velocity in cells]
        _density(rescaled, standard, _REACH, group.colour)
        for third, style in zip(zip(*map(gle.thirds, standard), strict=True), _THIRDS.values(), strict=True):
            _density(over_time, third, _REACH, group.colour, style)
    log_scale(raw, "y", np.concatenate(heights))
    unit = run.unit("B").replace("²", "")
    raw.set(title="As measured", xlabel=f"velocity ({unit})", ylabel=f"probability density (per {unit})")
    z = np.linspace(-_REACH, _REACH, 101)
    rescaled.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), color=INK, linewidth=0.9)
    for axes, title in ((rescaled, "Rescaled cell by cell"), (over_time, "Rescaled, over time")):
        log_scale(axes, "y", [1e-4, 1])
        axes.set(title=title, xlabel="velocity (standard deviations)")
    legend(figure, groups, [key_line(name, linestyle=style, color="grey") for name, style in _THIRDS.items()])
    return figure, f"{_failures(run)} {run.sample_note()}"


def _density(axes: Axes, cells: Sequence[Floats], reach: float, colour: str, style: str = "-") -> Floats:
    """Draw the pooled histogram as a line, and give its heights."""
    values = np.concatenate(cells, axis=None)
    counts, edges = np.histogram(values, int(np.clip(len(values) ** 0.4, 9, 61)) | 1, (-reach, reach))
    density = np.where(counts, counts, np.nan) / max(len(values), 1) / np.diff(edges)
    axes.plot((edges[1:] + edges[:-1]) / 2, density, style, color=colour, linewidth=1.3)
    return density


def _failures(run: Run) -> str:
    """How many cells fail the checks that this figure shows."""
    failed = run.cells.loc[run.cells["B"] > 0, "failed_checks"].map(str)
    skewed, changing = (failed.str.contains(check).sum() for check in ("gaussian", "stationary"))
    return (
        f"Clearly not bell-shaped: {skewed:,} of {count(len(failed), 'cell')}. "
        f"Clearly changing over time: {changing:,}."
    )
