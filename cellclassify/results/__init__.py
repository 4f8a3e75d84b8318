"""The results folder: its files, how they are written safely, and how they are read back.

`layout` names the files and their key columns, `record` defines run.json, and `formats` reads every version
of it. `output` replaces a folder's content in one step. `reader` holds the public class `Results`, which
reads tables through `csv_reader` and, if the user has saved them again, `resaved`. `places` finds videos that
have moved, `outdated` notices inputs that have changed, and `edits` holds the user's corrections.
"""
