"""TIFF stacks: finding each frame in the file, and mapping or decoding it."""

import logging
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from tifffile import TiffFile, TiffPage

from cellclassify.settings.video import VideoSettings
from cellclassify.video.axes import choose_planes
from cellclassify.video.footage import Footage
from cellclassify.video.tiff_metadata import read_header

# tifffile logs the damage that it meets. It is reported here in the user's terms instead.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def index_file(path: Path, settings: VideoSettings) -> Footage:
    with TiffFile(path) as tiff:
        series = tiff.series[0]
        key = series.keyframe
        planes = choose_planes(list(zip(series.axes, series.shape))[: -key.ndim], settings)
        if series.dataoffset is not None:
            offsets = [series.dataoffset + plane * key.nbytes for plane in planes]
            connect = partial(_mapped, path, offsets, key.shape, key.dtype.newbyteorder(tiff.byteorder))
        else:
            connect = partial(_decoded, path, [series[plane].offset for plane in planes])
        return Footage(connect=connect, count=len(planes), header=read_header(tiff))


@contextmanager
def _mapped(path, offsets, shape, dtype):
    data = np.memmap(path, mode="r")
    yield lambda index: np.ndarray(shape, dtype, data, offsets[index])


@contextmanager
def _decoded(path, offsets):
    with TiffFile(path) as tiff:

        def get_frame(index):
            tiff.filehandle.seek(offsets[index])
            return TiffPage(tiff, index).asarray()

        yield get_frame


def single_page_size(path):
    with TiffFile(path) as tiff:
        return (
            None
            if tiff.pages.is_multipage or tiff.series[0].size > tiff.pages.first.size
            else tiff.pages.first.shape[:2]
        )


def read_single_page(path):
    with TiffFile(path) as tiff:
        return tiff.pages.first.asarray()
