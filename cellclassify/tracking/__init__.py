"""Tracking turns a video into one row for each cell and frame.

Start with `pipeline.track_video`, which calls each step in turn:

1. `parameters` chooses how to detect the cells, from a few sampled frames.
2. `scan` reads the video once. It finds objects with `detection`. If the cells move little between frames, it
   follows them with `registration`.
3. `linking` joins detections into tracks and closes gaps. `linking.links` weighs each link.
4. `filtering` drops dirt and debris.
5. `self_check` measures what was missed, and `findings` decides what to report.

`light`, `drift` and `timeline` recognise what affects all cells at once, and `detections` holds the tables
that the steps pass on. Thresholds stand at the top of the module that uses them. Unless a comment says that
one comes from theory, it was set by hand on the videos and scenes of the benchmarks. benchmarks/ablation.py
shows which of them matter.
"""

from cellclassify.tracking.parameters import TrackingParameters, choose_settings
from cellclassify.tracking.pipeline import track_video
from cellclassify.tracking.preview import Preview, describe_cell_at, draw_preview, preview_frame

__all__ = [
    "Preview",
    "TrackingParameters",
    "choose_settings",
    "describe_cell_at",
    "draw_preview",
    "preview_frame",
    "track_video",
]
