"""Cells that a wall has put among another kind are known by their beat."""

import numpy as np
import pytest

from cellclassify.clustering.hindered import follow_beats

GROUPS = np.repeat([0, 1], 30)


def follow(beat, groups):
    return follow_beats(beat, 1.3 * groups, groups, np.ones(len(groups), bool))


@pytest.mark.parametrize("seed", range(5))
def test_cells_that_beat_like_another_class_go_to_it(seed):
    beat = np.random.default_rng(seed).normal(np.where(GROUPS, 6.8, 8.0), 0.2)
    found, probability = follow(beat, np.where(np.arange(60) < 35, 0, 1))
    assert (found == GROUPS).all() and np.median(probability) > 0.99


def test_a_wall_makes_no_wiggle_so_a_wiggler_stays_whatever_its_beat():
    beat = np.where(np.arange(60) < 35, 8.0, 6.8)
    assert (follow(beat, GROUPS)[0] == GROUPS).all()


def test_classes_whose_beats_overlap_stay_as_they_are():
    beat = np.random.default_rng(0).normal(np.where(GROUPS, 7.7, 8.0), 0.25)
    found, probability = follow(beat, GROUPS)
    assert (found == GROUPS).all() and (probability == 1).all()


def test_the_tails_of_clean_classes_are_seldom_moved():
    beats = np.random.default_rng(0).normal(np.where(GROUPS, 6.9, 8.0), 0.26, (100, 60))
    assert sum((follow(beat, GROUPS)[0] != GROUPS).sum() for beat in beats) <= 30  # of 6,000


def test_cells_without_a_beat_or_a_class_are_left_alone():
    beat, groups = np.r_[np.where(GROUPS, 6.8, 8.0), np.nan, 6.8], np.r_[GROUPS, 0, -1]
    assert follow(beat, groups)[0].tolist() == groups.tolist()
