"""The napari plugin. It shows and steers what `cellclassify` computes, and holds no science of its own.

Of that package it imports the public API and `cellclassify.viewing`, which holds what is open and the edits.

layer_data, outlines, figures                      arrays and plots to show; no Qt
live_layers, overlay_layers, canvas, pointer       napari's layers, camera and mouse
worker, settings_model, preview, session           the state of one viewer, and its slow work
widgets/                                           the panel, which only displays and calls the session
napari.yaml, reader, launch                        the ways in
"""

from pathlib import Path

SAMPLE = Path(__file__).parent / "sample" / "swimmers.mp4"
