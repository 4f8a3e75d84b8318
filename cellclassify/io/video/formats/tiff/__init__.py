"""TIFF stacks, including those of ImageJ, OME and Micro-Manager.

`reader` is the entry point. It asks `ome` for the other files of the recording, `layout` for the page that
holds each frame, and `metadata` for the calibration. All four import tifffile, which loads slowly, so other
modules import them only when they meet a TIFF.
"""

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8")
