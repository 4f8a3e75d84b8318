"""The report as a reader meets it, in headless Chromium."""

import base64
import re
import shutil
import sys
from contextlib import contextmanager
from importlib.util import find_spec
from xml.etree import ElementTree

import numpy as np
import pytest

import cellclassify
from cellclassify.report import write_report
from tests.inputs import write_tracks
from tests.stats.experiment import MUTANT, confounded, speed_of
from tests.support import need
from tests.switching import tumblers

QUIET_CHROMIUM = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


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


def column(page, heading):
    place = page.locator("#cell-table th").all_inner_texts().index(heading)
    return page.locator(f"tr.cell td:nth-child({place + 1})").all_inner_texts()


def test_the_first_screen_holds_the_whole_answer_and_fits_a_phone(visit, two_class_report):
    with visit(two_class_report) as page:
        assert page.inner_text("h1") == "2 classes among 30 cells"
        rows = [row.split()[:3] for row in page.locator("#answer .summary tbody tr").all_inner_texts()]
        assert rows == [["slow", "12", "40%"], ["fast", "18", "60%"]]
        answer = page.inner_text("#answer")
        assert page.locator("#account .bars i").all_inner_texts() == ["30", "1"]
        assert page.locator("#answer .clips img").count() == 4
        assert page.locator("#answer aside img").count() == 1
        assert page.locator("#classes #figure-class_kernels img").count() == 1
        assert "absent.csv: does not exist" in answer
        assert "Check the path." in page.locator("#warnings b").all_inner_texts()
        box = page.locator("#answer").bounding_box()
        assert box["y"] + box["height"] <= 768

        page.set_viewport_size({"width": 375, "height": 700})  # `visit` checks that nothing sticks out.
        clip = page.locator(".clips img").first
        first = clip.screenshot()
        assert any(clip.screenshot() != first for _ in range(3))  # The clip plays.
        assert page.locator("#trust").bounding_box()["y"] < clip.bounding_box()["y"] < 700


def test_the_button_copies_the_methods(visit, two_class_report, two_classes):
    with visit(two_class_report) as page:
        page.click("#copy")
        page.press("#search", "Control+v" if sys.platform != "darwin" else "Meta+v")
        assert page.input_value("#search") == (two_classes.folder / "methods.txt").read_text("utf-8").strip()


def test_the_table_sorts_filters_and_pages(visit, two_class_report, two_classes):
    speeds = two_classes.cells.dropna(subset="speed").set_index("track_id")["speed"]

    def shown_speeds(page):
        return pytest.approx(
            speeds[list(map(int, column(page, "track")))].tolist(), rel=1e-3
        )  # the page rounds

    with visit(two_class_report) as page:
        page.click("#cell-table th:has-text('speed (µm')")
        assert sorted(speeds)[:25] == shown_speeds(page)
        page.click("#cell-table th:has-text('speed (µm')")
        assert sorted(speeds)[::-1][:25] == shown_speeds(page)
        page.click("#next")
        assert column(page, "class") == ["slow"] * 5 + ["too short"]  # what has no value comes last
        page.fill("#search", "SLOW")
        assert sorted(map(int, column(page, "track"))) == list(range(12))


def test_a_row_opens_the_fits_of_its_own_cell(visit, two_class_report, two_classes):
    curves = two_classes.curves.query("track_id == 17").dropna(subset="vacf")
    assert np.corrcoef(curves["vacf"], curves["vacf_model"])[0, 1] > 0.97
    with visit(two_class_report) as page:
        page.click("#cell-table th:has-text('turning')")
        page.fill("#search", "fast")
        page.locator("tr.cell").nth(column(page, "track").index("17")).press("Enter")
        assert page.locator(".fits svg").count() == 3
        plot = page.locator(".fits svg[aria-label^=VACF]")
        # Read the curves off the plot, as a reader would: through the numbers on its axis.
        ticks = plot.locator("text[text-anchor=end]").all()
        places = [float(tick.get_attribute("y")) - 4 for tick in ticks]
        values = [float(tick.text_content().replace("−", "-").replace(",", "")) for tick in ticks]
        for path, name in zip(plot.locator(".curve").all(), ["vacf", "vacf_model"], strict=True):
            heights = np.array(re.findall(r"[\d.e-]+", path.get_attribute("d")), float)[1::2]
            drawn = np.polyval(np.polyfit(places, values, 1), heights)
            assert drawn == pytest.approx(curves[name].to_numpy(), abs=0.003 * np.ptp(curves["vacf"]))

        page.fill("#search", "brief")
        page.click("tr.cell")
        assert "no curves" in page.inner_text(".fits")


