"""The napari plugin. It starts `cellclassify` and shows the results, but does no analysis of its own.

It calls the public API, and `cellclassify.viewer`, which holds the open inputs, their results and the edits.

placement, own_layers, user_layers   napari's coordinates, the layers that we add, and those that we read
painter, canvas                      drawing on the video, moving the view, and handling the mouse
worker, session                      the background thread, and the state of one viewer
widgets/                             the panel, which displays the session and calls its methods
napari.yaml, files, launch           napari's menus, its readers and writers, and `cellclassify view`
"""

from pathlib import Path

SAMPLE = Path(__file__).parent / "sample" / "swimmers.mp4"
