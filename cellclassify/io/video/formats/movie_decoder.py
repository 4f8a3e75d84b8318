"""Random access to the frames of a movie, decoded by FFmpeg through PyAV.

Tracking needs frame n to be the same picture however it is reached, but seeking by time in a movie is not
exact. A movie is a sequence of packets, each of which holds one compressed frame. Most frames can be decoded
only with the help of others, while a key frame stands alone. To fetch a frame, `Decoder` therefore seeks to
the preceding key frame, recognises its packet by position and size, and decodes forwards from there.
"""

import io
import re
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from itertools import chain, islice, takewhile
from pathlib import Path
from typing import Any, Self

import av
import cv2
import numpy as np
from av.container import InputContainer
from numpy.typing import NDArray

from cellclassify.io.video.index import Frame, UnreadableVideo
from cellclassify.io.video.pixels import to_grey
from cellclassify.settings.groups import VideoSettings

# This is one row of the table of packets, which lists them in the order of the file. `key` marks a key frame.
# `whole` is False for a damaged or incomplete packet. `shown` is False for a packet that players skip, as
# when an editor has trimmed an MP4 by marking frames as hidden (in an "edit list") instead of deleting them.
PACKET = np.dtype(
    [(name, "i8") for name in ("pos", "size", "pts", "dts", "duration")]
    + [(name, "?") for name in ("key", "shown", "whole")]
)
Packets = NDArray[np.void]
# Stepping backwards means decoding again from a key frame. The frames decoded on the way are kept, up to this
# many pixels, so that further steps backwards are quick.
_CACHED_PIXELS = 2**26
# If a frame cannot be decoded from the nearest key frame, earlier key frames are tried. After this many
# attempts, decoding starts from the beginning of the movie.
_KEY_FRAMES_TRIED = 3
# Small packets can share one position in the file, as they do in a WMV. Before a seek, this many packets on
# either side are checked for one that could be mistaken for the wanted packet.
_MAX_PACKETS_PER_POSITION = 1000
_NO_COLOUR = 128  # A grey pixel has this value in both colour (chroma) planes of a YUV frame.

# FFmpeg may use only these container readers (demuxers). Otherwise a playlist that is named like a movie
# could make it open other files.
_DEMUXERS = "avi,mov,matroska,asf,mpegts,mpeg,h264,hevc,gif,flv,ogg"
# Some cameras write metadata that is not valid UTF-8. Before version 19, PyAV needs this argument to accept
# such a file. Later versions accept the file by default, and no longer take the argument.
_BAD_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
# This matches an AVI's bitmap header that declares 16-bit grey, and captures the height.
_GREY_16 = re.compile(rb"strf.{12}(.{4})..\x10\x00Y1[0246] ", re.DOTALL)
_HEADER_BYTES = 2**16  # An AVI describes its streams within this many bytes.


