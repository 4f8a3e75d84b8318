import gc
import shutil
import sys
from functools import cache
from importlib.util import find_spec

import pytest

from cellclassify import InputError
from napari_plugin.launch import check_display
from tests.overlay.scene import SETTINGS, film
from tests.support import need
from tests.viewer.kinds import two_kinds


@cache
def missing_for_a_window():
    if not find_spec("napari"):
        return "napari"
    try:
        check_display()
    except InputError as error:
        return f"a display ({error})"
    return None


@pytest.fixture
def filmed(tmp_path_factory):
    return film(tmp_path_factory.getbasetemp())


@pytest.fixture
def folder(filmed, tmp_path):
    """Results that a test may change."""
    return shutil.copytree(filmed.results.folder, tmp_path / "results")


@pytest.fixture
def kinds(tmp_path_factory, tmp_path):
    """Results of four tables that a test may change."""
    return shutil.copytree(two_kinds(tmp_path_factory.getbasetemp()).folder, tmp_path / "kinds")


@pytest.fixture(scope="session")
def window(tmp_path_factory):
    """One for all tests, since it takes seconds to make. It leaves the user's napari preferences alone."""
    missing = missing_for_a_window()
    need(not missing, missing)
    from napari.settings import get_settings

    from tests.viewer.driver import Driver

    get_settings()._config_path = None
    get_settings().reset()
    driver = Driver()
    yield driver
    gc.unfreeze()
    driver.viewer.close()


@pytest.fixture
def user(window, monkeypatch):
    """An error in a Qt slot reaches no caller, so errors are collected and fail the test afterwards."""
    errors = []
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, traceback: errors.append(error))
    gc.freeze()  # napari collects garbage whenever a layer is removed, which would take half a second.
    thresholds = gc.get_threshold()
    gc.set_threshold(700)  # This is Python's default, which the command keeps for the viewer too.
    window.forget(SETTINGS)
    yield window
    gc.set_threshold(*thresholds)
    window.session.worker.cancel()
    window.wait()
    if errors:
        raise errors[0]


@pytest.fixture
def choose(monkeypatch, window):
    """Decide what the user picks in the next file dialog."""
    from qtpy.QtWidgets import QFileDialog

    def answer(path):
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))
        for name in ("getOpenFileName", "getSaveFileName"):
            monkeypatch.setattr(QFileDialog, name, lambda *_: (str(path), ""))

    return answer
