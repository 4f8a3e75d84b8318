"""Videos with known truth: the photograph of a real cell, carried along given paths, with sensor noise.

The cell is rigid, which flatters tracking. Paths and positions are complex numbers, x + iy.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import cv2
import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from cellclassify.io.video.write import write_tiff
from cellclassify.simulate import WOBBLER, simulate_swimmers

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
"""The public recordings. docs/data.md says where each comes from."""

FPS = 500
INVERSE = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
# Measured in the photograph:
PHOTO_PIXEL, PHOTO_BODY, PHOTO_HEAD = 1 / 32.8, 604.2 + 494.6j, np.radians(-85.1)
GROUND, NOISE = 42, 7.5  # grey levels
SCALE_BAR = np.s_[695:, :465]
GLOW = 12.5  # µm from the centre, within which lie the halo and the flagella
BODY = 13.5  # µm: the distance at which two cells push each other


def synchro_path(number: int, n_frames: int) -> np.ndarray:
    """In µm. A recording that is too short is followed there and back again."""
    x, y = np.loadtxt(DATA / f"synchros/S{number}.txt", skiprows=1, max_rows=n_frames)[:, 1:3].T
    return np.pad(x + 1j * y, (0, n_frames - len(x)), "reflect")


@dataclass(frozen=True)
class Replay:
    paths: np.ndarray  # by (cell, frame), in pixels
    size: tuple[int, int]  # width and height
    pixel_size: float
    seed: int = 0

    @classmethod
    def apart(cls, paths: list[np.ndarray], size: tuple[int, int], pixel_size: float) -> "Replay":
        """Paths in µm, each in the middle of its own part of the frame."""
        pixels = np.array(paths) / pixel_size
        across = int(np.ceil((len(paths) * size[0] / size[1]) ** 0.5))
        row, column = np.divmod(np.arange(len(paths)), across)
        places = (column + 0.5) * size[0] / across + 1j * (row + 0.5) * size[1] / (row[-1] + 1)
        middles = [(part.min(axis=1) + part.max(axis=1)) / 2 for part in (pixels.real, pixels.imag)]
        return cls(pixels + (places - middles[0] - 1j * middles[1])[:, None], size, pixel_size)

    @classmethod
    def crowd(cls, density: int, seed: int, n_frames: int = 2000) -> "Replay":
        """23 real synchros and then 27 simulated wobblers, times `density`, that shove each other aside."""
        rng, field = np.random.default_rng(seed), 320 + 256j
        paths = [synchro_path(1 + cell % 23, n_frames) for cell in range(23 * density)]
        wobblers = simulate_swimmers(WOBBLER, 27 * density, n_frames=n_frames, seed=seed)
        steps = np.diff([*paths, *(cell.centre @ [1, 1j] for cell in wobblers)], prepend=np.nan)
        steps *= np.exp(1j * rng.uniform(0, 2 * np.pi, (len(steps), 1)))

        def settle(places: np.ndarray, distance: float) -> np.ndarray:
            one, other = (
                KDTree(np.c_[places.real, places.imag]).query_pairs(distance, output_type="ndarray").T
            )
            between = places[one] - places[other]
            shove = between * (distance / np.abs(between) - 1) / 2
            np.add.at(places, np.r_[one, other], np.r_[shove, -shove])
            return places.real.clip(14, field.real - 14) + 1j * places.imag.clip(14, field.imag - 14)

        places = rng.uniform(0, field.real, len(steps)) + 1j * rng.uniform(0, field.imag, len(steps))
        for _ in range(50):
            places = settle(places + rng.normal(0, 0.01, len(places)), 1.5 * BODY)
        moved = [places := settle(places + step, BODY) for step in np.nan_to_num(steps.T)]
        return cls(np.transpose(moved) / 0.5, (640, 512), 0.5, seed)

    @cached_property
    def headings(self) -> np.ndarray:
        """The direction of travel over a few beats."""
        return np.angle(gaussian_filter1d(np.gradient(self.paths, axis=1), 30, axis=1))

    def frames(self) -> Iterator[np.ndarray]:
        photo = cv2.imread(str(DATA / "synchro_snap.png"), cv2.IMREAD_GRAYSCALE).astype(np.float32) - GROUND
        mirrored = np.roll(photo[:, ::-1], round(2 * PHOTO_BODY.real) + 1 - photo.shape[1], axis=1)
        photo[SCALE_BAR] = mirrored[SCALE_BAR]
        rows, columns = np.indices(photo.shape)
        photo *= np.interp(np.abs(columns + 1j * rows - PHOTO_BODY) * PHOTO_PIXEL, [GLOW - 1.5, GLOW], [1, 0])
        zoom, reach = self.pixel_size / PHOTO_PIXEL, int(GLOW / self.pixel_size) + 2
        photo, side = cv2.GaussianBlur(photo, (0, 0), zoom / 2), 2 * reach

        (width, height), rng = self.size, np.random.default_rng(self.seed)
        canvas = (height + 2 * side) * (width + 2 * side)
        noise = rng.normal(GROUND + 0.5, NOISE, 8 * canvas).astype(np.float32)
        for centres, headings in zip(self.paths.T, self.headings.T, strict=True):
            frame = noise[rng.integers(7 * canvas) :][:canvas].reshape(-1, width + 2 * side).copy()
            for centre, along in zip(centres, zoom * np.exp(1j * (PHOTO_HEAD - headings)), strict=True):
                left, top = int(centre.real) - reach, int(centre.imag) - reach
                if -side <= left < width and -side <= top < height:
                    warp = np.array([along, 1j * along, PHOTO_BODY + along * (complex(left, top) - centre)])
                    cell = cv2.warpAffine(
                        photo, np.array([warp.real, warp.imag]), (side, side), flags=INVERSE
                    )
                    frame[top + side :, left + side :][:side, :side] += cell
            yield frame[side:-side, side:-side].clip(0, 255).astype(np.uint8)

    def save(self, path: Path) -> Path:
        """As a calibrated TIFF, unless it exists."""
        if not path.exists():
            write_tiff(path, self.frames(), self.paths.shape[1], FPS, self.pixel_size)
        return path

    def match(self, tracks: pd.DataFrame) -> pd.DataFrame:
        """The rows with the `cell` that each lies on, and its `miss` and `tilt` in that cell's own frame."""
        rows = match_cells(tracks, self.paths, 0.2 * BODY / self.pixel_size)
        heading = self.headings[rows.cell, rows.frame]
        return rows.assign(
            miss=rows.miss * np.exp(-1j * heading), tilt=np.exp(1j * (rows.orientation - heading))
        )

    def worst_errors(self, tracks: pd.DataFrame) -> tuple[float, float]:
        """The worst track's scatter of the centre in pixels, per coordinate, and of the head in degrees.

        A constant offset on the cell is left out, since it only depends on what is called the cell's edge.
        """
        errors = [
            (rows.miss.to_numpy().std() / 2**0.5, np.degrees(np.angle(rows.tilt / rows.tilt.mean()).std()))
            for _, rows in self.match(tracks).groupby("track_id")
        ]
        centre, head = np.max(errors, axis=0)
        return float(centre), float(head)


