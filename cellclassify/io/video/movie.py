"""AVI, MP4, MOV and their kin: an index of the packets, so that every frame has an exact number."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer
from numpy.typing import NDArray

from cellclassify.io.video.axes import choose
from cellclassify.io.video.footage import LOSSY_MASKS, Footage, Metadata, Unusable, check_size, cut_short
from cellclassify.io.video.movie_decoder import PACKET, Decoder, Packets
from cellclassify.io.video.movie_file import open_movie, packets_of
from cellclassify.io.video.movie_note import read_note
from cellclassify.qc import Finding
from cellclassify.settings.video import VideoSettings

# These store no time of showing, only the order of decoding.
_WITHOUT_PTS = ("avi", "asf")
# A bare stream stores no times. An MPG stores some, and FFmpeg's guesses for the rest look like drops.
_UNSTAMPED = ("h264", "hevc", "mpeg")
# In these a packet may be half of an interlaced frame, or depend on one from before the start of the file.
_BROADCAST = ("mpegts", *_UNSTAMPED)
_TRANSPORT_BLOCKS = (188, 192, 204)  # bytes: a transport stream is a whole number of blocks of one size
_REORDERED = 2  # frames stored ahead of their turn: at a cut, those that came before them may be lost
_INTERLACED = Finding(
    "interlaced",
    "is interlaced: its even and odd rows may have been taken at different times, which gives a fast cell a "
    "jagged outline. If it does, record in progressive mode, or deinterlace the movie.",
)


def index_file(path: Path, settings: VideoSettings) -> Footage:
    """List the packets, and find the one that each frame begins in."""
    choose({}, settings)
    with open_movie(path) as container:
        stream = container.streams.video[0]
        if stream.codec_context is None:
            raise Unusable("uses a codec that FFmpeg cannot read. Export it as TIFF.")
        check_size(frames=stream.frames, pixels=stream.codec_context.width * stream.codec_context.height)
        packets = _listed_packets(container) if _has_whole_index(container) else _scanned_packets(container)
        if not packets["key"].any():
            raise Unusable("is cut short or damaged: it holds no whole frame. Copy or export it again.")
        if container.format.name in (*_BROADCAST, "asf") and _ends_in_damage(path, packets):
            packets["whole"][-1] = False
        is_cut = _is_cut(container, packets)
        packets = packets[packets["whole"]]
        shown, stamps = _showing_order(path, container, packets, is_cut)
        header = _header(container, stamps.astype(float) * float(stream.time_base or 0))
        is_ours = header.interval is not None  # we compress so little that it does no harm
        return Footage(
            connect=partial(Decoder, path, packets, shown, settings.masks),
            count=len(shown),
            header=header,
            is_lossy=stream.codec_context.codec.lossy and not packets["key"].all() and not is_ours,
            warnings=(cut_short(len(shown)) if is_cut else ()) + _doubts(path, packets, stream, settings),
        )


def _doubts(
    path: Path, packets: Packets, stream: av.VideoStream, settings: VideoSettings
) -> tuple[Finding, ...]:
    """What the first frame shows to be unfit for measuring."""
    decoder = Decoder(path, packets, np.arange(len(packets)))
    with decoder:
        first = next(decoder.decode_from(0), None)
    if first is None:
        return ()
    is_exact = not stream.codec_context.codec.lossy and not first.format.name.startswith("yuv")
    doubts = {
        LOSSY_MASKS: settings.masks and not is_exact,
        _INTERLACED: first.interlaced_frame,
    }
    return tuple(notice for notice, applies in doubts.items() if applies)


def _has_whole_index(container: InputContainer) -> bool:
    """Where each frame stands alone, as in the huge uncompressed files, the container's index is enough."""
    stream = container.streams.video[0]
    entries: Any = getattr(stream, "index_entries", ())  # older versions of PyAV do not show the index
    if not (stream.codec_context.codec.intra_only and 0 < len(entries) == stream.frames):
        return False
    if stream.codec_context.pix_fmt == "pal8":  # the index does not tell of a change of palette
        return False
    return entries[-1].pos + entries[-1].size + 8 <= (container.size or 0)


def _listed_packets(container: InputContainer) -> Packets:
    """The packets as the container's index has them, without reading any but the first."""
    entries = container.streams.video[0].index_entries
    first = next(packets_of(container))
    lead = first.pos - entries[0].pos  # AVI's index points at the header before the data
    rows = (
        (
            entry.pos + lead,
            entry.size,
            entry.timestamp,
            entry.timestamp,
            first.duration or 0,
            True,
            not entry.is_discard,
            True,
        )
        for entry in entries
        if entry.size
    )
    return np.fromiter(rows, PACKET)


