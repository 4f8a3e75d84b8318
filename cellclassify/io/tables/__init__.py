"""Reading other programs' track tables, and exporting tracks to those programs.

`read` takes a file through three steps. First, `formats` loads its cells into a `Table`. Second, `headers`
decides what each column holds (its role, such as x or t), and `arrange` and `recordings` reshape the cells
into a `Table` for each recording, with one row for each cell and frame. Third, `points` turns that into
numbers, from which `timing` finds the frames and their rate, `identity` the tracks, and `geometry` the
lengths and angles. The result is a `Recording`.

These steps raise errors that state only the cause and the remedy, and `read` puts the file's name in front.
Their thresholds were set by hand, unless a comment derives them. `annotations` reads the user's tables of
labels and conditions, and `export` writes tracks for other programs.
"""

from cellclassify.io.tables.annotations import read_labels
from cellclassify.io.tables.read import is_track_table, read_table, recordings_from_frame

__all__ = ["is_track_table", "read_labels", "read_table", "recordings_from_frame"]
