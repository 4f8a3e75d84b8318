"""The napari plugin. It shows and steers what `cellclassify` computes, and holds no science of its own.

It calls the public API and `cellclassify.viewer`, which holds what is open and the user's edits.

placement, own_layers, user_layers   where the picture lies, the layers that we add, and those that we read
painter, canvas                      the marks, the camera and the mouse
worker, session                      slow work, and the state of one viewer
widgets/                             the panel, which displays the session and calls its methods
napari.yaml, files, launch           the ways in and out
"""

from pathlib import Path

SAMPLE = Path(__file__).parent / "sample" / "swimmers.mp4"
