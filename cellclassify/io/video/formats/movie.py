"""AVI, MP4, MOV and other movies: which frames they hold, in what order, and at what times.

`index_movie` lists every packet (one compressed frame), and works out the order in which the frames are
shown. That order differs from the order in the file if there are B-frames, which depend on a frame that is
shown after them. `movie_decoder` then uses the list to reach any frame exactly.
"""

import math
from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import av
import msgspec
import numpy as np
from av.container import InputContainer
from numpy.typing import NDArray

from cellclassify.io.video.formats.movie_decoder import PACKET, Decoder, Packets, open_movie, packets_of
from cellclassify.io.video.index import FrameIndex, Metadata, Selection, UnreadableVideo, check_size
from cellclassify.io.video.write import MovieNote
from cellclassify.qc.messages import video as messages
from cellclassify.settings.groups import VideoSettings

# These containers store no presentation time stamps (PTS), which say when each frame is displayed. They give
# only the order of decoding.
_WITHOUT_PTS = ("avi", "asf")
# The time stamps of these formats are ignored. A bare H.264 or HEVC stream, without a container, has none. An
# MPG file stamps only some frames, and the times that FFmpeg guesses for the rest would look like drops.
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
# A movie counts as truncated if it is more than this many frames shorter than its header declares. Rounding
# alone can cause a difference of one frame.
_MAX_MISSING_END_FRAMES = 1.5


def index_movie(path: Path, selection: Selection) -> FrameIndex:
    """List the movie's packets, and find the packet in which each frame begins."""
    with open_movie(path) as container:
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
        # A movie that was cut from a longer one may begin with incomplete pictures, which the decoder skips.
        start = int((shown == first.pts).argmax()) if first else 0
        shown, stamps = shown[start:], stamps[start:]
        header = _header(container, stamps.astype(float) * float(stream.time_base or 0))
        is_lossy = stream.codec_context.codec.lossy
    warnings = [messages.cut_short(len(shown))] if is_truncated else []
    if first and selection.masks and (is_lossy or first.format.name.startswith("yuv")):
        warnings.append(messages.lossy_masks())
    if first and first.interlaced_frame:
        warnings.append(messages.interlaced())
    return FrameIndex(
        open_frames=partial(Decoder, path, packets, shown, selection.settings),
        count=len(shown),
        header=header,
        # Movies that this program wrote do not count as lossy, because they are compressed too lightly to
        # harm tracking. They are recognised by `header.interval`, which is set for no other movie.
        is_lossy=is_lossy and not packets["key"].all() and header.interval is None,
        warnings=tuple(warnings),
    )


def _decode(path: Path, packets: Packets, start: int = 0) -> Generator[av.VideoFrame, None, None]:
    """Decode the movie from packet `start`. This works before the display order of the frames is known."""
    with Decoder(path, packets, np.arange(len(packets)), VideoSettings()) as decoder:
        yield from decoder.decode_from(start)


def _has_whole_index(container: InputContainer) -> bool:
    """Whether the packets can be listed from the container's index, which saves reading the whole file.

    The index must be complete, and every frame must be a key frame (one that can be decoded by itself), as in
    large uncompressed files.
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
    first = next(packets_of(container))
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

    packets = np.fromiter(map(describe, packets_of(container)), PACKET)
    packets["whole"][:-1] = True  # Damage before the end is reported later, when that frame is read.
    # Two kinds of movie must always be decoded from the beginning. In a movie whose palette changes, a seek
    # would miss the change. In a GIF, each frame is painted over the earlier frames.
    if len(palettes) > 1 or container.format.name == "gif":
        packets["key"][1:] = False
    return packets


def _ends_in_damage(path: Path, packets: Packets) -> bool:
    """Decode the last packet to see whether it is incomplete. Some containers give no other sign."""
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
    # In a broadcast format, or with B-frames that lack usable stamps, only decoding reveals the order.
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
