"""AVI, MP4, MOV and other movie containers, read with FFmpeg through PyAV.

Tracking needs frame n to be the same picture however it is reached, but seeking by time in a movie is not
exact. `index_file` therefore lists every packet (one compressed frame) and works out the order in which the
frames are displayed, which may differ from the order in which they are stored. Most frames can be decoded
only with the help of others, while a key frame stands alone. To fetch a frame, `Decoder` seeks to the
preceding key frame, recognises its packet by position and size, and decodes forwards from there.

Three more terms are used below. A bare stream is H.264 or HEVC data without a container around it. A B-frame
depends on a frame that is displayed after it, and is therefore stored out of order. Intra refresh is a way of
encoding that renews the picture strip by strip, so that it is complete only some frames after a key frame.
"""

import io
import math
import re
import struct
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from itertools import chain, islice, takewhile
from pathlib import Path
from typing import Any

import av
import cv2
import msgspec
import numpy as np
from av.container import InputContainer
from numpy.typing import NDArray

from cellclassify.io.video.axes import choose
from cellclassify.io.video.index import Frame, FrameGetter, FrameIndex, Metadata, UnreadableVideo, check_size
from cellclassify.io.video.pixels import to_grey
from cellclassify.io.video.write import MovieNote
from cellclassify.qc.messages import video as messages
from cellclassify.settings.groups import VideoSettings

# These containers store no presentation time stamps (PTS), which say when each frame is displayed. They give
# only the order of decoding.
_WITHOUT_PTS = ("avi", "asf")
# The time stamps of these formats are ignored. A bare stream has none. An MPG file stamps only some frames,
# and the times that FFmpeg guesses for the rest would look like dropped frames.
_UNSTAMPED = ("h264", "hevc", "mpeg")
# In these formats, only decoding shows which packets give a frame. A packet may hold just half of an
# interlaced frame, or may depend on a frame that was recorded before the file begins.
_BROADCAST = ("mpegts", *_UNSTAMPED)
# An MPEG transport stream (.mts) consists of equal blocks, of one of these sizes in bytes. A file that ends
# in the middle of a block is truncated.
_TRANSPORT_BLOCKS = (188, 192, 204)
# A codec may store a frame ahead of frames that are displayed before it. In a truncated file those frames may
# be lost, so this many frames are dropped from the end.
_MAX_REORDERED_FRAMES = 2

# This is one row of the table of packets, which lists them in the order of the file. `key` marks a key frame.
# `whole` is False for a damaged or incomplete packet. `shown` is False for a packet that players skip, as
# when an editor has trimmed an MP4 by marking frames as hidden (in an "edit list") instead of deleting them.
PACKET = np.dtype(
    [(name, "i8") for name in ("pos", "size", "pts", "dts", "duration")]
    + [(name, "?") for name in ("key", "shown", "whole")]
)
Packets = NDArray[np.void]
# After a seek, the frames that were decoded just before the wanted one are cached, so that stepping backwards
# is quick. The cache holds at most this many pixels.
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
# A movie counts as truncated if it is more than this many frames shorter than its header declares. Rounding
# alone can cause a difference of one frame.
_MAX_MISSING_END_FRAMES = 1.5


def index_file(path: Path, settings: VideoSettings) -> FrameIndex:
    """List the movie's packets, and find the packet in which each frame begins."""
    choose({}, settings)
    with _open_movie(path) as container:
        stream = container.streams.video[0]
        if stream.codec_context is None:
            raise UnreadableVideo("uses a codec that FFmpeg cannot read. Export it as TIFF.")
        check_size(frames=stream.frames, pixels=stream.codec_context.width * stream.codec_context.height)
        packets = _listed_packets(container) if _has_whole_index(container) else _scanned_packets(container)
        if not packets["key"].any():
            raise UnreadableVideo("is cut short or damaged, and has no whole frame. Copy it again.")
        if container.format.name in (*_BROADCAST, "asf") and _ends_in_damage(path, packets):
            packets["whole"][-1] = False
        is_truncated = _is_truncated(container, packets)
        packets = packets[packets["whole"]]
        shown, stamps = _presentation_order(path, container, packets, is_truncated)
        with closing(_decode(path, packets)) as frames:
            first = next(frames, None)
        # Start at the first frame that the decoder delivers. An excerpt of a movie with intra refresh begins
        # with incomplete pictures, which the decoder skips.
        start = int((shown == first.pts).argmax()) if first else 0
        shown, stamps = shown[start:], stamps[start:]
        header = _header(container, stamps.astype(float) * float(stream.time_base or 0))
        is_lossy = stream.codec_context.codec.lossy
    warnings = [messages.cut_short(len(shown))] if is_truncated else []
    if first and settings.masks and (is_lossy or first.format.name.startswith("yuv")):
        warnings.append(messages.lossy_masks())
    if first and first.interlaced_frame:
        warnings.append(messages.interlaced())
    return FrameIndex(
        open_frames=partial(Decoder, path, packets, shown, _labels if settings.masks else _luma),
        open_colours=partial(Decoder, path, packets, shown, _colours),
        count=len(shown),
        header=header,
        # Movies that this program wrote do not count as lossy, because they are compressed too lightly to
        # harm tracking. They are recognised by `header.interval`, which is set for no other movie.
        is_lossy=is_lossy and not packets["key"].all() and header.interval is None,
        warnings=tuple(warnings),
    )


