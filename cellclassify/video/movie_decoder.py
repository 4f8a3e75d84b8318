"""Decoding any frame of a movie: the very frame that reading from the start would give."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np
from av.container import InputContainer
from av.video.reformatter import ColorRange
from numpy.typing import NDArray

from cellclassify.video.footage import Frame, FrameGetter, Unusable

# One row for each packet, in the order of the file. A packet that an edit list hides is not `shown`.
PACKET = np.dtype(
    [(name, "i8") for name in ("pos", "pts", "dts", "duration")]
    + [(name, "?") for name in ("key", "shown", "whole")]
)
Packets = NDArray[np.void]
RECENT_PIXELS = 2**26  # of the frames passed on the way to one, kept for stepping backwards
# Television's black is 16 and its white is 235.
_TO_FULL_RANGE = np.rint((np.arange(256) - 16) * 255 / 219).clip(0, 255).astype(np.uint8)
_DEMUXERS = "avi,mov,matroska,asf,mpegts,mpeg"  # a playlist under a movie's name would open other files
# Cameras write tags that are not UTF-8. PyAV 19 copes unasked, and no longer takes this argument.
_TOLERANT: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}


def open_movie(path: Path) -> InputContainer:
    try:
        return av.open(str(path), container_options={"format_whitelist": _DEMUXERS}, **_TOLERANT)
    except (av.InvalidDataError, av.EOFError, av.ArgumentError):
        raise Unusable(
            "is not a movie, or has lost its index, as an MP4 or MOV does when its recording or copying "
            "is cut short. Copy or export it again."
        ) from None


def packets_of(container: InputContainer) -> Iterator[Any]:
    return (packet for packet in container.demux(container.streams.video[0]) if packet.size)


class Decoder:
    """Frames by number. `shown` holds the packet number of each frame."""

    def __init__(self, path: Path, packets: Packets, shown: NDArray[np.intp]) -> None:
        self._path, self._packets, self._shown = path, packets, shown
        self._frame_of = np.full(len(packets), -1)
        self._frame_of[shown] = np.arange(len(shown))
        # Decoding can start at the first packet, and at each key frame for the frames from there on.
        self._starts = np.r_[0, shown[packets["key"][shown]]]
        self._first_frames = np.r_[0, self._frame_of[self._starts[1:]]]
        self._container = open_movie(path)
        self._frames = self.decode_from(0)
        self._next = 0
        self._recent: dict[int, av.VideoFrame] = {}

    def __enter__(self) -> FrameGetter:
        return self._get_frame

    def __exit__(self, *_: object) -> None:
        # The generator refers back to this decoder, so its frames would wait for the garbage collector.
        self._frames, self._recent = iter(()), {}
        self._container.close()

    def decode_from(self, start: int) -> Iterator[av.VideoFrame]:
        """Frames in the order of showing. Each carries the number of its packet in place of a time."""
        for number, packet in self._packets_from(start):
            packet.pts = number
            yield from self._container.streams.video[0].decode(packet)
        yield from self._container.streams.video[0].decode(None)

    def _get_frame(self, index: int) -> Frame:
        if index not in self._recent:
            self._advance_to(index)
        frame = self._recent[index]
        if frame.is_corrupt:
            raise ValueError("its data are damaged")
        return _luma(frame)

    def _advance_to(self, index: int) -> None:
        start = np.searchsorted(self._first_frames, index, "right") - 1
        if not self._first_frames[start] <= self._next <= index:
            self._frames = self.decode_from(int(self._starts[start]))
        self._next, self._recent = -1, {}  # so that a failure leaves the decoder ready to seek afresh
        for frame in self._frames:
            number = int(self._frame_of[frame.pts])
            if number > index:
                break
            if (
                number >= self._first_frames[start]
                and (index - number) * frame.width * frame.height < RECENT_PIXELS
            ):
                self._recent[number] = frame
            if number == index:
                self._next = index + 1
                return
        raise ValueError("the decoder passed over it")

    def _packets_from(self, start: int) -> Iterator[tuple[int, Any]]:
        """A seek may land late, so the packet is recognised by its place in the file."""
        if start:
            for time in self._packets[start]["pts"], self._packets[start]["dts"]:
                self._container.seek(int(time), stream=self._container.streams.video[0])
                packets = packets_of(self._container)
                position = self._packets[start]["pos"]
                first = next((packet for packet in packets if packet.pos >= position), None)
                if first is not None and first.pos == position:
                    yield start, first
                    yield from zip(range(start + 1, len(self._packets)), packets, strict=False)
                    return
        self._container.close()
        self._container = open_movie(self._path)
        yield from zip(range(len(self._packets)), packets_of(self._container), strict=False)


def _luma(frame: av.VideoFrame) -> Frame:
    """Brightness from black at 0 to white at the type's maximum."""
    layout = frame.format
    if layout.components[0].bits > 8:
        return frame.to_ndarray(format="gray16le")
    if layout.is_rgb or layout.has_palette:
        return cv2.cvtColor(frame.to_ndarray(format="rgb24"), cv2.COLOR_RGB2GRAY)
    if not (layout.name.startswith("yuv") and layout.is_planar):
        return frame.to_ndarray(format="gray")
    plane: Any = frame.planes[0]
    luma = np.frombuffer(plane, np.uint8).reshape(frame.height, -1)[:, : frame.width]
    is_full = frame.color_range == ColorRange.JPEG or layout.name.startswith("yuvj")
    return luma.copy() if is_full else cv2.LUT(luma, _TO_FULL_RANGE)
