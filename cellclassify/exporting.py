"""From a results folder to files for other programs: tracks, an overlay movie, or figures."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from cellclassify.errors import InputError
from cellclassify.naming import short_names
from cellclassify.progress import Progress, ignore_progress
from cellclassify.results.edits import Exclude
from cellclassify.results.reader import Results, read_recordings

_SUFFIXES = {"trackmate": ".xml", "trackpy": ".csv", "mp4": ".mp4"}
_FIGURE_FORMATS = ("pdf", "svg")


def export(
    results: Results,
    out: str | os.PathLike[str],
    format: str | None = None,
    *,
    source: str | None = None,
    video: str | os.PathLike[str] | None = None,
    progress: Progress = ignore_progress,
) -> list[Path]:
    """Write "trackmate", "trackpy" or "mp4" files, one per source, or the figures as "pdf" or "svg".

    `out` is a file, whose suffix can stand in for `format`, or a folder. `source` picks one input by the end
    of its path, and `video` says where a video, or its folder, has moved. Returns the files written.
    """
    out = Path(out)
    if out.suffix.lower()[1:] in _FIGURE_FORMATS:
        raise InputError(
            f"{out}: the figures go into a folder. Give -o FOLDER --format {out.suffix.lower()[1:]}."
        )
    format = format or next(
        (name for name, suffix in _SUFFIXES.items() if suffix == out.suffix.lower()), None
    )
    if format in _FIGURE_FORMATS:
        from cellclassify.report import save_figures

        return save_figures(results, out, format)
    if format not in _SUFFIXES:
        raise InputError(
            f"{out}: does not say what to export. Give --format {', '.join([*_SUFFIXES, *_FIGURE_FORMATS])}."
        )
    targets = _name_targets(_choose_sources(results, source, format), out, _SUFFIXES[format])
    for target in targets.values():
        if target.exists():
            raise InputError(f"{target}: already exists. Delete it, or give -o another name.")
    if format == "mp4":
        from cellclassify.overlay import write_overlay_movie

        videos = {name: _locate_video(results, name, video, len(targets)) for name in targets}
        for name, target in targets.items():
            write_overlay_movie(results, name, videos[name], target, progress=progress)
    else:
        _write_tracks(results, targets, format)
    return list(targets.values())


def _choose_sources(results: Results, wanted: str | None, format: str) -> list[str]:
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
    """One source goes to the file `out`. Several go beside it with their names added, or into a folder."""
    is_file = out.suffix.lower() == suffix
    if is_file and len(sources) == 1:
        return {sources[0]: out}
    folder, prefix = (out.parent, f"{out.stem}-") if is_file else (out, "")
    names = [re.sub(r"[^\w. -]", "_", name).removesuffix(suffix) for name in short_names(sources).values()]
    if len({name.casefold() for name in names}) < len(names):
        names = [f"{number}-{name}" for number, name in enumerate(names)]
    return {source: folder / f"{prefix}{name}{suffix}" for source, name in zip(sources, names, strict=True)}


def _locate_video(results: Results, source: str, hint: str | os.PathLike[str] | None, n_wanted: int) -> Path:
    if hint is None:
        found = results.find_video(source)
    else:
        short = short_names(entry.source for entry in results.record.inputs)[source]
        places = [Path(hint) / short, *([Path(hint)] if n_wanted == 1 else [])]
        found = next((place for place in places if place.exists()), None)
    if found is None:
        raise InputError(f"{source}: cannot be found. Say where it, or its folder, is now with --video.")
    return found


def _write_tracks(results: Results, targets: dict[str, Path], format: str) -> None:
    import numpy as np

    from cellclassify.tables import write_trackmate, write_trackpy

    write = write_trackmate if format == "trackmate" else write_trackpy
    for _, recording in read_recordings(results):
        if target := targets.get(recording.source):
            excluded = [
                e.track_id for e in results.edits if isinstance(e, Exclude) and e.source == recording.source
            ]
            write(recording.take(~np.isin(recording.tracks["track_id"], excluded)), target)
