"""Linking joins detections into tracks.

`links` links the detections of consecutive frames, and is the place to start. `contact` finds the detections
in which several cells have merged. `assembly` runs these two, and then closes the gaps.
"""
