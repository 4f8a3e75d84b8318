"""Recognising folders that form a single input, and so must not be searched for videos or tables.

A Zarr store holds a video or a graph of tracks. Dask, Spark and Arrow save one table as a folder of parts,
and a track may continue from one part into the next.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

PARQUET_SUFFIXES = (".parquet", ".pq")
# These are the names that Dask, Spark and Arrow give to the parts.
_PART = re.compile(r"(part[.-]\d+([.-].*)?|[0-9a-f]{32}-\d+)\.(parquet|csv|csv\.gz)|\d+\.part")


def is_store(path: Path) -> bool:
    """Whether this folder is a Zarr store or a table in parts."""
    return is_zarr(path) or bool(table_parts(path))


def is_zarr(path: Path) -> bool:
    """Whether this folder is a Zarr store, such as a GEFF or an OME-Zarr."""
    return path.is_dir() and any((path / name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))


def is_geff(path: Path) -> bool:
    """Whether this is a Zarr store with a graph in it."""
    return is_zarr(path) and (path.suffix.lower() == ".geff" or (path / "nodes" / "ids").is_dir())


def is_part(path: Path) -> bool:
    """Whether a file is named like one part of a table."""
    return bool(_PART.fullmatch(path.name))


def table_parts(folder: Path) -> list[Path]:
    """List the files of a table that was saved in parts, or nothing if the folder holds other files too."""
    is_parquet = folder.suffix.lower() in PARQUET_SUFFIXES
    parts = []
    with suppress(OSError):
        for path in _contents(folder):
            if not (is_part(path) or (is_parquet and path.suffix.lower() in PARQUET_SUFFIXES)):
                return []
            parts.append(path)
        return parts
    return []


def _contents(folder: Path) -> Iterator[Path]:
    """Yield what a folder holds, following subfolders such as well=A1 and skipping files such as _SUCCESS."""
    for path in folder.iterdir():
        if "=" in path.name and path.is_dir():
            yield from _contents(path)
        elif not path.name.startswith((".", "_")) and path.suffix != ".toml":
            yield path
