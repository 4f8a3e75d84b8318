"""Access to the real recordings, and to the tool that replays a photographed cell along real paths."""

import importlib.util
from pathlib import Path
from types import ModuleType

import numpy as np

SHARED = Path(__file__).resolve().parents[2] / "shared"


def load_replay() -> ModuleType:
    spec = importlib.util.spec_from_file_location("replay", SHARED / "tools" / "replay.py")
    if not SHARED.is_dir() or spec is None or spec.loader is None:
        raise SystemExit(f"This benchmark needs the real recordings in {SHARED}.")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def render(out: Path, cells: list[int], frames: int, pixel_size: float = 0.14) -> Path:
    """A 1280 x 1024 video of these synchros. A path that is too short is followed there and back again."""
    if not out.exists():
        replay, size, paths = load_replay(), (1280, 1024), []
        for cell in cells:
            path = np.loadtxt(SHARED / f"data/synchros/S{cell}.txt", skiprows=1, max_rows=frames)[:, 1:3]
            paths.append(np.pad(path, ((0, frames - len(path)), (0, 0)), "reflect") / pixel_size)
        replay.render(out, replay.place_on_grid(paths, size), size, pixel_size)
    return out