def _decode(path: Path, packets: Packets, start: int = 0) -> Generator[av.VideoFrame, None, None]:
    """Decode the movie from packet `start`. This works before the display order of the frames is known."""
    decoder = Decoder(path, packets, np.arange(len(packets)), _luma)
    with decoder:
        yield from decoder.decode_from(start)


def _has_whole_index(container: InputContainer) -> bool:
    """Whether the packets can be listed from the container's index, which saves reading the whole file.

    The index must be complete, and every frame must be a key frame, as in large uncompressed files.
    """
    stream = container.streams.video[0]
    entries: Any = getattr(stream, "index_entries", ())  # Older versions of PyAV do not expose the index.
    if not (stream.codec_context.codec.intra_only and 0 < len(entries) == stream.frames):
        return False
    if stream.codec_context.pix_fmt == "pal8":  # The index does not record changes of palette.
        return False
    return entries[-1].pos + entries[-1].size + 8 <= (container.size or 0)


def _listed_packets(container: InputContainer) -> Packets:
    """List the packets from the container's index. Only the first packet is read."""
    entries = container.streams.video[0].index_entries
    first = next(_packets_of(container))
    # An AVI's index points at a short header in front of each packet, so the size of that header is added.
    prefix = first.pos - entries[0].pos
    duration = first.duration or 0
    rows = (
        (one.pos + prefix, one.size, one.timestamp, one.timestamp, duration, True, not one.is_discard, True)
        for one in entries
        if one.size
    )
    return np.fromiter(rows, PACKET)


def _scanned_packets(container: InputContainer) -> Packets:
    """List the packets by reading through the whole file."""
    has_palette = container.streams.video[0].codec_context.pix_fmt == "pal8"
    palettes: set[int] = set()

    def describe(packet: Any) -> tuple[int, ...]:
        if has_palette:
            with suppress(av.InvalidDataError):
                palettes.update(hash(bytes(frame.planes[1])) for frame in packet.decode())
        dts = packet.dts if packet.dts is not None else packet.pts or 0
        pts = dts if packet.pts is None or container.format.name in _WITHOUT_PTS else packet.pts
        flags = packet.is_keyframe, not packet.is_discard, not packet.is_corrupt
        return packet.pos or 0, packet.size, pts, dts, packet.duration or 0, *flags

    packets = np.fromiter(map(describe, _packets_of(container)), PACKET)
    packets["whole"][:-1] = True  # Damage before the end is reported later, when that frame is read.
    # Two kinds of movie must always be decoded from the beginning. In a movie whose palette changes, a seek
    # would miss the change. In a GIF, each frame is painted over the earlier frames.
    if len(palettes) > 1 or container.format.name == "gif":
        packets["key"][1:] = False
    return packets


def _ends_in_damage(path: Path, packets: Packets) -> bool:
    """Decode the last packet to see whether it is incomplete. Some containers cannot show that otherwise."""
    try:
        frames = _decode(path, packets, int(np.flatnonzero(packets["key"])[-1]))
        return len(packets) - 1 in [frame.pts for frame in frames if frame.is_corrupt]
    except av.InvalidDataError:
        return True


def _is_truncated(container: InputContainer, packets: Packets) -> bool:
    """Whether the packets end before the duration that the header declares."""
    stream = container.streams.video[0]
    if container.format.name in _BROADCAST:  # These containers declare no duration.
        ends_mid_block = all((container.size or 0) % size for size in _TRANSPORT_BLOCKS)
        return not packets["whole"][-1] or (container.format.name == "mpegts" and ends_mid_block)
    if container.format.name == "avi":  # FFmpeg shortens an AVI's duration to match the size of the file.
        declared = stream.frames
    elif stream.duration is None and len(container.streams) == 1 and stream.time_base:
        declared = int((container.duration or 0) / av.time_base / stream.time_base) - packets["pts"].min()
    else:
        declared = stream.duration or 0
    shown = packets[packets["shown"]]
    found = (shown["pts"] + shown["duration"]).max() - shown["pts"].min()
    # This is the time between frames, in units of the movie's clock. It is rounded up to one unit if the
    # clock is coarser than the frames.
    step = max(np.ptp(shown["pts"]) / max(len(shown) - 1, 1), 1)
    return not packets["whole"][-1] or declared - found > _MAX_MISSING_END_FRAMES * step


