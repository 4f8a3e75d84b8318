"""A cell's mean picture, and the filters that read a small shift and turn against it."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from cellclassify.tracking.clip import Array
from cellclassify.tracking.filters import GOLDEN, blur, quantile
from cellclassify.tracking.outline import Blobs, fit_ellipses, trace_outlines

_DERIVATIVE = np.array([[-1, 9, -45, 0, 45, -9, 1]], np.float32) / 60
_BLOCK = 250_000  # points converted at once, so that they stay in the processor's cache


def middle(shape: tuple[int, ...]) -> complex:
    return complex(shape[1] - 1, shape[0] - 1) / 2


@dataclass(frozen=True)
class Template:
    body: Blobs | None  # its ellipse, from the middle of the picture; None if something else is in the way
    filters: Array  # for the shift in x, the shift in y, the turn and the contrast
    usual: Array  # their answers to the mean picture

    def measure(self, pictures: Array) -> tuple[Array, Array]:
        """Each picture's shift and turn, to first order."""
        flat = pictures.reshape(len(pictures), -1)
        blocks = np.array_split(flat, 1 + flat.size // _BLOCK)
        answers = np.concatenate([block.astype(np.float32) @ self.filters.T for block in blocks])
        x, y, turn, contrast = (answers - self.usual).astype(float).T
        contrast = np.maximum(1 + contrast / self.usual[3], 0.5)  # the answers grow with it
        return (x + 1j * y) / contrast, turn / contrast


def fit_template(pictures: Array, sign: float, threshold: float) -> Template | None:
    """From roughly aligned pictures of a bright (`sign` 1) or dark (-1) cell. None if no cell shows."""
    flat, shape = pictures.reshape(len(pictures), -1), pictures.shape[1:]
    mean = cv2.reduce(flat, 0, cv2.REDUCE_SUM, dtype=cv2.CV_32F).reshape(shape) / len(flat)
    smooth = blur(sign * mean, max(0.6, min(shape) / 50))
    floor = quantile(np.concatenate([smooth[0], smooth[-1], smooth[:, 0], smooth[:, -1]]), 0.5)
    outlines = trace_outlines(smooth[None], floor + threshold * (smooth.max() - floor))
    blobs = fit_ellipses(outlines)
    if not len(blobs) or blobs.size.max() < min(shape) / 5:
        return None
    body = int(np.argmax(blobs.size))
    polygon = [outlines.split()[body].view(float).reshape(-1, 2).round().astype(np.int32)]
    mask = cv2.polylines(cv2.fillPoly(np.zeros(shape, np.float32), polygon, 1), polygon, True, 1, thickness=3)
    filters = _filters(flat, mean, blur(mask, 0.8))
    ellipse = replace(blobs, centre=blobs.centre - middle(shape)).take(slice(body, body + 1))
    clear = not ellipse.cut[0] and abs(ellipse.centre[0]) < min(shape) / 8
    return Template(ellipse if clear else None, filters, filters @ mean.ravel())


def _filters(pictures: Array, mean: Array, mask: Array) -> Array:
    """Weighted least squares, solved once for all pictures."""
    # A change of light or exposure, even one that saturates, is a smooth function of the grey level.
    deviation = mean - mean.mean()
    grey = deviation.ravel() / deviation.std()
    tones = np.array([np.ones_like(grey), grey, grey * grey, grey * grey * grey])
    exact = np.vstack([_motions(deviation), tones])
    # Probing with smoothed patterns ignores the finest detail, which interpolation and noise distort.
    probes = np.vstack([_motions(blur(deviation, 0.5)), tones])

    def solve(weights: Array) -> Array:
        weighted = probes * weights.ravel()
        system = (weighted @ exact.T).astype(float)
        # A featureless disc does not show its turning.
        system[2, 2] += 1e-4 * (system[0, 0] + system[1, 1]) * mean.size / 16
        scale = 1 / np.sqrt(np.abs(system.diagonal()) + 1e-300)
        inverse = scale[:, None] * np.linalg.inv(scale[:, None] * system * scale + 1e-6 * np.eye(7)) * scale
        return inverse.astype(np.float32) @ weighted

    # Flagella, and whatever else does not move with the body, show as variance that no pose explains.
    few = (
        pictures[(np.arange(min(24, len(pictures))) * GOLDEN % 1 * len(pictures)).astype(int)] - mean.ravel()
    )
    few -= (few @ solve(mask).T) @ exact
    variance = blur(np.einsum("ij,ij->j", few, few).reshape(mean.shape), 1.5)
    usual = max(1.3 * quantile(variance[mask > 0.5], 0.6), 1e-6 * float(deviation.var()))
    trust = usual / np.maximum(variance, usual)
    filters = solve(mask * trust * trust * trust)[:4]
    # The divergence of the shift filters reads the steepness of the very edges that they rely on.
    across, down = filters[:2].reshape(2, *mean.shape)
    contrast = cv2.filter2D(across, -1, _DERIVATIVE) + cv2.filter2D(down, -1, _DERIVATIVE.T)
    filters[3] = (contrast - contrast.mean()).ravel()
    return filters


def _motions(picture: Array) -> Array:
    """How the picture changes as the cell moves right, moves down and turns."""
    dx, dy = (cv2.filter2D(picture, -1, -kernel) for kernel in (_DERIVATIVE, _DERIVATIVE.T))
    y, x = (np.arange(side, dtype=np.float32) - (side - 1) / 2 for side in picture.shape)
    return np.array([dx, dy, x * dy - y[:, None] * dx]).reshape(3, -1)
