"""Cells that a wall has put into the wrong class.

A wall turns a cell from its heading, so that one which wiggles sideways seems to rock along its path. It
leaves the frequency of the beat alone. So the beats of each class are fitted as a mixture of its own and
those of classes that wiggle more and clearly beat otherwise, by expectation maximization. A class that holds
no hindered cells gets foreign shares of zero, and its own rare extremes stay where they are.
"""

import numpy as np

from cellclassify.clustering.mixture import NO_CLASS, Bools, Ints
from cellclassify.clustering.thresholds import LEAST_SPREAD, MIN_CLASS, STUDENT_DEGREES
from cellclassify.recording import Floats

_APART = 2.5  # standard deviations between the beats of two classes; nearer ones cannot be unmixed
_MAD_TO_DEVIATION = 1.48
_MORE_SWAY = 0.5  # in that coordinate, which runs from 0 for rocking to 1.5 for a pure wiggle
_ROUNDS = 100


def follow_beats(beat: Floats, sway: Floats, groups: Ints, is_evidence: Bools) -> tuple[Ints, Floats]:
    """Each cell's class once its beat is heeded, and the probability of that. Both are coordinates."""
    members = [np.isfinite(beat) & (groups == group) for group in range(groups.max(initial=NO_CLASS) + 1)]
    known = [beat[own & is_evidence] for own in members]
    followed, probability = groups.copy(), np.ones(len(groups))
    if len(rated := np.flatnonzero([len(own) >= MIN_CLASS for own in known])) < 2:
        return followed, probability
    centres, spreads = np.array([_centre_and_spread(known[group]) for group in rated]).T
    sways = np.array([np.median(np.nan_to_num(sway[members[group]])) for group in rated])
    # Student's distribution, as for the clouds. By (cell, rated class).
    density = (1 + ((beat[:, None] - centres) / spreads) ** 2 / STUDENT_DEGREES) ** (
        -(STUDENT_DEGREES + 1) / 2
    ) / spreads
    for index, group in enumerate(rated):
        is_apart = np.abs(centres - centres[index]) > _APART * np.sqrt((spreads**2 + spreads[index] ** 2) / 2)
        own, is_possible = members[group], (is_apart & (sways > sways[index] + _MORE_SWAY)) | (rated == group)
        chances = density[own] * _mixture_shares(density[own & is_evidence] * is_possible)
        followed[own] = rated[chances.argmax(axis=1)]
        probability[own] = chances.max(axis=1) / chances.sum(axis=1)
    return followed, probability


def _centre_and_spread(values: Floats) -> tuple[float, float]:
    """From medians, which the foreign cells cannot move. Few cells may lie close together by chance."""
    centre = float(np.median(values))
    spread = _MAD_TO_DEVIATION * np.median(np.abs(values - centre))
    return centre, float(np.hypot(spread, LEAST_SPREAD) * np.sqrt(1 + 3 / len(values)))


def _mixture_shares(density: Floats) -> Floats:
    """The likeliest shares of components that have these densities, by (cell, component)."""
    shares = np.full(density.shape[1], 1 / density.shape[1])
    for _ in range(_ROUNDS):
        chances = density * shares
        shares = (chances / chances.sum(axis=1, keepdims=True)).mean(axis=0)
    return shares
