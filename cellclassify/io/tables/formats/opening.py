"""Opening a table: recognising its format, undoing any compression and encoding, and reporting failures.

The first bytes of a file show its format, its compression and its encoding.
"""

import bz2
import codecs
import gzip
import io
import lzma
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, TextIO

from cellclassify.errors import InputError
from cellclassify.io.stores import is_geff, table_parts
from cellclassify.io.video import explain_unsupported

_MAX_FILE_BYTES = 4 * 2**30
_MAX_ENTRIES = 500_000_000  # This many numbers take 4 GB of memory.
_START_BYTES = 4096  # This much of a file shows its format.
NOT_TRACKMATE = "is XML, but not TrackMate's. Save the table as CSV."
_ZIP = b"PK\x03\x04"
_WINDOWS_FALLBACK = "cellclassify.windows-1252"
# With the error handler "surrogateescape", each byte that is not UTF-8 becomes one of \udc80 to \udcff.
# In Western text such bytes occur singly, or as two accented letters within a word. In other writing systems
# they occur next to further non-ASCII characters. The Japanese encoding Shift JIS also uses the bytes 81 to
# 8f.
_BYTE, _NOT_ASCII = "[\udca1-\udcff]", "[^\0-\xa0\udca0]"  # Both leave out the no-break space.
_OTHER_SCRIPT = re.compile(f"(?<![A-Za-z])({_BYTE}{_NOT_ASCII}|{_NOT_ASCII}{_BYTE})|[\udc81-\udc8f]")
_LINES_CHECKED_FOR_SCRIPT = 100_000


@contextmanager
def errors_named(name: object) -> Iterator[None]:
    """Turn any failure to read a table into an `InputError` that begins with the name of the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror or error}). Check the path.") from None
    except UnicodeError:
        raise InputError(f"{name}: its text is damaged. Save it again as CSV UTF-8.") from None
    except MemoryError:
        raise InputError(f"{name}: is too large for this computer's memory. Split it up.") from None


@contextmanager
def damage_reported(kind: str) -> Iterator[None]:
    """Report any error from a library as damage to the file, since a damaged file can raise any error."""
    try:
        # The libraries warn about styles and versions, which do not matter here.
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = str(error.__cause__ or error).partition("\n")[0]
        raise InputError(f"is not a readable {kind} ({cause:.100}). Copy it again, or use CSV.") from None


def file_kind(path: Path) -> str:
    """Return "text", "workbook", "trackmate", "parquet", "parts" or "geff".

    The content decides and not the suffix, because ImageJ gives its text files the suffix .xls.
    """
    if is_geff(path):
        return "geff"
    if table_parts(path):
        return "parts"
    if explanation := explain_unsupported(path):
        raise InputError(explanation)
    if path.exists() and not path.is_file():  # A missing file is reported by `open` below.
        raise InputError("is not a file. Name a table.")
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    if start.startswith(_ZIP) and (path.suffix.lower().startswith(".xls") or b"xl/" in start):
        return "workbook"
    if start.startswith(b"PAR1\x15"):
        return "parquet"
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or password-protected Excel file. Save it as plain .xlsx or CSV.")
    text = first_characters(path)
    if "\0" in text and path.suffix.lower() in (".csv", ".tsv", ".txt"):
        raise InputError("has null bytes in its text, so it is damaged or not a table. Save it again.")
    if "\0" in text:
        raise InputError(
            "is in a format that is not supported. Save a video as TIFF, or pass its frames as an array to "
            "cellclassify.run, or open it in napari and track that layer. Save tracks as CSV."
        )
    if not re.match(r"\s*<(\?xml|!|TrackMate|Tracks)", text):
        return "text"
    if "<TrackMate" not in text and "<Tracks" not in text:
        raise InputError(NOT_TRACKMATE)
    return "trackmate"


@contextmanager
def open_text(path: Path, errors: str = _WINDOWS_FALLBACK) -> Iterator[TextIO]:
    """Open a text file as UTF-16, UTF-32 or UTF-8. Any bytes that are not UTF-8 are read as Windows-1252."""
    with _open_unpacked(path) as file:
        encoding = _marked_encoding(file.read(200))
        file.seek(0)
        with io.TextIOWrapper(file, encoding or "utf-8-sig", None if encoding else errors) as text:
            yield text


def first_characters(path: Path, count: int = _START_BYTES) -> str:
    """The start of a file as text."""
    with open_text(path) as file:
        return file.read(count)


def first_garbled_line(path: Path, first_row: int) -> int | None:
    """Find a line that is neither Unicode nor Western text, such as one in GBK, Shift JIS or Windows-1251.

    A few short names are not enough to tell those encodings apart, so no attempt is made to decode them.
    """
    with open_text(path, errors="surrogateescape") as file:
        lines = islice(enumerate(file, 1), first_row, _LINES_CHECKED_FOR_SCRIPT)
        return next((at for at, line in lines if not line.isascii() and _OTHER_SCRIPT.search(line)), None)


def most_unpacked(path: Path) -> int:
    """The limit on a file's unpacked size, in bytes. No real table compresses more than a hundredfold."""
    return min(_MAX_FILE_BYTES, 2**24 + 100 * path.stat().st_size)


def check_unpacked_size(path: Path) -> int:
    """Return a file's size in bytes after any unpacking, and refuse a file that is too large."""
    if (size := path.stat().st_size) > _MAX_FILE_BYTES:
        raise InputError(f"is larger than the {_MAX_FILE_BYTES >> 30} GB that a table may be. Split it up.")
    with _open_unpacked(path) as file:
        if isinstance(file, io.BufferedReader):
            return size
        while file.read(2**20):
            if file.tell() > (most := most_unpacked(path)):
                raise InputError(f"unpacks to over {most >> 20} MB, the limit for its size. Unpack it first.")
        return file.tell()


def check_entries(n_entries: int) -> None:
    """Refuse a table with too many entries. Compression can hide them in a small file."""
    if n_entries > _MAX_ENTRIES:
        raise InputError(f"has {n_entries:,} values, and the limit is {_MAX_ENTRIES:,}. Split it up.")


@contextmanager
def _open_unpacked(path: Path) -> Iterator[Any]:
    """Open a file for reading bytes. If it is compressed, those are the bytes that it unpacks to."""
    unpackers: Any = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open, _ZIP: _only_member}
    with path.open("rb") as file:
        unpack = next((one for magic, one in unpackers.items() if file.peek().startswith(magic)), None)
        if not unpack:
            yield file
            return
        try:
            with unpack(file) as unpacked:
                yield unpacked
        except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            raise InputError(f"cannot be unpacked ({error}). Copy it again, or unpack it first.") from None


def _only_member(file: io.BufferedReader) -> Any:
    """Open the one file in a ZIP archive."""
    if file.name.lower().endswith(".zip"):
        archive = zipfile.ZipFile(file)
        names = [name for name in archive.namelist() if not (name[-1:] == "/" or name.startswith("__MACOSX"))]
        if len(names) == 1:
            return archive.open(names[0])
    raise InputError("is an archive or a document, not a table. Unpack it, or save it as CSV or .xlsx.")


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
