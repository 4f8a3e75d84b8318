"""The file formats of track tables.

`opening` recognises the format of a file, and undoes any compression and encoding. `sheets` loads the formats
that hold plain rows and columns, and `layouts` finds their header. `graphs` loads the formats that hold
points and the links between them. To add a format, teach `opening.file_kind` to recognise it and
`sheets.find_sheets` to load it. Add its suffix to `read`, so that it is also found in folders.
"""
