"""Short looping clips of typical cells, for the report, the viewer and talks.

A clip follows its cell, and shows its trail, a scale bar and a clock. The clips of one comparison share their
scale and their playback speed, so a cell that looks faster is faster. Playback is slowed until the flagellar
beat can be seen. Without a video, the track is drawn on a fixed grid.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from cellclassify.errors import InputError
from cellclassify.files import is_taken
from cellclassify.overlay.geometry import ComplexPoints, describe_pace, format_time, round_down
from cellclassify.overlay.loading import Display, Excerpt, open_recorded_video, picture_indices, read_excerpts
from cellclassify.overlay.painting import draw_lines, paste, render_text
from cellclassify.overlay.typical import Example, Group, choose_examples
from cellclassify.progress import Progress
from cellclassify.qc.phrases import length_symbol
from cellclassify.recording import Columns
from cellclassify.results.reader import Results, find_input

Picture: TypeAlias = NDArray[np.uint8]
VideoFinder: TypeAlias = Callable[[str], Any]  # It returns a source's path or array, or None.

_LONGEST_LOOP, _SHORTEST_LOOP = 4.0, 2.0  # A clip should play for between these times, in seconds.
# A clip has at most this many frames, because each takes a few milliseconds to draw and 4 kB in the report.
_MOST_PICTURES = 54
_MOST_FPS = 27  # Frames are skipped to keep the playback at or below this rate.
_FEWEST_FPS = 5  # A recording with a lower frame rate is a time lapse, and is speeded up.
# Playback is slowed until the beat appears at no more than this frequency, in Hz. One beat then spans about
# four frames.
_VISIBLE_BEAT = 6.0
_NARROWEST, _WIDEST = 2.2, 5.0  # These limit the width of a clip from a video, in cell lengths.
_DARKEST_BACKGROUND = 0.3  # A background darker than this fraction of white is brightened.
_FOR_A_TALK = 400  # Clips that are exported for a talk are this many pixels wide.
_BACKGROUND, _GRID, _WHOLE_PATH = 30, "#30373F", "#4E5863"


@dataclass(frozen=True)
class Reel:
    """The clips of one comparison."""

    groups: Sequence[Group]
    clips: list[list[list[Picture]]]  # These are the RGB pictures of each example of each group.
    playback_fps: float
    pace: str  # This is the playback speed in words, such as "10× slower than life".
    has_footage: bool
    subject: str  # This is "classes", "states" or "conditions".

    @property
    def caption(self) -> str:
        """What the clips show."""
        what = "Typical episodes in each state" if self.subject == "states" else "Typical cells"
        how = (
            "The view follows each cell."
            if self.has_footage
            else "There is no video, so their tracks are drawn."
        )
        return f"{what}, all at one scale, shown {self.pace}. {how}"

    def side_by_side(self) -> Iterator[Picture]:
        """All clips as one movie, with each group's name above its clips. Shorter clips loop."""
        side = len(self.clips[0][0][0])
        size, gap = side // 12, side // 40
        for index in range(max(len(clip) for group_clips in self.clips for clip in group_clips)):
            blocks = []
            for group, group_clips in zip(self.groups, self.clips, strict=True):
                tiles = [
                    np.pad(clip[index % len(clip)], ((2 * size, gap), (gap, gap), (0, 0)))
                    for clip in group_clips
                ]
                blocks.append(np.hstack(tiles))
                paste(blocks[-1], render_text(group.name, size, group.colour), gap, size)
            movie = np.pad(np.hstack(blocks), ((0, 3 * size // 2), (0, 0), (0, 0)))
            paste(movie, render_text(self.pace, 3 * size // 4), gap, len(movie))
            yield movie


@dataclass(frozen=True)
class _Shot:
    """The part of a track that a clip shows, with a row for each picture. Lengths are in the table's unit."""

    example: Example
    path: ComplexPoints  # `path`, `times` and `colours` cover the whole track.
    times: NDArray[np.float64]
    colours: NDArray[np.str_]
    rows: NDArray[np.intp]  # These rows of the track are shown, one in each picture.
    centres: ComplexPoints  # Each picture is centred on one of these points.


def film_groups(
    results: Results,
    subject: str,
    groups: Sequence[Group],
    side: int,
    tracks: Mapping[Excerpt, Columns],
    find_video: VideoFinder | None = None,
) -> Reel | None:
    """Draw the clips, `side` pixels wide and high. The result is None if an example has no path to show."""
    examples = [example for group in groups for example in group.examples]
    example_tracks = [tracks[example.excerpt] for example in examples]
    if not all(np.isfinite(rows["x"]).sum() > 1 for rows in example_tracks):
        return None
    entry = find_input(results, examples[0].source)
    fps, unit = entry.calibration.fps or 1, length_symbol(entry.length_unit)
    duration = float(np.median([np.ptp(rows["t"]) for rows in example_tracks]))
    speed = _choose_playback_speed(fps, np.nan_to_num([example.beat for example in examples]).max(), duration)
    stride = math.ceil(fps * speed / _MOST_FPS)
    n_pictures = int(np.clip(min(duration, _LONGEST_LOOP * speed) * fps / stride, 2, _MOST_PICTURES))
    colours = [group.colour for group in groups for _ in group.examples]

    parts = list(zip(examples, example_tracks, colours, strict=True))
    videos = {one.source: (find_video or results.find_video)(one.source) for one in examples}
    backgrounds: list[list[Picture]] = []
    if all(video is not None for video in videos.values()):
        shots = [_plan_shot(results, *part, n_pictures, stride, follows=True) for part in parts]
        length = max(float(np.nanmedian(rows["major"])) for rows in example_tracks)
        field = float(np.clip(_travel(shots), _NARROWEST * length, _WIDEST * length))
        with suppress(InputError, IndexError):  # If a video can no longer be read, a grid is drawn.
            backgrounds = [
                _crop(results, videos, *pair, field, side) for pair in zip(shots, example_tracks, strict=True)
            ]
    if not (has_footage := bool(backgrounds)):
        shots = [_plan_shot(results, *part, n_pictures, stride, follows=False) for part in parts]
        field = 1.3 * _travel(shots) or 1.0
        backgrounds = [[_grid(field, side)] * len(shot.rows) for shot in shots]
    clips = (
        _paint(*pair, field, unit, fps / stride, has_footage) for pair in zip(shots, backgrounds, strict=True)
    )
    by_group = [[next(clips) for _ in group.examples] for group in groups]
    doubts = [warning for source in videos for warning in find_input(results, source).warnings]
    return Reel(groups, by_group, fps * speed / stride, describe_pace(speed, doubts), has_footage, subject)


def film_results(results: Results, side: int, find_video: VideoFinder | None = None) -> dict[str, Reel]:
    """The clips of the classes, the states and the conditions. Raise InputError if there are none."""
    chosen = choose_examples(results)
    wanted = {one.excerpt for groups in chosen.values() for group in groups for one in group.examples}
    tracks = read_excerpts(results, wanted) if wanted else {}
    reels = {
        name: film_groups(results, name, groups, side, tracks, find_video) for name, groups in chosen.items()
    }
    if not any(reels.values()):
        raise InputError(
            f"{results.folder}: has no typical cells to show. Clips take the results of `cellclassify run`, "
            "with motile cells that were tracked well."
        )
    return {subject: reel for subject, reel in reels.items() if reel}


def save_clips(
    results: Results, folder: Path, find_video: VideoFinder | None = None, *, progress: Progress
) -> list[Path]:
    """Write each comparison's clips side by side as an MP4 for a talk. No file is replaced."""
    from cellclassify.io.video.write import write_mp4

    progress("Drawing the clips", 0, 1)
    reels = {
        folder / f"{name}.mp4": one for name, one in film_results(results, _FOR_A_TALK, find_video).items()
    }
    if taken := list(filter(is_taken, reels)):
        raise InputError(f"{taken[0]}: already exists. Delete it, or choose another folder.")
    for path, reel in reels.items():
        write_mp4(path, reel.side_by_side(), None, playback_fps=reel.playback_fps, crf=20)
    return list(reels)


def _choose_playback_speed(fps: float, beat: float, duration: float) -> float:
    """Choose the playback speed, as a round number of recorded seconds in each second on the screen."""
    natural = 1.0 if fps >= _FEWEST_FPS else 2 * _FEWEST_FPS / fps
    return round_down(min(natural, _VISIBLE_BEAT / beat if beat else natural, duration / _SHORTEST_LOOP))


def _travel(shots: Sequence[_Shot]) -> float:
    """The side of a square that holds the path of any of these clips."""
    paths = [shot.path[shot.rows] for shot in shots]
    return float(max(np.ptp(along) for path in paths for along in (path.real, path.imag)))


def _plan_shot(
    results: Results, example: Example, track: Columns, colour: str, length: int, stride: int, follows: bool
) -> _Shot:
    """Choose the rows to show, and the centre of the view for each row."""
    times = track["t"]
    if follows:
        # Drift may have been subtracted from x and y, so the pixel coordinates are used to find the cell in
        # the video.
        pixel = find_input(results, example.source).calibration.pixel_size or 1
        path = (track["x_px"] + 1j * track["y_px"]) * pixel
    else:
        path = track["x"] + 1j * np.nan_to_num(track["y"])
    known, span = np.flatnonzero(np.isfinite(path)), length * stride
    spare = max(len(known) - span, 0)
    # Skip the start of the track, where the cell is often at the edge of the field. Skip only a little,
    # because later frames take longer to decode.
    start = min(spare // 2, span // 3)
    if example.moment is not None:
        start = int(np.clip(np.searchsorted(times[known], example.moment) - span // 2, 0, spare))
    rows = known[start : start + span : stride]
    seen = path[rows]
    if follows:  # The view follows a smoothed path, so that the beat shakes the cell and not the background.
        reach = min(len(seen) - 1, 3)
        window = np.full(2 * reach + 1, 1 / (2 * reach + 1))
        centres = np.convolve(np.pad(seen, reach, "reflect", reflect_type="odd"), window, "valid")
    else:
        middle = complex(seen.real.min() + seen.real.max(), seen.imag.min() + seen.imag.max()) / 2
        centres = np.full(len(rows), middle)
    starts, colours = zip(*example.stays or [(-np.inf, colour)], strict=True)
    episodes = (np.searchsorted(starts, times, "right") - 1).clip(0)
    return _Shot(example, path, times, np.array(colours)[episodes], rows, centres)


def _crop(
    results: Results, videos: Mapping[str, Any], shot: _Shot, track: Columns, field: float, side: int
) -> list[Picture]:
    """Crop the video around the centre of each view, with one contrast for the whole clip."""
    source = shot.example.source
    pixel = find_input(results, source).calibration.pixel_size or 1
    zoom, reach = side * pixel / field, math.ceil(field / pixel / 2) + 2
    indices = picture_indices(track)[shot.rows]
    crops = []
    with open_recorded_video(results, source, videos[source]) as video:
        for index, centre in zip(indices, shot.centres / pixel, strict=True):
            left, top = (max(int(along) - reach, 0) for along in (centre.real, centre.imag))
            part = video[index][top : int(centre.imag) + reach, left : int(centre.real) + reach]
            part = np.nan_to_num(part.astype(np.float32), posinf=0, neginf=0)
            shift = (side - 1) / 2 * (1 + 1j) - zoom * (centre - complex(left, top))
            matrix = np.array([[zoom, 0, shift.real], [0, zoom, shift.imag]])
            crops.append(
                cv2.warpAffine(part, matrix, (side, side), borderValue=float(np.median(part[::4, ::4])))
            )
    black, background, white = np.percentile(np.array(crops[::4])[:, ::2, ::2], [0.05, 50, 99.95])
    # A dark background is brightened, so that flagella which are even darker can be seen against it.
    span = white - black or 1
    gamma = max(
        np.log(_DARKEST_BACKGROUND) / np.log(np.clip((background - black) / span, 0.01, _DARKEST_BACKGROUND)),
        0.5,
    )
    greys = (230 * np.linspace(0, 1, 256) ** gamma).astype(np.uint8)
    display = Display(black, black + span)
    return [cv2.cvtColor(cv2.LUT(display.to_grey(crop), greys), cv2.COLOR_GRAY2RGB) for crop in crops]


def _grid(field: float, side: int) -> Picture:
    """A dark background with a grid whose spacing is the length of the scale bar."""
    picture, step = np.full((side, side, 3), _BACKGROUND, np.uint8), _bar_length(field) * side / field
    places = np.arange(side / 2 % step, side, step)
    lines = [np.array(ends) for at in places for ends in ([at, at + side * 1j], [at * 1j, at * 1j + side])]
    draw_lines(picture, lines, [_GRID] * len(lines), 1)
    return picture


def _bar_length(field: float) -> float:
    """A round length for the scale bar."""
    return round_down(field / 2.5)


def _paint(
    shot: _Shot, backgrounds: Sequence[Picture], field: float, unit: str, fps: float, has_footage: bool
) -> list[Picture]:
    """Draw the trail, the scale bar and the clock on each background."""
    side = len(backgrounds[0])
    size, width, margin, bar = side // 14, max(side // 110, 2), side // 24, _bar_length(field)
    known = np.flatnonzero(np.isfinite(shot.path))
    # On footage, the trail starts before the clip does. On a grid, that part would leave the picture.
    known = known[known >= shot.rows[0] - has_footage * np.ptp(shot.rows)]
    pictures = []
    for row, centre, background in zip(shot.rows, shot.centres, backgrounds, strict=True):
        picture, past = background.copy(), known[known <= row]
        points = (shot.path - centre) * side / field + (side - 1) / 2 * (1 + 1j)
        if not has_footage:
            draw_lines(picture, [points[shot.rows]], [_WHOLE_PATH], 1)
        changes = [0, *np.flatnonzero(shot.colours[past][1:] != shot.colours[past][:-1]) + 1]
        parts = [
            past[first : last + 1] for first, last in zip(changes, [*changes[1:], len(past)], strict=True)
        ]
        draw_lines(picture, (points[part] for part in parts), shot.colours[past[changes]], width)
        draw_lines(picture, [points[[row, row]]], [shot.colours[row]], (2 if has_footage else 4) * width)
        for band in (picture[: 3 * size // 2 + 2, : 6 * size], picture[-2 * size - 3 :, : side // 2 - 2]):
            band //= 3  # Darken the corners, so that white text shows on any footage.
        ends = margin + (side - margin) * 1j + np.array([0, bar * side / field])
        draw_lines(picture, [ends], ["#FFFFFF"], width)
        paste(picture, render_text(f"{bar:g} {unit}", size), margin, side - margin - 0.8 * size)
        paste(picture, render_text(format_time(shot.times[row], fps), size), margin, 0.8 * size)
        pictures.append(picture)
    return pictures
