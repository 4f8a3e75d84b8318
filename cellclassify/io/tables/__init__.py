"""Reading other programs' track tables, and exporting tracks to those programs.

The module `read` takes a file through three steps. First, `formats` loads its rows and columns into a
`Table`. Second, `headers` decides what each column holds (its role, such as x or t), and `arrange` and
`recordings` make a `Table` for each recording, with one row for each cell and frame. Third, `points` parses
each table into numbers, from which `timing` finds the frames and their rate, `identity` the tracks, and
`geometry` the lengths and angles. The result is a `Recording`.

These steps raise errors that state only the cause and the remedy, and `read` puts the file's name in front.
Their thresholds were set by hand, unless a comment derives them. `annotations` reads the user's tables of
labels and conditions, and `export` writes tracks for other programs.

Throughout this package, a "cell" is a living cell. A single value in a table is called an entry.
"""

from cellclassify.io.tables.annotations import read_labels
from cellclassify.io.tables.read import is_track_table, read_table, recordings_from_frame

__all__ = ["is_track_table", "read_labels", "read_table", "recordings_from_frame"]
