from dataclasses import replace

from cellclassify.qc.answer import state_answer
from cellclassify.report import write_report
from tests.switching import tumblers


def test_a_cell_s_page_shows_its_states_along_time(visit, tmp_path_factory, tmp_path):
    results, _ = tumblers(tmp_path_factory.getbasetemp())
    write_report(results, tmp_path / "report.html")
    with visit(tmp_path / "report.html") as page:
        assert "tumble" in page.inner_text("#answer")
        page.locator("tr.cell").first.click()
        n_stays = (results.segments["track_id"] == 0).sum()
        assert page.locator("svg.states path").count() == n_stays + len(results.states)


def test_the_headline_changes_if_the_number_of_classes_is_unstable(two_classes):
    classes = replace(two_classes.record.classes, stability=0.4).with_outcome(is_unstable=True)
    assert two_classes.record.classes.stability == 1
    assert (
        state_answer(replace(two_classes.record, classes=classes)).headline
        != state_answer(two_classes.record).headline
    )
