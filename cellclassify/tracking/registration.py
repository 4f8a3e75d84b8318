"""The follower's inner loop: registering a cell's own picture in one frame after another. Compiled.

This is the inverse compositional form of the Lucas-Kanade algorithm (Baker and Matthews, Int. J. Comput.
Vis., 2004), for a shift and a turn. `template` makes the filters that it applies. Arithmetic on points is
in single precision throughout, so that it runs in vector instructions.
"""

from typing import Any, NamedTuple, TypeAlias

import numba
import numpy as np
from numba.extending import intrinsic

from cellclassify.tracking.arrays import Integers, Reals
from cellclassify.tracking.compiled import compiled, inner
from cellclassify.tracking.template import Template

Pose: TypeAlias = tuple[float, float, float]
"""x and y in pixels, and the angle."""

X, Y, ANGLE, STEP_X, STEP_Y, SPIN, MISSES, MATCH = range(8)
"""A cell's state: its pose, its last step and turn, the frames since it was seen, and its usual match."""

INERTIA = 0.85  # the share of its last step that a cell is expected to repeat
ITERATIONS = 12
LINEAR = 0.27  # px: the largest movement of a cell's edge that one linear step measures well
LARGER = 0.004  # of its length's half: how much more for a large cell, whose edges span more pixels
SETTLED = 0.04  # px: the same when the light has changed, and with it the steepness of the edges
STEADY_LIGHT = 0.03  # the share by which it may change without that

# A match is a correlation with the template. One that is not good starts a search.
MATCH_MEMORY = 8  # frames over which the usual match is averaged
GOOD, POOR = 0.85, 0.6  # of the usual match: the least that is good, and the least to accept after a search
SURPRISE, LEEWAY = 1.5, 0.01  # nor is a match good that is so far below: of the usual's lack, and in itself
HOPELESS = 0.5  # a match that is never accepted
SEARCH_STEPS, SEARCH_ANGLES = 5, 24  # each way, and around the circle
RELUCTANCE = 0.02  # of the match, per radian: it keeps a symmetric cell from turning about
OVERREACH = 1.2  # the fit may lead a little beyond the search's reach
MOST_MISSES = 4  # frames in a row, before a cell is lost


class Camera(NamedTuple):
    """What all frames have in common. They are contiguous."""

    height: int
    width: int
    pixel_bytes: int  # 1 and 2 are unsigned integers, and 4 is a float
    light: Reals  # as `shading.fit_light` gives it


class Reach(NamedTuple):
    """Half a cell's length and width, and how far it is looked for when it is not where it was expected."""

    along: float
    across: float
    search: float


@compiled
def register(
    addresses: Integers,
    camera: Camera,
    template: Template,
    state: Reals,
    reach: Reach,
    every: int,
    poses: Reals,
) -> int:
    """Carry a cell through the frames at these addresses, and fill the rows of `poses` in which it is seen.

    One frame in `every` is added to the template's residuals. Returns how many were.
    """
    at, work = _scratch(template)
    learnt, last_gain = 0, 0.0
    for frame in range(len(addresses)):
        if state[MISSES] > MOST_MISSES:
            break
        address, usual, elapsed = addresses[frame], state[MATCH], 1 + state[MISSES]
        ahead = INERTIA * elapsed
        pose = (
            state[X] + ahead * state[STEP_X],
            state[Y] + ahead * state[STEP_Y],
            state[ANGLE] + ahead * state[SPIN],
        )
        enough, has_searched = max(GOOD * usual, usual - SURPRISE * (1 - usual) - LEEWAY), False
        while True:
            pose, fit = _refine(address, camera, template, pose, reach, last_gain, at, work)
            step_x, step_y = pose[0] - state[X], pose[1] - state[Y]
            is_found = fit[0] > max(enough, HOPELESS) and np.hypot(step_x, step_y) < OVERREACH * reach.search
            if is_found or has_searched:
                break
            pose = _search(address, camera, template, state, reach.search, at, work)
            enough, has_searched = POOR * usual, True
        if not is_found:
            state[MISSES] += 1
            continue
        state[STEP_X], state[STEP_Y] = step_x / elapsed, step_y / elapsed
        state[SPIN] = 0 if has_searched else pose[2] - state[ANGLE]
        state[MATCH] += (fit[0] - usual) / (MATCH_MEMORY if usual else 1)
        state[MISSES], last_gain = 0, fit[1]
        for axis in range(len(pose)):
            state[axis] = poses[frame, axis] = pose[axis]
        if frame % every == 0 and _is_whole(pose, reach, camera):
            _learn(work[0], template, fit)
            learnt += 1
    return learnt


