"""Files of format version 3, as its first release wrote them from simulated tracks. Never regenerate them.

Three dishes of wild type and three with a drug were filmed at 0 h and 2 h. Each film has three cells that run
and tumble for 100 frames. After 2 h in the drug, the cells swim at a quarter of their speed.
"""

import dataclasses
import shutil
from pathlib import Path

import pytest

import cellclassify
from cellclassify import Cut, Exclude, Join, NameClasses, Results, SetClass
from cellclassify.report import write_report

V3 = Path(__file__).with_name("v3")
EDITED = "/tmp/project/in/wt-0h-1.csv"
LABELS = ["fast"] * 9 + ["slow"] * 9 + ["", "fast", "slow"] + ["fast"] * 15


@pytest.fixture
def results(tmp_path):
    """The project has moved, and its inputs are gone."""
    return Results(shutil.copytree(V3, tmp_path / "project") / "results")


def assert_is_compared_at_each_time(results):
    assert results.cells.condition.tolist() == ["drug"] * 18 + ["wt"] * 18
    assert results.cells.time.tolist() == ([0] * 9 + [2] * 9) * 2
    assert (results.record.conditions.control, results.record.conditions.times) == ("wt", ("0", "2"))
    assert len(results.replicates) == 12
    speeds = results.effects.query("measure == 'speed'")
    assert speeds.time.tolist() == [0, 2]
    assert speeds.effect.tolist() == pytest.approx([1, 0.25], rel=0.25)


def test_the_results_folder_opens_whole(results, tmp_path):
    assert results.record.format_version == 3
    assert results.edits == (
        Exclude(EDITED, 0),
        Cut(EDITED, 1, 50),
        Join(EDITED, 1, 3),
        NameClasses(("slow", "fast")),
        SetClass(EDITED, 2, "slow"),
    )
    assert results.cells.label.tolist() == LABELS
    assert len(results.tracks) == len(results.running_average) == results.cells.n_frames.sum() == 3600
    assert len(results.orientation) == len(results.features) == 36
    assert set(results.class_curves.label) == {"slow", "fast"}
    assert results.curves.kernel.notna().any() and results.replicate_curves.msd.notna().any()
    assert results.modes.source.nunique() == 12 and results.spectrum.empty
    assert_is_compared_at_each_time(results)
    write_report(results, tmp_path / "report.html")
    assert "tumble" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_its_states_time_course_and_sperm_measures_open_whole(results):
    assert results.states.state.tolist() == ["run", "tumble"]
    assert [state.name for state in results.record.analysis.states] == ["run", "tumble"]
    assert results.states.share.tolist() == pytest.approx([25 / 33, 8 / 33], abs=0.1)
    assert results.segments.state.value_counts().tolist() == sorted(results.states.n_segments, reverse=True)

    assert results.timecourse.source.nunique() == 12 and results.timecourse.n_cells.max() == 3
    assert len(results.directions) == len(results.casa) == results.record.casa.n_tracks == 35
    assert [one.time for one in results.record.directions] == ["0", "2"] * 2
    assert results.casa.motile.all() and results.record.casa.overall.motile == 1
    assert results.casa.LIN.tolist() == pytest.approx((results.casa.VSL / results.casa.VCL).tolist())


def test_its_edits_can_be_undone_and_a_classifier_trained_on_it(results):
    assert cellclassify.train(results).labels[0] == "slow"
    undone = cellclassify.reclassify(results, [])
    assert undone.cells.status.tolist() == ["ok"] * 36
    assert len(undone.casa) == 36
    assert_is_compared_at_each_time(undone)


def test_the_classifier_gives_the_labels_that_it_gave(results, tmp_path):
    settings = dataclasses.replace(
        results.record.settings, classifier=V3 / "classifier.json", conditions=None
    )
    again = cellclassify.run(results, tmp_path / "again", settings)
    assert again.edits == results.edits
    assert again.cells.label.tolist() == LABELS
