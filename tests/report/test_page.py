"""What the page says for each kind of run."""

import html
import json
import re
from dataclasses import replace

import numpy as np
import pytest

import cellclassify
from cellclassify import InputError
from cellclassify.qc.answer import state_answer
from cellclassify.report import run as run_module
from cellclassify.report import tables, write_report
from cellclassify.report.cell_data import pack_cells
from cellclassify.report.run import Run
from tests.inputs import make_tracks, write_tracks, write_video


@pytest.fixture
def words_of(tmp_path):
    def read(results):
        write_report(results, tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        page = re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", page, flags=re.DOTALL)
        words = " ".join(html.unescape(page).split())
        assert not re.search(r"\b(nan|inf)\b|<NA>", words)
        return words

    return read


def test_the_bytes_depend_on_the_results_alone(two_classes, two_class_report, tmp_path):
    write_report(cellclassify.Results(two_classes.folder), tmp_path / "again.html")
    assert (tmp_path / "again.html").read_bytes() == two_class_report.read_bytes()
    page = two_class_report.read_text(encoding="utf-8")
    assert two_classes.folder.parent.name not in page  # neither the folder's path nor an input's


def test_no_tracks(analyse, words_of, tmp_path):
    results = analyse(write_video(tmp_path / "blank.tif", n_cells=0))
    words = words_of(results)
    assert "No cells were found" in words
    assert "Every cell should have one outline" in words  # the frame helps to see why
    with pytest.raises(InputError, match="cannot be written"):
        write_report(results, tmp_path / "blank.tif" / "report.html")


def test_short_tracks_in_pixels_whose_video_is_gone(analyse, words_of, tmp_path):
    video = write_video(tmp_path / "cells.tif", n_frames=9, calibrated=False)
    results = analyse(video, fps=500)
    video.unlink()
    words = words_of(results)
    assert "No track could be analysed" in words
    assert "2 too short" in words
    assert "lengths are in pixels" in words
    assert "The videos have been moved" in words


def test_one_track_with_a_noise_fit(analyse, words_of, tmp_path):
    results = analyse(write_tracks(tmp_path / "one.csv"), noise_fit=True)
    words = words_of(results)
    assert "Too few cells to look for classes" in words
    assert "This second fit separates" in words
    assert "Given --noise-fit yes" in words
    assert pack_cells(Run(results))["plots"][1]["series"] == ["measured", "fitted GLE"]


def test_one_class_on_a_line_with_no_fitted_form(analyse, words_of, tmp_path):
    make_tracks(10, n_frames=300).drop(columns="y [um]").to_csv(tmp_path / "lanes.csv", index=False)
    words = words_of(analyse(tmp_path / "lanes.csv", model="free", features="paper"))
    assert "One class among 10 cells" in words
    assert "compared by their measured kernels" in words
    assert "Confidence" not in words  # there is no other class to be in


def test_a_recording_too_slow(analyse, words_of, tmp_path):
    table = write_tracks(tmp_path / "slow.csv", 8, 8, fps=25, n_frames=60)
    assert "compared by B alone" in tables.describe_fit(Run(analyse(table, features="paper")))
    words = words_of(analyse(table, stuck_msd=0))
    assert "The fitted memory kernel of each class" in words and "compared by B alone" not in words
    assert "speed (µm/s)" in words


def test_a_classifier_may_leave_a_class_empty(analyse, two_classes, tmp_path):
    cellclassify.train(two_classes).save(tmp_path / "classifier.json")
    run = Run(analyse(write_tracks(tmp_path / "new.csv", 0, 2), classifier=tmp_path / "classifier.json"))
    assert state_answer(run.record).headline == "2 cells sorted by your classifier"
    rows = [tuple(text.split()[0] for text in row.texts.values())[:3] for row in tables.class_table(run)]
    assert rows == [("slow", "0", "0%"), ("fast", "2", "100%")]


def test_a_class_that_the_model_fails_for_is_named(two_classes, words_of, monkeypatch):
    run = Run(two_classes)
    assert tables.describe_fit(run) == run.record.classes.caution == ""
    classes = replace(run.record.classes, caution="The model fails for most cells of fast.")
    analysis = replace(run.analysis, compared_by="paper")
    monkeypatch.setattr(two_classes, "record", replace(run.record, classes=classes, analysis=analysis))
    run = Run(two_classes)
    run.cells.loc[run.cells["label"] == "fast", "poor_fit"] = True
    assert state_answer(run.record).headline.startswith("Perhaps 2 classes")
    assert "12 of 30 cells" in tables.describe_fit(run)
    assert "most cells of fast" in words_of(two_classes)


@pytest.mark.parametrize(
    ("degrees", "words"), [(0, "move along"), (28, "only roughly"), (45, "regardless"), (90, "sideways")]
)
def test_the_orientation_headline_can_fail(analyse, tmp_path, degrees, words):
    t = np.arange(200) / 100
    rows = [f"0,{time},{20 * time},0,12,6,{np.radians(degrees)}" for time in t]
    header = "track_id,t [s],x [um],y [um],major [um],minor [um],orientation [rad]"
    (tmp_path / "cell.csv").write_text("\n".join([header, *rows]))
    results = analyse(tmp_path / "cell.csv", cellclassify.check_orientation, angle_convention="image")
    assert words in tables.describe_orientation(Run(results))[0]


def test_a_large_run_is_sampled_and_says_so(two_classes, words_of, monkeypatch):
    monkeypatch.setattr(run_module, "MOST_LISTED", 20)
    monkeypatch.setattr(run_module, "_SAMPLE_CELLS", (7, 7))
    results = cellclassify.Results(two_classes.folder)
    words = words_of(results)
    assert "a sample of 7 of the 31 tracks" in words
    assert "a sample of 20 of the 31 tracks" in words
    assert not {"tracks", "running_average", "curves"} & set(vars(results))  # none was read whole
    run = Run(results)
    assert run.cells["label"][run.sample.index].value_counts().to_dict() == {"slow": 3, "fast": 3, "": 1}
    assert 7 <= len(run.tracks) <= 7 + 4  # The clips show four cells.


def test_a_cell_takes_little_enough_room_for_5000(two_classes):
    assert len(json.dumps(pack_cells(Run(two_classes)))) / 30 * 5000 < 10e6


def test_a_drift_that_was_not_found_is_not_called_automatic(filmed, words_of):
    assert "drift: none" in words_of(filmed)