def _presentation_order(
    path: Path, container: InputContainer, packets: Packets, is_truncated: bool
) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
    """Return the packet number and the time stamp of each frame, in the order in which frames are shown."""
    reorders = container.streams.video[0].codec_context.has_b_frames
    has_order = container.format.name not in _WITHOUT_PTS and len(np.unique(packets["pts"])) == len(packets)
    # In these cases, only decoding the whole movie reveals the order.
    if container.format.name in _BROADCAST or (reorders and not has_order):
        shown = np.array([frame.pts for frame in _decode(path, packets) if frame.pts is not None], np.intp)
        kept = slice(-_MAX_REORDERED_FRAMES if is_truncated else None)
        return shown[kept], np.sort(packets["pts"][shown])[kept]
    # Frames before the first key frame cannot be decoded. In a truncated file the last B-frames may be lost,
    # so frames that would be displayed after that gap are dropped too.
    usable = packets["shown"] & (packets["pts"] >= packets["pts"][packets["key"].argmax()])
    if reorders and is_truncated:
        usable &= packets["pts"] <= packets["dts"][-1]
    shown = np.flatnonzero(usable)
    shown = shown[np.argsort(packets["pts"][shown], kind="stable")]
    return shown, packets["pts"][shown]


def _header(container: InputContainer, times: NDArray[np.float64]) -> Metadata:
    """Read the playback rate and the time stamps and, if this program wrote the movie, its calibration."""
    stream = container.streams.video[0]
    is_unstamped = container.format.name in _UNSTAMPED
    # FFmpeg's guess of the rate is wrong in two cases. For a bare stream it is always 25 fps, so the codec's
    # rate is used. For Matroska, whose stamps are in milliseconds, it never exceeds 1,000 fps, so the average
    # rate is used if that is higher.
    rate = float((stream.codec_context.framerate if is_unstamped else stream.guessed_rate) or 0)
    if container.format.name.startswith("matroska") and (stream.average_rate or 0) > rate:
        rate = float(stream.average_rate or 0)
    header = Metadata(
        source="movie metadata",
        times=None if is_unstamped else times,
        times_are_real=False,
        # An AVI's clock counts frames, so its stamps are never rounded.
        clock_step=0.0 if container.format.name == "avi" else float(stream.time_base or 0),
        playback_fps=rate,
        aspect=float(stream.sample_aspect_ratio or 1),
    )
    try:
        comment = container.metadata.get("comment") or container.metadata.get("COMMENT", "")
        note = msgspec.json.decode(comment, type=MovieNote)
    except msgspec.DecodeError:
        return header
    return replace(
        header,
        interval=1 / note.fps if note.fps and math.isclose(note.playback_fps, rate, rel_tol=1e-3) else None,
        pixel_width=note.pixel_size if note.width == stream.codec_context.width else None,
    )


