"""The napari plugin. It shows and steers what `cellclassify` computes, and holds no science of its own.

Of that package it imports the public API and `cellclassify.viewer`, which holds what is open and the edits.

layer_data, placement, segments, outlines, figures arrays, coordinates and plots to show; no Qt
user_layers, layer_watch                           the user's layers as inputs
tracks, drawing, canvas, pointer                   our layers and marks, the camera and the mouse
worker, trials, settings_model, preview            slow work, its scratch folders, and what has been typed
session, editing                                   the state of one viewer, and what can be done to it
widgets/                                           the panel, which only displays and calls those
napari.yaml, reader, writer, launch, requirements  the ways in and out
"""

from pathlib import Path

SAMPLE = Path(__file__).parent / "sample" / "swimmers.mp4"
