"""Exporting results for other programs: tracks, a movie with the tracks drawn on it, clips, or figures."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cellclassify.errors import InputError, as_path, check_type, warn
from cellclassify.files import is_taken
from cellclassify.io.source import is_array
from cellclassify.naming import short_names
from cellclassify.progress import Progress, check_progress, ignore_progress
from cellclassify.qc.messages.tables import image_not_named
from cellclassify.results.edits import without_marks, without_tracks
from cellclassify.results.places import find_video
from cellclassify.results.reader import Results, as_results, find_input, read_recordings
from cellclassify.results.record import InputRecord

_SUFFIXES = {"trackmate": ".xml", "trackpy": ".csv", "geff": ".geff", "mp4": ".mp4"}
_FIGURE_FORMATS = ("pdf", "svg")
_SAY_WHERE = "Use --video to give the present path of the video, or of its folder."


def export(
    results: Results | str | os.PathLike[str],
    out: str | os.PathLike[str],
    format: str | None = None,
    *,
    source: str | None = None,
    video: Any = None,
    progress: Progress = ignore_progress,
) -> list[Path]:
    """Write tracks for other programs, an overlay movie, or the report's clips or figures.

    Parameters
    ----------
    results : Results, str or path
        A results folder. Excluded tracks are left out of the exported tracks.
    out : str or path
        A file or a folder. Tracks and movies get one file for each source. No existing file is replaced.
    format : {"trackmate", "trackpy", "geff", "mp4", "clips", "pdf", "svg"}, optional
        By default it follows the suffix of `out`: .xml, .csv, .geff or .mp4. The clips and the figures go
        into a folder.
    source : str, optional
        Export only this input, named by the end of its path.
    video : str, path or array-like, optional
        For "mp4": where the video, or its folder, is now; or the array that was tracked.
        For "trackmate": the image to open with the tracks, which may be a converted copy.
    progress : callable, optional
        As for `run`.

    Returns
    -------
    list of pathlib.Path
        The files written.

    Examples
    --------
    >>> import cellclassify
    >>> [path.name for path in cellclassify.export("results", "first.csv", source="simulated-1.mp4")]
    ['first.csv']
    """
    from cellclassify.results.csv_reader import blaming_changes

    results, out = as_results(results), as_path("out", out)
    check_type("source", source, str | None, "the end of an input's path, as text")
    check_progress(progress)
    format = _choose_format(format, out)
    if format in _FIGURE_FORMATS:
        from cellclassify.report import save_figures

        return save_figures(results, out, format)
    with blaming_changes(results.folder, results.record):
        if format == "clips":
            from cellclassify.overlay.clips import save_clips

            return save_clips(results, out, progress=progress)
        targets = _name_targets(_choose_sources(results, source, format), out, _SUFFIXES[format])
        for target in targets.values():
            if is_taken(target):
                raise InputError(f"{target}: already exists. Delete it, or give -o another name.")
        if format == "mp4":
            _write_movies(results, targets, video, progress)
        else:
            _write_tracks(results, targets, format, video)
    return list(targets.values())


def _choose_format(given: str | None, out: Path) -> str:
    """The format that was given, or else the one that the suffix of `out` stands for."""
    suffix, known = out.suffix.lower(), [*_SUFFIXES, "clips", *_FIGURE_FORMATS]
    if suffix[1:] in _FIGURE_FORMATS:
        raise InputError(f"{out}: the figures go into a folder. Give -o FOLDER --format {suffix[1:]}.")
    if given and given not in known:
        raise InputError(f"--format cannot be {given!r}. Give one of {', '.join(known)}.")
    if chosen := given or next((name for name in _SUFFIXES if _SUFFIXES[name] == suffix), None):
        return chosen
    raise InputError(f"{out}: the format cannot be told from this name. Give --format {', '.join(known)}.")


def _choose_sources(results: Results, wanted: str | None, format: str) -> list[str]:
    """The source whose path ends in `wanted`, or else all sources. A movie needs a source that is a video."""
    sources = [entry.source for entry in results.record.inputs if format != "mp4" or entry.kind == "video"]
    if not sources:
        raise InputError(f"{results.folder}: was made from tables, so there is no video to draw on.")
    if wanted is None:
        return sources
    ending = "/" + wanted.replace("\\", "/").removeprefix("./").lstrip("/")
    matches = [source for source in sources if f"/{source}".endswith(ending)]
    if len(matches) != 1:
        choices = ", ".join(short_names(matches or sources).values())
        raise InputError(
            f"{results.folder}: {len(matches)} inputs match --source {wanted}. Choose from: {choices}."
        )
    return matches


def _name_targets(sources: Sequence[str], out: Path, suffix: str) -> dict[str, Path]:
    """Choose a file for each source.

    If `out` is a folder, the files go into it. If `out` is a file name, a single source gets that name, and
    several sources get that name with their own names appended.
    """
    is_file = out.suffix.lower() == suffix
    if is_file and len(sources) == 1:
        return {sources[0]: out}
    folder, prefix = (out.parent, f"{out.stem}-") if is_file else (out, "")
    names = [re.sub(r"[^\w. -]", "_", name).removesuffix(suffix) for name in short_names(sources).values()]
    if len({name.casefold() for name in names}) < len(names):
        names = [f"{number}-{name}" for number, name in enumerate(names)]
    return {source: folder / f"{prefix}{name}{suffix}" for source, name in zip(sources, names, strict=True)}


def _write_movies(results: Results, targets: dict[str, Path], video: Any, progress: Progress) -> None:
    """Write each source's overlay movie to its target."""
    from cellclassify.overlay.movie import write_overlay_movie

    def footage_of(source: str) -> Any:
        if video is not None:
            return video if is_array(video) else _look_in(video, results, source, len(targets))
        try:
            return find_video(results.folder, results.record, find_input(results, source))
        except InputError as error:
            raise InputError(f"{error} {_SAY_WHERE}") from None

    footage = {source: footage_of(source) for source in targets}  # All are found before any is drawn.
    for source, target in targets.items():
        write_overlay_movie(results, source, footage[source], target, progress=progress)


