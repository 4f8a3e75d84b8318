"""`cellclassify simulate`: tracks or videos whose truth is known."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from cellclassify.cli.console import progress_bar
from cellclassify.cli.options import PATH
from cellclassify.errors import InputError

DEFAULT_CELLS = 12
MAX_CELL_FRAMES = 10**8  # All paths are held in memory, at 56 bytes for each cell and frame.
COUNT, AT_LEAST_ONE = click.IntRange(min=0), click.IntRange(min=1)
SPREAD = click.FloatRange(0, 2)


@click.command(context_settings={"show_default": True})
@click.option("-o", "--out", type=PATH, required=True, metavar="OUT", help="Folder to write to.")
@click.option(
    "--format", "suffix", type=click.Choice(["csv", "tif", "mp4"]), default="csv", help="Tracks or video."
)
@click.option("--synchros", type=COUNT, default=0, metavar="N", help="Cells whose flagella beat in step.")
@click.option("--wobblers", type=COUNT, default=0, metavar="N", help="Cells whose flagella beat out of step.")
@click.option("--gle-cells", type=COUNT, default=0, metavar="N", help="Cells that obey the GLE exactly.")
@click.option(
    "--recordings",
    type=AT_LEAST_ONE,
    default=1,
    metavar="N",
    help="How many files to divide the cells among.",
)
@click.option(
    "--conditions",
    metavar="NAME=SPEED,...",
    help="Simulate an experiment with these relative speeds, such as wt=1,mutant=0.5. The numbers of cells "
    "and recordings then apply to each replicate.",
)
@click.option(
    "--replicates",
    type=AT_LEAST_ONE,
    default=5,
    metavar="N",
    help="Experiments: replicates of each condition.",
)
@click.option(
    "--replicate-spread",
    type=SPREAD,
    default=0.25,
    help="Experiments: the relative spread of the speed between replicates.",
)
@click.option(
    "--day-spread",
    type=SPREAD,
    default=0.0,
    help="Experiments: the relative spread between days. Each day has one replicate of every condition.",
)
@click.option("--frames", type=AT_LEAST_ONE, default=2000, metavar="N", help="Frames in each recording.")
@click.option("--fps", default=500.0, help="Frames per second.")
@click.option("--seed", type=COUNT, default=0, metavar="N", help="The same seed gives the same cells.")
@click.option("--localization-noise", default=0.0095, help="Tracks: typical error of a position, in µm.")
@click.option("--pixel-size", default=0.14, help="Videos: µm per pixel.")
@click.option(
    "--size",
    type=(int, int),
    metavar="WIDTH HEIGHT",
    help="Videos: the size in pixels. By default it is just large enough for the cells.",
)
@click.option("--sensor-noise", default=7.5, help="Videos: the noise of the camera, in grey levels.")
@click.option(
    "--appearance-period", type=float, help="Videos: let each cell's interior change with this period, in s."
)
@click.option(
    "--crf", type=click.IntRange(0, 51), default=2, metavar="N", help="MP4: compression; 0 loses nothing."
)
@click.option("--model", default="oscillating", help="GLE: oscillating, embedding or persistent.")
@click.option("--a", default=120.0, help="GLE: instant friction, in 1/s.")
@click.option("--b", default=1.5e5, help="GLE: strength of the memory, in 1/s².")
@click.option("--tau", default=0.25, help="GLE: decay time of the memory, in s.")
@click.option("--omega", default=110.0, help="GLE: frequency of the memory, in rad/s.")
@click.option("--B", "B", default=90.0, help="GLE: mean squared velocity per coordinate, in µm²/s².")
def simulate(
    out: Path,
    suffix: str,
    synchros: int,
    wobblers: int,
    gle_cells: int,
    recordings: int,
    conditions: str | None,
    replicates: int,
    replicate_spread: float,
    day_spread: float,
    frames: int,
    fps: float,
    seed: int,
    localization_noise: float,
    pixel_size: float,
    size: tuple[int, int] | None,
    sensor_noise: float,
    appearance_period: float | None,
    crf: int,
    **gle: Any,
) -> None:
    """Simulate tracks or videos, with their true labels in truth.csv.

    With no number of cells given, there are 12 synchros and 12 wobblers, or in an experiment 12 wobblers in
    each replicate.
    """
    import numpy as np

    from cellclassify.simulate import arrange_scene, dataset, simulate_gle
    from cellclassify.simulate.dataset import CONDITIONS, LABELS, Replicate, plan_replicates
    from cellclassify.simulate.swimmers import SYNCHRO, WOBBLER, Swimmer, simulate_swimmers

    if not (synchros or wobblers or gle_cells):
        synchros, wobblers = (0 if conditions else DEFAULT_CELLS), DEFAULT_CELLS
    speeds = _parse_conditions(conditions) if conditions else {}
    if recordings > (n_cells := synchros + wobblers + gle_cells):
        raise InputError(f"--recordings: {recordings} is more than the {n_cells} cells. Give fewer.")
    if (total := n_cells * frames * (len(speeds) * replicates or 1)) > MAX_CELL_FRAMES:
        raise InputError(
            f"--frames: the cells have {total:,} positions in all, but the limit is {MAX_CELL_FRAMES:,}. "
            "Simulate several smaller sets, each with its own --seed."
        )
    dataset.refuse_existing([out / CONDITIONS] if speeds else [])

    def swim(dish: Replicate) -> list[Swimmer]:
        cells = []
        for kind, n_cells in ((SYNCHRO, synchros), (WOBBLER, wobblers)):
            population = replace(kind, noise=localization_noise, speed=kind.speed * dish.pace)
            cells += simulate_swimmers(population, n_cells, n_frames=frames, fps=fps, seed=dish.seed)
        for rng in np.random.default_rng(dish.seed).spawn(gle_cells):
            path = simulate_gle(**gle, n_frames=frames, fps=fps, seed=rng) * dish.pace
            cell = Swimmer.on_path(path, fps, label=gle["model"], heading=rng.uniform(-np.pi, np.pi))
            cells.append(replace(cell, positions=rng.normal(cell.centre, localization_noise)))
        return cells

    dishes = plan_replicates(speeds, replicates, spread=replicate_spread, day_spread=day_spread, seed=seed)
    groups: dict[Path, list[Swimmer]] = {}
    dish_of: dict[Path, Replicate] = {}
    for dish in dishes or [Replicate("", "", 1.0, seed)]:
        cells = swim(dish)
        for part in range(recordings):
            file = out / f"simulated-{len(groups) + 1}.{suffix}"
            groups[file], dish_of[file] = cells[part::recordings], dish
    with progress_bar() as progress:
        if suffix == "csv":
            dataset.write_tracks(groups, progress)
        else:
            scenes = {
                file: arrange_scene(groups[file], size, pixel_size, in_track_order=True) for file in groups
            }
            dataset.write_videos(scenes, sensor_noise, appearance_period, crf, seed, progress)
    click.echo(f"Simulated cells are in {out}, and their true labels in {out / LABELS}")
    if speeds:
        dataset.write_conditions(dish_of)
        click.echo(f"To compare the conditions, use `run` with --conditions {out / CONDITIONS}")


def _parse_conditions(text: str) -> dict[str, float]:
    """The speed factor of each condition, from text such as "wt=1,mutant=0.5"."""
    pairs = [item.rpartition("=") for item in text.split(",")]
    with suppress(ValueError):
        speeds = {name.strip(): float(speed) for name, _, speed in pairs}
        if len(speeds) == len(pairs) and all(speeds):
            return speeds
    raise InputError(f"--conditions cannot be {text!r}. Give each a name and a speed, as in wt=1,mutant=0.5.")
