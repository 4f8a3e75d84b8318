"""A cell's mean image, and the linear filters that measure a small shift and rotation against it.

Near the correct pose, the image I that is sampled from a frame is

    I = gain T + J dp + tones,

where T is the template, J is its derivative with respect to the pose, and dp is the error of the pose. The
term "tones" is a cubic polynomial in T. It absorbs any change of the light or the exposure, even one that
saturates. Weighted least squares gives dp = F I / gain. The filters F depend on T alone, so they are computed
once for a whole block of frames. The functions here are compiled with numba.
"""

from typing import NamedTuple

import numpy as np

from cellclassify.compiled import compiled, inner
from cellclassify.tracking.detections import Integers, Reals

# The fit has three unknowns for x, y and the angle, and four for the intensity polynomial.
N_POSE = 3
N_UNKNOWNS = 7
# This keeps denominators above zero.
TINY = 1e-12
# A point of the template loses weight if its variance exceeds this many times the usual variance.
MAX_VARIANCE_RATIO = 1.4
# The diagonal of the normal equations is raised by this fraction (ridge regression). That keeps the fit
# solvable for an image with only two grey levels.
RIDGE = 1e-6
# This ridge on the angle keeps the fit solvable for a featureless disc, whose rotation cannot be seen.
ROTATION_RIDGE = 1e-4
# Points within this fraction of the ellipse's radius are the cell's interior.
INTERIOR_RADIUS = 0.8


class Template(NamedTuple):
    """A cell's image, sampled at points that move and turn with the cell. All floats are single precision.

    Attributes
    ----------
    along, across
        The position of each point, in pixels from the centre.
    picture
        The grey levels, scaled to a weighted mean of 0 and a weighted variance of 1.
    gradient
        Their derivatives per pixel along and across the cell, with shape (2, points).
    weight
        The weight of each point in the fit. The weights sum to 1.
    variance
        The variance of each point that no change of pose explains.
    filters
        The filters for the shift along, the shift across and the rotation, with shape (3, points).
    residuals
        The sums and the sums of squares of the residuals since the last update, with shape (2, points).
    """

    along: Reals
    across: Reals
    picture: Reals
    gradient: Reals
    weight: Reals
    variance: Reals
    filters: Reals
    residuals: Reals


@compiled
def renew(template: Template, learnt: int, rate: float, own: Reals, neighbours: Integers) -> None:
    """Update the template's image from the latest frames, and recompute the weights of its points.

    The image moves by the fraction `rate` towards the mean of the `learnt` frames whose residuals were
    summed. `own` says how far each point belongs to this cell, from 0 to 1. Flagella, and anything else
    that does not move with the body, raise the variance of the points that they cross, and those points
    lose their weight.
    """
    picture, variance = template.picture, template.variance
    total, squares = template.residuals[0], template.residuals[1]
    for i in range(len(picture) if learnt else 0):
        mean = total[i] / np.float32(learnt)
        picture[i] += np.float32(rate) * min(2 * own[i], np.float32(1)) * mean
        variance[i] += np.float32(rate) * (squares[i] / np.float32(learnt) - mean * mean - variance[i])
        total[i] = squares[i] = 0
    usual = np.float32(np.inf)
    # The usual variance is a mean over the edges, which decide the fit. The second pass caps the outliers.
    for _ in range(2):
        summed = edges = np.float32(TINY)
        for i in range(len(picture)):
            edge = own[i] * (template.gradient[0, i] ** 2 + template.gradient[1, i] ** 2)
            summed, edges = summed + edge * min(variance[i], usual), edges + edge
        usual = np.float32(MAX_VARIANCE_RATIO) * summed / edges + np.float32(RIDGE)
    for i in range(len(picture)):
        around = variance[i] + variance[neighbours[0, i]] + variance[neighbours[1, i]]
        around = (around + variance[neighbours[4, i]] + variance[neighbours[5, i]]) / 5
        trust = usual / max(around, usual)
        template.weight[i] = own[i] * trust * trust * trust


