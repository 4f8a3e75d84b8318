"""The logic of the napari plugin, kept free of napari and Qt so that it can be tested without a window.

A `Workspace` holds the videos, tables or layers that are open. Its `Review` holds their results, with the
user's unsaved edits. Both are immutable. `actions` does the slow work, such as tracking, on a workspace.
`panels`, `outlines` and `suggestions` work out what to show. The package is not part of the public API.
"""

from cellclassify.viewer.review import Cell, Review
from cellclassify.viewer.workspace import Workspace

__all__ = ["Cell", "Review", "Workspace"]
