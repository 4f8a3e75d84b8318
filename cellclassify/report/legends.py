"""The legend of each figure, as a journal wants it: what is drawn, and of how many."""

from collections.abc import Callable
from typing import TypeAlias

import pandas as pd

from cellclassify.qc.phrases import count, listing
from cellclassify.qc.ranking import is_poorly_tracked
from cellclassify.report.comparison import at_shown_time, require_comparison
from cellclassify.report.figures.parameters import described_cells
from cellclassify.report.plot import Plot
from cellclassify.report.run import Run
from cellclassify.stats.replicates import counted, moving

Counter: TypeAlias = Callable[[Run], str]


def _tracks(choose: Callable[[Run], pd.DataFrame]) -> Counter:
    """Count the chosen rows of the table of cells, by class."""

    def describe(run: Run) -> str:
        groups = run.groups(tracks := choose(run))
        parts = ", ".join(f"{group.label}: {len(group.cells):,}" for group in groups)
        return count(len(tracks), "track") + (f" ({parts})" if groups[1:] else "")

    return describe


def _having(column: str) -> Counter:
    """Count the tracks that have a value in this column."""
    return _tracks(lambda run: run.cells.dropna(subset=column))


def _averaged(run: Run) -> str:
    """Count the tracks behind the mean curve of each class."""
    if not run.classes:
        return _SAMPLE(run)
    sizes = run.results.class_curves.reindex(columns=["label", "n_cells"]).groupby("label")["n_cells"].max()
    return listing(
        (f"{count(int(n), 'track')} of {label}" for label, n in sizes.dropna().items()), 20
    ) or _ALL(run)


def _replicates(run: Run) -> str:
    """Count the replicates and the motile cells of each condition, at the time point that is shown."""
    summary = require_comparison(run)
    cells = moving(counted(at_shown_time(run, run.results.cells)))
    groups = [(one.name, cells[cells["condition"] == one.name]) for one in summary.groups]
    return "; ".join(
        f"{count(own['replicate'].nunique(), summary.noun)} of {name}, with {count(len(own), 'motile cell')}"
        for name, own in groups
    )


def _all_replicates(run: Run) -> str:
    """Count the replicates of each condition, at all time points."""
    summary = require_comparison(run)
    return "; ".join(f"{count(one.n_replicates, summary.noun)} of {one.name}" for one in summary.groups)


def _recordings(run: Run) -> str:
    """Count the recordings and their tracks."""
    return f"{count(len(run.inputs), 'recording')}, with {count(len(run.cells), 'track')}"


def _in_overview(run: Run) -> str:
    """The overview shows whatever the cells were compared by."""
    if run.is_paper or not len(run.counted):
        return (_FITTED if run.is_paper else _MEASURED)(run)
    return listing(f"{count(kind.n_cells, 'cell')} of {kind.label}" for kind in run.classes)


_ALL, _SAMPLE = _tracks(lambda run: run.cells), _tracks(lambda run: run.sample)
_MEASURED = _tracks(lambda run: run.comparable[run.comparable["speed"] > 0])
_FITTED = _tracks(lambda run: described_cells(run)[0])
_DOTS = (
    "Each dot is one track, coloured by its class. A track that lacks a measure is missing from its panel."
)
_SUPERPLOT = (
    "Small dots are motile cells (up to 400 a condition), large dots the medians of the replicates, and bars "
    "their mean, which is geometric on a logarithmic axis."
)
_TESTS = (
    "Above each condition are its effect against the control and the p-value of a t-test on the replicates, "
    "adjusted by Holm's method. An effect that is in doubt has no p-value."
)
_BY_CONDITION = (
    "Thin lines are replicates, each from the half of its motile cells with the longest tracks, and bold "
    "lines are their mean."
)
_BY_CLASS = (
    "Bold lines are the means of the classes, dashed lines the fitted GLE, and any thin lines single tracks."
)

LEGENDS: dict[str, tuple[str, Counter]] = {
    "overview": ("Each dot is one cell, coloured by its class.", _in_overview),
    "measures": (_DOTS, _MEASURED),
    "parameters": (_DOTS, _FITTED),
    "noise_fit": (_DOTS, _having("noise_B")),
    "class_kernels": ("Each line is the mean kernel of the GLEs fitted to a class's tracks.", _averaged),
    "msd": (_BY_CLASS, _averaged),
    "vacf": (_BY_CLASS, _averaged),
    "kernel": (f"{_BY_CLASS} The value at lag 0 is left out.", _averaged),
    "comparisons": (
        "Each row is another method, and each block one of its groups, coloured by class.",
        lambda run: _having(run.record.classes.comparisons[0].column if run.record.classes else "")(run),
    ),
    "spectrum": ("The lines are the median and the strongest tenth of the cells' spectra.", _recordings),
    "velocities": (
        "Velocities along each axis, as measured (left), standardised for each track with a normal "
        "density in black (middle), and for each third of the tracks (right).",
        _tracks(lambda run: run.sample[run.sample["B"] > 0]),
    ),
    "frames": (
        "Outlines are the fitted ellipses, numbers the track ids, and thin lines the tracks.",
        _recordings,
    ),
    "trajectories": ("Each line is one track, moved so that it starts at the dot.", _SAMPLE),
    "track_lengths": ("The bars count tracks, and are stacked by class.", _ALL),
    "timecourse": (
        "Each line is one recording. Speed is the median of the motile cells in view, and any triangles mark "
        "changes that the cells share.",
        _recordings,
    ),
    "directions": (
        "A wedge's area is the share of swimming time in tracks with that mean heading, and the line points "
        "along the mean of all. Any p-value is that of the circular T², adjusted for all tests of direction.",
        lambda run: "; ".join(
            " of ".join(filter(None, [count(one.n, one.noun), f"{one.condition} {one.time}".strip()]))
            for one in run.record.directions
        ),
    ),
    "axis_errors": (
        "The bars count tracks by their median angle between axis and motion.",
        _having("axis_error_deg"),
    ),
    "orientation": (
        "Each column is one track, with the angles of its long axis and of its running-average velocity "
        "above, and its path below.",
        lambda run: count(len(set(run.examples.values())) or min(len(run.sample), 2), "track"),
    ),
    "condition_speed": (f"{_SUPERPLOT} {_TESTS}", _replicates),
    "superplots": (f"{_SUPERPLOT} {_TESTS}", _replicates),
    "condition_parameters": (f"{_SUPERPLOT} {_TESTS}", _replicates),
    "condition_shares": (f"Dots are replicates and bars their mean. {_TESTS}", _replicates),
    "effects": (
        "Dots are ratios to the control, and lines their 95% intervals. A dot is filled if its adjusted "
        "p-value is below 0.05 and it is not in doubt.",
        _replicates,
    ),
    "condition_times": (
        "Dots are the medians of the replicates, and lines join their geometric means. Ratios to the control "
        "are bold if their adjusted p-value is below 0.05.",
        _all_replicates,
    ),
    "condition_msd": (_BY_CONDITION, _replicates),
    "condition_vacf": (_BY_CONDITION, _replicates),
    "condition_kernel": (_BY_CONDITION, _replicates),
}


def write_legend(plot: Plot, run: Run, note: str) -> str:
    """The legend of a figure that has been drawn with this note."""
    shows, n = LEGENDS[plot.name]
    doubt = (
        "The tracking was poor, so this figure should not be published."
        if is_poorly_tracked(run.record)
        else ""
    )
    title = plot.title if plot.title.endswith("?") else f"{plot.title}."
    return " ".join(filter(None, [doubt, title, shows, note.strip(), f"n = {n(run)}."]))
