"""The results folder: its files, how they are written safely, and how they are read back.

`layout` names the files, `record` defines run.json, and `formats` reads every version of it. `output`
replaces a folder's content in one step. `reader` holds the public class `Results`, which reads its tables
through `csv_reader`. `places` finds the inputs again and notices if they have changed, and `edits` holds the
user's corrections. The columns of each table are explained in docs/files.md.
"""
