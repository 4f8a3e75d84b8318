import doctest

import pytest

from cellclassify import simulate


@pytest.mark.parametrize("name", [name for name in simulate.__all__ if not name.isupper()])
def test_examples_run(name):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(getattr(simulate, name), name, globs={}):
        runner.run(example)
    assert runner.failures == 0 < runner.tries
