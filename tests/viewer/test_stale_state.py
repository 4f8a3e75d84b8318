"""Ways in which corrections could be lost, or old values pass for new ones, in a real napari window."""

import gc
import shutil

import numpy as np
import pandas as pd
import pytest
import tifffile

from cellclassify import Classifier, Results, SetClass
from tests.overlay.scene import FPS, MOVERS, PIXEL_SIZE

PHYSICAL = {"scale": (1 / FPS, PIXEL_SIZE, PIXEL_SIZE), "units": ("s", "um", "um")}


@pytest.fixture
def empty_viewer(user):
    """Only then does the panel take a new layer by itself."""
    user.close_all()


@pytest.mark.usefixtures("empty_viewer")
def test_corrections_outlive_the_renaming_and_deleting_of_another_layer(user, filmed, tmp_path):
    frames = tifffile.imread(filmed.video)
    user.viewer.add_image(frames, name="first", **PHYSICAL)
    user.wait()
    user.run_into(tmp_path / "out")
    user.click_row(0)
    user.press("Exclude")
    edits = user.session.review.edits

    other = user.viewer.add_image(frames[::-1], name="second", **PHYSICAL)
    user.wait()
    user.choose_input("second (image)")
    other.name = "renamed"
    user.wait()
    assert user.session.workspace.source == "renamed" and user.session.review.edits == edits
    user.viewer.layers.remove(other)
    user.wait()
    assert user.session.workspace.source == "first" and user.session.review.edits == edits


@pytest.mark.usefixtures("empty_viewer")
def test_points_that_were_moved_or_renumbered_are_classified_as_they_now_are(user, filmed, tmp_path):
    known = filmed.results.tracks
    places, ids = known[["frame", "y_px", "x_px"]].to_numpy(copy=True), known["track_id"].to_numpy()
    points = user.viewer.add_points(places, features={"track_id": ids}, **PHYSICAL)
    user.wait()
    points.data[:, 1:] *= 2  # in place, as napari's own tool moves them
    points.features["track_id"] += 10
    cells = user.run_into(tmp_path / "out", "Classify these tracks").cells
    assert list(cells["track_id"]) == [10, 11, 12]
    assert cells["speed"].to_numpy() == pytest.approx(2 * filmed.results.cells["speed"], rel=1e-3)


@pytest.mark.usefixtures("empty_viewer")
def test_masks_that_were_painted_on_are_tracked_anew(user, filmed, tmp_path):
    from skimage.measure import label

    masks = np.array([label(frame > 100) for frame in tifffile.imread(filmed.video)], np.uint16)
    layer = user.viewer.add_labels(masks, **PHYSICAL)
    user.wait()
    before = user.run_into(tmp_path / "out").tracks
    place = MOVERS[0].at(5)
    layer.fill((5, round(place.imag), round(place.real)), 0)
    user.turn_to(user.panel.track)
    after = user.run_into(tmp_path / "out").tracks
    assert [len(one.dropna(subset="x").query("frame == 5")) for one in (before, after)] == [3, 2]


@pytest.mark.usefixtures("empty_viewer")
def test_no_movie_is_made_of_frames_that_were_not_tracked(user, filmed, choose, tmp_path):
    layer = user.viewer.add_image(tifffile.imread(filmed.video), **PHYSICAL)
    user.wait()
    user.run_into(tmp_path / "out")
    layer.data = layer.data[::-1]
    user.wait()
    choose(tmp_path / "talk.mp4")
    user.press("Export movie…")
    assert "had other content" in user.message and not (tmp_path / "talk.mp4").exists()


@pytest.mark.parametrize("button", ["Re-classify", "Save"])
def test_settings_that_classifying_cannot_apply_are_named(user, folder, button):
    user.drop(folder)
    user.press(button)
    assert not user.is_alarmed
    user.session.change_settings(fps=250.0, pixel_size=2.0)
    user.press(button)
    assert user.is_alarmed and "Not applied: “Frame rate”, “Pixel size”" in user.message