class Decoder:
    """Call this with a frame's number to get the same pixels that decoding from the start would give.

    `shown` holds the packet number of each frame. The `settings` may ask for masks or for one colour.
    """

    def __init__(
        self, path: Path, packets: Packets, shown: NDArray[np.intp], settings: VideoSettings
    ) -> None:
        self._path, self._packets, self._settings = path, packets, settings
        self._frame_of = np.full(len(packets), -1)
        self._frame_of[shown] = np.arange(len(shown))
        # Decoding can start at the first packet or at any key frame.
        self._starts = np.r_[0, shown[packets["key"][shown]]]
        self._first_frames = np.r_[0, self._frame_of[self._starts[1:]]]
        self._container: Any = None  # It is opened when the first frame is asked for.
        self._handles = ExitStack()
        self._frames = self.decode_from(0)
        self._next = 0  # This is the frame that `_frames` gives next, or -1 if that is unknown.
        self._first_wanted = 0  # Earlier frames are decoded only if others depend on them.
        self._recent: dict[int, av.VideoFrame] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # Drop the generator, which refers back to this decoder. That reference cycle would keep the decoded
        # frames in memory until the garbage collector runs.
        self._frames, self._recent = iter(()), {}
        self._handles.close()

    def __call__(self, index: int) -> Frame:
        if index not in self._recent:
            self._advance_to(index)
        frame = self._recent[index]
        if frame.format.name == "rgb555le" and self._container.streams.video[0].name == "rawvideo":
            return _grey_16(frame)
        return _labels(frame) if self._settings.masks else _pixels(frame, self._settings.channel)

    def decode_from(self, start: int) -> Iterator[av.VideoFrame]:
        """Yield the frames from packet `start` on, with the number of its packet as each frame's `pts`."""
        packets = self._seek(start) if start else None
        if packets is None:
            self._reopen(prime=start > 0)
            packets = islice(packets_of(self._container), max(start - 1, 0), None)
        codec = self._container.streams.video[0].codec_context
        for number, packet in zip(range(start, len(self._packets)), packets, strict=False):
            if codec.name == "h264":  # H.264 can skip an unwanted frame if no other frame depends on it.
                codec.skip_frame = "NONREF" if 0 <= self._frame_of[number] < self._first_wanted else "DEFAULT"
            packet.pts = number
            yield from codec.decode(packet)
        yield from codec.decode(None)

    def _advance_to(self, index: int) -> None:
        """Decode up to a frame, from the decoder's present position or from a key frame before it.

        If the nearest key frame does not give a complete picture, earlier ones are tried. That is needed for
        "intra refresh", a way of encoding that renews the picture strip by strip over several frames.
        """
        nearest = int(np.searchsorted(self._first_frames, index, "right")) - 1
        key_frame, self._first_wanted = self._first_frames[nearest], index
        if index < self._next:
            stream = self._container.streams.video[0]
            self._first_wanted = max(index - _CACHED_PIXELS // (stream.width * stream.height), key_frame)
        if key_frame <= self._next <= index and self._reaches(index):
            return
        for start in dict.fromkeys([*range(nearest, -1, -1)[:_KEY_FRAMES_TRIED], 0]):
            self._frames = self.decode_from(int(self._starts[start]))
            if self._reaches(index):
                return
        raise ValueError("its data are damaged")

    def _reaches(self, index: int) -> bool:
        """Decode onwards to frame `index`, and return whether it came out undamaged."""
        self._next, self._recent = -1, {}  # If decoding fails, the next request will then seek afresh.
        for frame in self._frames:
            number = -1 if frame.pts is None else int(self._frame_of[frame.pts])
            if self._first_wanted <= number <= index and not frame.is_corrupt:
                self._recent[number] = frame
            if number >= index:
                break
        if index in self._recent:
            self._next = index + 1
        return index in self._recent

    def _seek(self, start: int) -> Iterator[Any] | None:
        """Seek to packet `start` and return the packets from there on, or None if it cannot be found.

        A seek may land anywhere, so the packet is recognised by its position and size.
        """
        wanted = self._packets[start]
        near = self._packets[max(start - _MAX_PACKETS_PER_POSITION, 0) : start + _MAX_PACKETS_PER_POSITION]
        if np.count_nonzero((near["pos"] == wanted["pos"]) & (near["size"] == wanted["size"])) > 1:
            return None
        if self._container is None:
            self._reopen(prime=True)
        earlier = self._packets[self._starts[np.searchsorted(self._starts, start) - 1]]
        for time in wanted["pts"], wanted["dts"], earlier["dts"]:
            try:
                self._container.seek(int(time), stream=self._container.streams.video[0])
            except av.FFmpegError:  # A bare stream has no times to seek by.
                return None
            packets = packets_of(self._container)
            for packet in takewhile(lambda packet: (packet.pos or 0) <= wanted["pos"], packets):
                if (packet.pos, packet.size) == (wanted["pos"], wanted["size"]):
                    return chain([packet], packets)
        return None

    def _reopen(self, prime: bool) -> None:
        """Open the movie afresh. With `prime`, decode the first packet, since it may hold the palette."""
        self._handles.close()
        self._container = None
        self._container = self._handles.enter_context(open_movie(self._path))
        if prime:
            codec = self._container.streams.video[0].codec_context
            with suppress(av.InvalidDataError):  # A damaged first frame must not make later ones unreadable.
                codec.decode(next(packets_of(self._container)))
            codec.flush_buffers()


def _grey_16(frame: av.VideoFrame) -> Frame:
    """Read a frame as 16-bit grey, although its header says 16-bit colour. Cameras store grey that way.

    If the frame really is in colour, the result is essentially its red channel.
    """
    plane: Any = frame.reformat(format="rgb555be").planes[0]  # This makes a copy with the top row first.
    return np.frombuffer(plane, ">u2").reshape(frame.height, -1)[:, : frame.width]


def _labels(frame: av.VideoFrame) -> Frame:
    """Return the stored values of a mask. Converting them to brightness could give two objects one value."""
    if frame.format.has_palette:
        # To read each pixel's palette index, substitute a palette in which entry n has grey level n.
        frame.planes[1].update(np.arange(256, dtype=np.uint8).repeat(4).tobytes())
        return frame.to_ndarray(format="rgb24")[..., 0]
    return frame.to_ndarray(format="rgb24") if frame.format.is_rgb else to_grey(_pixels(frame))


def _pixels(frame: av.VideoFrame, colour: int | None = None) -> Frame:
    """Return a frame as grey or RGB, scaled so that black is 0 and white is the maximum of the pixel type.

    A movie must give the same tracks as an RGB array of its frames, so the usual 8-bit formats become RGB.
    Most movies store even grey pictures as colour. For such grey pictures, a lookup table gives the same
    values faster.
    """
    layout = frame.format
    wants_colour = colour is not None and not layout.name.startswith("gray")
    if layout.components[0].bits > 8:
        return frame.to_ndarray(format="rgb48le" if wants_colour else "gray16le")
    is_yuv = layout.name.startswith("yuv") and layout.is_planar
    if is_yuv and not colour:
        luma, *chroma = _planes(frame)
        if all(cv2.minMaxLoc(plane)[:2] == (_NO_COLOUR, _NO_COLOUR) for plane in chroma):
            return cv2.LUT(luma, _grey_levels(layout.name, frame.color_range, frame.colorspace))
    is_usual = is_yuv or layout.is_rgb or layout.has_palette
    return frame.to_ndarray(format="rgb24" if is_usual or wants_colour else "gray")


def _planes(frame: av.VideoFrame) -> list[Frame]:
    """Return views of a frame's planes of luma and chroma."""
    planes: Any = frame.planes[:3]
    return [np.frombuffer(plane, np.uint8).reshape(plane.height, -1)[:, : plane.width] for plane in planes]


@cache
def _grey_levels(layout: str, colour_range: int, colour_space: int) -> Frame:
    """Return a lookup table from the luma of a colourless pixel to its grey level in FFmpeg's RGB output."""
    ramp = av.VideoFrame(256, 4, layout)
    ramp.color_range, ramp.colorspace = colour_range, colour_space
    for plane, values in zip(_planes(ramp), (np.arange(256), _NO_COLOUR, _NO_COLOUR), strict=True):
        plane[:] = values
    return to_grey(ramp.to_ndarray(format="rgb24"))[0]


@contextmanager
def open_movie(path: Path) -> Iterator[InputContainer]:
    """Open the container of a movie that has a video stream.

    FFmpeg does not know the codec names that cameras use for 16-bit grey. Such a file is therefore passed to
    FFmpeg with a substitute header, which declares a plain 16-bit bitmap.
    """
    with ExitStack() as handles:
        with path.open("rb") as file:
            grey = _GREY_16.search(file.read(_HEADER_BYTES))
        source: Any = str(path)
        if grey:  # A negative height means that the top row is stored first.
            bitmap = struct.pack("<iHH4x", -abs(int.from_bytes(grey[1], "little", signed=True)), 1, 16)
            source = handles.enter_context(_PatchedFile(path, grey.string[: grey.start(1)] + bitmap))
        try:
            container = av.open(source, "r", container_options={"format_whitelist": _DEMUXERS}, **_BAD_TAGS)
        except (av.InvalidDataError, av.EOFError, ValueError):
            raise UnreadableVideo(
                "is not a movie, or has lost its index, as an MP4 or MOV does when its recording or copying "
                "is cut short. Copy or export it again."
            ) from None
        handles.enter_context(container)
        if not container.streams.video:
            raise UnreadableVideo("holds no video stream. Export it again as a video.")
        yield container


def packets_of(container: InputContainer) -> Iterator[Any]:
    """Yield the video packets from the container's present position."""
    return (packet for packet in container.demux(container.streams.video[0]) if packet.size)


class _PatchedFile(io.FileIO):
    """A file that is read as if it began with `header`. The file on disk is not changed."""

    def __init__(self, path: Path, header: bytes) -> None:
        super().__init__(str(path))
        self._header = header

    def read(self, size: int | None = -1) -> bytes:
        """The next bytes, with those of the header replaced."""
        start, data = self.tell(), super().read(size)
        header = self._header[start : start + len(data)]
        return header + data[len(header) :]

    def seek(self, offset: int, whence: int = 0) -> int:
        """Move to an offset and return the new position, or -1 if that fails."""
        try:
            return super().seek(offset, whence)
        # A damaged index can point anywhere, and FFmpeg expects a number and not an exception.
        except OSError:
            return -1
