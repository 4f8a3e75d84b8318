import random
import sys
import warnings
from collections import Counter
from itertools import combinations

import numpy as np
import pytest

from cellclassify.clustering.comparisons import import_xmeans, published_xmeans, run_xmeans


def test_cuts_the_real_synchros_as_the_published_procedure_does(synchros):
    assert sorted(np.bincount(published_xmeans((synchros / synchros.median()).to_numpy()))) == [10, 13]


@pytest.mark.parametrize("seed", range(3))
def test_the_shortcut_equals_running_from_every_pair(draw, seed):
    values = draw(seed, slow=7, fast=6)
    points = (values / values.median()).to_numpy()
    votes = Counter(run_xmeans(points, np.array(pair)) for pair in combinations(points, 2))
    assert votes[tuple(published_xmeans(points))] == max(votes.values())


def test_never_loads_the_compiled_core_and_leaves_no_trace(draw, monkeypatch):
    with warnings.catch_warnings(action="ignore"):
        ccore_library = import_xmeans().ccore_library

    monkeypatch.setattr(ccore_library, "workable", lambda: pytest.fail("asked for the core"))
    monkeypatch.setattr(ccore_library, "get", lambda: pytest.fail("loaded the core"))
    state = random.getstate()
    assert published_xmeans(np.log(draw(slow=10, fast=10).to_numpy())).max() >= 1
    assert random.getstate() == state
    assert not hasattr(np, "warnings")


def test_our_copy_of_pyclustering_has_no_pyplot_and_the_user_s_own_can_still_draw():
    with warnings.catch_warnings(action="ignore"):
        assert import_xmeans().kmeans.process.__globals__["plt"] is None
        from pyclustering.cluster.kmeans import plt

    assert plt is sys.modules["matplotlib.pyplot"]
