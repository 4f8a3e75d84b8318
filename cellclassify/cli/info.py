"""`cellclassify info`: what a video holds and how it would be tracked."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cellclassify.cli.console import print_problems
from cellclassify.cli.options import PATH, with_settings
from cellclassify.errors import InputError
from cellclassify.files import atomic_path, is_taken
from cellclassify.settings import Settings
from cellclassify.settings.groups import TrackingSettings, VideoSettings

if TYPE_CHECKING:
    from cellclassify.io.video import Video
    from cellclassify.tracking import TrackingParameters

SIGNATURE = "cellclassify preview"


@click.command()
@click.argument("path", metavar="VIDEO", type=PATH)
@click.option("--preview", type=PATH, metavar="FILE.png", help="Save a frame beside its binarized form.")
@click.option(
    "--frame",
    type=int,
    metavar="N",
    help="The frame to count cells in and to preview.  [default: the middle]",
)
@with_settings(VideoSettings, TrackingSettings)
def info(path: Path, preview: Path | None, frame: int | None, settings: Settings) -> None:
    """Show a video's shape and calibration, and how it would be tracked."""
    from cellclassify.io.video import open_video
    from cellclassify.tracking import choose_settings, preview_frame

    with open_video(path, settings) as video:
        for name, value in _describe_video(video):
            click.echo(f"{name:<12}{value}")
        for warning in video.warnings:  # All are printed, because no run.json lists them.
            print_problems("Warning", [warning])
        choice = choose_settings(video, settings)
        if frame is None:
            frame = choice.clip.frames[len(choice.clip.frames) // 2]
        if not 0 <= frame < len(video):
            raise InputError(
                f"{path}: has no frame {frame}. Give --frame a number from 0 to {len(video) - 1}."
            )
        for name, value in _describe_choice(video, choice):
            click.echo(f"{name:<12}{value}")
        click.echo(f"{'Cells':<12}{len(preview_frame(video, choice, frame).outlines)} in frame {frame}")
        if preview is not None:
            _save_preview(video, choice, frame, preview)
            click.echo(
                f"{'Preview':<12}{preview} (cells in blue; clumps, specks and cells at the edge in orange)"
            )


def _describe_video(video: "Video") -> Iterator[tuple[str, str]]:
    """Yield the heading and the text of each line about the video's shape and calibration."""
    n_frames, height, width = video.shape
    fps, pixel_size = video.calibration.fps, video.calibration.pixel_size
    yield "Video", str(video.path)
    yield "Shape", f"{n_frames} frames of {width} x {height} pixels, {video.dtype}"
    if fps is None:
        yield "Frame rate", "unknown: give --fps"
    else:
        yield "Frame rate", f"{fps:.6g} fps, from {video.calibration.fps_source}"
        yield "Duration", f"{(video.ticks[-1] + 1) / fps:.4g} s"
    if pixel_size is None:
        yield "Pixel size", "unknown: lengths will be in pixels unless you give --pixel-size"
    else:
        yield "Pixel size", f"{pixel_size:.6g} µm, from {video.calibration.pixel_size_source}"


def _describe_choice(video: "Video", choice: "TrackingParameters") -> Iterator[tuple[str, str]]:
    """Yield the heading and the text of each line about what the tracker would look for."""
    if choice.cell_size_px is None:
        yield "Cell size", "no cells were found: try --cell-size and --polarity, or --masks"
        return
    in_pixels, pixel_size = f"{choice.cell_size_px:.3g} px", video.calibration.pixel_size
    yield "Cell size", f"{choice.cell_size_px * pixel_size:.3g} µm ({in_pixels})" if pixel_size else in_pixels
    yield "Polarity", str(choice.polarity)
    if choice.detectors:
        yield "Threshold", str(choice.describe()["threshold"])
    for detector in choice.detectors[1:]:
        yield "Also", f"{detector.polarity} objects of {detector.size:.3g} px"


def _save_preview(video: "Video", choice: "TrackingParameters", frame: int, path: Path) -> None:
    """Save the outlined frame beside its mask. Only an earlier preview is ever replaced."""
    import numpy as np
    from PIL import Image, PngImagePlugin

    from cellclassify.tracking import draw_preview, preview_frame

    if path.suffix.lower() != ".png":
        raise InputError(f"{path}: the preview is a PNG picture. Give --preview a name that ends in .png.")
    if path.resolve().parent == video.path.resolve():
        raise InputError(f"{path}: would be mistaken for a frame of the video. Save it in another folder.")
    if is_taken(path) and not _is_preview(path):
        raise InputError(f"{path}: exists and is not an earlier preview. Give --preview another name.")
    signature = PngImagePlugin.PngInfo()
    signature.add_text("Software", SIGNATURE)
    outlined = draw_preview(video, choice, frame)
    binarized = np.broadcast_to(
        preview_frame(video, choice, frame).mask[..., None] * np.uint8(255), outlined.shape
    )
    with atomic_path(path) as scratch:
        Image.fromarray(np.hstack([outlined, binarized])).save(scratch, pnginfo=signature)


def _is_preview(path: Path) -> bool:
    """Whether this PNG bears the signature that `_save_preview` writes."""
    try:
        with path.open("rb") as file:
            return SIGNATURE.encode() in file.read(256)
    except OSError:
        return False
