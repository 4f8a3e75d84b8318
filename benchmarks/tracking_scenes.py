"""Random scenes with known truth: how many are tracked well, how many fail and say so, and how many quietly.

    python benchmarks/tracking_scenes.py [--scenes 200] [--seed N] [--feasible] [--verbose]

Without --seed, every run draws new scenes. The script uses only the public interface, so it also measures an
earlier release that is put on PYTHONPATH.

A scene is tracked well if 80% of the swimmers' steps are steps of a track, at most 10% of the rows lie on
nothing or repeat a cell, and at most 1% of the links join two cells. Steps count where a swimmer is wholly in
view and touches nothing. Rows on dead cells and on debris count neither way, because the analysis sorts them
out. Whether a scene is feasible is decided from its recipe alone, before it is tracked.
"""

import argparse
import json
import tempfile
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av
import cv2
import numpy as np
import pandas as pd

import cellclassify

N_FRAMES = 60
GROUND = 110  # grey levels
# These warnings tell the user that the tracking failed or is incomplete.
ADMISSIONS = {"poor_tracking", "partly_followed", "lost_frames", "false_tracks"}
SHAPES = ["oval", "oval", "tapered", "bent"]
TEXTURES = ["plain", "plain", "soft", "spotted", "halo", "hollow", "granular", "relief"]
LIGHTS = ["steady", "steady", "vignette", "flicker", "bleaching", "lamp", "spot", "shadow"]


@dataclass(frozen=True)
class Recipe:
    """What a scene shows. Lengths are in pixels, and speeds in pixels per frame."""

    side: int
    width: float
    length: float
    shape: str
    texture: str
    contrast: float
    noise: float
    swimmers: int
    dead: int
    faint_share: float  # This share of the swimmers has a fifth of the contrast.
    step: float
    specks: int
    specks_diffuse: bool
    clumps: int  # These are large, still heaps of debris.
    light: str
    flow: float
    quality: int | None  # This is H.264's constant rate factor, or None for no compression.

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Recipe":
        def between(low: float, high: float) -> float:
            return float(np.exp(rng.uniform(np.log(low), np.log(high))))

        def sometimes(chance: float, value: float) -> float:
            return value * (rng.random() < chance)

        width = between(3, 40)
        shape = rng.choice(SHAPES)
        length = min(width * (between(1, 2.5) if shape == "oval" else between(2.5, 7)), 80)
        side = int(np.clip(7 * length, 160, 320)) // 16 * 16
        swimmers = round(between(1, max(2, min(60, 0.2 * side**2 / length**2))))
        contrast = between(15, 100)
        return cls(
            side=side,
            width=min(width, length if shape == "oval" else length / 2.5),
            length=length,
            shape=str(shape),
            texture=str(rng.choice(TEXTURES if width > 10 else TEXTURES[:5])),
            contrast=contrast * rng.choice([-1, 1]),
            noise=min(contrast / between(1.5, 40), 12),
            swimmers=swimmers,
            dead=round(sometimes(0.3, swimmers * between(0.2, 1))),
            faint_share=sometimes(0.1, 0.5),
            step=between(0.03, 1.5) * width,
            specks=round(sometimes(0.6, between(5, 200))),
            specks_diffuse=rng.random() < 0.4,
            clumps=round(sometimes(0.25, between(1, 4))),
            light=str(rng.choice(LIGHTS)),
            flow=sometimes(0.2, between(0.05, 1)),
            quality=int(rng.integers(14, 24)) if rng.random() < 0.3 else None,
        )

    @property
    def is_feasible(self) -> bool:
        """Whether the faintest cell stands out clearly, and its step is well below the cells' spacing."""
        faintest = abs(self.contrast) * (0.2 if self.faint_share else 1)
        faintest *= {"bleaching": 0.25, "lamp": 0.4}.get(self.light, 1)
        faintest *= 0.5 if self.texture in ("halo", "hollow", "granular", "relief") else 1
        noise = max(self.noise, 3 if self.quality else 0.3)
        spacing = self.side / np.sqrt(self.swimmers + self.dead)
        return faintest / noise * min(self.width, 8) > 12 and self.step < spacing / 4


class Scene(NamedTuple):
    recipe: Recipe
    frames: np.ndarray
    cells: np.ndarray  # These are the positions x + iy by frame and cell, with the swimmers first.
    debris: np.ndarray  # These are the positions by frame and piece.
    debris_radius: np.ndarray


