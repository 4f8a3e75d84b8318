"""The inner loop of registration, which aligns one cell's template with one frame after another.

This is the inverse compositional Lucas-Kanade algorithm (Baker and Matthews, Int. J. Comput. Vis., 2004) for
a shift and a rotation. In each frame the pose is predicted from the last step, and refined with the filters
that `template` computes. If the match is poor, a grid search finds a better starting point. The functions are
compiled with numba. They process the template's sample points in single precision, so that vector
instructions can be used.
"""

from typing import Any, NamedTuple, TypeAlias

import numba
import numpy as np
from numba.extending import intrinsic

from cellclassify.compiled import compiled, inner
from cellclassify.tracking.detections import Integers, Reals
from cellclassify.tracking.registration.template import Template

# A cell is lost after it was missed in more consecutive frames than this.
MAX_MISSES = 4
# A cell is predicted to repeat this fraction of its last step.
INERTIA = 0.85
# A fit takes at most this many Gauss-Newton steps.
MAX_ITERATIONS = 12
# A fit has converged when a step moves the cell's edge by less than LINEAR_RANGE_PX pixels plus
# LINEAR_RANGE_GROWTH times half the cell's length. One linearized step measures so small a movement well.
LINEAR_RANGE_PX = 0.27
LINEAR_RANGE_GROWTH = 0.004
# If the contrast has changed by more than the fraction MAX_GAIN_CHANGE, the slopes of the edges have changed
# too. The fit then goes on until a step is shorter than STRICT_RANGE_PX pixels.
MAX_GAIN_CHANGE = 0.03
STRICT_RANGE_PX = 0.04
# A match is the correlation with the template. A cell's usual match is averaged over this many frames.
MATCH_MEMORY = 8
# A grid search starts if the match falls below GOOD_MATCH times the usual match. Its result is accepted if it
# reaches MIN_MATCH_AFTER_SEARCH times the usual match.
GOOD_MATCH = 0.85
MIN_MATCH_AFTER_SEARCH = 0.6
# A search also starts after a sudden drop. The match must then fall by more than MATCH_DROP_FACTOR times its
# usual distance from 1, plus MATCH_DROP_MARGIN.
MATCH_DROP_FACTOR = 1.5
MATCH_DROP_MARGIN = 0.01
# A correlation below this is never accepted.
MIN_MATCH = 0.5
# A search tries a square grid of positions that extends this many steps to each side. It then tries about as
# many angles in each quadrant.
SEARCH_STEPS = 5
# The search subtracts this much from the match per radian of rotation, so that a symmetric cell
# does not flip.
ROTATION_PENALTY = 0.02


Pose: TypeAlias = tuple[float, float, float]
"""A pose is x and y in pixels, and the angle in radians."""

STATE = np.dtype([("pose", float, 3), ("step", float, 3), ("misses", int), ("match", float)])
"""A cell's state: its pose, its last step, the number of frames since it was seen, and its usual match."""


class Camera(NamedTuple):
    """The layout and the illumination that all frames share. Each frame is contiguous in memory."""

    height: int
    width: int
    pixel_bytes: int  # Pixels of 1 or 2 bytes are unsigned integers, and those of 4 are floats.
    light: Reals  # These are the coefficients that `fit_vignetting` returns.


class SearchRegion(NamedTuple):
    """Half of a cell's length and width, and the radius within which it is searched for."""

    along: float
    across: float
    search: float


@compiled
def register(
    addresses: Integers,
    camera: Camera,
    template: Template,
    state: Any,
    reach: SearchRegion,
    every: int,
    poses: Reals,
) -> int:
    """Track a cell through the frames at these addresses, and fill the rows of `poses` in which it is seen.

    One frame in `every` is added to the template's residuals. Returns the number of frames that were added.
    """
    at, work = _scratch(template)
    learnt, last_gain = 0, 0.0
    for frame in range(len(addresses)):
        if state.misses > MAX_MISSES:
            break
        address, usual, elapsed = addresses[frame], state.match, 1 + state.misses
        last, ahead = (state.pose[0], state.pose[1], state.pose[2]), INERTIA * elapsed
        pose = (
            last[0] + ahead * state.step[0],
            last[1] + ahead * state.step[1],
            last[2] + ahead * state.step[2],
        )
        enough = max(GOOD_MATCH * usual, usual - MATCH_DROP_FACTOR * (1 - usual) - MATCH_DROP_MARGIN)
        has_searched = False
        while True:
            pose, fit = _refine(address, camera, template, pose, reach, last_gain, at, work)
            distance = np.hypot(pose[0] - last[0], pose[1] - last[1])
            is_found = fit[0] > max(enough, MIN_MATCH) and distance < reach.search
            if is_found or has_searched:
                break
            pose = _search(address, camera, template, last, reach.search, at, work)
            enough, has_searched = MIN_MATCH_AFTER_SEARCH * usual, True
        if not is_found:
            state.misses += 1
            continue
        for axis in range(len(pose)):
            state.pose[axis] = poses[frame, axis] = pose[axis]
            state.step[axis] = (pose[axis] - last[axis]) / elapsed
        state.step[2] *= not has_searched  # A rotation that a search found is not expected to go on.
        state.match += (fit[0] - usual) / (MATCH_MEMORY if usual else 1)
        state.misses, last_gain = 0, fit[1]
        if frame % every == 0 and _is_whole(pose, reach, camera):
            _learn(work[0], template, fit)
            learnt += 1
    return learnt


@compiled
def cut_out(address: int, camera: Camera, template: Template, pose: Pose) -> None:
    """Fill the template with the grey levels that the frame shows at this pose."""
    at, work = _scratch(template)
    _sample(address, camera, template, pose, at, work)
    for i in range(len(at)):
        template.picture[i] = work[0, i]


