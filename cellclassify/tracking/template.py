"""A cell's mean picture, and the filters that read a small shift and turn against it. Compiled.

Near the right pose, the picture I that is sampled from a frame is

    I = gain T + J dp + tones,

where T is the template, J its change with the pose, and dp the pose's error. Weighted least squares gives
dp = F I / gain, with filters F that depend on T alone, and so serve for many frames. The tones are powers
of T: they absorb any change of light or exposure, even one that saturates.
"""

from typing import NamedTuple

import numpy as np

from cellclassify.tracking.arrays import Integers, Reals
from cellclassify.tracking.compiled import compiled, inner

POSE, UNKNOWNS = 3, 7  # x, y and the angle; and four tones beside them
RESTLESS = 1.4  # times the usual variance: a point that varies more begins to lose its weight
RIDGE = 1e-6  # keeps the fit solvable where the tones are alike, as in a picture of two grey levels
SPIN_RIDGE = 1e-4  # the same for a featureless disc, which does not show its turning
CORE = 0.8  # of a cell's ellipse: its interior
TINY = 1e-12


class Template(NamedTuple):
    """A cell's picture, as points in its own frame of reference. All floats are single precision."""

    along: Reals  # each point's place, in pixels from the centre
    across: Reals
    picture: Reals  # with a weighted mean of 0 and a weighted variance of 1
    gradient: Reals  # (2, points), per pixel along and across
    weight: Reals  # sums to 1
    variance: Reals  # that no pose explains
    filters: Reals  # (3, points), for the shift along, the shift across and the turn
    residuals: Reals  # (2, points): their sums and sums of squares, since the picture was last renewed


@compiled
def renew(template: Template, learnt: int, rate: float, own: Reals, neighbours: Integers) -> None:
    """Move the picture by the share `rate` towards the mean of `learnt` frames, and weigh its points anew.

    `own` is how far each point belongs to this cell. Flagella, and whatever else does not move with the
    body, show as a variance above the usual, and lose their weight.
    """
    picture, variance = template.picture, template.variance
    total, squares = template.residuals[0], template.residuals[1]
    for i in range(len(picture) if learnt else 0):
        mean = total[i] / np.float32(learnt)
        picture[i] += np.float32(rate) * min(2 * own[i], np.float32(1)) * mean
        variance[i] += np.float32(rate) * (squares[i] / np.float32(learnt) - mean * mean - variance[i])
        total[i] = squares[i] = 0
    usual = np.float32(np.inf)
    for _ in range(2):  # a mean over the edges, which matter, and then again without the outliers
        summed = edges = np.float32(TINY)
        for i in range(len(picture)):
            edge = own[i] * (template.gradient[0, i] ** 2 + template.gradient[1, i] ** 2)
            summed, edges = summed + edge * min(variance[i], usual), edges + edge
        usual = np.float32(RESTLESS) * summed / edges + np.float32(RIDGE)
    for i in range(len(picture)):
        around = variance[i] + variance[neighbours[0, i]] + variance[neighbours[1, i]]
        around = (around + variance[neighbours[4, i]] + variance[neighbours[5, i]]) / 5
        trust = usual / max(around, usual)
        template.weight[i] = own[i] * trust * trust * trust