def _scanned_packets(container: InputContainer) -> Packets:
    """The packets as reading the whole file finds them."""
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
    packets["whole"][:-1] = True  # damage before the end is an error when that frame is read
    if len(palettes) > 1:  # a seek would pass over a change of palette
        packets["key"][1:] = False
    return packets


def _ends_in_damage(path: Path, packets: Packets) -> bool:
    """Some formats do not say how long a packet is, so that only decoding shows the last one to be cut."""
    decoder = Decoder(path, packets, np.arange(len(packets)))
    with decoder:
        try:
            frames = decoder.decode_from(int(np.flatnonzero(packets["key"])[-1]))
            return any(frame.is_corrupt for frame in frames if frame.pts == len(packets) - 1)
        except av.InvalidDataError:
            return True


def _is_cut(container: InputContainer, packets: Packets) -> bool:
    """Whether the packets end before the time that the header promises."""
    stream = container.streams.video[0]
    if container.format.name in _BROADCAST:  # they promise no length
        is_ragged = all((container.size or 0) % size for size in _TRANSPORT_BLOCKS)
        return not packets["whole"][-1] or (container.format.name == "mpegts" and is_ragged)
    if container.format.name == "avi":  # FFmpeg shortens its duration to match the file's size
        promised = stream.frames
    elif stream.duration is None and len(container.streams) == 1 and stream.time_base:
        promised = int((container.duration or 0) / av.time_base / stream.time_base) - int(
            packets["pts"].min()
        )
    else:
        promised = stream.duration or 0
    shown = packets[packets["shown"]]
    found = (shown["pts"] + shown["duration"]).max() - shown["pts"].min()
    step = max(np.ptp(shown["pts"]) / max(len(shown) - 1, 1), 1)  # the clock may be coarser than the frames
    return not packets["whole"][-1] or promised - found > 1.5 * step


def _showing_order(
    path: Path, container: InputContainer, packets: Packets, is_cut: bool
) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
    """The packet number and the time stamp of each frame."""
    reorders = container.streams.video[0].codec_context.has_b_frames
    has_order = container.format.name not in _WITHOUT_PTS and len(np.unique(packets["pts"])) == len(packets)
    if container.format.name in _BROADCAST or (reorders and not has_order):  # only decoding tells
        decoder = Decoder(path, packets, np.arange(len(packets)))
        with decoder:
            shown = np.array(
                [frame.pts for frame in decoder.decode_from(0) if frame.pts is not None], np.intp
            )
        whole = slice(-_REORDERED if is_cut else None)
        return shown[whole], np.sort(packets["pts"][shown])[whole]
    # What comes before the first key frame cannot be decoded, and at a cut some B-frames are missing.
    usable = packets["shown"] & (packets["pts"] >= packets["pts"][packets["key"].argmax()])
    if reorders and is_cut:
        usable &= packets["pts"] <= packets["dts"][-1]
    shown = np.flatnonzero(usable)
    shown = shown[np.argsort(packets["pts"][shown], kind="stable")]
    return shown, packets["pts"][shown]


def _header(container: InputContainer, times: NDArray[np.float64]) -> Metadata:
    """The playback rate, and the true calibration if we wrote the movie."""
    stream = container.streams.video[0]
    is_unstamped = container.format.name in _UNSTAMPED
    # FFmpeg's guess is simply 25 for a bare stream, and stops at 1,000 where stamps are milliseconds.
    rate = float((stream.codec_context.framerate if is_unstamped else stream.guessed_rate) or 0)
    if container.format.name.startswith("matroska") and (stream.average_rate or 0) > rate:
        rate = float(stream.average_rate or 0)
    header = Metadata(
        source="movie metadata",
        times=None if is_unstamped else times,
        times_are_real=False,
        playback_fps=rate,
        aspect=float(stream.sample_aspect_ratio or 1),
    )
    note = read_note(container.metadata.get("comment") or container.metadata.get("COMMENT", ""))
    if note is None:
        return header
    return replace(
        header,
        interval=1 / note.fps if note.fps and math.isclose(note.playback_fps, rate, rel_tol=1e-3) else None,
        pixel_width=note.pixel_size if note.width == stream.codec_context.width else None,
    )