@inner
def _scratch(template: Template) -> tuple[Integers, Reals]:
    """Allocate working memory for sampling a frame at the template's points.

    The first array holds each point's pixel index. The rows of the second hold its grey level, its x and y
    within that pixel, and the four pixels around it.
    """
    return np.empty(len(template.along), np.int32), np.empty((7, len(template.along)), np.float32)


@inner
def _refine(
    address: int,
    camera: Camera,
    template: Template,
    pose: Pose,
    reach: SearchRegion,
    last_gain: float,
    at: Integers,
    work: Reals,
) -> tuple[Pose, tuple[float, ...]]:
    """Refine a pose by Gauss-Newton steps, and return it with the last fit. The match is 0 if that failed."""
    for iteration in range(MAX_ITERATIONS):
        _sample(address, camera, template, pose, at, work)
        fit = _compare(work[0], template)
        match, gain, _, u, v, turn = fit
        movement = np.hypot(u, v) + abs(turn) * reach.along / 2
        # This test also stops at NaN, which must never be turned into a memory address.
        if not (match > MIN_MATCH / 2 and movement < reach.along):
            break
        x, y, angle = pose
        pose = (
            x + np.cos(angle) * u - np.sin(angle) * v,
            y + np.sin(angle) * u + np.cos(angle) * v,
            angle + turn,
        )
        is_steady = abs(gain - last_gain) < MAX_GAIN_CHANGE * gain or iteration == MAX_ITERATIONS - 1
        if movement < (LINEAR_RANGE_PX + LINEAR_RANGE_GROWTH * reach.along if is_steady else STRICT_RANGE_PX):
            return pose, fit
    return pose, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inner
def _search(
    address: int, camera: Camera, template: Template, last: Pose, reach: float, at: Integers, work: Reals
) -> Pose:
    """Find the pose that matches best, first among the positions within `reach` and then among all angles."""
    side, best, best_pose = 2 * SEARCH_STEPS + 1, -1.0, last
    for index in range(side * side + 2 * side):
        x, y, turn = best_pose[0], best_pose[1], 0.0
        if index < side * side:
            x = last[0] + reach * (index % side / SEARCH_STEPS - 1)
            y = last[1] + reach * (index // side / SEARCH_STEPS - 1)
        else:
            turn = 2 * np.pi * ((index - side * side) / (2 * side) - 0.5)
        _sample(address, camera, template, (x, y, last[2] + turn), at, work)
        match = _compare(work[0], template)[0] - ROTATION_PENALTY * abs(turn)
        if match > best:
            best, best_pose = match, (x, y, last[2] + turn)
    return best_pose


@inner
def _is_whole(pose: Pose, reach: SearchRegion, camera: Camera) -> bool:
    """Tell whether the cell's ellipse lies wholly within the frame."""
    x, y, angle = pose
    half_x = np.hypot(reach.along * np.cos(angle), reach.across * np.sin(angle))
    half_y = np.hypot(reach.along * np.sin(angle), reach.across * np.cos(angle))
    return bool(half_x < x < camera.width - 1 - half_x and half_y < y < camera.height - 1 - half_y)


@inner
def _compare(seen: Reals, template: Template) -> tuple[float, ...]:
    """Fit sampled grey levels to the template.

    Returns the match (their correlation), the gain, the mean, the shifts along and across, and the rotation.
    """
    picture, weight, first = template.picture, template.weight, seen[0]
    filter_u, filter_v, filter_turn = template.filters[0], template.filters[1], template.filters[2]
    mean = square = product = u = v = turn = np.float32(0)
    for i in range(len(seen)):
        value = seen[i] - first  # This removes the camera's offset, which would cost precision.
        weighted = weight[i] * value
        mean += weighted
        square += weighted * value
        product += weighted * picture[i]
        u += filter_u[i] * value
        v += filter_v[i] * value
        turn += filter_turn[i] * value
    gain = np.float64(product)  # This holds because the template has mean 0 and variance 1.
    match = gain / np.sqrt(np.float64(square - mean * mean))
    return match, gain, np.float64(mean + first), u / gain, v / gain, turn / gain


@inner
def _learn(seen: Reals, template: Template, fit: tuple[float, ...]) -> None:
    """Add the part of the sampled grey levels that the fit does not explain to the template's residuals."""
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
    """Fill `work[0]` with the frame's grey levels at the template's points, corrected for shading."""
    _locate(template, pose, camera, at, work[1], work[2])
    if camera.pixel_bytes == 1:
        _interpolate(address, camera.width, at, work, np.uint8, np.uint16)
    elif camera.pixel_bytes == 2:
        _interpolate(address, camera.width, at, work, np.uint16, np.uint32)
    else:
        _interpolate(address, camera.width, at, work, np.float32, np.uint64)
    _correct_shading(work[0], template, pose, camera.light)


@inner
def _locate(
    template: Template, pose: Pose, camera: Camera, at: Integers, part_x: Reals, part_y: Reals
) -> None:
    """Find the pixel to the upper left of each template point, and the point's offset from that pixel.

    A point outside the frame is given the nearest pixel inside it.
    """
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
    """Interpolate bilinearly in a frame of this `pixel` type.

    `pair` is an integer type twice as wide as a pixel, so that two adjacent pixels are read at once.
    """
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
    """Convert an address to a pointer. Frames are passed by address because numba is slow to take a list."""

    def convert(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(address), convert


@inner
def _correct_shading(seen: Reals, template: Template, pose: Pose, light: Reals) -> None:
    """Divide out the gradient of the illumination, which would pull the centre towards the brighter side."""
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
