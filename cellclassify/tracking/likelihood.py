"""How likely it is that two objects are one cell: by its course, and by its appearance.

Every scale is a share of the cell's own size or step, so one model serves all organisms and frame rates.
"""

import numpy as np

from cellclassify.tracking.arrays import Integers, Positions, Reals
from cellclassify.tracking.objects import Objects

JITTER = 0.15  # of a cell's size: how far its centre strays even at rest
SWERVE = 0.25  # of its last step: how far a swimmer strays from a straight course
WANDER = 0.7  # of its last step: the next one of a cell that tumbles, stops or diffuses
SWIMMING = 0.7  # the share of steps that keep their course
SIZE_CHANGE, CONTRAST_CHANGE, SHAPE_CHANGE = 0.1, 0.2, 0.2  # usual between frames, as logarithms
STEP_OCTAVES = 8  # over which the length of a first step is equally likely


def _student(miss: Positions, variance: Reals) -> Reals:
    """The density of Student's t in the plane with 4 degrees of freedom, whose tails forgive a surprise."""
    return (1 + (miss.real**2 + miss.imag**2) / (4 * variance)) ** -3 / (2 * np.pi * variance)


def step_density(step: Positions, last_step: Positions, size: Reals) -> Reals:
    """The probability per square pixel of a step, given the one before."""
    rest, last = (JITTER * size) ** 2, last_step.real**2 + last_step.imag**2
    on_course = _student(step - last_step, rest + SWERVE**2 * last)
    return SWIMMING * on_course + (1 - SWIMMING) * _student(step, rest + WANDER**2 * last)


def first_step_density(step: Positions, size: Reals) -> Reals:
    """The same with no step before: any direction, and any order of magnitude."""
    return 1 / (2 * np.pi * STEP_OCTAVES * np.log(2) * (np.abs(step) ** 2 + (JITTER * size) ** 2))


def likeness(objects: Objects, one: Integers, other: Integers, turning: bool = True) -> Reals:
    """From 1 for pairs of the same size, contrast and shape, down to 0. `turning` compares the axes too."""
    a, b = objects.take(one), objects.take(other)
    shape_a, shape_b = (np.log(c.major / c.minor) * np.exp(2j * turning * c.angle) / 2 for c in (a, b))
    surprise = (np.log(a.size / b.size) / SIZE_CHANGE) ** 2 + (np.abs(shape_a - shape_b) / SHAPE_CHANGE) ** 2
    surprise += (np.log(np.abs(a.contrast / b.contrast)) / CONTRAST_CHANGE) ** 2
    return np.where(a.contrast * b.contrast > 0, (1 + surprise / 4) ** -2.5, 1e-6)


def likeness_ratio(objects: Objects, one: Integers, other: Integers, turning: bool = True) -> Reals:
    """How much more alike these pairs are than pairs drawn by chance."""
    some, others = np.random.default_rng(0).integers(len(objects), size=(2, 1000))
    return likeness(objects, one, other, turning) / likeness(objects, some, others, turning).mean()