def test_a_trial_classification_owes_nothing_to_an_earlier_one(user, kinds):
    user.drop(kinds)
    sources = user.session.workspace.sources
    user.session.compare({source: ("ab"[n % 2], "") for n, source in enumerate(sources)}, "a")
    user.wait()
    user.session.change_settings(names=("plod", "dart"))
    user.press("Re-classify")
    first = user.session.review.shown.folder
    assert user.session.review.names == ("plod", "dart") and Results(first).record.conditions is not None

    user.drop(kinds)
    user.session.compare({}, "")
    user.wait()
    user.press("Re-classify")
    assert user.session.review.shown.record.conditions is None
    gc.collect()
    assert user.session.review.names == ("class 0", "class 1") and not first.exists()


def test_an_applied_classifier_is_kept_with_the_results_even_if_it_was_saved(user, kinds, choose, tmp_path):
    user.drop(kinds)
    review = user.session.review
    labels = ["plod"] * 5 + ["dart"] * 5
    user.session.revise(
        review.with_edits(*(SetClass(*review.cell_in(n), one) for n, one in enumerate(labels)))
    )
    user.press("Train…")
    choose(tmp_path / "mine.json")
    user.press("Save classifier…")
    user.press("Apply")
    user.panel.cells.corrections.training.hide()
    (tmp_path / "mine.json").unlink()
    user.press("Save")
    assert Results(kinds).record.settings.classifier == (kinds / "classifier.json").as_posix()
    assert Classifier.load(kinds / "classifier.json").labels == ("plod", "dart")


def test_a_suffix_that_is_added_replaces_no_file_unasked(user, choose, tmp_path, monkeypatch):
    from qtpy.QtWidgets import QMessageBox

    (tmp_path / "mine.toml").write_text("precious")
    choose(tmp_path / "mine")
    user.turn_to(user.panel.settings)
    for answer, is_kept in (("Cancel", True), ("Yes", False)):
        monkeypatch.setattr(QMessageBox, "exec", lambda _, answer=answer: QMessageBox.StandardButton[answer])
        user.press("Save settings…")
        assert ((tmp_path / "mine.toml").read_text() == "precious") == is_kept


def test_a_refused_file_of_napari_s_menu_leaves_no_layers_under_the_marks(user, folder, kinds):
    user.drop(folder)
    user.click_row(0)
    user.press("Exclude")
    before = list(user.viewer.layers)
    user.session.ask_to_save = lambda: "Cancel"
    user.viewer.open(kinds, plugin="cellclassify")
    user.wait()
    user.viewer.open_sample("cellclassify", "swimmers")
    user.wait()
    assert list(user.viewer.layers) == before and user.session.review.is_unsaved


@pytest.mark.usefixtures("empty_viewer")
def test_the_sample_opens_beside_a_layer_of_the_user_s(user):
    user.viewer.add_image(np.zeros((8, 8)), name="mine")
    user.viewer.open_sample("cellclassify", "swimmers")
    user.wait()
    assert [layer.name for layer in user.viewer.layers] == ["mine", "swimmers.mp4", "marks"]


def test_tracks_in_micrometres_are_saved_with_their_unit(user, kinds, tmp_path):
    user.drop(kinds)
    (file,) = user.viewer.layers["tracks"].save(str(tmp_path / "saved.csv"))
    tracks = Results(kinds).tracks
    expected = tracks.loc[tracks["source"] == user.session.workspace.source, "x"]
    assert pd.read_csv(file)["x_um"].to_numpy() == pytest.approx(expected, rel=1e-5)


def test_a_typed_calibration_ends_with_its_video_or_its_field(user, filmed, tmp_path):
    page = user.panel.track
    user.drop(filmed.video)
    user.session.change_settings(fps=250.0, pixel_size=2.0)
    user.wait()
    assert user.panel.alarm.isVisible() and "250 fps" in user.panel.alarm.toPlainText()
    user.run_into(tmp_path / "out")
    user.turn_to(page)
    user.type(page.fields["fps"].input.native, "")
    assert float(page.fields["fps"].input.native.placeholderText()) == FPS
    assert f"{FPS:g} frames a second" in page.about.toPlainText()

    user.drop(shutil.copy(filmed.video, tmp_path / "next.tif"))
    assert user.session.settings.pixel_size is None
    assert user.session.workspace.calibration.pixel_size == pytest.approx(PIXEL_SIZE)
    assert not user.panel.alarm.isVisible()
