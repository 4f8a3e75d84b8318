"""Writing videos frame by frame, with a calibration that `open_video` reads back."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain
from pathlib import Path

import numpy as np
import tifffile

from cellclassify.errors import InputError
from cellclassify.files import atomic_path
from cellclassify.io.video.footage import Frame
from cellclassify.io.video.movie_note import MovieNote

__all__ = ["write_mp4", "write_tiff"]


def write_tiff(
    path: Path, frames: Iterable[Frame], n_frames: int, fps: float | None, pixel_size: float | None
) -> None:
    """Write grey or RGB frames as an uncompressed ImageJ stack, of any size."""
    first, frames = _peek(path, frames)
    metadata: dict[str, object] = {"axes": "TYXS"[: first.ndim + 1]}
    if fps:
        metadata["finterval"] = 1 / fps
    if pixel_size:
        metadata["unit"] = "um"
    with atomic_path(path) as scratch:
        tifffile.imwrite(
            scratch,
            frames,
            shape=(n_frames, *first.shape),
            dtype=first.dtype,
            imagej=True,
            # As ImageJ does where the offsets of further directories would not fit into 32 bits.
            truncate=n_frames * (first.nbytes + 256) > 2**32 - 2**25,
            resolution=(1 / pixel_size, 1 / pixel_size) if pixel_size else None,
            metadata=metadata,
        )


def write_mp4(
    path: Path,
    frames: Iterable[Frame],
    fps: float | None,
    pixel_size: float | None = None,
    playback_fps: float | None = None,
    crf: int = 18,
) -> None:
    """Write grey or RGB uint8 frames as H.264. A `crf` of 0 keeps grey frames exactly; 51 is the worst.

    Grey frames are data, and keep their size and all 256 levels. RGB frames are for showing, so they
    get the even size and the range of levels that every player expects.
    """
    import av
    from av.video.reformatter import ColorRange, Colorspace

    first, frames = _peek(path, frames)
    is_grey = first.ndim == 2
    if not is_grey:
        padding = (0, first.shape[0] % 2), (0, first.shape[1] % 2), (0, 0)
        first, frames = _peek(path, (np.pad(frame, padding, "edge") for frame in frames))
    height, width = first.shape[:2]
    pixel_format = "yuv444p" if height % 2 or width % 2 else "yuv420p"
    rate = Fraction(playback_fps or fps or 25).limit_denominator(100_000)
    note = MovieNote(1, fps and float(fps), pixel_size and float(pixel_size), float(rate), width)

    with atomic_path(path) as scratch, av.open(str(scratch), "w", format="mp4") as container:
        container.metadata["comment"] = note.to_comment()
        stream = container.add_stream("libx264", rate=rate, options={"crf": str(crf)})
        stream.codec_context.width, stream.codec_context.height = width, height
        stream.codec_context.pix_fmt = pixel_format
        stream.codec_context.color_range = ColorRange.JPEG if is_grey else ColorRange.MPEG
        stream.codec_context.colorspace = Colorspace.ITU601
        for frame in frames:
            if is_grey:
                picture = av.VideoFrame.from_ndarray(_without_colour(frame, pixel_format), pixel_format)
            else:
                picture = av.VideoFrame.from_ndarray(np.ascontiguousarray(frame), "rgb24")
                picture = picture.reformat(format=pixel_format, dst_color_range=ColorRange.MPEG)
            container.mux(stream.encode(picture))
        container.mux(stream.encode(None))


def _without_colour(grey: Frame, pixel_format: str) -> Frame:
    """The planes of YUV, laid out by hand: some versions of FFmpeg would squeeze grey into 16 to 235."""
    if pixel_format == "yuv444p":
        return np.stack([grey, *[np.full_like(grey, 128)] * 2])
    return np.vstack([grey, np.full_like(grey[: len(grey) // 2], 128)])


def _peek(path: Path, frames: Iterable[Frame]) -> tuple[Frame, Iterator[Frame]]:
    """The first frame, and all frames including it."""
    frames = iter(frames)
    first = next(frames, None)
    if first is None:
        raise InputError(f"{path}: there are no frames to write. Choose a longer range.")
    return first, chain([first], frames)