def paint_cell(recipe: Recipe, rng: np.random.Generator) -> np.ndarray:
    """A cell that points right, centred on its area, at twice the resolution and with a contrast near 1."""
    reach = int(1.4 * recipe.length) + 16
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1].astype(np.float32) / 2
    along, across = 2 * x / recipe.length, 2 * y / recipe.width
    if recipe.shape == "tapered":
        across /= np.clip(0.85 + 0.5 * along, 0.1, None)
    if recipe.shape == "bent":
        across -= rng.uniform(0.1, 0.4) * recipe.length / recipe.width * (along**2 - 0.25)
    radius = np.hypot(along, across)
    body = (radius < 1).astype(np.float32)

    def blurred(image: np.ndarray, pixels: float) -> np.ndarray:
        return cv2.GaussianBlur(image, (0, 0), 2 * pixels)

    rim = body - cv2.erode(body, np.ones((7, 7), np.uint8))
    grain = blurred(rng.standard_normal(body.shape, np.float32), max(1, recipe.width / 16))
    picture = {
        "plain": lambda: body,
        "soft": lambda: np.exp(-0.7 * radius**2),
        "spotted": lambda: body * np.clip(1 + 0.3 * grain / grain.std(), 0.2, None),
        "halo": lambda: 1.5 * body - 1.1 * blurred(body, recipe.width / 3),
        "hollow": lambda: rim + 0.1 * body,
        "granular": lambda: 0.5 * rim + 0.6 * body * grain / grain.std(),
        "relief": lambda: body * np.clip(across, -1, 1) * 1.5,
    }[recipe.texture]()
    shift = np.array([[1, 0, -2 * (x * body).sum() / body.sum()], [0, 1, -2 * (y * body).sum() / body.sum()]])
    return blurred(cv2.warpAffine(picture.astype(np.float32), shift, body.shape), 0.7)