@compiled
def cut_out(address: int, camera: Camera, template: Template, state: Reals) -> None:
    """Make the frame at this pose the template's picture."""
    at, work = _scratch(template)
    _sample(address, camera, template, (state[X], state[Y], state[ANGLE]), at, work)
    for i in range(len(at)):
        template.picture[i] = work[0, i]


@inner
def _scratch(template: Template) -> tuple[Integers, Reals]:
    """Room for each point's pixel, and for its grey, its place in that pixel and the four around it."""
    return np.empty(len(template.along), np.int32), np.empty((7, len(template.along)), np.float32)


@inner
def _refine(
    address: int,
    camera: Camera,
    template: Template,
    pose: Pose,
    reach: Reach,
    last_gain: float,
    at: Integers,
    work: Reals,
) -> tuple[Pose, tuple[float, ...]]:
    """Gauss-Newton steps from a pose. The fit is that of the last, and has a match of 0 if they failed."""
    for iteration in range(ITERATIONS):
        _sample(address, camera, template, pose, at, work)
        fit = _compare(work[0], template)
        match, gain, _, u, v, turn = fit
        movement = np.hypot(u, v) + abs(turn) * reach.along / 2
        if not (match > HOPELESS / 2 and movement < reach.along):  # NaN too: it must never become an address
            break
        x, y, angle = pose
        pose = (
            x + np.cos(angle) * u - np.sin(angle) * v,
            y + np.sin(angle) * u + np.cos(angle) * v,
            angle + turn,
        )
        is_steady = abs(gain - last_gain) < STEADY_LIGHT * gain or iteration == ITERATIONS - 1
        if movement < (LINEAR + LARGER * reach.along if is_steady else SETTLED):
            return pose, fit
    return pose, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inner