def test_markup_in_names_and_labels_shows_as_text(visit, analyse, tmp_path):
    name = "R&amp;D $x^$ {{ 7 }}.csv" if sys.platform == "win32" else "<i>R&amp;D $x^$ {{ 7 }}<!--.csv"
    labels = ("</script><i>a$_$", '_"藻"\x01<i>')
    results = analyse(write_tracks(tmp_path / name, 1, 1, n_frames=300), b_thresholds=(300, 400))
    edits = [cellclassify.NameClasses(labels), cellclassify.Cut(results.record.inputs[0].source, 0, 290)]
    write_report(cellclassify.reclassify(results, edits), tmp_path / "report.html")
    with visit(tmp_path / "report.html") as page:
        assert page.inner_text("h1") == "2 cells sorted by your thresholds"
        assert column(page, "file") == [name] * 3
        assert column(page, "class") == [*labels, "too short"]
        assert page.locator("#answer .summary tbody th").all_inner_texts() == list(labels)
        for part in ("header", "#warnings", "#inputs"):
            assert name in page.inner_text(part)
        assert f"Cut track 0 of {name} at frame 290." in page.inner_text("#edits")
        assert page.locator(":is(header, table, #warnings, #edits) i").count() == 0
        svg = base64.b64decode(page.get_attribute("#answer aside img", "src").partition(",")[2])
        assert {labels[0], '_"藻" <i>'} <= set(ElementTree.fromstring(svg).itertext())


def test_an_orientation_check_gets_a_report_of_its_own(visit, filmed, with_record, tmp_path):
    warnings = [f"day {n}.tif: {n} frames were dropped. Record more slowly." for n in range(400)]
    warnings += [f"a.tif: has the fault {'x' * n}. Mend it." for n in range(1, 40)]
    write_report(with_record(filmed, warnings=tuple(warnings)), tmp_path / "report.html")
    with visit(tmp_path / "report.html") as page:
        assert page.inner_text("h1") == "The cells move along their long axis"
        assert page.locator("#classes, #motion, .summary").count() == 0
        assert page.locator("#figure-orientation, #figure-frames").count() == 2
        assert column(page, "orientation") == ["measured"] * 2
        # Hundreds of warnings neither bury the answer nor get lost.
        assert page.locator("#warnings > ul > li").count() == 3
        assert page.locator("#answer").bounding_box()["height"] < 720
        assert page.locator("#warnings .subject").count() == 439


def test_a_cell_s_page_shows_its_states_along_time(visit, tmp_path_factory, tmp_path):
    results, _ = tumblers(tmp_path_factory.getbasetemp())
    write_report(results, tmp_path / "report.html")
    with visit(tmp_path / "report.html") as page:
        assert "tumble" in page.inner_text("#answer")
        page.locator("tr.cell").first.click()
        n_stays = (results.segments["track_id"] == 0).sum()
        assert page.locator("svg.states path").count() == n_stays + len(results.states)


def test_a_comparison_leads_with_its_sentence_its_warning_and_its_figure(visit, tmp_path_factory):
    compared = confounded(tmp_path_factory.getbasetemp())
    assert not compared.record.failures
    with visit(compared.folder / "report.html") as page:
        assert page.inner_text("h1") == f"{MUTANT} swims slower than wt"
        lead = page.locator("#answer")
        assert f"{MUTANT} swims at {speed_of(compared).effect:.2f} times the speed of wt" in lead.inner_text()
        assert "confounded with track length" in lead.inner_text()
        assert [lead.locator(part).count() for part in ("aside img", ".clips img", ".bars div")] == [1, 4, 2]
        assert lead.bounding_box()["y"] + lead.bounding_box()["height"] < 768
        assert page.locator(".effects tbody tr").count() == len(compared.effects)
    assert f"'{MUTANT}" in (compared.folder / "effects.csv").read_text(encoding="utf-8")
