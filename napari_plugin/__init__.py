"""The napari plugin. It shows and steers what `cellclassify` computes, and holds no science of its own.

It calls the public API and `cellclassify.viewer`, which holds what is open and the user's edits.

layer_data, placement, segments   arrays and coordinates to show, which need no Qt
user_layers, layer_watch          the user's layers as inputs
tracks, drawing, canvas, pointer  our layers and marks, the camera and the mouse
worker, settings_model, preview   slow work, and what has been typed
session, editing                  the state of one viewer, and what can be done to it
widgets/                          the panel, which only displays and calls those
napari.yaml, files, launch        the ways in and out
"""

from pathlib import Path

SAMPLE = Path(__file__).parent / "sample" / "swimmers.mp4"