def match_cells(tracks: pd.DataFrame, paths: np.ndarray, reach: float) -> pd.DataFrame:
    """The rows with the nearest true `cell`, or -1 beyond `reach`, and their `miss` from it."""
    cell, miss = np.empty(len(tracks), int), np.empty(len(tracks), complex)
    found = (tracks.x_px + 1j * tracks.y_px).to_numpy()
    for frame, rows in tracks.groupby("frame").indices.items():
        misses = found[rows, None] - paths[:, frame]
        cell[rows] = np.abs(misses).argmin(axis=1)
        miss[rows] = misses[np.arange(len(rows)), cell[rows]]
    return tracks.assign(cell=np.where(np.abs(miss) < reach, cell, -1), miss=miss)


def identity_score(rows: pd.DataFrame, n_cells: int, n_frames: int) -> dict[str, float]:
    """Of matched rows. A cell is whole if one track holds nine tenths of its frames."""
    on_cells = rows[rows.cell >= 0]
    held = on_cells.value_counts(["track_id", "cell"])
    return {
        "tracks": rows.track_id.nunique(),
        "whole": int((held.groupby("cell").max() >= 0.9 * n_frames).sum()),
        "swaps": int((held.groupby("track_id").size() > 1).sum()),
        "coverage": round(len(on_cells) / (n_cells * n_frames), 3),
        "stray_rows": len(rows) - len(on_cells),
    }