@compiled
def solve(template: Template, neighbours: Integers, pitch: float) -> float:
    """Compute the template's filters, and return the variance of one coordinate of the fitted position.

    `neighbours` holds each point's neighbours at -1, 1, -2 and 2 steps of `pitch`, first along the cell and
    then across it.
    """
    _standardize(template.picture, template.weight)
    picture, weight, count = template.picture, template.weight, len(template.picture)
    along, across = template.along, template.across

    # This is a fit with instrumental variables. The instruments, called probes, use a smoother derivative
    # than the model. They thereby ignore the finest detail, which interpolation and noise distort, without
    # biasing the fit.
    model, probes = np.empty((N_UNKNOWNS, count), np.float32), np.empty((N_UNKNOWNS, count), np.float32)
    for i in range(count):
        for axis in range(2):
            near = (picture[neighbours[4 * axis + 1, i]] - picture[neighbours[4 * axis, i]]) / (2 * pitch)
            far = (picture[neighbours[4 * axis + 3, i]] - picture[neighbours[4 * axis + 2, i]]) / (4 * pitch)
            template.gradient[axis, i] = (4 * near - far) / 3  # This is Richardson extrapolation.
            model[axis, i], probes[axis, i] = -template.gradient[axis, i], -weight[i] * near
        model[2, i] = along[i] * model[1, i] - across[i] * model[0, i]
        probes[2, i] = along[i] * probes[1, i] - across[i] * probes[0, i]
        tone = np.float32(1)
        for power in range(N_POSE, N_UNKNOWNS):
            model[power, i], probes[power, i] = tone, weight[i] * tone
            tone *= picture[i]

    system = np.zeros((N_UNKNOWNS, 2 * N_UNKNOWNS))
    for row in range(N_UNKNOWNS):
        system[row, N_UNKNOWNS + row] = 1
        for column in range(N_UNKNOWNS):
            system[row, column] = _dot(probes[row], model[column])
        system[row, row] = system[row, row] * (1 + RIDGE) + TINY
    mean_square_lever = count * pitch**2 / (4 * np.pi)
    system[2, 2] += ROTATION_RIDGE * (system[0, 0] + system[1, 1]) * mean_square_lever
    _invert(system)
    for row in range(N_POSE):
        answer = template.filters[row]
        for i in range(count):
            answer[i] = 0
        for column in range(N_UNKNOWNS):
            share, probe = np.float32(system[row, N_UNKNOWNS + column]), probes[column]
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
    """Return the dot product. numba's own version would load SciPy's BLAS, which is slow to import."""
    total = np.float32(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return float(total)


@inner
def _invert(system: Reals) -> None:
    """Invert a matrix by Gauss-Jordan elimination, in place.

    The left half of `system` is the matrix. The right half starts as the identity, and ends as the inverse.
    The matrix is nearly symmetric and positive definite, so no pivoting is needed.
    """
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
    """Return the centre and the stretch of the cell's outline in its latest mean image.

    The stretch is var x - var y + 2i cov, and half of its argument is the direction of the long axis.
    `radius` is each point's distance from the centre, scaled to be 1 on the cell's ellipse. Interior points
    count fully, whatever their grey level. A point near the edge counts according to where its grey level
    lies between those outside and inside the cell.
    """
    picture, total = template.picture, template.residuals[0]
    inner = outer = n_inner = n_outer = TINY
    for i in range(len(picture)):
        if INTERIOR_RADIUS < radius[i] < 1:
            inner, n_inner = inner + picture[i] + total[i] / learnt, n_inner + 1
        elif radius[i] >= 1:
            outer, n_outer = outer + picture[i] + total[i] / learnt, n_outer + 1
    low, rise = outer / n_outer, inner / n_inner - outer / n_outer
    mass, first, second = TINY, 0j, 0j
    for i in range(len(picture)):
        if radius[i] <= INTERIOR_RADIUS:
            share = 1.0
        else:
            share = min(max((picture[i] + total[i] / learnt - low) / rise, 0), 1)
        place = complex(template.along[i], template.across[i])
        mass, first, second = mass + share, first + share * place, second + share * place * place
    return first / mass, second / mass - (first / mass) ** 2