@compiled
def solve(template: Template, neighbours: Integers, pitch: float) -> float:
    """Make the filters for the template's picture and weights. Returns the variance of one coordinate.

    `neighbours` holds each point's neighbours at -1, 1, -2 and 2 steps of `pitch` along, and then across.
    """
    _standardize(template.picture, template.weight)
    picture, weight, count = template.picture, template.weight, len(template.picture)
    along, across = template.along, template.across

    # The probes use a smoother derivative than the model, so that they ignore the finest detail, which
    # interpolation and noise distort. This is a fit with instrumental variables, and has no bias.
    model, probes = np.empty((UNKNOWNS, count), np.float32), np.empty((UNKNOWNS, count), np.float32)
    for i in range(count):
        for axis in range(2):
            near = (picture[neighbours[4 * axis + 1, i]] - picture[neighbours[4 * axis, i]]) / (2 * pitch)
            far = (picture[neighbours[4 * axis + 3, i]] - picture[neighbours[4 * axis + 2, i]]) / (4 * pitch)
            template.gradient[axis, i] = (4 * near - far) / 3  # Richardson's extrapolation
            model[axis, i], probes[axis, i] = -template.gradient[axis, i], -weight[i] * near
        model[2, i] = along[i] * model[1, i] - across[i] * model[0, i]
        probes[2, i] = along[i] * probes[1, i] - across[i] * probes[0, i]
        tone = np.float32(1)
        for power in range(POSE, UNKNOWNS):
            model[power, i], probes[power, i] = tone, weight[i] * tone
            tone *= picture[i]

    system = np.zeros((UNKNOWNS, 2 * UNKNOWNS))
    for row in range(UNKNOWNS):
        system[row, UNKNOWNS + row] = 1
        for column in range(UNKNOWNS):
            system[row, column] = _dot(probes[row], model[column])
        system[row, row] = system[row, row] * (1 + RIDGE) + TINY
    mean_square_lever = count * pitch**2 / (4 * np.pi)
    system[2, 2] += SPIN_RIDGE * (system[0, 0] + system[1, 1]) * mean_square_lever
    _invert(system)
    for row in range(POSE):
        answer = template.filters[row]
        for i in range(count):
            answer[i] = 0
        for column in range(UNKNOWNS):
            share, probe = np.float32(system[row, UNKNOWNS + column]), probes[column]
            for i in range(count):
                answer[i] += share * probe[i]
    scatter = 0.0
    for i in range(count):
        scatter += template.variance[i] * (template.filters[0, i] ** 2 + template.filters[1, i] ** 2) / 2
    return scatter


@inner
def _standardize(picture: Reals, weight: Reals) -> None:
    """Scale the weights to a sum of 1, and the picture to a mean of 0 and a variance of 1."""
    total = mean = square = 0.0
    for i in range(len(picture)):
        total += weight[i]
        mean += weight[i] * np.float64(picture[i])
        square += weight[i] * np.float64(picture[i]) ** 2
    mean /= total
    scale = 1 / np.sqrt(max(square / total - mean * mean, TINY**4))
    for i in range(len(picture)):
        weight[i], picture[i] = weight[i] / total, (picture[i] - mean) * scale


@inner
def _dot(a: Reals, b: Reals) -> float:
    """The dot product. numba's own would load scipy's BLAS."""
    total = np.float32(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return float(total)


@inner
def _invert(system: Reals) -> None:
    """Gauss-Jordan elimination of a nearly symmetric, positive matrix, which has the identity beside it."""
    for pivot in range(len(system)):
        for row in range(len(system)):
            share = system[row, pivot] / system[pivot, pivot]
            for column in range(pivot + 1, system.shape[1]):
                if row != pivot:
                    system[row, column] -= share * system[pivot, column]
        for column in range(pivot + 1, system.shape[1]):
            system[pivot, column] /= system[pivot, pivot]


@compiled
def outline_moments(template: Template, learnt: int, radius: Reals) -> tuple[complex, complex]:
    """The centre and the stretch of the cell's outline in its latest mean picture, whatever its interior.

    `radius` is 1 on its ellipse. A point counts by where its grey lies between those within and without.
    """
    picture, total = template.picture, template.residuals[0]
    inner = outer = n_inner = n_outer = TINY
    for i in range(len(picture)):
        if CORE < radius[i] < 1:
            inner, n_inner = inner + picture[i] + total[i] / learnt, n_inner + 1
        elif radius[i] >= 1:
            outer, n_outer = outer + picture[i] + total[i] / learnt, n_outer + 1
    low, rise = outer / n_outer, inner / n_inner - outer / n_outer
    mass, first, second = TINY, 0j, 0j
    for i in range(len(picture)):
        share = 1.0 if radius[i] <= CORE else min(max((picture[i] + total[i] / learnt - low) / rise, 0), 1)
        place = complex(template.along[i], template.across[i])
        mass, first, second = mass + share, first + share * place, second + share * place * place
    return first / mass, second / mass - (first / mass) ** 2
