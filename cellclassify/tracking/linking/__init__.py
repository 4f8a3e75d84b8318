"""Linking joins detections into tracks.

`links` chooses the links between consecutive frames, and is the place to start. `contact` finds the
detections that are several cells, and `gap_closing` joins tracks across the frames in which a cell was
hidden. `assembly` runs these three in that order.
"""
