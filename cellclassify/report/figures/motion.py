"""The MSD, VACF and memory kernel of each class and condition, and checks of the model's assumptions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cellclassify import gle
from cellclassify.features import cell_velocities
from cellclassify.qc.phrases import count, listing, percent, rounded
from cellclassify.recording import Floats
from cellclassify.report.chart import FAINT, INK, MUTED, Axis, Chart, Mark, Panel, Text, thinned, xy
from cellclassify.report.figures.classes import class_chart
from cellclassify.report.plot import plot
from cellclassify.report.run import Run, excerpts, require

_BY_CLASS = "Bold lines are class means, and dashed lines are the fitted GLE."
_BY_CONDITION = (
    "Each thin line is one replicate, averaged over the half of its motile cells that have the longest "
    "tracks. Bold lines are the means of the replicates."
)
_THIRDS: dict[Any, str] = {"line": "first third", "dashed": "second third", "dotted": "last third"}
_REACH = 5  # Histograms of standardised velocities extend this many standard deviations either way.


def curve_panel(run: Run, name: str, marks: Sequence[Mark]) -> Panel:
    """The axes for an MSD, which are logarithmic, or those for a VACF or a kernel."""
    is_log = name == "msd"
    return Panel(Axis("time lag (s)", is_log), Axis(run.heading(name), is_log, rule=0), marks)


def curve(rows: pd.DataFrame, column: str) -> list[Floats]:
    """The path of one curve. Lag 0 is drawn only for a VACF, since a kernel has a tall spike there."""
    if column not in rows:  # Earlier releases stored no fitted GLE.
        return []
    lags, t, values = (rows[name].to_numpy(float) for name in ("lag", "t", column))
    is_shown = np.isfinite(values) & ((lags > 0) | column.startswith("vacf"))
    return xy(t[is_shown], values[is_shown]) if is_shown.any() else []


def fitted_curve(rows: pd.DataFrame, name: str) -> Mark:
    """What the fitted GLE predicts for a curve."""
    paths = curve(rows, f"{name}_model")
    return Mark("dashed", paths, INK, 0.8, label="fitted GLE" if paths else "")


@plot(
    "Mean squared displacement (MSD)",
    shows=_BY_CLASS,
    look_for="The MSD is the square of how far a cell gets along one axis in a given time. Slope 2 is "
    "straight swimming, slope 1 is random wandering, and a flat line is a cell that stays in place. Ripples "
    "are the beat.",
    misleads="The right end is averaged over few cells and few time intervals, and a class's mean jumps "
    "where its shorter tracks end. Tracking noise lifts and flattens the left end.",
)
def msd(run: Run) -> Chart:
    """The MSD of each class, with guides for the slopes 1 and 2 in the bottom right corner."""
    chart = _by_class(run, "msd", with_cells=True)
    (panel,) = chart.panels
    points = np.concatenate([path for mark in panel.marks for path in mark.paths])
    require(len(points := points[points[:, 1] > 0]), "No cell moves.")
    end, bottom = points[:, 0].max() / 2, points[:, 1].min()
    guides = [Mark("line", xy([end / 3, end], [bottom, bottom * 3**slope]), MUTED, 0.8) for slope in (1, 2)]
    texts = [Text(f"slope {slope}", 1.05 * end, bottom * 3**slope, align="left") for slope in (1, 2)]
    return replace(chart, panels=[replace(panel, marks=[*panel.marks, *guides], texts=texts)])


@plot(
    "Velocity autocorrelation (VACF)",
    shows=_BY_CLASS,
    look_for="The VACF says how much a cell's velocity resembles what it was a moment earlier. It starts at "
    "the mean squared velocity B. It swings below zero if the cell rocks back and forth, and stays above if "
    "it keeps its course.",
    misleads="Cells that beat at different rates cancel in the mean, so its swings die out sooner than "
    "those of any one cell. Click a row of the table below to see one cell.",
)
def vacf(run: Run) -> Chart:
    """The VACF of each class. Single cells would hide the means, so they show only if no class exists."""
    return _by_class(run, "vacf", with_cells=not run.classes)


@plot(
    "The measured memory kernel",
    shows=f"{_BY_CLASS} The tall spike at lag 0, which is the instant friction, is left out.",
    look_for="The kernel says how strongly a cell's past velocity acts on it now. A lasting wave is the mark "
    "of a beat, and a curve that is zero throughout means motion without memory.",
    misleads="A class's kernel is computed from its mean VACF, so it fades faster than one cell's. Tracking "
    "noise distorts the first few lags.",
)
def kernel(run: Run) -> Chart:
    """The memory kernel of each class, as measured and as the fitted GLE predicts that measurement."""
    return _by_class(run, "kernel", with_cells=not run.classes)


@plot(
    "The fitted memory kernel of each class",
    shows="Each line is the mean kernel of the GLEs fitted to the tracks of a class, free of tracking noise.",
    look_for="The kernel says how a cell's past motion acts on it now. A beat leaves a wave in it.",
    misleads="The cells of a class beat at different rates, so their mean fades sooner than the kernel of "
    "one cell. The wave is usually slower than the beat itself.",
)
def class_kernels(run: Run) -> Chart:
    """The mean fitted kernel of each class, up to the longest lag that all classes reach."""
    run.require_fit()
    curves = run.results.class_curves.reindex(columns=["cluster", "t", "gle_kernel"]).dropna()
    require(len(curves), "No class has a fitted kernel.")
    groups = run.groups(curves[curves["t"] <= curves.groupby("cluster")["t"].max().min()])
    marks = [Mark("line", xy(rows.t, rows.gle_kernel), ink, label=name) for _, name, ink, rows in groups]
    return Chart([curve_panel(run, "kernel", marks)], _count_averaged(run))


def _by_class(run: Run, name: str, with_cells: bool) -> Chart:
    """The mean of each class with its fitted GLE, over thin lines for single cells."""
    run.require_fit()
    groups = [group for group in run.groups(run.sample) if with_cells or group.cluster is not None]
    means, thin, bold = run.results.class_curves, [], []
    for group in groups:
        if with_cells:
            own = run.curves[run.curves["row"].isin(group.cells.index)]
            paths = [path for _, rows in own.groupby("row") for path in curve(rows, name)]
            alpha = np.clip(1.5 / np.sqrt(len(paths) + 1), 0.2, 0.4 if run.classes else 1)
            thin.append(Mark("line", paths, group.colour, 0.7, alpha))
        mean = means[means["cluster"].isin([group.cluster])]
        bold += [Mark("line", curve(mean, name), group.colour, 2.2), fitted_curve(mean, name)]
    require(any(mark.paths for mark in thin + bold), "No track is long enough.")
    note = f"Thin lines are single tracks. {run.sample_note}" if with_cells else ""
    chart = class_chart([curve_panel(run, name, thin + bold)], groups, note=note)
    return replace(chart, n=_count_averaged(run) or chart.n)


def _count_averaged(run: Run) -> str:
    """How many tracks are behind the mean curve of each class."""
    sizes = run.results.class_curves.reindex(columns=["label", "n_cells"]).groupby("label")["n_cells"].max()
    return listing((f"{count(int(n), 'track')} of {label}" for label, n in sizes.dropna().items()), most=20)


@plot(
    "MSD by condition",
    shows=_BY_CONDITION,
    look_for="Faster cells lie higher, and cells that keep their course stay steep for longer.",
    misleads="The cells that stay in view longest tend to be the slower ones.",
)
def condition_msd(run: Run) -> Chart:
    """The MSD of each condition, on logarithmic axes."""
    return _by_condition(run, "msd")


@plot(
    "VACF by condition",
    shows=_BY_CONDITION,
    look_for="The curve starts at the mean squared velocity, and falls as cells lose their course.",
    misleads="Fast cells weigh most in a mean, and cells that beat at different rates cancel.",
)
def condition_vacf(run: Run) -> Chart:
    """The VACF of each condition, from lag 0."""
    return _by_condition(run, "vacf")


@plot(
    "Memory kernel by condition",
    shows=f"{_BY_CONDITION} The spike at lag 0 is left out.",
    look_for="The kernel does not depend on how fast cells swim, so a difference here lies in how they swim.",
    misleads="A replicate's kernel is computed from its mean VACF. Tracking noise distorts the first few "
    "lags, and more so in slow cells.",
)
def condition_kernel(run: Run) -> Chart:
    """The memory kernel of each condition, from lag 1."""
    return _by_condition(run, "kernel")


def _by_condition(run: Run, name: str) -> Chart:
    """The mean of each condition, over thin lines for its replicates."""
    colours, thin, bold = run.condition_colours, [], []
    table = run.shown(run.results.replicate_curves).dropna(subset=name)
    for condition, own in table.groupby("condition", sort=False):
        paths = [path for _, rows in own.groupby("replicate") for path in curve(rows, name)]
        thin.append(Mark("line", paths, colours[condition], 0.6, 0.35))
        # The mean would jump where a replicate's curve ends, so it stops with the shortest curve. If that
        # curve is very short, the mean goes on to half the median length of the curves.
        reach = own.groupby("replicate")["lag"].max()
        mean = own.groupby("lag")[["t", name]].mean().loc[: max(reach.min(), int(reach.median()) // 2)]
        bold.append(Mark("line", curve(mean.reset_index(), name), colours[condition], 2, label=condition))
    require(any(mark.paths for mark in thin), "No track is long enough.")
    return Chart([curve_panel(run, name, thin + bold)], run.replicate_counts, run.condition_note())


@plot(
    "Spectrum of the velocity",
    shows="The lines are the median and the 90th percentile of the cells' spectra. A triangle marks a "
    "frequency that many cells share.",
    look_for="A beat gives a broad hump, since cells beat at different rates. A needle-thin peak that many "
    "cells share comes from the apparatus.",
    misleads="A rise towards the right is tracking noise. Anything faster than half the frame rate shows "
    "up at a false, lower frequency. The spectrum is taken before any shared frequency is removed.",
)
def spectrum(run: Run) -> Chart:
    """The median power and that of the strongest cells, with a mark at each peak that cells share."""
    shared, table = run.require_fit().shared_lines, run.results.spectrum.query("power > 0")
    require(len(table), "The tracks are too short for a spectrum.")
    marks = [
        Mark("line", xy(table["frequency"], table["power_high"]), FAINT, 0.9, label="90th percentile"),
        Mark("line", xy(table["frequency"], table["power"]), INK, 0.9, label="median cell"),
    ]
    axes = Axis("frequency (Hz)"), Axis(f"power ({run.unit('B')} per Hz)", is_log=True)
    panel = Panel(*axes, marks, [Text("▼", line.frequency, colour="#b3261e") for line in shared])
    notes = [
        f"{count(line.n_cells, 'cell')} share a peak at {rounded(line.frequency)} Hz, with "
        f"{percent(line.share)} of their velocity's variance; it was {'' if line.removed else 'not '}removed."
        for line in shared
    ]
    return Chart([panel], run.recording_counts, " ".join(notes) or "No shared peak was detected.")


@plot(
    "Velocity distributions",
    shows="On the left are the velocities along each axis as measured. In the middle each track is rescaled "
    "by its own mean and spread, with a normal density in black. On the right each rescaled track is "
    "cut into its first, second and last third.",
    look_for="The model expects the black bell curve, and the three thirds should lie on top of each other.",
    misleads="The left panel has wide tails whenever cells differ in speed, which does not contradict the "
    "model. The scale is logarithmic, so the ragged ends come from only a few frames. A steady beat gives a "
    "flat or dented top.",
)
def velocities(run: Run) -> Chart:
    """Three histograms: as measured, standardised cell by cell, and by thirds of the tracks."""
    analysis, keep = run.require_fit(), run.record.settings.keep_contact
    groups = run.groups(run.sample[run.cells["B"][run.sample.index] > 0])
    require(groups, "No cell moves.")
    raw, rescaled, over_time = [], [], []
    for group in groups:
        cells = [cell_velocities(run.tracks[one], analysis, keep) for one in excerpts(group.cells)]
        reach = np.quantile(np.abs(thinned(np.concatenate(cells, axis=None), 20_000)), 0.999)
        standard = [gle.standardise(velocity) for velocity in cells]
        raw.append(Mark("line", _density(cells, reach or 1), group.colour, 1.3))
        rescaled.append(Mark("line", _density(standard, _REACH), group.colour, 1.3))
        for third, kind in zip(zip(*map(gle.thirds, standard), strict=True), _THIRDS, strict=True):
            over_time.append(Mark(kind, _density(third, _REACH), group.colour, 1.3))
    over_time += [Mark(kind, colour=MUTED, label=name) for kind, name in _THIRDS.items()]
    z, unit = np.linspace(-4, 4, 101), run.unit("B").replace("²", "")
    rescaled.append(Mark("line", xy(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)), INK, 0.9))
    raw_axes = Axis(f"velocity ({unit})"), Axis(f"probability density (per {unit})", True)
    axes = Axis("velocity (standard deviations)"), Axis("probability density", True, (1e-4, 1))
    panels = [
        Panel(*raw_axes, raw, title="As measured"),
        Panel(*axes, rescaled, title="Rescaled cell by cell"),
        Panel(*axes, over_time, title="Rescaled, over time"),
    ]
    failed = run.cells.loc[run.cells["B"] > 0, "failed_checks"].map(str)
    skewed, changing = (failed.str.contains(check).sum() for check in ("gaussian", "stationary"))
    note = (
        f"The distribution is clearly not a bell curve in {skewed:,} of {count(len(failed), 'track')}, and "
        f"clearly changes over time in {changing:,}. {run.sample_note}"
    )
    return class_chart(panels, groups, note=note, size=(185, 160))


def _density(cells: Sequence[Floats], reach: float) -> list[Floats]:
    """The path of the histogram of all these values."""
    values = np.concatenate(cells, axis=None)
    counts, edges = np.histogram(values, int(np.clip(len(values) ** 0.4, 9, 61)) | 1, (-reach, reach))
    density = np.where(counts, counts, np.nan) / max(len(values), 1) / np.diff(edges)
    return xy((edges[1:] + edges[:-1]) / 2, density)
