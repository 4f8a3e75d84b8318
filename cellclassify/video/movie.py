"""AVI, MP4, MOV and their kin: an index of the packets, so that every frame has an exact number."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from av.container import InputContainer
from numpy.typing import NDArray

from cellclassify.settings.video import VideoSettings
from cellclassify.video.axes import choose_planes
from cellclassify.video.footage import Footage, Header, Unusable, check_size
from cellclassify.video.movie_decoder import PACKET, Decoder, open_movie, packets_of
from cellclassify.video.movie_note import read_note


def index_file(path: Path, settings: VideoSettings) -> Footage:
    with open_movie(path) as container:
        if not container.streams.video:
            raise Unusable("holds no video stream. Export it again as a video.")
        stream = container.streams.video[0]
        check_size(pixels=stream.width * stream.height)
        packets = np.fromiter(_describe_packets(container), PACKET)
        shown = np.flatnonzero(packets["shown"])
        shown = shown[np.argsort(packets["pts"][shown], kind="stable")]
        times = packets["pts"][shown] * float(stream.time_base or 0)
        choose_planes([("T", len(shown))], settings)
        return Footage(
            connect=partial(Decoder, path, packets, shown),
            count=len(shown),
            header=_header(container, times),
        )


def _describe_packets(container: InputContainer) -> Iterator[tuple[int, int, int, bool, bool]]:
    for packet in packets_of(container):
        dts = packet.dts if packet.dts is not None else packet.pts or 0
        pts = packet.pts if packet.pts is not None else dts
        yield packet.pos or 0, pts, dts, packet.is_keyframe, not packet.is_discard


def _header(container: InputContainer, times: NDArray[np.float64]) -> Header:
    note = read_note(container.metadata.get("comment", ""))
    return Header(
        source="movie metadata",
        times=times,
        playback_only=True,
        interval=1 / note.fps if note and note.fps else None,
        pixel_width=note.pixel_size if note else None,
    )
