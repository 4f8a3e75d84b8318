import doctest

import numpy as np
import pytest

from cellclassify import InputError, gle

DECAY = np.exp(-np.arange(30) / 5)
TRACK = np.random.default_rng(0).normal(size=(200, 2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gle.fit_kernel(DECAY, 0.1, "persistant"), "Did you mean 'persistent'"),
        (lambda: gle.fit_with_noise(DECAY, 0.1, "free"), "kind cannot be 'free'"),
        (lambda: gle.Model(kind="Embedding", a=1, B=1), "Did you mean 'embedding'"),
        (lambda: gle.Model(kind="persistent", a=-1, B=1), "a cannot be -1"),
        (lambda: gle.Model(kind="embedding", a=1, B=1, tau=0), "tau cannot be 0"),
        (lambda: gle.fit_kernel(TRACK, 0.1), "one value for each lag"),
        (lambda: gle.fit_kernel(DECAY, 0.1, resampled=gle.resampled_vacfs(TRACK, 10)), "resampled"),
        (lambda: gle.fit_with_noise(DECAY * np.nan, 0.1), "known at every lag"),
        (lambda: gle.Bounds(tau=(3, 1)), "lower bound"),
        (lambda: gle.velocities(TRACK, 0), "dt cannot be 0"),
        (lambda: gle.velocities(TRACK.T, 0.1), "a row for each frame"),
        (lambda: gle.vacf(TRACK, 0.2), "whole number"),
        (lambda: gle.msd(TRACK, -1), "max_lag"),
        (lambda: gle.smooth(TRACK, -1), "passes"),
        (lambda: gle.memory_kernel(DECAY, -0.1), "dt"),
        (lambda: gle.remove_lines(TRACK, 0.1, [-3]), "frequencies"),
        (lambda: gle.conditional_density(0, 0, 1, 2), "covariance"),
    ],
)
def test_a_slip_raises_and_names_the_argument(call, message):
    with pytest.raises(InputError, match=message) as caught:
        call()
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize("name", gle.__all__)
def test_the_example_in_each_docstring_runs(name):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(getattr(gle, name), globs={}):
        runner.run(example)
    assert runner.failures == 0 < runner.tries
