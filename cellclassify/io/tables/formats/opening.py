"""Opening a text file, whatever its encoding and compression. Its first bytes show both."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TextIO

from cellclassify.errors import InputError

MAX_FILE_BYTES = 4 * 2**30  # The whole table is held in memory.
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_DECOMPRESSORS = {b"\x1f\x8b": gzip.GzipFile, b"BZh": bz2.BZ2File, b"\xfd7zXZ": lzma.LZMAFile}
_ZIP = b"PK\x03\x04"
_NOT_A_TABLE = "is an archive or a document, not a table. Unpack it, or save it as CSV or .xlsx."
_WINDOWS_FALLBACK = "cellclassify.windows-1252"


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open a text file as UTF-16 or UTF-32 if it looks like one of those, and otherwise as UTF-8.

    Any bytes that are not valid UTF-8 are read as Windows-1252.
    """
    with _open_unpacked(path) as file:
        encoding = _marked_encoding(file.read(200))
        file.seek(0)
        with io.TextIOWrapper(file, encoding or "utf-8-sig", None if encoding else _WINDOWS_FALLBACK) as text:
            yield text


def first_characters(path: Path) -> str:
    """The start of a file as text, even if it is not text."""
    with _open_unpacked(path) as file:
        start = file.read(4096)
    return start.decode(_marked_encoding(start) or "utf-8-sig", "replace")


def check_size(path: Path) -> int:
    """Return the bytes of a file, and refuse it if they are too many for a table."""
    if (size := path.stat().st_size) > MAX_FILE_BYTES:
        raise InputError(f"is larger than the {MAX_FILE_BYTES >> 30} GB that a table may be. Split it up.")
    return size


def check_unpacked_size(path: Path) -> int:
    """Return the bytes that a file holds after any unpacking, and refuse it if they are too many."""
    size = check_size(path)
    most = min(MAX_FILE_BYTES, 2**24 + 100 * size)
    with _open_unpacked(path) as file:
        if isinstance(file, io.BufferedReader):
            return size
        while file.read(2**20):
            if file.tell() > most:
                raise InputError(f"unpacks to over {most >> 20} MB, the limit for its size. Unpack it first.")
        return file.tell()


@contextmanager
def _open_unpacked(path: Path) -> Iterator[Any]:
    """Open a file for reading bytes. If it is compressed, those are the bytes that it unpacks to."""
    with ExitStack() as handles:
        file = handles.enter_context(path.open("rb"))
        start = file.peek()
        decompressor = next((one for magic, one in _DECOMPRESSORS.items() if start.startswith(magic)), None)
        if not decompressor and not start.startswith(_ZIP):
            yield file
            return
        try:
            yield handles.enter_context(decompressor(path) if decompressor else _only_member(path, handles))
        except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            raise InputError(f"cannot be unpacked ({error}). Copy it again, or unpack it first.") from None


def _only_member(path: Path, handles: ExitStack) -> Any:
    """Open the one file in a ZIP archive."""
    if path.suffix.lower() != ".zip":
        raise InputError(_NOT_A_TABLE)
    archive = handles.enter_context(zipfile.ZipFile(path))
    members = [name for name in archive.namelist() if not (name.endswith("/") or name.startswith("__MACOSX"))]
    if len(members) != 1:
        raise InputError(_NOT_A_TABLE)
    return archive.open(members[0])


def _decode_as_windows(error: UnicodeError) -> tuple[str, int]:
    """Decode the bytes that are not valid UTF-8 as Windows-1252."""
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS_FALLBACK, _decode_as_windows)


def _marked_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark or a pattern of zero bytes shows it."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[0:200:2].count(0), start[1:200:2].count(0)
    if max(even, odd) > len(start[:200]) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