def stamp(frame: np.ndarray, picture: np.ndarray, place: complex, heading: float, zoom: float = 0.5) -> None:
    """Add a square picture to a frame."""
    reach, turn = int(len(picture) * zoom / 2) + 1, zoom * np.exp(1j * heading)
    left, top = (max(int(value) - reach, 0) for value in (place.real, place.imag))
    window = frame[top : max(int(place.imag) + reach, 0), left : max(int(place.real) + reach, 0)]
    if window.size:
        warp = np.array([turn, 1j * turn, place - complex(left, top) - turn * (1 + 1j) * (len(picture) // 2)])
        window += cv2.warpAffine(picture, np.array([warp.real, warp.imag]), window.shape[::-1])


def illuminate(light: str, still: np.ndarray, moving: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Combine the still picture and the moving objects under a kind of light."""
    time, side = np.arange(N_FRAMES, dtype=np.float32)[:, None, None], len(still)
    y, x = np.indices(still.shape, np.float32) / side
    is_after = (time >= rng.integers(12, 48)) ^ (rng.random() < 0.5)
    if light == "bleaching":
        return still + moving * np.exp(-time / N_FRAMES * rng.uniform(1, 2))
    scene = still + moving
    if light == "vignette":
        return scene * (1 - (x - 0.4) ** 2 - (y - 0.5) ** 2)
    if light == "flicker":
        return scene * (1 + 0.1 * np.sin(rng.uniform(0.5, 2.5) * time))
    if light == "lamp":
        return scene * np.where(is_after, 1, rng.uniform(0.25, 0.7))
    if light == "spot":
        return 0.7 * scene + is_after * 35 * (1 - np.tanh((np.hypot(x - 0.5, y - 0.5) - 0.3) * side / 5))
    if light == "shadow":
        return scene * (1 - 0.25 * np.exp(-((x - 0.2 - time / 100) ** 2 + (y - 0.5) ** 2) / 0.04))
    return scene


def compress(frames: np.ndarray, quality: int) -> np.ndarray:
    encoder, decoder = av.CodecContext.create("libx264", "w"), av.CodecContext.create("h264", "r")
    encoder.height, encoder.width, encoder.pix_fmt = *frames.shape[1:], "yuv420p"
    encoder.framerate, encoder.time_base = 30, Fraction(1, 30)
    encoder.options = {"crf": str(quality), "preset": "faster", "threads": "1"}
    pictures = [av.VideoFrame.from_ndarray(frame, "gray") for frame in frames]
    for index, picture in enumerate(pictures):
        picture.pts = index
    packets = [packet for picture in (*pictures, None) for packet in encoder.encode(picture)]
    return np.array([f.to_ndarray(format="gray") for one in (*packets, None) for f in decoder.decode(one)])


def make_scene(seed: int) -> Scene:
    rng = np.random.default_rng(seed)
    recipe = Recipe.draw(rng)
    side, count, time = recipe.side, recipe.swimmers + recipe.dead, np.arange(N_FRAMES)[:, None]
    flow = recipe.flow * np.exp(2j * np.pi * rng.random())

    def scatter(number: int, margin: float = 0) -> np.ndarray:
        return rng.uniform(margin, side - margin, (number, 2)) @ [1, 1j]

    def wrapped(places: np.ndarray) -> np.ndarray:
        """What leaves the view on one side comes back on the other."""
        x, y = ((part + recipe.length) % (side + 2 * recipe.length) for part in (places.real, places.imag))
        return x + 1j * y - recipe.length * (1 + 1j)

    heading = rng.uniform(0, 7, count) + rng.normal(0, 0.08, (N_FRAMES, count)).cumsum(axis=0)
    heading[:, recipe.swimmers :] = heading[0, recipe.swimmers :]
    speed = recipe.step * rng.uniform(0.6, 1.2, count) * (np.arange(count) < recipe.swimmers)
    way = (speed * np.exp(1j * heading)).cumsum(axis=0) + flow * time
    cells = wrapped(scatter(count, recipe.length / 2) + way - way[rng.integers(N_FRAMES)])
    strength = recipe.contrast * rng.uniform(0.8, 1.2, count)
    strength[: int(recipe.faint_share * recipe.swimmers)] *= 0.2
    zoom, picture = rng.uniform(0.43, 0.57, count), paint_cell(recipe, rng)

    specks = scatter(recipe.specks) + 0 * time
    if recipe.specks_diffuse:
        specks = wrapped(
            specks + flow * time + rng.normal(0, 0.4, (*specks.shape, 2)).cumsum(axis=0) @ [1, 1j]
        )
    blur = rng.uniform(0.7, max(0.8, recipe.width / 10))
    speck_mass = 2 * np.pi * blur**2 * recipe.contrast * rng.uniform(-0.3, 0.8, recipe.specks)
    speck_mass *= min(1, recipe.width / 8)

    clumps, radius = scatter(recipe.clumps), rng.uniform(12, 25, recipe.clumps)
    y, x = np.indices((side, side))
    rubble = cv2.GaussianBlur(rng.standard_normal((side, side), np.float32), (0, 0), 1.5)
    in_clump = (np.abs((x + 1j * y)[..., None] - clumps) < radius).any(axis=2)
    still = (GROUND + in_clump * (130 * rubble - 15)).astype(np.float32)

    moving = np.zeros((N_FRAMES, side, side), np.float32)
    for index, frame in enumerate(moving):
        x, y = specks[index].real, specks[index].imag
        for column, row in np.floor([[x, y], [x + 1, y], [x, y + 1], [x + 1, y + 1]]).astype(int):
            share = (1 - abs(x - column)) * (1 - abs(y - row)) * (np.minimum(row, column) >= 0)
            np.add.at(
                frame, (row % side, column % side), speck_mass * share * (np.maximum(row, column) < side)
            )
        frame[:] = cv2.GaussianBlur(frame, (0, 0), blur)
        for cell in range(count):
            stamp(
                frame,
                np.float32(strength[cell]) * picture,
                cells[index, cell],
                heading[index, cell],
                zoom[cell],
            )
    frames = illuminate(recipe.light, still, moving, rng)
    frames = (frames + recipe.noise * rng.standard_normal(frames.shape, np.float32) + 0.5).clip(0, 255)
    frames = compress(frames.astype(np.uint8), recipe.quality) if recipe.quality else frames.astype(np.uint8)
    debris = np.hstack([specks, clumps + 0 * time])
    return Scene(recipe, frames, cells, debris, np.append(np.full(recipe.specks, 2 + 2 * blur), radius + 3))


class Score(NamedTuple):
    steps: float  # This is the share of the swimmers' clear steps that are steps of a track.
    false: float  # This is the share of the rows that lie on nothing, or on a cell that has a row already.
    swaps: float  # This is the share of the links that join two cells.

    @property
    def is_good(self) -> bool:
        return self.steps >= 0.8 and self.false <= 0.1 and self.swaps <= 0.01


def score(scene: Scene, tracks: pd.DataFrame) -> Score | None:
    """Compare tracks with the truth. Returns None if the swimmers are hardly ever clear."""
    recipe, cells = scene.recipe, scene.cells
    room = np.minimum(*(np.minimum(part, recipe.side - 1 - part) for part in (cells.real, cells.imag)))
    crowded = (np.abs(cells[:, :, None] - cells[:, None]) < 1.15 * recipe.length + 3).sum(axis=2) > 1
    heaps = np.s_[recipe.specks :]
    hidden = (
        np.abs(cells[..., None] - scene.debris[0, heaps]) < scene.debris_radius[heaps] + recipe.length / 2
    )
    is_clear = (room > 0.65 * recipe.length + 4) & ~crowded & ~hidden.any(axis=2)
    is_step = (is_clear[1:] & is_clear[:-1] & (np.abs(np.diff(cells, axis=0)) < recipe.side / 2))[
        :, : recipe.swimmers
    ]
    if is_step.sum() < 20:
        return None
    if not len(tracks):
        return Score(0, 0, 0)
    frame, track = tracks.frame.to_numpy(int), tracks.track_id.to_numpy(int)
    places = (tracks.x_px + 1j * tracks.y_px).to_numpy()[:, None]
    distance = np.abs(places - cells[frame])
    cell, miss = distance.argmin(axis=1), distance.min(axis=1)
    on_cell, owner = (
        miss < max(2, 0.4 * np.sqrt(recipe.width * recipe.length), 0.2 * recipe.length),
        np.full(cells.shape, -1),
    )
    rows = np.flatnonzero(on_cell)[np.argsort(-miss[on_cell])]
    owner[frame[rows], cell[rows]] = track[rows]  # The nearest row is written last.
    is_true = on_cell & (owner[frame, cell] == track)
    on_debris = (np.abs(places - scene.debris[frame]) < scene.debris_radius).any(axis=1)
    is_excused = (on_debris | (miss < recipe.length) & ~is_clear[frame, cell]) & ~is_true
    is_linked = ((owner[1:] == owner[:-1]) & (owner[1:] >= 0))[:, : recipe.swimmers]
    rows = np.flatnonzero(is_true & is_clear[frame, cell])
    changes = np.diff(cell[rows])[np.diff(track[rows]) == 0] != 0
    return Score(
        float(is_linked[is_step].mean()),
        float((~is_true & ~is_excused).sum() / max((~is_excused).sum(), 1)),
        float(changes.sum() / max(len(changes), 100)),
    )


def track(frames: np.ndarray) -> tuple[pd.DataFrame, set[str]]:
    """The tracks with default settings, and the codes of the warnings."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(video := Path(folder) / "scene.npy", frames)
        results = cellclassify.track(video, Path(folder) / "out", cellclassify.Settings(fps=30, workers=1))
        codes = json.loads((results.folder / "run.json").read_text())["warning_codes"]
        return results.tracks, set(codes)


def outcome(result: Score, codes: set[str]) -> str:
    if result.is_good:
        return "tracked well, with a false alarm" if codes & ADMISSIONS else "tracked well"
    return "failed and said so" if codes & ADMISSIONS else "failed quietly"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scenes", type=int, default=200)
    parser.add_argument("--seed", type=int, default=int(np.random.default_rng().integers(10**9)))
    parser.add_argument("--verbose", action="store_true", help="describe each scene that is not tracked well")
    parser.add_argument("--feasible", action="store_true", help="skip the scenes that are not feasible")
    arguments = parser.parse_args()
    cv2.setNumThreads(1)
    counts, seed = {"feasible": Counter(), "other": Counter()}, arguments.seed
    while sum(count.total() for count in counts.values()) < arguments.scenes:
        if arguments.feasible and not Recipe.draw(np.random.default_rng(seed)).is_feasible:
            seed += 1
            continue
        scene, seed = make_scene(seed), seed + 1
        if score(scene, pd.DataFrame()) is None:
            continue
        tracks, codes = track(scene.frames)
        result = score(scene, tracks)
        counts["feasible" if scene.recipe.is_feasible else "other"][verdict := outcome(result, codes)] += 1
        if arguments.verbose and verdict != "tracked well":
            print(seed - 1, verdict, result, sorted(codes), scene.recipe, flush=True)
    print(f"cellclassify {cellclassify.__version__}, --seed {arguments.seed}")
    for name, count in counts.items():
        print(f"{count.total()} {name} scenes")
        for verdict, number in count.most_common():
            print(f"{number:6} {number / count.total():6.1%}  {verdict}")


if __name__ == "__main__":
    main()
