"""Linking joins detections into tracks.

`links` links the detections of consecutive frames, and is the place to start. `contact` finds the detections
that are several cells. `assembly` runs these two, and then closes the gaps.
"""
