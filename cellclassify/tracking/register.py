"""Registering pictures of one cell against their own mean, which uses every edge and spot that it has."""

from dataclasses import replace

import cv2
import numpy as np

from cellclassify.tracking.clip import Array
from cellclassify.tracking.outline import Blobs
from cellclassify.tracking.template import fit_template, middle

LINEAR = 0.9  # points: the largest movement of a cell's edge that one linear step measures well
ROUNDS = 3
JERK = 0.5  # rad: an outline that turns so far in one frame may have been misread
NEARLY_ROUND = 1.06  # length over width of the box: a rounder outline hardly shows how the cell is turned


def register(windows: Array, rough: Blobs, box: tuple[float, float], sign: float, threshold: float) -> Blobs:
    """Improve a cell's rough ellipse in each window, unless it has no steady appearance.

    `box` is the height and width of a rectangle that holds the cell when it points to the right. The result
    refers to the outline of the cell's mean picture, which has next to no noise.
    """
    centre, angle, height = rough.centre, rough.angle, box[0]
    # Interpolation averages neighbouring pixels, so a pitch of 1.25 saves a third of the work at little loss.
    fine, coarse = min(max(height / 50, 1), 1.25), height / 28
    if box[1] < NEARLY_ROUND * height or np.abs(np.diff(angle)).max() > JERK:
        angle = _turns_of_interior(windows, centre, angle, height)
    for pitch in [coarse] * (coarse > 1.5) + [fine] * ROUNDS:
        shape = int(box[0] / pitch), int(box[1] / pitch)
        along = pitch * np.exp(1j * angle)
        pictures = _cut_out(windows, centre, along, shape)
        if (template := fit_template(pictures, sign, threshold)) is None:
            return rough
        body, (shift, turn) = template.body, template.measure(pictures)
        centre, angle = centre + shift * along, angle + turn
        if pitch == fine and np.mean(np.abs(shift) + np.abs(turn) * max(shape) / 4 > LINEAR) < 0.01:
            break
    if np.abs(centre - rough.centre).max() > height / 5:
        return rough
    if body is None:
        return replace(rough, centre=centre, angle=angle)
    return replace(
        rough,
        centre=centre + body.centre * pitch * np.exp(1j * angle),
        angle=angle + body.angle,
        major=rough.major * body.major * pitch / rough.major.mean(),
        minor=rough.minor * body.minor * pitch / rough.minor.mean(),
    )


def _turns_of_interior(windows: Array, centre: Array, angle: Array, side: float) -> Array:
    """Rough angles from the pattern on rings around the centre, or the given ones if it tells nothing."""
    pictures = _cut_out(windows, centre, np.full(len(centre), side / 32 + 0j), (32, 32))
    rings = np.arange(3, 14, 2)[:, None] * np.exp(2j * np.pi * np.arange(64) / 64) + middle((32, 32))
    spectra = np.fft.rfft(pictures[:, rings.imag.round().astype(int), rings.real.round().astype(int)])[
        ..., :12
    ]
    spectra[..., 0] = 0
    match = np.fft.irfft((spectra * spectra[len(spectra) // 2].conj()).sum(axis=1), 360)
    turns = np.unwrap(np.radians(match.argmax(axis=1)))
    if np.abs(np.diff(turns)).mean() > np.abs(np.diff(angle)).mean():
        return angle
    return turns + np.angle(np.exp(2j * (angle - turns)).sum()) / 2


def _cut_out(windows: Array, centre: Array, along: Array, shape: tuple[int, int]) -> Array:
    """Pictures with `centre` in the middle, in which `along` is one point to the right."""
    columns = np.stack([along, 1j * along, centre - along * middle(shape)], axis=-1)
    matrices = np.stack([columns.real, columns.imag], axis=-2)
    pictures = np.empty((len(windows), *shape), windows.dtype)
    size, flags = shape[::-1], cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    for window, matrix, picture in zip(windows, matrices, pictures, strict=True):
        cv2.warpAffine(window, matrix, size, picture, flags, cv2.BORDER_REPLICATE)
    return pictures
