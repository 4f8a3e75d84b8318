"""Short looping clips of typical cells, which show at a glance how groups of cells differ.

A group is a class of cells, a behavioural state such as run or tumble, or an experimental condition. A
typical cell is one whose measures rank nearest to the medians of its group. Appearance plays no part in the
choice, so a clip is a fair sample and not a best case.

A clip follows its cell through the video, and shows the cell's trail, a scale bar and a clock. Clips that are
shown together share their scale and their playback speed, so a cell that looks faster is faster. Playback is
slowed until the flagellar beat can be seen. Without a video, the track is drawn on a fixed grid.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeAlias

import cv2
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellclassify.clustering.overview import LEADING_MEASURES, counted_cells, motile_cells
from cellclassify.colours import class_colour, condition_colour, state_colour
from cellclassify.errors import InputError
from cellclassify.features.summary import AnalysisSummary
from cellclassify.files import is_taken
from cellclassify.io.video.write import write_mp4
from cellclassify.overlay.geometry import ComplexPoints, describe_playback, format_time, round_down
from cellclassify.overlay.loading import Display, Excerpt, open_recorded_video, picture_indices, read_excerpts
from cellclassify.overlay.painting import draw_lines, paste, render_text
from cellclassify.progress import Progress
from cellclassify.qc.behaviour import without_minor
from cellclassify.qc.phrases import length_symbol
from cellclassify.qc.ranking import is_poorly_tracked
from cellclassify.recording import Columns
from cellclassify.results.reader import Results, find_input, read_recordings
from cellclassify.stats.replicates import clearest_time, time_names

Picture: TypeAlias = NDArray[np.uint8]
# A function that takes an input's name and returns its video as a path or an array, or None if there is none.
VideoFinder: TypeAlias = Callable[[str], Any]

_MOST_GROUPS = 8
_CLIPS_IN_A_ROW = 4
# In choosing typical cells, speed has this weight and each other measure has 1, because speed is what a clip
# shows best.
_SPEED_WEIGHT = 3
_KEY = ["source", "track_id"]

_LONGEST_LOOP, _SHORTEST_LOOP = 4.0, 2.0  # A clip should last between these limits, in seconds.
# A clip has at most this many frames, because each takes a few milliseconds to draw and 4 kB in the report.
_MOST_PICTURES = 54
_MOST_FPS = 27  # Frames are skipped to keep the playback at or below this rate.
_FEWEST_FPS = 5  # A recording with fewer frames a second than this is treated as a time lapse, and sped up.
# Playback is slowed until the beat appears at no more than this frequency, in Hz. One beat then spans about
# four frames.
_VISIBLE_BEAT = 6.0
_NARROWEST, _WIDEST = 2.2, 5.0  # These limit the width of a clip from a video, in cell lengths.
_DARKEST_BACKGROUND = 0.3  # A background darker than this fraction of white is brightened.
_FOR_A_TALK = 400  # Clips that are exported for a talk are this many pixels wide.


@dataclass(frozen=True)
class Example:
    """A stretch of one track to be shown."""

    source: str
    track_id: int
    beat: float  # This is the beat frequency in Hz, or NaN if the cell has none.
    moment: float | None  # The clip is centred on this time (s), such as that of a change of speed.
    colours: dict[float, str]  # This maps each time (s) at which the trail changes colour to the new colour.

    @property
    def excerpt(self) -> Excerpt:
        """The part of tracks.csv that is needed to draw this example."""
        return Excerpt(self.source, self.track_id, self.moment)


@dataclass(frozen=True)
class Group:
    """A class, a state or a condition, with its typical cells."""

    name: str
    colour: str
    examples: list[Example]


@dataclass(frozen=True)
class Reel:
    """Clips that are shown side by side, because they compare the classes, the states or the conditions."""

    groups: Sequence[Group]
    clips: list[list[list[Picture]]]  # These are RGB pictures, indexed by group, example and frame.
    playback_fps: float
    pace: str  # This is the playback speed in words, such as "10× slower than life".
    has_footage: bool
    subject: str  # This is "classes", "states" or "conditions".

    @property
    def caption(self) -> str:
        """What the clips show."""
        what = "Typical episodes in each state" if self.subject == "states" else "Typical cells"
        how = "There is no video, so only their tracks are shown."
        if self.has_footage:
            how = "The view follows each cell."
        return f"{what}, all at one scale, shown {self.pace}. {how}"

    def side_by_side(self) -> Iterator[Picture]:
        """All clips as one movie, with each group's name above its clips. Shorter clips loop."""
        side = len(self.clips[0][0][0])
        size, gap = side // 12, side // 40
        margins = (2 * size, gap), (gap, gap), (0, 0)
        for index in range(max(len(clip) for group_clips in self.clips for clip in group_clips)):
            blocks = []
            for group, group_clips in zip(self.groups, self.clips, strict=True):
                blocks.append(np.hstack([np.pad(clip[index % len(clip)], margins) for clip in group_clips]))
                paste(blocks[-1], render_text(group.name, size, group.colour), gap, size)
            movie = np.pad(np.hstack(blocks), ((0, 3 * size // 2), (0, 0), (0, 0)))
            paste(movie, render_text(self.pace, 3 * size // 4), gap, len(movie))
            yield movie


def choose_examples(results: Results) -> dict[str, list[Group]]:
    """Choose the typical cells of each group. The keys are "classes", "states" and "conditions".

    A key with no cells to show is left out. If the tracking was poor, the result is empty.
    """
    record = results.record
    if record.analysis is None or record.classes is None or is_poorly_tracked(record):
        return {}
    columns = [*_KEY, *LEADING_MEASURES, "cell_id", "cluster", "condition", "time", "motile", "n_frames"]
    tracks = results.cells.filter(columns)
    cells = counted_cells(tracks[tracks["cluster"].notna()], record.analysis)
    if cells.empty and "motile" in tracks:
        cells = motile_cells(tracks)
    classes = [
        (kind.label, class_colour(kind.cluster), cells[cells["cluster"].isin([kind.cluster])])
        for kind in record.classes.classes
    ]
    compared, when = cells, ""
    if record.conditions and (times := record.conditions.times):
        # The clips show the same time point as the table beside them in the report.
        time = clearest_time(results.effects, times)
        compared, when = cells[time_names(cells, times) == time], f" at time {time}"
    conditions = [
        (group.name + when, condition_colour(place), compared[compared["condition"] == group.name])
        for place, group in enumerate(record.conditions.groups if record.conditions else ())
    ]
    classes = classes or [("motile cells", class_colour(None), cells)]
    found = {
        "classes": _typical_cells(record.analysis, classes),
        "states": _typical_episodes(results, record.analysis, tracks),
        "conditions": _typical_cells(record.analysis, conditions),
    }
    return {subject: groups for subject, groups in found.items() if groups}


def _typical_cells(analysis: AnalysisSummary, groups: list[tuple[str, str, pd.DataFrame]]) -> list[Group]:
    """Choose typical cells for each group, which is given as (name, colour, rows of cells.csv).

    If the cells of a recording all change speed together, as after a stimulus, the clip shows that moment.
    """
    groups = [group for group in groups if len(group[2])][:_MOST_GROUPS]
    chosen = [Group(name, colour, []) for name, colour, _ in groups]
    measures = [*["speed"] * (_SPEED_WEIGHT - 1), *LEADING_MEASURES]
    for group, (_, _, cells) in zip(chosen, groups, strict=True):
        for cell in _most_typical(cells, measures, len(groups)):
            changes = without_minor([one for one in analysis.changes if one.source == cell["source"]])
            moment = float(np.mean([one.t for one in changes[:2]])) if changes else None
            group.examples.append(_example(cell, moment, {0.0: group.colour}))
    return chosen


def _typical_episodes(results: Results, analysis: AnalysisSummary, tracks: pd.DataFrame) -> list[Group]:
    """For each state, choose episodes of typical duration and speed. An episode is one stay in a state."""
    if len(analysis.states) < 2:
        return []
    colours = {state.name: state_colour(place) for place, state in enumerate(analysis.states)}
    segments = results.segments.merge(tracks[[*_KEY, "n_frames", "beat_frequency"]])
    segments["duration"] = segments["t_end"] - segments["t_start"]
    # Avoid a track's first and last episodes, because the ends of the track cut them short.
    segments["is_incomplete"] = ~(
        segments.duplicated(_KEY, keep="first") & segments.duplicated(_KEY, keep="last")
    )
    chosen = [Group(name, colour, []) for name, colour in colours.items()]
    for group in chosen:
        episodes = segments[segments["state"] == group.name]
        for episode in _most_typical(episodes, ["duration", "speed"], len(chosen)):
            track = segments[(segments[_KEY] == episode[_KEY]).all(axis=1)]
            trail = dict(zip(track["t_start"], track["state"].map(colours), strict=True))
            group.examples.append(_example(episode, episode["t_start"] + episode["duration"] / 2, trail))
    return [group for group in chosen if group.examples]


def _most_typical(rows: pd.DataFrame, measures: list[str], n_groups: int) -> list[pd.Series]:
    """Return the rows that rank nearest to the median. The more groups there are, the fewer are returned.

    Tracks of at least the median length are preferred, and so are complete episodes.
    """
    values = rows.reindex(columns=measures).astype(float)
    atypicality = ((values.rank() - 0.5) / values.count() - 0.5).abs().mean(axis=1).fillna(0.5)
    atypicality = atypicality + (rows["n_frames"] < rows["n_frames"].median()) + rows.get("is_incomplete", 0)
    ranked = rows.loc[atypicality.sort_values(kind="stable").index].drop_duplicates(_KEY)
    return [row for _, row in ranked[: max(_CLIPS_IN_A_ROW // n_groups, 1)].iterrows()]


def _example(row: pd.Series, moment: float | None, colours: dict[float, str]) -> Example:
    """The example for a row of cells.csv or segments.csv."""
    return Example(row["source"], int(row["track_id"]), row.get("beat_frequency", np.nan), moment, colours)


def film_results(results: Results, side: int, find_video: VideoFinder | None = None) -> dict[str, Reel]:
    """Draw the clips of the classes, the states and the conditions. Raise InputError if there are none."""
    chosen = choose_examples(results)
    wanted = {one.excerpt for groups in chosen.values() for group in groups for one in group.examples}
    tracks = read_excerpts((recording for _, recording in read_recordings(results)), wanted) if wanted else {}
    reels = {name: film_groups(results, name, chosen[name], side, tracks, find_video) for name in chosen}
    if not any(reels.values()):
        raise InputError(
            f"{results.folder}: has no typical cells to show. Clips need results of `cellclassify run` "
            "in which motile cells were tracked well."
        )
    return {subject: reel for subject, reel in reels.items() if reel}


def save_clips(
    results: Results, folder: Path, find_video: VideoFinder | None = None, *, progress: Progress
) -> list[Path]:
    """Write one MP4 each for the classes, the states and the conditions. No existing file is replaced."""
    progress("Drawing the clips", 0, 1)
    filmed = film_results(results, _FOR_A_TALK, find_video)
    reels = {folder / f"{subject}.mp4": reel for subject, reel in filmed.items()}
    if taken := list(filter(is_taken, reels)):
        raise InputError(f"{taken[0]}: already exists. Delete it, or choose another folder.")
    for path, reel in reels.items():
        write_mp4(path, reel.side_by_side(), None, playback_fps=reel.playback_fps, crf=20)
    return list(reels)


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
    entry = find_input(results, examples[0].source)  # All analysed tracks share their frame rate and unit.
    fps, unit = entry.calibration.fps or 1, length_symbol(entry.length_unit)
    duration = float(np.median([np.ptp(rows["t"]) for rows in example_tracks]))
    beat = np.nan_to_num([example.beat for example in examples]).max()
    # `speed` is the recorded time that passes in one second of playback, as a round number.
    natural = 1.0 if fps >= _FEWEST_FPS else 2 * _FEWEST_FPS / fps
    speed = round_down(min(natural, _VISIBLE_BEAT / beat if beat else natural, duration / _SHORTEST_LOOP))
    stride = math.ceil(fps * speed / _MOST_FPS)
    n_pictures = int(np.clip(min(duration, _LONGEST_LOOP * speed) * fps / stride, 2, _MOST_PICTURES))

    videos = {one.source: (find_video or results.find_video)(one.source) for one in examples}
    has_footage = all(video is not None for video in videos.values())
    pixel_sizes = {source: find_input(results, source).calibration.pixel_size or 1 for source in videos}
    shots = [
        _Shot(example, track, n_pictures, stride, pixel_sizes[example.source] if has_footage else None)
        for example, track in zip(examples, example_tracks, strict=True)
    ]
    travel = max(shot.travel for shot in shots)
    if has_footage:
        length = max(float(np.nanmedian(rows["major"])) for rows in example_tracks)
        field = float(np.clip(travel, _NARROWEST * length, _WIDEST * length))
        try:
            backgrounds = [shot.crop(results, videos[shot.source], field, side) for shot in shots]
        except (InputError, IndexError):  # If a video can no longer be read, the tracks are drawn instead.
            return film_groups(results, subject, groups, side, tracks, lambda _: None)
    else:
        field = 1.3 * travel or 1.0
        backgrounds = [shot.on_grid(field, side) for shot in shots]
    clips = (shot.paint(own, field, unit, fps / stride) for shot, own in zip(shots, backgrounds, strict=True))
    by_group = [[next(clips) for _ in group.examples] for group in groups]
    doubts = [warning for source in videos for warning in find_input(results, source).warnings]
    return Reel(
        groups, by_group, fps * speed / stride, describe_playback(speed, doubts), has_footage, subject
    )


class _Shot:
    """The plan of one clip: which row of the track each picture shows, and where its view is centred.

    If `pixel_size` is given, the view follows the cell through a video. Otherwise the view is fixed. In the
    methods, `field` is the width of the view in the unit of tracks.csv, and `side` is the clip's width in
    pixels.
    """

    def __init__(
        self, example: Example, track: Columns, n_pictures: int, stride: int, pixel_size: float | None
    ) -> None:
        self.source, self._track, self._pixel_size = example.source, track, pixel_size
        if pixel_size:  # Drift may have been subtracted from x and y, so the pixel coordinates are used.
            self._path = (track["x_px"] + 1j * track["y_px"]) * pixel_size
        else:
            self._path = track["x"] + 1j * np.nan_to_num(track["y"])
        known, span = np.flatnonzero(np.isfinite(self._path)), n_pictures * stride
        spare = max(len(known) - span, 0)
        # Skip the start of the track, where the cell is often at the edge of the field. Skip only a little,
        # because later frames take longer to decode.
        start = min(spare // 2, span // 3)
        if example.moment is not None:
            start = int(np.clip(np.searchsorted(track["t"][known], example.moment) - span // 2, 0, spare))
        self._rows = rows = known[start : start + span : stride]
        # Over a video, the trail also shows the path before the clip began. On a fixed grid, that earlier
        # path would lie outside the picture.
        self._trail = known[known >= rows[0] - (np.ptp(rows) if pixel_size else 0)]
        episodes = np.searchsorted(list(example.colours), track["t"], "right") - 1
        self._colours = np.array(list(example.colours.values()))[episodes.clip(0)]

        seen = self._path[rows]
        self.travel = float(max(np.ptp(seen.real), np.ptp(seen.imag)))
        # The view follows a smoothed path. Otherwise the beat would shake the background, and not the cell.
        if pixel_size:
            reach = min(len(seen) - 1, 3)
            window = np.full(2 * reach + 1, 1 / (2 * reach + 1))
            self._centres = np.convolve(np.pad(seen, reach, "reflect", reflect_type="odd"), window, "valid")
        else:
            middle = complex(seen.real.min() + seen.real.max(), seen.imag.min() + seen.imag.max()) / 2
            self._centres = np.full(len(rows), middle)

    def crop(self, results: Results, footage: Any, field: float, side: int) -> list[Picture]:
        """Crop the video around the centre of each view, with the same contrast in all frames."""
        pixel, crops = self._pixel_size or 1, []
        zoom, reach = side * pixel / field, math.ceil(field / pixel / 2) + 2
        indices = picture_indices(self._track)[self._rows]
        with open_recorded_video(results, self.source, footage) as video:
            for index, centre in zip(indices, self._centres / pixel, strict=True):
                left, top = (max(int(along) - reach, 0) for along in (centre.real, centre.imag))
                part = video[index][top : int(centre.imag) + reach, left : int(centre.real) + reach]
                part = np.nan_to_num(part.astype(np.float32), posinf=0, neginf=0)
                shift = (side - 1) / 2 * (1 + 1j) - zoom * (centre - complex(left, top))
                matrix = np.array([[zoom, 0, shift.real], [0, zoom, shift.imag]])
                outside = float(np.median(part[::4, ::4]))
                crops.append(cv2.warpAffine(part, matrix, (side, side), borderValue=outside))
        black, background, white = np.percentile(np.array(crops[::4])[:, ::2, ::2], [0.05, 50, 99.95])
        span = white - black or 1
        # If the background is dark, brighten it, so that even darker flagella can be seen against it.
        darkness = np.clip((background - black) / span, 0.01, _DARKEST_BACKGROUND)
        gamma = max(math.log(_DARKEST_BACKGROUND, darkness), 0.5)
        greys = (230 * np.linspace(0, 1, 256) ** gamma).astype(np.uint8)
        display = Display(black, black + span)
        return [cv2.cvtColor(cv2.LUT(display.to_grey(crop), greys), cv2.COLOR_GRAY2RGB) for crop in crops]

    def on_grid(self, field: float, side: int) -> list[Picture]:
        """Draw the whole path faintly, on a dark grid whose spacing is the length of the scale bar."""
        picture, step = np.full((side, side, 3), 30, np.uint8), _bar_length(field) * side / field
        lines = np.arange(side / 2 % step, side, step).astype(int)
        picture[lines] = picture[:, lines] = 48, 55, 63
        draw_lines(picture, [self._points(self._centres[0], field, side)[self._rows]], ["#4E5863"], 1)
        return [picture] * len(self._rows)

    def paint(self, backgrounds: Sequence[Picture], field: float, unit: str, fps: float) -> list[Picture]:
        """Draw the trail, the scale bar and the clock on a copy of each background."""
        side, pictures = len(backgrounds[0]), [background.copy() for background in backgrounds]
        size, width, margin, bar = side // 14, max(side // 110, 2), side // 24, _bar_length(field)
        bar_ends = margin + (side - margin) * 1j + np.array([0, bar * side / field])
        for row, centre, picture in zip(self._rows, self._centres, pictures, strict=True):
            points, past = self._points(centre, field, side), self._trail[self._trail <= row]
            colours = self._colours[past]
            starts = [0, *np.flatnonzero(colours[1:] != colours[:-1]) + 1]
            parts = (points[past[first : last + 1]] for first, last in pairwise([*starts, len(past)]))
            draw_lines(picture, parts, colours[starts], width)
            draw_lines(picture, [points[[row, row]]], colours[-1:], (2 if self._pixel_size else 4) * width)
            # Darken two corners, so that white text shows on any footage.
            picture[: 3 * size // 2 + 2, : 6 * size] //= 3
            picture[-2 * size - 3 :, : side // 2 - 2] //= 3
            draw_lines(picture, [bar_ends], ["#FFFFFF"], width)
            paste(picture, render_text(f"{bar:g} {unit}", size), margin, side - margin - 0.8 * size)
            paste(picture, render_text(format_time(self._track["t"][row], fps), size), margin, 0.8 * size)
        return pictures

    def _points(self, centre: complex, field: float, side: int) -> ComplexPoints:
        """The whole path, in the pixels of the view with this centre."""
        return (self._path - centre) * side / field + (side - 1) / 2 * (1 + 1j)


def _bar_length(field: float) -> float:
    """A round length for the scale bar."""
    return round_down(field / 2.5)
