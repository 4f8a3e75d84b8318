"""Reading other programs' track tables, and exporting tracks to those programs.

`read` takes a file through three steps. First, a reader in `formats` loads its cells. Second, `headers`
decides what each column holds (its role, such as x or t), and `arrange`, `wide` and `recordings` reshape
the cells into a `Table` for each recording, with one row for each cell and frame. Third, `points` turns that
into numbers, from which `timing` finds the frames and their rate, `identity` the tracks, `geometry` the
lengths and angles, and `wild` the tracking errors. The result is a `Recording`.

These steps raise errors that state only the cause and the remedy, and `read` puts the file's name in front.
Their thresholds were set by hand, unless a comment derives them. `annotations` reads the user's tables of
labels and conditions, and `export` writes tracks for other programs.
"""

from cellclassify.io.tables.annotations import read_labels
from cellclassify.io.tables.read import read_table, recordings_from_frame
from cellclassify.io.tables.sniff import is_track_table

__all__ = ["is_track_table", "read_labels", "read_table", "recordings_from_frame"]
