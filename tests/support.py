"""Helpers that tests of several packages share."""

import os
import subprocess
import sys
from contextlib import contextmanager

import pytest

from cellclassify import InputWarning


def need(available, what):
    """Skip without an optional part. CI installs them all, so there its absence is a failure."""
    if available:
        return
    if os.environ.get("CELLCLASSIFY_REQUIRE_ALL"):
        pytest.fail(f"needs {what}", pytrace=False)
    pytest.skip(f"needs {what}", allow_module_level=True)


def command(*arguments):
    return [sys.executable, "-m", "cellclassify", *map(str, arguments)]


def run_command(*arguments, **options):
    """The real command in a process of its own. A traceback is never acceptable."""
    done = subprocess.run(
        command(*arguments), capture_output=True, text=True, errors="replace", timeout=600, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


@contextmanager
def warns_with(code):
    """Expect an InputWarning of this code. The list that it yields holds their texts after the block."""
    texts = []
    with pytest.warns(InputWarning) as caught:
        yield texts
    texts += [str(one.message) for one in caught if getattr(one.message, "code", None) == code]
    assert texts, [str(one.message) for one in caught]
