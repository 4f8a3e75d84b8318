"""Other tools' track tables, in and out.

    text, workbook -> rows, sheets -+
    pandas, Parquet -> frames ------+-> arrange (wide, blocks) -+
    TrackMate XML, GEFF -> trackmate, geff ---------------------+-> Table

    Table -> points -> timing, identity, geometry, wild, grouping -> Recording

`headers` and `roles` tell what each column holds, and `rate` serves `timing`. `read` runs these steps.
They name only a fault's cause and remedy, and it puts the file's name in front.
"""

from typing import TYPE_CHECKING

from cellclassify.lazy import import_on_use

if TYPE_CHECKING:
    from cellclassify.io.tables.export import write_trackmate, write_trackpy
    from cellclassify.io.tables.geff import write_geff
    from cellclassify.io.tables.labels import read_labels
    from cellclassify.io.tables.read import read_table, recordings_from_frame
    from cellclassify.io.tables.sniff import is_track_table

__all__ = [
    "is_track_table",
    "read_labels",
    "read_table",
    "recordings_from_frame",
    "write_geff",
    "write_trackmate",
    "write_trackpy",
]

__getattr__ = import_on_use(
    __name__,
    {
        "export": ["write_trackmate", "write_trackpy"],
        "geff": ["write_geff"],
        "labels": ["read_labels"],
        "read": ["read_table", "recordings_from_frame"],
        "sniff": ["is_track_table"],
    },
)
