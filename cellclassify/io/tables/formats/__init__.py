"""The file formats of track tables.

`opening` recognises the format of a file, and undoes any compression and encoding. `layout` finds the header
in a text file or workbook. `sheets` loads those files and Parquet as plain cells, whose columns must still
be recognised, and `plugins` does so for MTrackJ and MOSAIC. `trackmate` and `geff` read formats that define
their own columns and links, and so return a finished `Table`.

To add a format, teach `opening.file_kind` to recognise it, and call its reader from `read`. Add its suffix to
`sniff`, so that it is also found in folders.
"""