class Decoder:
    """Random access to the frames of a movie.

    Each frame is exactly the one that decoding from the start would give. `shown` holds the packet number of
    each frame, and `pixels` converts a decoded frame to an array.
    """

    def __init__(
        self, path: Path, packets: Packets, shown: NDArray[np.intp], pixels: Callable[[av.VideoFrame], Frame]
    ) -> None:
        self._path, self._packets, self._pixels = path, packets, pixels
        self._frame_of = np.full(len(packets), -1)
        self._frame_of[shown] = np.arange(len(shown))
        # Decoding can start at the first packet or at any key frame.
        self._starts = np.r_[0, shown[packets["key"][shown]]]
        self._first_frames = np.r_[0, self._frame_of[self._starts[1:]]]
        self._container: InputContainer  # It is opened when the first frame is asked for.
        self._handles = ExitStack()
        self._is_open = False
        self._frames = self.decode_from(0)
        self._next = 0
        self._recent: dict[int, av.VideoFrame] = {}

    def __enter__(self) -> FrameGetter:
        return self._get_frame

    def __exit__(self, *_: object) -> None:
        # Drop the generator, which refers back to this decoder. That reference cycle would keep the decoded
        # frames in memory until the garbage collector runs.
        self._frames, self._recent = iter(()), {}
        self._handles.close()

    def decode_from(self, start: int) -> Iterator[av.VideoFrame]:
        """Decode from packet `start`, and yield the frames in presentation order.

        The `pts` of each frame holds the number of its packet instead of a time.
        """
        packets = self._seek(start) if start else None
        if packets is None:
            self._reopen(prime=start > 0)
            packets = islice(_packets_of(self._container), max(start - 1, 0), None)
        for number, packet in zip(range(start, len(self._packets)), packets, strict=False):
            packet.pts = number
            yield from self._container.streams.video[0].decode(packet)
        yield from self._container.streams.video[0].decode(None)

    def _get_frame(self, index: int) -> Frame:
        """Return the pixels of a frame, decoding it unless it is cached."""
        if index not in self._recent:
            self._advance_to(index)
        frame = self._recent[index]
        if frame.format.name == "rgb555le" and self._container.streams.video[0].name == "rawvideo":
            return _grey_16(frame)
        return self._pixels(frame)

    def _advance_to(self, index: int) -> None:
        """Decode up to a frame, from the decoder's present position or from a key frame before it.

        If the nearest key frame does not give a complete picture, earlier key frames are tried. That is
        needed for movies with intra refresh.
        """
        nearest = int(np.searchsorted(self._first_frames, index, "right")) - 1
        if self._first_frames[nearest] <= self._next <= index and self._reaches(index, nearest):
            return
        for start in dict.fromkeys([*range(nearest, -1, -1)[:_KEY_FRAMES_TRIED], 0]):
            self._frames = self.decode_from(int(self._starts[start]))
            if self._reaches(index, nearest):
                return
        raise ValueError("its data are damaged")

    def _reaches(self, index: int, nearest: int) -> bool:
        """Decode onwards to frame `index`, and return whether it came out undamaged.

        `nearest` is the position in `_starts` of the last key frame at or before that frame.
        """
        cache_pixels = 1 if index >= self._next >= 0 else _CACHED_PIXELS  # Reading forwards needs no cache.
        self._next, self._recent = -1, {}  # If decoding fails, the next request will then seek afresh.
        for frame in self._frames:
            number = -1 if frame.pts is None else int(self._frame_of[frame.pts])
            is_near = (index - number) * frame.width * frame.height < cache_pixels
            if self._first_frames[nearest] <= number <= index and is_near and not frame.is_corrupt:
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
        if not self._is_open:
            self._reopen(prime=True)
        earlier = self._packets[self._starts[np.searchsorted(self._starts, start) - 1]]
        for time in wanted["pts"], wanted["dts"], earlier["dts"]:
            try:
                self._container.seek(int(time), stream=self._container.streams.video[0])
            except av.FFmpegError:  # A bare stream has no times to seek by.
                return None
            packets = _packets_of(self._container)
            for packet in takewhile(lambda packet: (packet.pos or 0) <= wanted["pos"], packets):
                if (packet.pos, packet.size) == (wanted["pos"], wanted["size"]):
                    return chain([packet], packets)
        return None

    def _reopen(self, prime: bool) -> None:
        """Open the movie again, at its beginning.

        With `prime`, the first packet is decoded in preparation for a seek, because it may be the only packet
        that carries the palette.
        """
        self._handles.close()
        self._is_open = False
        self._container = self._handles.enter_context(_open_movie(self._path))
        self._is_open = True
        if prime:
            decoder = self._container.streams.video[0].codec_context
            # Damage to the first frame must not make later ones unreadable.
            with suppress(av.InvalidDataError):
                decoder.decode(next(_packets_of(self._container)))
            decoder.flush_buffers()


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
    return frame.to_ndarray(format="rgb24") if frame.format.is_rgb else _luma(frame)


def _colours(frame: av.VideoFrame) -> Frame:
    """Return the red, green and blue of a colour frame, or the brightness of a grey one."""
    if frame.format.name.startswith("gray"):
        return _luma(frame)
    return frame.to_ndarray(format="rgb48le" if frame.format.components[0].bits > 8 else "rgb24")


def _luma(frame: av.VideoFrame) -> Frame:
    """Return the brightness, scaled so that black is 0 and white is the maximum of the pixel type.

    A movie must give the same tracks as an RGB array of its frames. The usual 8-bit pixel formats are
    therefore converted to RGB first, and then to grey. For a frame without any colour, a lookup table gives
    the same values faster.
    """
    layout = frame.format
    if layout.components[0].bits > 8:
        return frame.to_ndarray(format="gray16le")
    if layout.is_rgb or layout.has_palette:
        return to_grey(frame.to_ndarray(format="rgb24"))
    if not (layout.name.startswith("yuv") and layout.is_planar):
        return frame.to_ndarray(format="gray")
    luma, *chroma = _planes(frame)
    if all(cv2.minMaxLoc(plane)[:2] == (_NO_COLOUR, _NO_COLOUR) for plane in chroma):
        return cv2.LUT(luma, _grey_levels(layout.name, frame.color_range, frame.colorspace))
    return to_grey(frame.to_ndarray(format="rgb24"))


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
def _open_movie(path: Path) -> Iterator[InputContainer]:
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


def _packets_of(container: InputContainer) -> Iterator[Any]:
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
