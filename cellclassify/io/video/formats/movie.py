"""AVI, MP4, MOV and other movie containers, read with FFmpeg through PyAV.

Seeking by time in a movie is not exact, and tracking needs frame n to be the same picture however it is
reached. `index_file` therefore lists every packet (a compressed frame) and works out the order in which they
are shown. To fetch a frame, `Decoder` seeks to the key frame before it, recognises that packet by its
position and size, and decodes forwards.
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

# These containers store only the order of decoding, and no presentation time stamps (PTS).
_WITHOUT_PTS = ("avi", "asf")
# A bare stream stores no time stamps. An MPG stores only some, and FFmpeg's guesses for the others would look
# like dropped frames.
_UNSTAMPED = ("h264", "hevc", "mpeg")
# In these containers a packet may hold half of an interlaced frame, or depend on a frame from before the
# start of the file.
_BROADCAST = ("mpegts", *_UNSTAMPED)
# A transport stream is a whole number of blocks, which have one of these sizes in bytes.
_TRANSPORT_BLOCKS = (188, 192, 204)
# This many frames may be stored before their turn. In a truncated file they are left out, because the frames
# that should be shown before them may be lost.
_REORDERED = 2

# The table of packets has a row for each, in the order of the file. A packet that an edit list hides is not
# `shown`, and one that is damaged or incomplete is not `whole`.
PACKET = np.dtype(
    [(name, "i8") for name in ("pos", "size", "pts", "dts", "duration")]
    + [(name, "?") for name in ("key", "shown", "whole")]
)
Packets = NDArray[np.void]
# To make stepping backwards quick, up to this many pixels of the frames on the way to another are cached.
_CACHED_PIXELS = 2**26
_KEY_FRAMES_TRIED = 3  # If decoding from this many key frames fails, it starts at the beginning of the movie.
_NEIGHBOURS = 1000  # At most this many packets share one position in the file, as small frames do in a WMV.
_NO_COLOUR = 128  # Grey has this value in both planes of chroma.

# Only these demuxers are allowed, because a playlist that is named like a movie would open other files.
_DEMUXERS = "avi,mov,matroska,asf,mpegts,mpeg,h264,hevc,gif,flv,ogg"
# Cameras write tags that are not UTF-8. PyAV 19 tolerates them by default, and no longer takes this argument.
_TOLERANT: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
# This matches an AVI's bitmap header that declares 16-bit grey, and captures the height.
_GREY_16 = re.compile(rb"strf.{12}(.{4})..\x10\x00Y1[0246] ", re.DOTALL)
_HEADER_BYTES = 2**16  # An AVI describes its streams within this many bytes.
_MAX_MISSING_END_FRAMES = 1.5  # A movie may end a frame before the time in its header, through rounding.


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
        # With intra refresh, a movie that was cut from a longer one begins with incomplete pictures.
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
        # Only our own movies have an interval, and they are compressed too lightly to harm tracking.
        is_lossy=is_lossy and not packets["key"].all() and header.interval is None,
        warnings=tuple(warnings),
    )


def _decode(path: Path, packets: Packets, start: int = 0) -> Generator[av.VideoFrame, None, None]:
    """`Decoder.decode_from`, for a movie whose order of frames is not yet known."""
    decoder = Decoder(path, packets, np.arange(len(packets)), _luma)
    with decoder:
        yield from decoder.decode_from(start)


def _has_whole_index(container: InputContainer) -> bool:
    """Whether the container's own index can be used instead of reading the whole file.

    It can if it is complete and every frame is a key frame, as in large uncompressed files.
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
    lead = first.pos - entries[0].pos  # An AVI's index points at the header that comes before the data.
    duration = first.duration or 0
    rows = (
        (one.pos + lead, one.size, one.timestamp, one.timestamp, duration, True, not one.is_discard, True)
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
    # A seek would miss a change of palette, and each frame of a GIF is painted over those before it. Decoding
    # must then start at the beginning.
    if len(palettes) > 1 or container.format.name == "gif":
        packets["key"][1:] = False
    return packets


def _ends_in_damage(path: Path, packets: Packets) -> bool:
    """Whether the last packet is incomplete. If the container states no lengths, only decoding shows it."""
    try:
        frames = _decode(path, packets, int(np.flatnonzero(packets["key"])[-1]))
        return len(packets) - 1 in [frame.pts for frame in frames if frame.is_corrupt]
    except av.InvalidDataError:
        return True


def _is_truncated(container: InputContainer, packets: Packets) -> bool:
    """Whether the packets end before the duration that the header declares."""
    stream = container.streams.video[0]
    if container.format.name in _BROADCAST:  # These containers declare no duration.
        is_ragged = all((container.size or 0) % size for size in _TRANSPORT_BLOCKS)
        return not packets["whole"][-1] or (container.format.name == "mpegts" and is_ragged)
    if container.format.name == "avi":  # FFmpeg shortens an AVI's duration to match the size of the file.
        declared = stream.frames
    elif stream.duration is None and len(container.streams) == 1 and stream.time_base:
        declared = int((container.duration or 0) / av.time_base / stream.time_base) - packets["pts"].min()
    else:
        declared = stream.duration or 0
    shown = packets[packets["shown"]]
    found = (shown["pts"] + shown["duration"]).max() - shown["pts"].min()
    # One unit of the clock may be longer than a frame.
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
        whole = slice(-_REORDERED if is_truncated else None)
        return shown[whole], np.sort(packets["pts"][shown])[whole]
    # Frames before the first key frame cannot be decoded, and a truncated file lacks some last B-frames.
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
    # FFmpeg always guesses 25 fps for a bare stream. It never guesses more than 1,000 fps if the stamps are
    # in milliseconds.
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

    Each is exactly the frame that decoding from the start would give. `shown` holds the packet number of each
    frame, and `pixels` converts a decoded frame to an array.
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
        # The generator refers back to this decoder. Without breaking that cycle, its frames would stay in
        # memory until the garbage collector runs.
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

        With intra refresh, a key frame only begins to renew the picture, and the frames soon after it need an
        earlier one.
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
        """Decode onwards, and tell whether this frame came out whole. `nearest` numbers its key frame."""
        room = 1 if index >= self._next >= 0 else _CACHED_PIXELS  # Reading forwards needs no cache.
        self._next, self._recent = -1, {}  # If decoding fails, the next request will then seek afresh.
        for frame in self._frames:
            number = -1 if frame.pts is None else int(self._frame_of[frame.pts])
            is_near = (index - number) * frame.width * frame.height < room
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
        near = self._packets[max(start - _NEIGHBOURS, 0) : start + _NEIGHBOURS]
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
        """Open the movie again. With `prime`, decode the first packet, which alone may carry the palette."""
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
    """Read a frame that is labelled as 16-bit colour as 16-bit grey, which is how cameras use that label.

    If the frame really is in colour, the result is essentially its red channel.
    """
    plane: Any = frame.reformat(format="rgb555be").planes[0]  # This makes a copy with the top row first.
    return np.frombuffer(plane, ">u2").reshape(frame.height, -1)[:, : frame.width]


def _labels(frame: av.VideoFrame) -> Frame:
    """Return the stored values of a mask. Converting them to brightness would merge some labels."""
    if frame.format.has_palette:
        # With a palette that is a grey ramp, each pixel's colour equals its index.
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

    A frame in the usual 8-bit layouts gets exactly the grey levels that it would get as an RGB array, so that
    both give the same tracks. A frame without colour takes a faster way to the same values.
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
    """Return the grey level that FFmpeg's conversion to RGB gives each value of luma without colour."""
    ramp = av.VideoFrame(256, 4, layout)
    ramp.color_range, ramp.colorspace = colour_range, colour_space
    for plane, values in zip(_planes(ramp), (np.arange(256), _NO_COLOUR, _NO_COLOUR), strict=True):
        plane[:] = values
    return to_grey(ramp.to_ndarray(format="rgb24"))[0]


@contextmanager
def _open_movie(path: Path) -> Iterator[InputContainer]:
    """Open the container of a movie that has a video stream.

    FFmpeg does not know the codec names that cameras use for 16-bit grey, so it is shown such a file with the
    header of a plain 16-bit bitmap.
    """
    with ExitStack() as handles:
        with path.open("rb") as file:
            grey = _GREY_16.search(file.read(_HEADER_BYTES))
        source: Any = str(path)
        if grey:  # A negative height means that the top row is stored first.
            bitmap = struct.pack("<iHH4x", -abs(int.from_bytes(grey[1], "little", signed=True)), 1, 16)
            source = handles.enter_context(_PatchedFile(path, grey.string[: grey.start(1)] + bitmap))
        try:
            container = av.open(source, "r", container_options={"format_whitelist": _DEMUXERS}, **_TOLERANT)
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
