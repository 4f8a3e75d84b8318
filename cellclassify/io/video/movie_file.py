"""Opening a movie with FFmpeg, which needs help with cameras' names for 16-bit grey."""

import io
import re
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer

from cellclassify.io.video.footage import Unusable

# A playlist under a movie's name would open other files.
_DEMUXERS = "avi,mov,matroska,asf,mpegts,mpeg,h264,hevc"
# Cameras write tags that are not UTF-8. PyAV 19 copes unasked, and no longer takes this argument.
_TOLERANT: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
# An AVI's bitmap header: its height, then 16 bits a pixel and a code that means grey.
_GREY_16 = re.compile(rb"strf.{12}(.{4})..\x10\x00Y1[0246] ", re.DOTALL)
_HEADER_BYTES = 2**16  # within which an AVI describes its streams


@contextmanager
def open_movie(path: Path) -> Iterator[InputContainer]:
    """The container of a movie that has a video stream."""
    with ExitStack() as handles:
        with path.open("rb") as file:
            grey = _GREY_16.search(file.read(_HEADER_BYTES))
        source = handles.enter_context(_Relabelled(path, _as_bitmap(grey))) if grey else str(path)
        try:
            container = av.open(source, "r", container_options={"format_whitelist": _DEMUXERS}, **_TOLERANT)
        except (av.InvalidDataError, av.EOFError, ValueError):
            raise Unusable(
                "is not a movie, or has lost its index, as an MP4 or MOV does when its recording or copying "
                "is cut short. Copy or export it again."
            ) from None
        handles.enter_context(container)
        if not container.streams.video:
            raise Unusable("holds no video stream. Export it again as a video.")
        yield container


def packets_of(container: InputContainer) -> Iterator[Any]:
    """The video's packets from where the container stands."""
    return (packet for packet in container.demux(container.streams.video[0]) if packet.size)


def _as_bitmap(grey: re.Match[bytes]) -> bytes:
    """The start of the file with no code, and with the negative height of a bitmap that begins at the top."""
    (height,) = struct.unpack("<i", grey[1])
    return grey.string[: grey.start(1)] + struct.pack("<iHH4x", -abs(height), 1, 16)


class _Relabelled(io.FileIO):
    """The file, read as if it began with `header`."""

    def __init__(self, path: Path, header: bytes) -> None:
        super().__init__(str(path))
        self._header = header

    def read(self, size: int | None = -1) -> bytes:
        """The next bytes, with those of the header replaced."""
        start, data = self.tell(), super().read(size)
        header = self._header[start : start + len(data)]
        return header + data[len(header) :]

    def seek(self, offset: int, whence: int = 0) -> int:
        """The new place, or -1."""
        try:
            return super().seek(offset, whence)
        except OSError:  # a damaged index points anywhere, and FFmpeg expects a number
            return -1
