"""All that a viewer needs beside the public API and the overlay.

A `Workspace` is what is open, and its `Review` is the results with the user's unsaved edits. Both are
immutable values. `actions` does slow work on a workspace, and `panels`, `outlines` and `suggestions` say what
to show. Nothing here knows napari or Qt, so it can be tested without a window. The package is released
together with the plugin, and is no part of the public API.
"""

from cellclassify.viewer.review import Cell, Review
from cellclassify.viewer.workspace import Workspace

__all__ = ["Cell", "Review", "Workspace"]
