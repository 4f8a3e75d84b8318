"""Registering pictures of one cell against their own mean, which uses every edge and spot that it has."""

from dataclasses import dataclass

import cv2
import numpy as np

from cellclassify.tracking.filters import blur
from cellclassify.tracking.clip import Array
from cellclassify.tracking.outline import fit_ellipses, trace_outlines

LINEAR = 0.7  # px: the largest movement of a cell's edge that one linear step measures well
ROUNDS = 4
_DERIVATIVE = np.array([[1, -8, 0, 8, -1]], np.float32) / 12


@dataclass(frozen=True)
class Poses:
    """Where a cell is in each of its pictures, from their middle, and how it is turned."""

    shift: Array  # complex
    turn: Array


def cutting_matrices(centre: Array, angle: Array, shape: tuple[int, ...]) -> Array:
    """For `cut_out`: the maps to pictures of this shape, with `centre` in the middle and `angle` to the right."""
    along = np.exp(1j * angle)
    columns = np.stack([along, 1j * along, centre - along * _middle(shape)], axis=-1)
    return np.stack([columns.real, columns.imag], axis=-2)


def cut_out(image: Array, matrix: Array, out: Array) -> None:
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    cv2.warpAffine(image, matrix, out.shape[::-1], out, flags, cv2.BORDER_REPLICATE)


def _middle(shape: tuple[int, ...]) -> complex:
    return complex(shape[1] - 1, shape[0] - 1) / 2


def register(pictures: Array, sign: float, threshold: float) -> Poses | None:
    """The poses of a cell in roughly aligned pictures, or None if it has no steady appearance.

    The centre and the axis are those of the mean picture's outline, which has next to no noise.
    """
    count, shape = len(pictures), pictures.shape[1:]
    aligned = pictures.astype(np.float32)
    shift, turn = np.zeros(count, complex), np.zeros(count)
    for remaining in reversed(range(ROUNDS)):
        mean = aligned.mean(axis=0)
        body = _find_body(sign * mean, threshold)
        if body is None:
            return None
        steps = _linear_steps(aligned, mean, body.mask)
        moved, turned = (steps[:, 0] + 1j * steps[:, 1]) * np.exp(1j * turn), steps[:, 2]
        far = np.abs(moved) + np.abs(turned) * max(shape) / 4 > LINEAR
        if not far.any() or not remaining:
            break
        shift[far] += moved[far]
        turn[far] += turned[far]
        matrices = cutting_matrices(_middle(shape) + shift, turn, shape)
        for index in np.flatnonzero(far):
            cut_out(pictures[index].astype(np.float32), matrices[index], aligned[index])
    shift, turn = shift + moved, turn + turned
    if far.mean() > 0.25 or np.abs(shift).max() > min(shape) / 4:
        return None
    return Poses(shift + body.centre * np.exp(1j * turn), turn + body.angle)


@dataclass(frozen=True)
class _Body:
    centre: complex  # from the middle of the picture
    angle: float
    mask: Array


def _find_body(picture: Array, threshold: float) -> _Body | None:
    smooth = blur(picture, max(0.6, min(picture.shape) / 40))
    rim = np.r_[smooth[0], smooth[-1], smooth[:, 0], smooth[:, -1]]
    floor = np.median(rim)
    outlines = trace_outlines(smooth[None], floor + threshold * (smooth.max() - floor))
    blobs = fit_ellipses(outlines)
    if not len(blobs):
        return None
    body = np.argmax(blobs.size)
    centre = blobs.centre[body] - _middle(picture.shape)
    if blobs.cut[body] or abs(centre) > min(picture.shape) / 6:
        return None
    mask = np.zeros(picture.shape, np.uint8)
    polygon = [outlines.split()[body].view(float).reshape(-1, 2).round().astype(np.int32)]
    cv2.polylines(cv2.fillPoly(mask, polygon, 1), polygon, True, 1, thickness=3)
    # A round cell's axis is noise, and would undo the continuity of its turning.
    angle = blobs.angle[body] if abs(blobs.angle[body]) < np.pi / 8 else 0
    return _Body(centre, angle, blur(mask.astype(np.float32), 0.8))


def _linear_steps(pictures: Array, mean: Array, mask: Array) -> Array:
    """Each picture's shift in x, shift in y and turn against the mean, by weighted least squares."""
    exact = _motions(mean)
    # Probing with smoothed patterns ignores the finest detail, which interpolation and noise distort.
    probes = _motions(blur(mean, 0.7))
    # A change of light or exposure, even one that saturates, is a smooth function of the grey level.
    grey = (mean.ravel() - mean.mean()) / mean.std()
    tones = np.array([np.ones_like(grey), grey, grey * grey, grey * grey * grey])
    exact, probes = np.vstack([exact, tones]), np.vstack([probes, tones])
    flat = pictures.reshape(len(pictures), -1)

    def solver(weights: Array) -> Array:
        weighted = probes * weights.ravel()
        system = (weighted @ exact.T).astype(float)
        # A featureless disc does not show its turning.
        system[2, 2] += 1e-3 * (system[0, 0] + system[1, 1]) * mean.size / 16
        return np.linalg.pinv(system, rcond=1e-10).astype(np.float32) @ weighted

    # Flagella, and whatever else does not move with the body, show as variance that no pose explains.
    few = flat[np.unique(np.arange(24) * 0.618034 % 1 * len(flat)).astype(int)] - mean.ravel()
    few -= (few @ solver(mask).T) @ exact
    variance = blur(np.einsum("ij,ij->j", few, few).reshape(mean.shape), 1.5)
    usual = 1.5 * np.quantile(variance[mask > 0.5], 0.6) + 1e-20
    filters = solver(mask * (usual / np.maximum(variance, usual)) ** 3)[:3]
    flat -= mean.ravel()
    steps = flat @ filters.T
    flat += mean.ravel()
    return steps.astype(float)


def _motions(picture: Array) -> Array:
    """How the picture changes as the cell moves right, moves down and turns."""
    dx, dy = (cv2.filter2D(picture, -1, -kernel) for kernel in (_DERIVATIVE, _DERIVATIVE.T))
    y, x = (np.arange(side, dtype=np.float32) - (side - 1) / 2 for side in picture.shape)
    return np.array([dx, dy, x * dy - y[:, None] * dx]).reshape(3, -1)
