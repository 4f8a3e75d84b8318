"""The names of the files in a results folder."""

RECORD = "run.json"  # put in place last: a folder without it is unfinished
TRACKS = "tracks.csv"
ORIENTATION = "orientation.csv"
RUNNING_AVERAGE = "running_average.csv"
CELLS = "cells.csv"
FEATURES = "features.csv"
CURVES = "curves.csv"
CLASS_CURVES = "class_curves.csv"
SPECTRUM = "spectrum.csv"
REPLICATES = "replicates.csv"
EFFECTS = "effects.csv"
REPLICATE_CURVES = "replicate_curves.csv"
REPORT = "report.html"
EDITS = "edits.json"
PLACES = "places.json"  # where the user has said that videos now are
WORKSPACE = ".cellclassify"  # the lock, cached tracks and files in the making

COMPARISON = (REPLICATES, EFFECTS, REPLICATE_CURVES)  # only of a run with conditions
FILES_OF_COMMAND = {
    "track": (RECORD, TRACKS),
    "orientation": (RECORD, TRACKS, ORIENTATION, RUNNING_AVERAGE, REPORT),
    "run": (
        RECORD,
        TRACKS,
        ORIENTATION,
        RUNNING_AVERAGE,
        REPORT,
        CELLS,
        FEATURES,
        CURVES,
        CLASS_CURVES,
        SPECTRUM,
    ),
}
