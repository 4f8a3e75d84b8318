"""The follower's inner loops: registering a cell's own picture in one frame after another.

This is the inverse compositional form of the Lucas-Kanade algorithm (Baker and Matthews, Int. J. Comput.
Vis., 2004), for a shift and a turn. Near the right pose p, the picture I that is sampled there is

    I = gain T + J dp + tones,

where T is the template and J its change with the pose. Weighted least squares gives dp = F I / gain, with
filters F that depend on T alone, and so serve for many frames. The tones are powers of T: they absorb any
change of light or exposure, even one that saturates.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic

from cellclassify.tracking.arrays import Integers, Reals
from cellclassify.tracking.compiled import compiled

X, Y, ANGLE, STEP_X, STEP_Y, SPIN, MISSES, MATCH = range(8)
"""A cell's state: its pose, its last step and turn, the frames since it was seen, and its usual match."""

UNKNOWNS = 7  # x, y, the angle and four tones
ITERATIONS = 12
LINEAR = 0.27  # px: the largest movement of a cell's edge that one linear step measures well
LARGER = 0.004  # of its radius: how much more for a large cell, whose edges span more pixels
SETTLED = 0.04  # px: the same when the light has changed, and with it the steepness of the edges
STEADY_LIGHT = 0.03
GOOD, POOR = 0.85, 0.6  # of the usual correlation with the template: enough at once, and after a search
SURPRISE, LEEWAY = 1.5, 0.01  # nor is it enough at once to fall so far: of its usual lack, and in itself
HOPELESS = 0.5  # a correlation that is never enough
MOST_MISSES = 4  # frames in a row, before a cell is lost
SEARCH_STEPS, SEARCH_ANGLES = 5, 24  # when a cell is not where it was expected
RELUCTANCE = 0.02  # of the correlation, per radian: it keeps a symmetric cell from turning about
CORE = 0.8  # of a cell's ellipse: its interior
MATCH_MEMORY = 8  # frames
INERTIA = 0.85  # the share of its last step that a cell is expected to repeat


class Template(NamedTuple):
    """A cell's picture, as points in its own frame of reference. All floats are single precision."""

    along: Reals  # each point's place, in pixels from the centre
    across: Reals
    picture: Reals
    gradient: Reals  # (2, points), per pixel along and across
    weight: Reals  # sums to 1
    filters: Reals  # (3, points), for the shift along, the shift across and the turn
    residuals: Reals  # (2, points): their sums and sums of squares, since the picture was last renewed


