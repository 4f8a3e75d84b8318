"""What napari calls for File > Save."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cellclassify import InputError
from cellclassify.viewer import save_table
from napari_plugin.layer_data import LayerData
from napari_plugin.placement import OURS

_DRAWN_ONLY = ("video", "marks")  # the video has its file, and the marks follow from the tracks


def write_tracks(path: str, data: Any, options: dict[str, Any]) -> list[str]:
    """Any Tracks layer as a CSV table with its features, in the layer's own coordinates."""
    data = np.asarray(data)
    has_frames = bool((data[:, 1] == data[:, 1].round()).all())
    names = ["track_id", "frame" if has_frames else "t", *("z", "y", "x")[5 - data.shape[1] :]]
    whole = [name for name in names if name in ("track_id", "frame")]
    table = pd.DataFrame(data, columns=names).astype(dict.fromkeys(whole, int))
    for name, column in pd.DataFrame(options.get("features")).items():
        if name == "track_id" or name not in table:
            table[name] = column.to_numpy()
    target = Path(path if path.lower().endswith(".csv") else f"{path}.csv")
    save_table(target, table)
    return [str(target)]


def write_layers(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Into a folder. napari's own writer of folders, which takes the other layers, knows no tracks."""
    from napari_builtins.io import write_layer_data_with_plugins

    kept = [layer for layer in layers if layer[1].get("metadata", {}).get(OURS) not in _DRAWN_ONLY]
    if not kept:
        raise InputError("These layers only show the results. Save the layer “tracks” instead.")
    others = [layer for layer in kept if layer[2] != "tracks"]
    written = write_layer_data_with_plugins(path, others) if others else []
    for data, options, kind in kept:
        if kind == "tracks":
            name = "".join("_" if letter in '<>:"/\\|?*' else letter for letter in options["name"])
            written += write_tracks(str(Path(path) / f"{name}.csv"), data, options)
    return written
