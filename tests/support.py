"""Helpers that tests of several packages share."""

import os
import subprocess
import sys

import pytest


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