@intrinsic  # type: ignore[untyped-decorator]
def _pointer(_: Any, address: Any) -> Any:
    """An address as a pointer. Frames are passed by address since numba takes no list of arrays cheaply."""

    def convert(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(address), convert


@compiled
def _locate(
    template: Template, x: float, y: float, angle: float, layout: Integers, at: Integers, part: Reals
) -> None:
    """For each point at this pose: the pixel to its upper left, and how far beyond that it lies."""
    height, width = layout[0], layout[1]
    # Counting from the nearest pixel keeps single precision exact enough in a frame of any size.
    column, row = np.floor(x), np.floor(y)
    dx, dy, cos, sin = (
        np.float32(x - column),
        np.float32(y - row),
        np.float32(np.cos(angle)),
        np.float32(np.sin(angle)),
    )
    left, right, top, bottom = (
        np.float32(-column),
        np.float32(width - 2 - column),
        np.float32(-row),
        np.float32(height - 2 - row),
    )
    origin, along, across, part_x, part_y = (
        np.int32(row * width + column),
        template.along,
        template.across,
        part[0],
        part[1],
    )
    for i in range(len(along)):
        px, py = dx + cos * along[i] - sin * across[i], dy + sin * along[i] + cos * across[i]
        whole_x, whole_y = np.floor(px), np.floor(py)
        part_x[i], part_y[i] = px - whole_x, py - whole_y
        at[i] = (
            origin
            + np.int32(min(max(whole_y, top), bottom)) * np.int32(width)
            + np.int32(min(max(whole_x, left), right))
        )


@compiled
def _interpolate(address: int, width: int, at: Integers, work: Reals, pixel: Any, pair: Any) -> None:
    """Bilinear interpolation in a frame of this `pixel` type. A `pair` is two pixels, read as one number."""
    upper, lower = work[3:5].reshape(-1).view(pair), work[5:7].reshape(-1).view(pair)
    size = upper.itemsize // 2
    for i in range(len(at)):
        upper[i] = numba.carray(_pointer(address + size * at[i]), 1, pair)[0]
        lower[i] = numba.carray(_pointer(address + size * (at[i] + width)), 1, pair)[0]
    above, below, seen, part_x, part_y = upper.view(pixel), lower.view(pixel), work[0], work[1], work[2]
    for i in range(len(at)):
        a, b = np.float32(above[2 * i]), np.float32(above[2 * i + 1])
        c, d = np.float32(below[2 * i]), np.float32(below[2 * i + 1])
        top, bottom = a + part_x[i] * (b - a), c + part_x[i] * (d - c)
        seen[i] = top + part_y[i] * (bottom - top)


@compiled
def _sample(
    address: int,
    layout: Integers,
    template: Template,
    x: float,
    y: float,
    angle: float,
    at: Integers,
    work: Reals,
) -> None:
    """Fill `work[0]` with the frame at the template's points."""
    _locate(template, x, y, angle, layout, at, work[1:3])
    if layout[2] == 1:
        _interpolate(address, layout[1], at, work, np.uint8, np.uint16)
    elif layout[2] == 2:
        _interpolate(address, layout[1], at, work, np.uint16, np.uint32)
    else:
        _interpolate(address, layout[1], at, work, np.float32, np.uint64)


@compiled
def _even_out(seen: Reals, template: Template, x: float, y: float, angle: float, light: Reals) -> None:
    """Divide out the slope of the light, which would pull the centre. `light` is a polynomial in x and y."""
    level = light[0] + x * (light[1] + light[3] * x + light[4] * y) + y * (light[2] + light[5] * y)
    if level <= 0:
        return
    slope = complex(light[1] + 2 * light[3] * x + light[4] * y, light[2] + light[4] * x + 2 * light[5] * y)
    own = slope / level * complex(np.cos(angle), -np.sin(angle))
    rise_along, rise_across, along, across = (
        np.float32(own.real),
        np.float32(own.imag),
        template.along,
        template.across,
    )
    for i in range(len(seen)):
        seen[i] *= np.float32(1) - rise_along * along[i] - rise_across * across[i]


@compiled
def _compare(seen: Reals, template: Template) -> tuple[Any, ...]:
    """The correlation, gain and mean of a picture against the template, and the answers of the filters."""
    picture, weight, first = template.picture, template.weight, seen[0]
    filter_u, filter_v, filter_turn = template.filters[0], template.filters[1], template.filters[2]
    mean = square = product = u = v = turn = np.float32(0)
    for i in range(len(seen)):
        value = seen[i] - first  # a camera's large offset would cost precision
        weighted = weight[i] * value
        mean += weighted
        square += weighted * value
        product += weighted * picture[i]
        u += filter_u[i] * value
        v += filter_v[i] * value
        turn += filter_turn[i] * value
    # The template has mean 0 and variance 1, so the product is the gain.
    return product / np.sqrt(max(float(square - mean * mean), 1e-36)), product, mean + first, u, v, turn


@compiled
def _learn(
    seen: Reals, template: Template, gain: float, mean: float, u: float, v: float, turn: float
) -> None:
    """Add what the template and this correction of the pose leave unexplained to its residuals."""
    scale, offset, du, dv, spin = (
        np.float32(1 / gain),
        np.float32(mean),
        np.float32(u),
        np.float32(v),
        np.float32(turn),
    )
    slope_u, slope_v, along, across = (
        template.gradient[0],
        template.gradient[1],
        template.along,
        template.across,
    )
    picture, total, squares = template.picture, template.residuals[0], template.residuals[1]
    for i in range(len(seen)):
        moved = slope_u[i] * (du - spin * across[i]) + slope_v[i] * (dv + spin * along[i])
        residual = (seen[i] - offset) * scale - picture[i] + moved
        total[i] += residual
        squares[i] += residual * residual


@compiled
def cut_out(address: int, layout: Integers, template: Template, state: Reals, light: Reals) -> None:
    """Make the frame at this pose the template's picture."""
    at, work = np.empty(len(template.along), np.int32), np.empty((7, len(template.along)), np.float32)
    _sample(address, layout, template, state[X], state[Y], state[ANGLE], at, work)
    _even_out(work[0], template, state[X], state[Y], state[ANGLE], light)
    for i in range(len(at)):
        template.picture[i] = work[0, i]


@compiled
def register(
    addresses: Integers, layout: Integers, template: Template, state: Reals, light: Reals,
    radius: float, half_width: float, reach: float, learn_every: int, poses: Reals,
) -> int:  # fmt: skip
    """Carry a cell through frames, and write x, y and the angle into each row of `poses` where it is seen.

    Frames are contiguous, and `layout` holds their height, width and bytes per pixel. `radius` is half the
    cell's length. One that is not where it was expected is looked for within `reach`.
    Returns how many frames were added to the residuals.
    """
    at, work = np.empty(len(template.along), np.int32), np.empty((7, len(template.along)), np.float32)
    seen, learnt, last_gain = work[0], 0, 0.0
    for frame in range(len(addresses)):
        if state[MISSES] > MOST_MISSES:
            break
        ahead = INERTIA * (1 + state[MISSES])
        x, y, angle = (
            state[X] + ahead * state[STEP_X],
            state[Y] + ahead * state[STEP_Y],
            state[ANGLE] + ahead * state[SPIN],
        )
        found = False
        match = gain = mean = u = v = turn = 0.0
        for attempt in range(2):
            if attempt:
                x, y, angle = _search(addresses[frame], layout, template, state, reach, at, work)
            for iteration in range(ITERATIONS):
                _sample(addresses[frame], layout, template, x, y, angle, at, work)
                _even_out(seen, template, x, y, angle, light)
                match, gain, mean, u, v, turn = _compare(seen, template)
                if not match > HOPELESS / 2:
                    break
                u, v, turn = u / gain, v / gain, turn / gain
                x, y = x + np.cos(angle) * u - np.sin(angle) * v, y + np.sin(angle) * u + np.cos(angle) * v
                angle += turn
                is_steady = abs(gain - last_gain) < STEADY_LIGHT * gain or iteration == ITERATIONS - 1
                if np.hypot(u, v) + abs(turn) * radius / 2 < (
                    LINEAR + LARGER * radius if is_steady else SETTLED
                ):
                    usual = state[MATCH]
                    good = max(GOOD * usual, usual - SURPRISE * (1 - usual) - LEEWAY)
                    enough = max(POOR * usual if attempt else good, HOPELESS)
                    found = match > enough and np.hypot(x - state[X], y - state[Y]) < 1.2 * reach
                    break
            if found:
                break
        if not found:
            state[MISSES] += 1
            continue
        state[STEP_X], state[STEP_Y] = (
            (x - state[X]) / (1 + state[MISSES]),
            (y - state[Y]) / (1 + state[MISSES]),
        )
        state[SPIN] = (angle - state[ANGLE]) * (attempt == 0)
        state[X], state[Y], state[ANGLE], state[MISSES] = x, y, angle, 0
        state[MATCH] += (match - state[MATCH]) / (MATCH_MEMORY if state[MATCH] else 1)
        poses[frame, 0], poses[frame, 1], poses[frame, 2] = x, y, angle
        last_gain = gain
        half_x = np.hypot(radius * np.cos(angle), half_width * np.sin(angle))
        half_y = np.hypot(radius * np.sin(angle), half_width * np.cos(angle))
        is_whole = half_x < x < layout[1] - 1 - half_x and half_y < y < layout[0] - 1 - half_y
        if frame % learn_every == 0 and is_whole:
            _learn(seen, template, gain, mean, u, v, turn)
            learnt += 1
    return learnt


@compiled
def _search(
    address: int, layout: Integers, template: Template, state: Reals, reach: float, at: Integers, work: Reals
) -> tuple[float, float, float]:
    """The pose that correlates best with the template: of places within `reach`, and then of angles."""
    side, best, best_x, best_y, best_angle = 2 * SEARCH_STEPS + 1, -1.0, state[X], state[Y], state[ANGLE]
    for index in range(side * side + SEARCH_ANGLES):
        x, y, angle = best_x, best_y, state[ANGLE]
        if index < side * side:
            x = state[X] + reach * (index % side / SEARCH_STEPS - 1)
            y = state[Y] + reach * (index // side / SEARCH_STEPS - 1)
        else:
            angle += 2 * np.pi * ((index - side * side) / SEARCH_ANGLES - 0.5)
        _sample(address, layout, template, x, y, angle, at, work)
        match = _compare(work[0], template)[0] - RELUCTANCE * abs(angle - state[ANGLE])
        if match > best:
            best, best_x, best_y, best_angle = match, x, y, angle
    return best_x, best_y, best_angle


@compiled
def _dot(a: Reals, b: Reals) -> float:
    total = np.float32(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return float(total)


@compiled
def renew(
    template: Template, learnt: int, rate: float, own: Reals, variance: Reals, neighbours: Integers
) -> None:
    """Move the picture by the share `rate` towards its latest mean, and weigh its points anew.

    `own` is how far each point belongs to this cell. Flagella, and whatever else does not move with the
    body, show as a `variance` above the usual, and lose their weight.
    """
    picture, weight, total, squares = (
        template.picture,
        template.weight,
        template.residuals[0],
        template.residuals[1],
    )
    if learnt:
        for i in range(len(picture)):
            mean = total[i] / np.float32(learnt)
            picture[i] += np.float32(rate) * min(2 * own[i], np.float32(1)) * mean
            variance[i] += np.float32(rate) * (squares[i] / np.float32(learnt) - mean * mean - variance[i])
            total[i] = squares[i] = 0
    usual = np.float32(np.inf)
    for _ in range(2):  # a mean over the edges, which matter, and then again without the outliers
        summed = edges = np.float32(1e-30)
        for i in range(len(picture)):
            edge = own[i] * (template.gradient[0, i] ** 2 + template.gradient[1, i] ** 2)
            summed, edges = summed + edge * min(variance[i], usual), edges + edge
        usual = np.float32(1.4) * summed / edges + np.float32(1e-6)
    for i in range(len(picture)):
        around = variance[i] + variance[neighbours[0, i]] + variance[neighbours[1, i]]
        around = (around + variance[neighbours[4, i]] + variance[neighbours[5, i]]) / 5
        trust = usual / max(around, usual)
        weight[i] = own[i] * trust * trust * trust


@compiled
def solve(template: Template, variance: Reals, neighbours: Integers, pitch: float) -> float:
    """Make the filters for the template's picture and weights. Returns the variance of one coordinate.

    `neighbours` holds each point's neighbours at -1, 1, -2 and 2 steps along, and then across.
    """
    picture, weight, along, across, count = (
        template.picture,
        template.weight,
        template.along,
        template.across,
        len(template.along),
    )
    total = mean = square = 0.0
    for i in range(count):
        total, mean, square = (
            total + weight[i],
            mean + weight[i] * picture[i],
            square + weight[i] * np.float64(picture[i]) ** 2,
        )
    mean /= total
    scale = 1 / np.sqrt(max(square / total - mean * mean, 1e-60))
    for i in range(count):
        weight[i], picture[i] = weight[i] / total, (picture[i] - mean) * scale

    # The probes use a smoother derivative than the model, so that they ignore the finest detail, which
    # interpolation and noise distort. This is a fit with instrumental variables, and has no bias.
    model, probes = np.empty((UNKNOWNS, count), np.float32), np.empty((UNKNOWNS, count), np.float32)
    for i in range(count):
        for axis in range(2):
            near = (picture[neighbours[4 * axis + 1, i]] - picture[neighbours[4 * axis, i]]) / (2 * pitch)
            far = (picture[neighbours[4 * axis + 3, i]] - picture[neighbours[4 * axis + 2, i]]) / (4 * pitch)
            template.gradient[axis, i] = (4 * near - far) / 3
            model[axis, i], probes[axis, i] = -template.gradient[axis, i], -weight[i] * near
        model[2, i] = along[i] * model[1, i] - across[i] * model[0, i]
        probes[2, i] = along[i] * probes[1, i] - across[i] * probes[0, i]
        tone = np.float32(1)
        for power in range(3, UNKNOWNS):
            model[power, i], probes[power, i] = tone, weight[i] * tone
            tone *= picture[i]

    system = np.zeros((UNKNOWNS, 2 * UNKNOWNS))
    for row in range(UNKNOWNS):
        system[row, UNKNOWNS + row] = 1
        for column in range(UNKNOWNS):
            system[row, column] = _dot(probes[row], model[column])
        system[row, row] = system[row, row] * (1 + 1e-6) + 1e-12
    # A featureless disc does not show its turning.
    system[2, 2] += 1e-4 * (system[0, 0] + system[1, 1]) * count * pitch**2 / 12
    _invert(system)
    for row in range(3):
        answer = template.filters[row]
        for i in range(count):
            answer[i] = 0
        for column in range(UNKNOWNS):
            share, probe = np.float32(system[row, UNKNOWNS + column]), probes[column]
            for i in range(count):
                answer[i] += share * probe[i]
    scatter = 0.0
    for i in range(count):
        scatter += variance[i] * (template.filters[0, i] ** 2 + template.filters[1, i] ** 2) / 2
    return scatter


@compiled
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
    inner = outer = n_inner = n_outer = 1e-9
    for i in range(len(picture)):
        if CORE < radius[i] < 1:
            inner, n_inner = inner + picture[i] + total[i] / learnt, n_inner + 1
        elif radius[i] >= 1:
            outer, n_outer = outer + picture[i] + total[i] / learnt, n_outer + 1
    low, rise = outer / n_outer, inner / n_inner - outer / n_outer
    mass, first, second = 1e-9, 0j, 0j
    for i in range(len(picture)):
        share = 1.0 if radius[i] <= CORE else min(max((picture[i] + total[i] / learnt - low) / rise, 0), 1)
        place = complex(template.along[i], template.across[i])
        mass, first, second = mass + share, first + share * place, second + share * place * place
    return first / mass, second / mass - (first / mass) ** 2