def _search(
    address: int, camera: Camera, template: Template, state: Reals, reach: float, at: Integers, work: Reals
) -> Pose:
    """The pose that matches the template best: of the places within `reach`, and then of all angles."""
    side, best, best_pose = 2 * SEARCH_STEPS + 1, -1.0, (state[X], state[Y], state[ANGLE])
    for index in range(side * side + SEARCH_ANGLES):
        x, y, turn = best_pose[0], best_pose[1], 0.0
        if index < side * side:
            x = state[X] + reach * (index % side / SEARCH_STEPS - 1)
            y = state[Y] + reach * (index // side / SEARCH_STEPS - 1)
        else:
            turn = 2 * np.pi * ((index - side * side) / SEARCH_ANGLES - 0.5)
        _sample(address, camera, template, (x, y, state[ANGLE] + turn), at, work)
        match = _compare(work[0], template)[0] - RELUCTANCE * abs(turn)
        if match > best:
            best, best_pose = match, (x, y, state[ANGLE] + turn)
    return best_pose


@inner
def _is_whole(pose: Pose, reach: Reach, camera: Camera) -> bool:
    """Whether the cell's ellipse lies within the frame."""
    x, y, angle = pose
    half_x = np.hypot(reach.along * np.cos(angle), reach.across * np.sin(angle))
    half_y = np.hypot(reach.along * np.sin(angle), reach.across * np.cos(angle))
    return bool(half_x < x < camera.width - 1 - half_x and half_y < y < camera.height - 1 - half_y)


@inner
def _compare(seen: Reals, template: Template) -> tuple[float, ...]:
    """The fit of a picture: its match, gain and mean, and the shift along, the shift across and the turn."""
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
    gain = np.float64(product)  # since the template has mean 0 and variance 1
    match = gain / np.sqrt(np.float64(square - mean * mean))
    return match, gain, np.float64(mean + first), u / gain, v / gain, turn / gain


@inner
def _learn(seen: Reals, template: Template, fit: tuple[float, ...]) -> None:
    """Add what the template and the fit leave unexplained to its residuals."""
    scale, offset = np.float32(1 / fit[1]), np.float32(fit[2])
    u, v, turn = np.float32(fit[3]), np.float32(fit[4]), np.float32(fit[5])
    along, across, picture = template.along, template.across, template.picture
    slope_u, slope_v = template.gradient[0], template.gradient[1]
    total, squares = template.residuals[0], template.residuals[1]
    for i in range(len(seen)):
        moved = slope_u[i] * (u - turn * across[i]) + slope_v[i] * (v + turn * along[i])
        residual = (seen[i] - offset) * scale - picture[i] + moved
        total[i] += residual
        squares[i] += residual * residual


@inner
def _sample(address: int, camera: Camera, template: Template, pose: Pose, at: Integers, work: Reals) -> None:
    """Fill `work[0]` with the frame at the template's points, as if it were evenly lit."""
    _locate(template, pose, camera, at, work[1], work[2])
    if camera.pixel_bytes == 1:
        _interpolate(address, camera.width, at, work, np.uint8, np.uint16)
    elif camera.pixel_bytes == 2:
        _interpolate(address, camera.width, at, work, np.uint16, np.uint32)
    else:
        _interpolate(address, camera.width, at, work, np.float32, np.uint64)
    _even_out(work[0], template, pose, camera.light)


@inner
def _locate(
    template: Template, pose: Pose, camera: Camera, at: Integers, part_x: Reals, part_y: Reals
) -> None:
    """For each point: the pixel to its upper left, always within the frame, and how far beyond that it is."""
    x, y, angle = pose
    # Counting from the nearest pixel keeps single precision exact enough in a frame of any size.
    column, row = np.floor(x), np.floor(y)
    dx, dy = np.float32(x - column), np.float32(y - row)
    cos, sin = np.float32(np.cos(angle)), np.float32(np.sin(angle))
    left, right = np.float32(-column), np.float32(camera.width - 2 - column)
    top, bottom = np.float32(-row), np.float32(camera.height - 2 - row)
    origin, width = np.int32(row * camera.width + column), np.int32(camera.width)
    along, across = template.along, template.across
    for i in range(len(along)):
        px, py = dx + cos * along[i] - sin * across[i], dy + sin * along[i] + cos * across[i]
        whole_x, whole_y = np.floor(px), np.floor(py)
        part_x[i], part_y[i] = px - whole_x, py - whole_y
        down, aside = np.int32(min(max(whole_y, top), bottom)), np.int32(min(max(whole_x, left), right))
        at[i] = origin + down * width + aside


@inner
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


@intrinsic  # type: ignore[untyped-decorator]
def _pointer(_: Any, address: Any) -> Any:
    """An address as a pointer. Frames are passed by address since numba takes no list of arrays cheaply."""

    def convert(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(address), convert


@inner
def _even_out(seen: Reals, template: Template, pose: Pose, light: Reals) -> None:
    """Divide out the slope of the light, which would pull the centre. `light` is a polynomial in x and y."""
    x, y, angle = pose
    level = light[0] + x * (light[1] + light[3] * x + light[4] * y) + y * (light[2] + light[5] * y)
    if level <= 0:
        return
    slope = complex(light[1] + 2 * light[3] * x + light[4] * y, light[2] + light[4] * x + 2 * light[5] * y)
    own = slope / level * complex(np.cos(angle), -np.sin(angle))
    rise_along, rise_across = np.float32(own.real), np.float32(own.imag)
    along, across = template.along, template.across
    for i in range(len(seen)):
        seen[i] *= np.float32(1) - rise_along * along[i] - rise_across * across[i]
