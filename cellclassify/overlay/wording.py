"""The words beside an overlay: its legend, its clock and its round numbers."""

import math
from typing import Any

import pandas as pd

from cellclassify.colours import NO_CLASS_ON_FOOTAGE, class_colour


def mark_colour(cluster: Any) -> str:
    """The colour of a class over footage. A missing value stands for no class."""
    return NO_CLASS_ON_FOOTAGE if pd.isna(cluster) else class_colour(int(cluster))


def legend_of(cells: pd.DataFrame) -> list[tuple[str, str]]:
    """The colour and the name of each class among these cells, slowest first."""
    classes = cells.dropna(subset="cluster").drop_duplicates("cluster").sort_values("cluster")
    legend = [(mark_colour(number), label) for number, label in classes[["cluster", "label"]].to_numpy()]
    return [*legend, (mark_colour(None), "no class")] if cells["cluster"].isna().any() else legend


def format_time(seconds: float, fps: float) -> str:
    """In milliseconds, or in seconds for a time lapse, with enough digits to tell frames apart."""
    if fps < 1:
        return f"{seconds:,.0f} s"
    return f"{seconds * 1000:,.{max(0, math.ceil(math.log10(fps / 1000)))}f} ms"


def round_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * next((step for step in (5, 2) if step * power <= value), 1)
