"""Writing videos frame by frame, with a calibration that `open_video` reads back.

A TIFF stores its calibration in ImageJ's metadata. An MP4 has no field for the camera's frame rate or the
pixel size, so they are stored in its comment as a `MovieNote`.
"""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np

from cellclassify.errors import InputError
from cellclassify.files import atomic_path
from cellclassify.io.video.index import Frame

_TAIL_BYTES = 4096  # The comment is stored at the very end of the MP4 files that we write.


class MovieNote(msgspec.Struct, frozen=True):
    """The calibration that this program stores, as JSON, in the comment of the movies that it writes."""

    cellclassify_format: Literal[1]
    fps: float | None
    pixel_size: float | None
    # Video editors keep the comment when they resize or retime a movie. These two fields show whether the
    # calibration is still valid.
    playback_fps: float
    width: int


def is_exported_overlay(path: Path) -> bool:
    """Whether this is a movie that we drew tracks on. Only those have a `MovieNote` without fps."""
    if path.suffix.lower() != ".mp4":
        return False
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
            return b'{"cellclassify_format":1,"fps":null,' in file.read()
    except OSError:
        return False


def write_tiff(
    path: Path, frames: Iterable[Frame], n_frames: int, fps: float | None, pixel_size: float | None
) -> None:
    """Write grey or RGB frames as an uncompressed ImageJ stack, of any size."""
    import tifffile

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
            # TIFF offsets have 32 bits, so in a file of about 4 GB or more only the first page gets a header
            # (directory). ImageJ does the same.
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
    """Write grey or RGB uint8 frames as H.264. A `crf` of 0 keeps grey frames exactly, and 51 is the worst.

    Grey frames will be tracked, so they keep their size and all 256 levels. RGB frames are for viewing, so
    they get the even width and height and the limited range of levels that every player expects.
    """
    import av
    from av.video.reformatter import ColorRange, Colorspace

    first, frames = _peek(path, frames)
    is_grey = first.ndim == 2
    if not is_grey:
        padding = (0, first.shape[0] % 2), (0, first.shape[1] % 2), (0, 0)
        first, frames = _peek(path, (np.pad(frame, padding, "edge") for frame in frames))
    height, width = first.shape[:2]
    is_even = height % 2 == width % 2 == 0
    pixel_format = "yuv420p" if is_even else "yuv444p"
    rate = Fraction(playback_fps or fps or 25).limit_denominator(100_000)
    note = MovieNote(1, fps and float(fps), pixel_size and float(pixel_size), float(rate), width)

    with atomic_path(path) as scratch, av.open(str(scratch), "w", format="mp4") as container:
        container.metadata["comment"] = msgspec.json.encode(note).decode()
        stream = container.add_stream("libx264", rate=rate, options={"crf": str(crf)})
        stream.codec_context.width, stream.codec_context.height = width, height
        stream.codec_context.pix_fmt = pixel_format
        stream.codec_context.color_range = ColorRange.JPEG if is_grey else ColorRange.MPEG
        stream.codec_context.colorspace = Colorspace.ITU601
        for frame in frames:
            if is_grey:
                # Build the YUV planes directly, because some versions of FFmpeg would squeeze the grey levels
                # into the range 16 to 235.
                no_colour = np.full_like(frame, 128)
                planes = [frame, no_colour[: height // 2]] if is_even else [[frame, no_colour, no_colour]]
                picture = av.VideoFrame.from_ndarray(np.concatenate(planes), pixel_format)
            else:
                picture = av.VideoFrame.from_ndarray(np.ascontiguousarray(frame), "rgb24")
                picture = picture.reformat(format=pixel_format, dst_color_range=ColorRange.MPEG)
            container.mux(stream.encode(picture))
        container.mux(stream.encode(None))


def _peek(path: Path, frames: Iterable[Frame]) -> tuple[Frame, Iterator[Frame]]:
    """Return the first frame, and an iterator over all the frames including the first."""
    frames = iter(frames)
    first = next(frames, None)
    if first is None:
        raise InputError(f"{path}: there are no frames to write. Choose a longer range.")
    return first, chain([first], frames)
