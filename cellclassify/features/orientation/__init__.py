"""Whether each cell moves along its long axis: the ellipse against the running-average velocity V(t)."""

from cellclassify.features.orientation.compare import OrientationCheck, compare_orientation

__all__ = ["OrientationCheck", "compare_orientation"]
