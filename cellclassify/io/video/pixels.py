"""Converting stored pixels into one brightness, or one label, for each pixel.

Tracking works on a single 2-D plane. Colour is reduced to luma, raw Bayer mosaics are smoothed to grey, and
packed 10- and 12-bit values are unpacked. Grey values are never rescaled.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellclassify.io.video.index import Frame, UnreadableVideo

_LUMA = np.array([0.299, 0.587, 0.114], np.float32)  # These are the weights of ITU-R BT.601.
# A frame is taken for a Bayer mosaic if the four pixels of its 2 x 2 blocks differ, on average, by more than
# this share of the brightness. The pixels of a grey sensor differ by about 1%, and by far less on average.
_MIN_MOSAIC_CONTRAST = 0.02


def to_grey(frame: Frame) -> Frame:
    """Convert a frame to a 2-D array in native byte order. A frame that already is one is not copied."""
    if frame.dtype == bool:
        frame = frame * np.uint8(255)
    if frame.dtype.kind not in "uif":
        raise UnreadableVideo(f"holds {frame.dtype} pixels, not brightness. Save it as 8- or 16-bit grey.")
    dtype = np.dtype(np.float32) if frame.dtype.char == "e" else frame.dtype.newbyteorder("=")
    if frame.ndim == 3 and frame.shape[2] < 3:  # The frame is grey, perhaps with an alpha channel.
        frame = frame[..., 0]
    elif frame.ndim == 3 and frame.dtype == np.uint8:
        import cv2  # It is much faster than NumPy here.

        frame = cv2.cvtColor(np.ascontiguousarray(frame[..., :3]), cv2.COLOR_RGB2GRAY)
    elif frame.ndim == 3:
        luma = frame[..., :3] @ _LUMA
        frame = luma if dtype.kind == "f" else np.rint(luma, out=luma)
    return frame.astype(dtype, copy=False)


def to_labels(frame: Frame) -> Frame:
    """Convert a mask to a 2-D array. Each colour gets a number, since two colours can be equally bright."""
    if frame.ndim != 3 or frame.shape[2] < 3:
        return to_grey(frame)
    if frame.dtype.kind != "u" or frame.dtype.itemsize > 2:
        raise UnreadableVideo(f"holds {frame.dtype} colours, not labels. Save the masks as grey integers.")
    bits = 8 * frame.dtype.itemsize
    return frame[..., :3] @ np.array([1, 2**bits, 4**bits], np.uint32 if bits == 8 else np.uint64)


class RawLayout(NamedTuple):
    """How a high-speed camera stores a frame: row after row, with the low byte of each value first."""

    height: int
    width: int
    bits: int  # A grey pixel has 8, 10, 12 or 16 bits, and a colour pixel three times as many.
    is_mosaic: bool = False  # The frame holds raw colour from a sensor with a Bayer filter.
    is_blue_first: bool = False
    levels: Frame | None = None  # This lookup table gives the brightness of each stored value.

    @property
    def nbytes(self) -> int:
        """The size of one frame in bytes, without any padding."""
        return self.height * self.width * self.bits // 8

    def unpack(self, stored: NDArray[np.uint8]) -> Frame:
        """Turn a frame's bytes, whose rows may be padded, into pixels. They are a view where possible."""
        rows = stored.reshape(self.height, -1)[:, : self.width * self.bits // 8]
        if (bits := self.bits if self.bits <= 16 else self.bits // 3) % 8:
            # Packed values have their high bits first, and each lies within two neighbouring bytes.
            byte, bit = np.divmod(np.arange(rows.shape[1] * 8 // bits) * bits, 8)
            pairs = rows.take(byte, axis=1).astype(np.uint16) << 8 | rows.take(byte + 1, axis=1)
            values = (pairs << bit.astype(np.uint16)) >> (16 - bits)
        else:
            values = rows.view(f"<u{bits // 8}")
        values = values if self.levels is None else self.levels.take(values)
        pixels = values.reshape(self.height, self.width, -1)[..., :: -1 if self.is_blue_first else 1]
        return mosaic_to_grey(pixels) if self.is_mosaic else pixels


def shows_mosaic(frame: Frame) -> bool:
    """Whether the four pixels of each 2 x 2 block differ in sensitivity, as they do under colour filters."""
    detail = frame - mosaic_to_grey(frame.astype(np.float32))
    pattern = [detail[row::2, column::2].mean() for row, column in np.ndindex(2, 2)]
    return bool(np.ptp(pattern) > _MIN_MOSAIC_CONTRAST * frame.mean())


def mosaic_to_grey(mosaic: Frame) -> Frame:
    """Convert a raw Bayer mosaic to brightness, whichever arrangement of colours it has.

    The 3 x 3 binomial kernel gives (R + 2 G + B) / 4 at every pixel. It is symmetric, so it shifts no edge.
    """
    import cv2

    return cv2.GaussianBlur(np.ascontiguousarray(mosaic), (3, 3), 0)
