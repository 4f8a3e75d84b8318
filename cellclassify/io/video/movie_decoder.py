"""Decoding any frame of a movie: the very frame that reading from the start would give."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import chain, islice, takewhile
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np
from av.container import InputContainer
from av.video.reformatter import ColorRange
from numpy.typing import NDArray

from cellclassify.io.video.footage import Frame, FrameGetter
from cellclassify.io.video.movie_file import open_movie, packets_of

# One row for each packet, in the order of the file. A packet that an edit list hides is not `shown`.
PACKET = np.dtype(
    [(name, "i8") for name in ("pos", "size", "pts", "dts", "duration")]
    + [(name, "?") for name in ("key", "shown", "whole")]
)
Packets = NDArray[np.void]
RECENT_PIXELS = 2**26  # of the frames passed on the way to one, kept for stepping backwards
_NEIGHBOURS = 1000  # packets: no more than these share a place in the file, as small frames do in a WMV
# Television's black is 16 and its white is 235.
_TO_FULL_RANGE = np.rint((np.arange(256) - 16) * 255 / 219).clip(0, 255).astype(np.uint8)


class Decoder:
    """Frames by number. `shown` holds the packet number of each frame."""

    def __init__(self, path: Path, packets: Packets, shown: NDArray[np.intp], masks: bool = False) -> None:
        self._path, self._packets = path, packets
        self._pixels = _labels if masks else _luma
        self._frame_of = np.full(len(packets), -1)
        self._frame_of[shown] = np.arange(len(shown))
        # Decoding can start at the first packet, and at each key frame for the frames from there on.
        self._starts = np.r_[0, shown[packets["key"][shown]]]
        self._first_frames = np.r_[0, self._frame_of[self._starts[1:]]]
        self._container: InputContainer  # opened when the first frame is asked for
        self._handles = ExitStack()
        self._is_open = False
        self._frames = self.decode_from(0)
        self._next = 0
        self._recent: dict[int, av.VideoFrame] = {}

    def __enter__(self) -> FrameGetter:
        return self._get_frame

    def __exit__(self, *_: object) -> None:
        # The generator refers back to this decoder, so its frames would wait for the garbage collector.
        self._frames, self._recent = iter(()), {}
        self._handles.close()

    def decode_from(self, start: int) -> Iterator[av.VideoFrame]:
        """Frames in the order of showing. Each carries the number of its packet in place of a time."""
        for number, packet in self._packets_from(start):
            packet.pts = number
            yield from self._container.streams.video[0].decode(packet)
        yield from self._container.streams.video[0].decode(None)

    def _get_frame(self, index: int) -> Frame:
        """The pixels of a frame, which is decoded unless it was just passed."""
        if index not in self._recent:
            self._advance_to(index)
        frame = self._recent[index]
        if frame.is_corrupt:
            raise ValueError("its data are damaged")
        if frame.format.name == "rgb555le" and self._container.streams.video[0].name == "rawvideo":
            return _words(frame)
        return self._pixels(frame)

    def _advance_to(self, index: int) -> None:
        """Decode up to a frame: onwards from where the decoder is, or from the key frame before it."""
        start = np.searchsorted(self._first_frames, index, "right") - 1
        if not self._first_frames[start] <= self._next <= index:
            self._frames = self.decode_from(int(self._starts[start]))
        self._next, self._recent = -1, {}  # so that a failure leaves the decoder ready to seek afresh
        for frame in self._frames:
            number = -1 if frame.pts is None else int(self._frame_of[frame.pts])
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
        """Each packet from `start` on, with its number."""
        packets = self._seek(start) if start else None
        if packets is None:
            self._reopen(prime=start > 0)
            packets = islice(packets_of(self._container), max(start - 1, 0), None)
        return zip(range(start, len(self._packets)), packets, strict=False)

    def _seek(self, start: int) -> Iterator[Any] | None:
        """A seek may land anywhere, so the packet is recognised by its place and size. None if it is not."""
        wanted = self._packets[start]
        near = self._packets[max(start - _NEIGHBOURS, 0) : start + _NEIGHBOURS]
        if np.count_nonzero((near["pos"] == wanted["pos"]) & (near["size"] == wanted["size"])) > 1:
            return None
        if not self._is_open:
            self._reopen(prime=True)
        earlier = self._packets[self._starts[np.searchsorted(self._starts, start) - 1]]
        for time in wanted["pts"], wanted["dts"], earlier["dts"]:
            try:
                self._container.seek(int(time), stream=self._container.streams.video[0])
            except av.FFmpegError:  # as in a bare stream, which has no times
                return None
            packets = packets_of(self._container)
            for packet in takewhile(lambda packet: (packet.pos or 0) <= wanted["pos"], packets):
                if (packet.pos, packet.size) == (wanted["pos"], wanted["size"]):
                    return chain([packet], packets)
        return None

    def _reopen(self, prime: bool) -> None:
        """Start afresh. To `prime` is to decode the first packet, which alone may carry a palette."""
        self._handles.close()
        self._is_open = False
        self._container = self._handles.enter_context(open_movie(self._path))
        self._is_open = True
        if prime:
            decoder = self._container.streams.video[0].codec_context
            with suppress(av.InvalidDataError):  # damage there must not cost the later frames
                decoder.decode(next(packets_of(self._container)))
            decoder.flush_buffers()


def _words(frame: av.VideoFrame) -> Frame:
    """Cameras store 16-bit grey under the label of 16-bit colour. True colour, read so, is its red."""
    plane: Any = frame.reformat(format="rgb555be").planes[0]  # a copy, whose rows run from the top
    return np.frombuffer(plane, ">u2").reshape(frame.height, -1)[:, : frame.width]


def _labels(frame: av.VideoFrame) -> Frame:
    """The values as they are stored, where `_luma` would merge some of them."""
    if frame.format.has_palette:
        # Under a palette of all greys each pixel shows its index.
        frame.planes[1].update(np.arange(256, dtype=np.uint8).repeat(4).tobytes())
        return frame.to_ndarray(format="rgb24")[..., 0]
    return frame.to_ndarray(format="rgb24") if frame.format.is_rgb else _luma(frame)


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
