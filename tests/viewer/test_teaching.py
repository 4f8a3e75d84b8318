"""Keys, classes set by hand, training and conditions, in a real napari window."""

import pandas as pd
import pytest

import cellclassify
from cellclassify import Classifier, Cut, Exclude, Join, Results
from cellclassify.colours import condition_colour
from cellclassify.overlay.geometry import mark_colour
from tests.overlay.scene import MOVERS


@pytest.fixture
def keys(user):
    from qtpy.QtCore import Qt

    return Qt.KeyboardModifier


def test_keys_edit_undo_and_redo(user, filmed, folder, keys):
    user.drop(folder)
    source, (fast, slow, _) = filmed.source, map(filmed.id_of, MOVERS)
    user.session.canvas.frame = 60

    def click(mover, **options):
        user.drag((mover.at(60).real, mover.at(60).imag), **options)

    def edits():
        return user.session.review.edits

    user.key("x")
    assert "Select a cell" in user.message
    click(MOVERS[0])
    click(MOVERS[1], modifiers=keys.ShiftModifier)
    user.key("x")
    assert edits() == (Exclude(source, fast), Exclude(source, slow)) and len(user.drawn(mark_colour(None)))
    user.key("z", keys.ControlModifier)
    assert edits() == ()
    user.key("z", keys.ControlModifier | keys.ShiftModifier)
    user.press("Save")
    click(MOVERS[0])
    user.press("Bring back")
    assert edits() == (Exclude(source, slow),)

    user.key("c")
    user.session.canvas.frame = 0
    user.key("l")
    assert "1 of 1: cell" in user.message and user.session.canvas.frame == 59
    user.key("j")
    assert edits()[1:] == (Cut(source, fast, 60), Join(source, fast, 3))
    user.key("l")
    assert "no pair of tracks" in user.message

    masks = user.viewer.add_labels(user.viewer.layers[0].data[:] * 0)
    masks.mode = "paint"
    masks.paint((0, 5, 5), 1)
    user.wait()
    user.key("z", keys.ControlModifier)  # which is the brush's while that is in hand
    assert len(edits()) == 3 and not masks.data.any()


def test_classes_set_by_hand_train_a_classifier(user, kinds, keys, choose, tmp_path):
    user.drop(kinds)
    page, cells = user.panel.cells, user.session.review.cells
    training, is_fast = page.corrections.training, cells["speed"] > 100
    user.press("Train…")
    assert "nothing to tell apart" in training.text.toPlainText()

    page.table.sortByColumn(-1, page.table.horizontalHeader().sortIndicatorOrder())
    for name, rows in (("dart", cells.index[is_fast][:4]), ("plod", cells.index[~is_fast][:4])):
        assert cells["source"][rows].nunique() == 1
        user.click_row(rows[0])
        user.click_row(rows[-1], keys.ShiftModifier)
        user.type(page.corrections.label.lineEdit(), name)
    assert user.message == "Set by hand so far: 4 plod, 4 dart."
    user.press("Train again")
    assert "cross-validated by cell: 100%" in training.text.toPlainText()

    choose(tmp_path / "mine")
    user.press("Save classifier…")
    assert Classifier.load(tmp_path / "mine.json").labels == ("plod", "dart")
    user.press("Apply")
    labels = user.session.review.cells["label"]
    assert (labels == is_fast.map({True: "dart", False: "plod"})).mean() > 0.8
    training.hide()

    user.click_row(0)
    user.key("2")
    user.press("Save")
    saved = Results(kinds).cells
    assert list(saved.loc[0, ["label", "label_by_user", "automatic_label"]]) == ["dart", "dart", "plod"]
    user.drop(kinds)
    user.click_row(0)
    user.press("Unset")
    assert user.session.review.cells["label"][0] == "plod"

    user.press("Train…")
    user.press("Use none")
    training.hide()
    assert set(user.session.review.cells["automatic_label"]) == {"class 0", "class 1"}


def test_doubtful_cells_are_visited_across_videos(user, kinds, keys):
    cells = pd.read_csv(kinds / "cells.csv")
    low, high = sorted(cells["B"])[7], sorted(cells["B"])[-8]
    settings = cellclassify.Settings(b_thresholds=(low * 1.001, high * 0.999), report=False, workers=1)
    cells = cellclassify.reclassify(kinds, [], settings=settings).cells
    doubtful = [tuple(key) for key in cells.loc[cells["cluster"].isna(), ["source", "track_id"]].to_numpy()]
    assert len({source for source, _ in doubtful}) > 1
    user.drop(kinds)
    user.press("Next doubtful")
    assert user.session.selection[-1] == doubtful[0] and "between the thresholds" in user.message
    user.key("1")
    user.key("n")
    assert user.session.selection[-1] == doubtful[1] and f"1 of {len(doubtful) - 1}" in user.message
    user.key("n", keys.ShiftModifier)
    assert user.session.selection[-1] == doubtful[-1] and user.session.workspace.source == doubtful[-1][0]

    user.drop(kinds)
    user.press("Next doubtful")
    assert user.session.selection[-1] == doubtful[0]


def test_conditions_are_typed_and_compared(user, kinds):
    user.drop(kinds)
    user.click_row(0)
    user.press("Exclude")
    page = user.panel.compare
    user.turn_to(page)
    assert "two conditions" in user.button("Compare and save").toolTip()
    user.press("By folder")
    assert [page.table.item(row, 1).text() for row in range(4)] == ["tables"] * 4
    for name, rows in (("mutant", (0, 1)), ("wild", (2, 3))):
        page.table.clearSelection()
        for row in rows:
            page.table.item(row, 1).setSelected(True)
        page.table.item(rows[0], 1).setText(name)
    page.control.setCurrentText("wild")
    user.press("Compare and save")

    results = Results(kinds)
    assert results.record.conditions.control == "wild" and len(results.edits) == 1
    assert results.record.conditions.sentences[0] in page.answer.toPlainText()
    user.window.setUpdatesEnabled(True)
    pixel = page.figure.grab().toImage().pixelColor
    user.window.setUpdatesEnabled(False)
    colours = {
        pixel(x, y).name()
        for x in range(0, page.figure.width(), 2)
        for y in range(0, page.figure.height(), 2)
    }
    assert {condition_colour(0).lower(), condition_colour(1).lower()} <= colours
    assert list(results.cells.groupby("source")["condition"].first()) == ["mutant"] * 2 + ["wild"] * 2
    user.turn_to(user.panel.cells)
    user.press("Undo")
    user.press("Save")
    assert Results(kinds).record.conditions.control == "wild"
