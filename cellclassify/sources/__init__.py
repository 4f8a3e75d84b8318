"""Where tracks come from: a file, a set of files, an array or a pandas table, each known by its content."""

from cellclassify.sources.fingerprint import fingerprint_files, fingerprint_video, has_fingerprint
from cellclassify.sources.reading import Reading, read_source, recipe_of
from cellclassify.sources.source import Source, SourceKind, is_array, is_pandas_table, open_source

__all__ = [
    "Reading",
    "Source",
    "SourceKind",
    "fingerprint_files",
    "fingerprint_video",
    "has_fingerprint",
    "is_array",
    "is_pandas_table",
    "open_source",
    "read_source",
    "recipe_of",
]