def _write_tracks(results: Results, targets: dict[str, Path], format: str, video: Any) -> None:
    """Write each source's tracks to its target, with the edits applied and without excluded tracks."""
    from cellclassify.io.tables.export import write_geff, write_trackmate, write_trackpy

    for entry, recording in read_recordings(results):
        if not (target := targets.get(entry.source)):
            continue
        kept = without_tracks(*without_marks(recording))
        if format == "trackmate":
            warn(*write_trackmate(kept, target, _image_of(results, entry, video, len(targets))))
        else:
            (write_geff if format == "geff" else write_trackpy)(kept, target)


def _image_of(results: Results, entry: InputRecord, video: Any, n_wanted: int) -> Path | None:
    """The image for TrackMate to open. A `video` that the user names is not verified, as it may be a copy."""
    if video is not None:
        return _look_in(video, results, entry.source, n_wanted)
    if entry.kind == "table":
        return Path(entry.source)  # If the table was our own tracks.csv, its sources are videos.
    try:
        return find_video(results.folder, results.record, entry)
    except InputError as error:
        warn(image_not_named("not_found", error=str(error)))
        return None


def _look_in(video: Any, results: Results, source: str, n_wanted: int) -> Path:
    """Find a source's video in the folder given by --video. If `n_wanted` is 1, that may be the file."""
    place = as_path("video", video)
    short = short_names(entry.source for entry in results.record.inputs)[source]
    for candidate in (place / short, *([place] if n_wanted == 1 else [])):
        if candidate.exists():
            return candidate
    raise InputError(f"{source}: cannot be found in {place}. {_SAY_WHERE}")
