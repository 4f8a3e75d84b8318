import shutil
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec

import pytest

import cellclassify
from cellclassify.report import write_report
from tests.inputs import write_tracks, write_video
from tests.support import need

QUIET_CHROMIUM = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="session")
def analyse(tmp_path_factory):
    def run(inputs, command=cellclassify.run, **settings):
        out = tmp_path_factory.mktemp("results")
        return command(inputs, out, cellclassify.Settings(report=False, workers=1, **settings))

    return run


@pytest.fixture(scope="session")
def two_classes(analyse, tmp_path_factory):
    """Tracks 0 to 11 are slow and 12 to 29 fast. One input is too short, and one is missing."""
    folder = tmp_path_factory.mktemp("tracks")
    inputs = [write_tracks(folder / "mixed.csv", 12, 18), write_tracks(folder / "brief.csv", 1, n_frames=9)]
    return analyse([*inputs, folder / "absent.csv"], names=("slow", "fast"))


@pytest.fixture(scope="session")
def two_class_report(two_classes, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(two_classes, path)
    return path


@pytest.fixture(scope="session")
def filmed(analyse, tmp_path_factory):
    """The orientation check of two cells that swim along their long axis."""
    video = write_video(tmp_path_factory.mktemp("video") / "cells.tif", n_frames=80)
    return analyse(video, cellclassify.check_orientation, averaging_time=0.01)


@pytest.fixture
def with_record():
    """The same tables under a changed run.json."""

    def change(results, **fields):
        changed = cellclassify.Results(results.folder)
        changed.record = replace(changed.record, **fields)
        return changed

    return change


@pytest.fixture(scope="module")
def browser():
    need(find_spec("playwright") and shutil.which("chromium"), "playwright and Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET_CHROMIUM)
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser):
    """Open a report on a small laptop. It must log nothing, fetch nothing and show every picture."""

    @contextmanager
    def open_page(path):
        page = browser.new_page(viewport={"width": 1366, "height": 768}, offline=True)
        complaints, requests = [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        yield page
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert not page.evaluate(
            "[...document.links].map(link => link.hash).filter(id => !document.querySelector(id))"
        )
        assert complaints == []
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
        page.close()

    return open_page
