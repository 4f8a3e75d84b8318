"""The whole path, from raw footage to corrected labels, in a real napari window."""

import threading
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner

import cellclassify
from cellclassify import Cut, Exclude, Join, NameClasses, Results, Settings
from cellclassify.cli import cli
from cellclassify.colours import class_colour
from cellclassify.io.video.write import write_tiff
from cellclassify.overlay.geometry import mark_colour
from cellclassify.qc.answer import state_answer
from tests.inputs import contents, make_tracks, write_tracks, write_video
from tests.overlay.scene import (
    HEIGHT,
    MAJOR,
    MINOR,
    MOVERS,
    N_FRAMES,
    PIXEL_SIZE,
    SETTINGS,
    shows,
    write_scene,
)


def xy(point):
    return point.real, point.imag


def track_colours(user):
    layer = user.viewer.layers["tracks"]
    return {(int(row[0]), "#{:02X}{:02X}{:02X}".format(*np.rint(colour[:3] * 255).astype(int)))
            for row, colour in zip(layer.data, layer.track_colors, strict=True)}  # fmt: skip


def test_a_dropped_video_is_lazy_and_calibrated(user, filmed, monkeypatch):
    user.drop(filmed.video)
    image = user.viewer.layers[filmed.video.name]
    assert list(image.scale) == [1, PIXEL_SIZE, PIXEL_SIZE] and str(image.units[-1]) == "micrometer"

    video, asked = user.session.workspace.video, set()
    read = video._frame
    monkeypatch.setattr(video, "_frame", lambda get, index: asked.add(index) or read(get, index))
    user.viewer.dims.set_current_step(0, 60)
    assert asked == {60}
    length, unit, pixels = user.scale_bar
    assert user.time == "120 ms" and unit == "µm" and pixels * PIXEL_SIZE == pytest.approx(length, rel=1e-4)
    assert user.window.width() == 1366 and user.window.minimumSizeHint().height() <= 700


def test_outlines_follow_the_frame_and_the_settings(user, filmed):
    user.drop(filmed.video)
    page = user.panel.track

    def sizes():
        """Of the outline round the first cell, where 1 is its true edge."""
        own = (user.drawn(class_colour(0)) - MOVERS[0].at(100)) / MOVERS[0].ahead
        sizes = np.hypot(own.real / MAJOR, own.imag / MINOR) * 2
        return sizes[sizes < 2].mean()

    user.viewer.dims.set_current_step(0, 100)
    user.wait()
    assert "3 bright cells" in page.found.toPlainText() and sizes() == pytest.approx(1, abs=0.08)
    page.fields["threshold"].input.value = 0.2
    user.wait()
    assert sizes() > 1.1

    user.press("Draw")
    user.drag((20.2, 10.2), (60, 60), (140.2, 100.2))
    user.press("To here")
    assert user.session.settings.region == pytest.approx((21, 11, 120, 90), abs=1)
    assert user.session.settings.frames == (0, 101)
    assert "1 bright cell " in page.found.toPlainText()

    page.fields["polarity"].input.value = "dark"
    user.wait()
    assert "bright" not in page.found.toPlainText()
    user.type(page.fields["cell_size"].input.native, "900")
    assert "“Cell size” 900 is" in page.found.toPlainText()


def test_one_button_gives_what_the_command_line_gives(user, filmed, choose, tmp_path):
    user.drop(filmed.video)
    user.type(user.panel.track.fields["frames"].input.native, "5, 125")
    user.panel.track.fields["threshold"].input.value = 0.4
    user.panel.track.runner.out.setText(str(tmp_path / "gui"))
    choose(tmp_path / "settings.toml")
    user.turn_to(user.panel.settings)
    user.press("Save settings…")
    user.turn_to(user.panel.track)
    user.press("Track and classify")
    assert user.panel.cells.isVisible() and user.panel.cells.table.model().rowCount() == 3

    assert Settings.load(tmp_path / "settings.toml") == replace(SETTINGS, frames=(5, 125), threshold=0.4)
    arguments = ["run", filmed.video, "-o", tmp_path / "cli", "--config", tmp_path / "settings.toml"]
    CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert contents(tmp_path / "gui") == contents(tmp_path / "cli")


def test_loaded_settings_are_shown_and_the_wheel_leaves_them_alone(user, choose, tmp_path):
    from qtpy.QtCore import QPoint, QPointF, Qt
    from qtpy.QtGui import QWheelEvent
    from qtpy.QtWidgets import QApplication

    wanted = Settings(polarity="dark", model="free", threshold=0.3, frames=(2, 9), masks=True, workers=1)
    wanted.save(tmp_path / "mine.toml")
    choose(tmp_path / "mine.toml")
    user.turn_to(user.panel.settings)
    user.press("Load settings…")
    fields = user.panel.track.fields | user.panel.settings.fields
    shown = [fields[name].input.value for name in ("polarity", "model", "threshold", "frames", "masks")]
    assert shown == ["dark", "free", pytest.approx(0.3), "2, 9", True]

    for turn in (120, -120):
        held = Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase
        wheel = QWheelEvent(QPointF(5, 5), QPointF(5, 5), QPoint(), QPoint(0, turn), *held, False)
        QApplication.sendEvent(fields["model"].input.native, wheel)
        assert user.session.settings == wanted
    user.press("Reset")
    assert user.session.settings == Settings() and fields["polarity"].input.current_choice == "automatic"


def test_overlays_sit_on_the_right_pixels_and_point_the_right_way(user, filmed):
    user.drop(filmed.results.folder)
    user.viewer.dims.set_current_step(0, 120)
    user.toggle_mark("Label")  # their letters would pass for an arrow of the same colour
    picture = user.screenshot()
    user.toggle_mark("Label")
    labelled = user.screenshot()
    for mover in MOVERS:

        def has(offset, colour, centre=mover.at(120)):  # noqa: B008
            return shows(picture, user.on_screen(*xy(centre + offset)), colour)

        colour = class_colour(mover.cluster)
        assert has(mover.ahead * MINOR / 2 * 1j, colour) and has(-mover.ahead * MAJOR / 2, colour)
        assert has(mover.ahead * MAJOR * 0.75, colour) and not has(-mover.ahead * MAJOR * 0.75, colour)
        assert has(mover.along * MAJOR / 2, "#FFFFFF") and not has(-mover.along * MAJOR / 2, "#FFFFFF")
        assert user.shows_trail(picture, mover.at(10), colour)
        x, y = user.on_screen(*xy(mover.at(120) + mover.ahead * MINOR / 4 * 1j)).astype(int)
        assert picture[y, x].min() > 150  # the cell itself lies beneath

        place = user.labels[f"{filmed.id_of(mover)}: class {mover.cluster}"]
        assert abs(place - mover.at(120)) < MAJOR
        x, y = user.on_screen(*xy(place)).astype(int)
        assert (labelled - picture)[y - 6 : y + 6, x - 20 : x + 20].min(axis=2).max() > 150  # white letters
    assert user.window.minimumSizeHint().height() <= 700

    user.toggle_mark("White arrow")
    assert not len(user.drawn("#FFFFFF"))
    user.toggle_mark("White arrow")


# The first and the last mover are equally fast, so only the second has a point of its own in the plot.
@pytest.mark.parametrize(("way", "mover"), list(zip(["image", "plot", "table"], MOVERS, strict=True)))
def test_a_click_anywhere_selects_the_cell_everywhere(user, filmed, way, mover):
    user.drop(filmed.results.folder)
    page, track_id = user.panel.cells, filmed.id_of(mover)
    cell = filmed.results.cells.set_index("track_id").loc[track_id]
    page.table.sortByColumn(1, page.table.horizontalHeader().sortIndicatorOrder().DescendingOrder)
    row, centre = 2 - track_id, mover.at(user.session.canvas.frame)
    if way == "image":
        user.drag(xy(centre + 4))
    elif way == "table":
        user.click_row(row)
    user.press("Plots")
    across, up = page.plots.across.currentText(), page.plots.up.currentText()
    assert across == "speed"
    if way == "plot":
        user.click_point(cell[across], cell[up])
    scatter, *of_curves = page.plots.view.chart.panels
    user.press("Plots")

    assert user.drawn("#FFFF00").mean() == pytest.approx(centre, abs=0.3)
    assert [index.row() for index in page.table.selectionModel().selectedRows()] == [row]
    assert scatter.marks[-1].paths[0].tolist() == [[cell[across], cell[up]]]
    curves = filmed.results.curves.query("track_id == @track_id and lag > 0")
    for name, panel in zip(("msd", "vacf", "kernel"), of_curves, strict=True):
        for mark, column in zip(panel.marks, (name, f"{name}_model"), strict=True):
            t, values = mark.paths[0].T
            assert values[t > 0][:10] == pytest.approx(curves[column][:10].to_numpy())


def test_corrections_show_at_once_and_survive_reopening(user, filmed, folder, choose, tmp_path):
    user.drop(folder)
    page, source, before = user.panel.cells, filmed.source, contents(folder)
    fast, slow, other = map(filmed.id_of, MOVERS)
    colours = {(filmed.id_of(mover), class_colour(mover.cluster)) for mover in MOVERS}
    assert track_colours(user) == colours

    user.viewer.dims.set_current_step(0, 0)
    user.drag(xy(MOVERS[1].at(0)))
    user.press("Cut here")
    assert "Move the slider" in user.message
    user.viewer.dims.set_current_step(0, 70)
    user.press("Cut here")
    assert track_colours(user) == colours | {(3, class_colour(0))}
    assert user.session.selection[-1].track_id == 3

    user.session.select([user.session.selection[-1]._replace(track_id=slow)])
    assert user.session.canvas.frame == 69  # the nearest frame that shows it
    user.press("Join with…")
    (offer,) = page.corrections.partners.actions()
    assert offer.text().startswith("Cell 3: 2 ms later")
    page.corrections.partners.hide()
    offer.trigger()
    assert track_colours(user) == colours

    for mover in (MOVERS[0], MOVERS[2]):
        user.drag(xy(mover.at(69)))
        user.press("Exclude")
    user.press("Undo")
    colours = {(fast, mark_colour(None)), (slow, class_colour(0)), (other, class_colour(1))}
    assert track_colours(user) == colours
    user.type(page.legend.entries[0].name, "class 1")
    assert "repeated" in user.message
    user.type(page.legend.entries[0].name, "<b>$slow^")
    assert f"{slow}: <b>$slow^" in user.labels

    user.session.ask_to_save = lambda: "Cancel"
    user.drop(filmed.video)
    user.window.close()
    assert user.window.isVisible() and user.session.review.is_unsaved

    choose(tmp_path / "talk.mp4")
    user.press("Export movie…")
    assert "Re-classify" in user.message
    user.press("Re-classify")
    assert track_colours(user) == colours and contents(folder) == before
    user.press("Save")
    edits = (
        Cut(source, slow, 70),
        Join(source, slow, 3),
        Exclude(source, fast),
        NameClasses(("<b>$slow^", "class 1")),
    )
    assert Results(folder).edits == edits

    user.drop(folder)
    assert track_colours(user) == colours and page.legend.entries[0].name.text() == "<b>$slow^"
    user.press("Undo")
    user.press("Undo")
    assert page.legend.entries[0].name.text() == "class 0"
    assert user.session.review.cells["status"][fast] == "edited"


def test_a_folder_offers_its_videos_and_asks_where_moved_ones_are(user, choose, tmp_path):
    for name, n_cells in (("a.tif", 1), ("b.tif", 2)):
        write_video(tmp_path / "day 1" / name, n_cells=n_cells, n_frames=8)
    (tmp_path / "day 1" / "c.tif").touch()
    choose(tmp_path / "day 1")
    user.press("Folder…")
    sources = user.panel.opener.sources
    assert [sources.itemText(index) for index in range(sources.count())] == ["a.tif", "b.tif", "c.tif"]
    user.press("Track and classify")
    assert len(Results(tmp_path / "day 1_results").cells) == 3
    assert user.is_alarmed and "c.tif: is empty" in user.message

    (tmp_path / "day 1").rename(tmp_path / "archive")
    user.drop(tmp_path / "day 1_results")
    assert "Locate video" in user.message and "tracks" in user.viewer.layers
    choose(tmp_path / "archive" / "b.tif")
    user.press("Locate video…")
    assert "but the tracked video had" in user.message
    choose(tmp_path / "archive" / "a.tif")
    user.press("Locate video…")
    assert "a.tif" in user.viewer.layers

    user.session.select([user.session.review.cell_in(2)])
    user.wait()
    assert sources.currentText() == "b.tif" and user.viewer.layers[0].data.shape[1] == 120
    choose(tmp_path / "talk")
    user.press("Export movie…")
    assert (tmp_path / "talk.mp4").stat().st_size > 1000


def test_errors_are_messages_and_leave_the_viewer_usable(user, tmp_path):
    (tmp_path / "broken.mp4").write_bytes(b"not a movie")
    user.drop(tmp_path / "broken.mp4")
    assert user.is_alarmed and "broken.mp4" in user.message

    user.drop(write_scene(tmp_path / "raw.tif", 12, calibrated=False))
    why_not, size = user.panel.track.runner.why_not, user.panel.track.fields["cell_size"].title
    assert not user.button("Track and classify").isEnabled() and "frame rate" in why_not.toPlainText()
    assert size.text() == "Cell size (px)"
    user.type(user.panel.track.fields["fps"].input.native, "2,5")
    assert "“Frame rate” cannot be '2,5'" in why_not.toPlainText()
    user.type(user.panel.track.fields["fps"].input.native, "250")
    user.viewer.dims.set_current_step(0, 3)
    assert user.time == "12 ms"
    user.press("Track and classify")
    assert not user.is_alarmed and user.session.review.cells["cluster"].isna().all()
    user.session.change_settings(pixel_size=0.5)
    assert size.text() == "Cell size (µm)"


def test_a_video_with_channels_opens_once_one_is_chosen(user, tmp_path):
    frames = np.arange(2 * 2 * 40 * 60, dtype=np.uint16).reshape(2, 2, 40, 60)
    tifffile.imwrite(tmp_path / "two.tif", frames, imagej=True, metadata={"axes": "TCYX"})
    user.drop(tmp_path / "two.tif")
    box = user.panel.settings.fields["channel"].input.native
    assert "“Channel”" in user.message and box.isVisible()
    user.type(box, "1")
    np.testing.assert_array_equal(user.viewer.layers["two.tif"].data, frames[:, 1])


def test_a_video_without_cells_says_so(user, tmp_path):
    write_tiff(tmp_path / "blank.tif", np.zeros((5, 40, 60), np.uint8), 5, 500, None)
    user.drop(tmp_path / "blank.tif")
    assert "No moving cells" in user.panel.track.found.toPlainText()
    user.press("Track and classify")
    assert "cells" in user.panel.warnings.toPlainText() and "tracks" not in user.viewer.layers


def test_work_runs_off_the_gui_thread_and_can_be_cancelled(user, filmed, tmp_path, monkeypatch):
    user.drop(filmed.video)
    go_on, run = threading.Event(), cellclassify.run

    def held_up(*arguments, progress):
        def report(task, done, total):
            progress(task, done, total)
            assert task != "Reading inputs" or go_on.wait(600)

        return run(*arguments, progress=report)

    monkeypatch.setattr(cellclassify, "run", held_up, raising=False)
    user.panel.track.runner.out.setText(str(tmp_path / "out"))
    user.press("Track and classify", wait=False)
    user.wait(until=lambda: user.panel.status.task.text() == "Reading inputs")
    user.viewer.dims.set_current_step(0, N_FRAMES - 1)
    assert not user.button("Track and classify").isEnabled()
    user.press("Cancel", wait=False)
    go_on.set()
    user.wait()
    assert user.message.startswith("Cancelled") and not contents(tmp_path / "out")
    assert user.button("Track and classify").isEnabled()


def test_results_without_video_or_classes(user, tmp_path):
    cellclassify.check_orientation(write_tracks(tmp_path / "t.csv", n_frames=100), tmp_path / "out", SETTINGS)
    user.drop(tmp_path / "out")
    assert "no classes yet" in user.panel.cells.verdict.toPlainText() and not user.is_alarmed
    user.click_row(1)
    user.press("Re-classify")
    user.press("Plots")
    assert [len(mark.paths) for mark in user.panel.cells.plots.view.chart.panels[2].marks] == [1, 1]
    user.press("Plots")
    assert not user.button("Export movie…").isEnabled()


def test_napari_menus_lead_to_the_panel_even_after_it_was_closed(user, filmed):
    user.viewer.open(filmed.results.folder, plugin="cellclassify")
    user.wait()
    assert [layer.name for layer in user.viewer.layers] == [filmed.video.name, "tracks", "marks"]

    user.panel.track.runner.out.setText("elsewhere")
    user.panel.parent().parent().destroyOnClose()
    user.wait()
    assert not user.panel.isVisible()
    user.viewer.dims.set_current_step(0, 100)
    assert np.abs(user.drawn("#FFFFFF") - MOVERS[0].at(100)).min() < 0.2
    user.attach()
    assert user.panel.track.runner.out.text() == "elsewhere"
    assert user.panel.cells.table.model().rowCount() == 3

    user.viewer.open_sample("cellclassify", "swimmers")
    user.wait()
    assert [layer.name for layer in user.viewer.layers] == ["swimmers.mp4", "marks"]
    assert user.session.settings.b_thresholds == ()  # the folder's settings did not come along


def test_a_click_tells_the_finder_what_cells_look_like(user, filmed):
    user.drop(filmed.video)
    user.session.change_settings(polarity="dark", cell_size=2.0)
    user.press("Point at a cell")
    user.drag((-20, 80))
    assert "No cell was found" in user.message
    user.press("Point at a cell")
    assert user.session.canvas.frame == 0
    user.drag(xy(MOVERS[0].at(0)))
    assert user.message.startswith("Cell size and polarity")
    settings = user.session.settings
    assert settings.polarity == "bright" and not user.button("Point at a cell").isChecked()
    assert settings.cell_size == pytest.approx(np.sqrt(MAJOR * MINOR) * PIXEL_SIZE, rel=0.25)
    assert "3 bright cells" in user.panel.track.found.toPlainText()


def test_the_page_of_cells_has_room_and_keeps_still(user, filmed):
    user.drop(filmed.results.folder)
    page = user.panel.cells
    assert state_answer(filmed.results.record).advice in page.verdict.toPlainText()
    assert not page.verdict.more.isVisible() and not user.button("Cut here").isVisible()
    assert page.table.viewport().height() // page.table.rowHeight(0) >= 15
    user.press("Correct…")
    model, width = page.table.model(), page.table.viewport().width()
    in_view = [
        model.headerData(place, page.table.horizontalHeader().orientation()).split()[0]
        for place in range(model.columnCount())
        if not page.table.isColumnHidden(place) and page.table.columnViewportPosition(place) < width
    ]
    assert in_view[:4] == ["track", "class", "speed", "straightness"]

    def places():
        user.wait()
        return [user.button(text).mapTo(user.window, page.pos()) for text in ("Cut here", "Save", "Report")]

    before = places()
    user.session.complain("A long message. " * 60)
    box = user.panel.status.message
    assert places() == before and box.more.isVisible()
    assert not box.more.geometry().intersects(box.viewport().geometry())
    user.click_row(0)
    user.press("Exclude")
    assert places() == before and not user.panel.status.message.more.isVisible()
    assert "excluded" in user.button("Cut here").toolTip()


def test_the_clips_play_and_are_exported(user, filmed, choose, tmp_path, monkeypatch):
    monkeypatch.setattr("cellclassify.overlay.clips._FOR_A_TALK", 120)
    user.drop(filmed.results.folder)
    user.press("Clips")
    player = user.panel.cells.player
    first = player.picture.pixmap().toImage()
    user.wait(until=lambda: player.picture.pixmap().toImage() != first)
    choose(tmp_path / "clips")
    user.press("Export clips…")
    player.reject()
    assert (tmp_path / "clips" / "classes.mp4").is_file()


def test_the_legend_counts_cells_as_the_verdict_does(user, tmp_path):
    whole = make_tracks(10, n_frames=300)
    time = whole.iloc[:, whole.columns.str.startswith("t ")].squeeze()
    whole.assign(track_id=whole["track_id"] + 10 * (time > time.median())).to_csv(
        tmp_path / "a.csv", index=False
    )
    results = cellclassify.run(tmp_path / "a.csv", tmp_path / "out", Settings(report=False, workers=1))
    user.drop(results.folder)
    (kind,) = results.record.classes.classes
    assert kind.n_cells < results.cells["cluster"].count()
    assert user.panel.cells.legend.entries[0].count.text() == str(kind.n_cells)
    assert f"{kind.n_cells} cells" in user.panel.cells.verdict.toPlainText()


def test_the_table_names_the_video_beside_ids_that_repeat(user, tmp_path):
    for well in ("A1", "A12"):
        write_tracks(tmp_path / "in" / f"2026-03-14 wild type_{well}_20x objective.csv", n_frames=60)
    user.drop(cellclassify.run(tmp_path / "in", tmp_path / "out", SETTINGS).folder)
    table = user.panel.cells.table
    model = table.model()
    keys = [(model.index(row, 0).data(), model.index(row, 1).data()) for row in range(model.rowCount())]
    assert {video for video, _ in keys} == {"A1", "A12"} and len(set(keys)) == len(keys)
    assert not table.isColumnHidden(0) and table.columnViewportPosition(4) < table.viewport().width()


def test_ids_that_would_run_together_are_left_out_but_for_the_selected_one(user, filmed):
    user.drop(filmed.results.folder)
    user.viewer.scene.camera.zoom /= 40
    assert set(user.labels) == {"0", "1: class 0"}  # 1 lies on the other side of its cell
    user.session.select([user.session.review.cell_in(2)], jump=False)
    assert set(user.labels) == {"1: class 0", "2"}
    user.viewer.reset_view()
    assert len(user.labels) == 3


def test_a_label_stays_on_the_picture(user, filmed):
    user.drop(filmed.results.folder)
    user.session.canvas.frame = 0
    user.viewer.reset_view()
    user.viewer.scene.camera.zoom /= 5  # which makes the labels large against the picture
    canvas = user.session.canvas
    line_height = 14 / canvas.zoom
    assert canvas.overlay.marks(0).label_places(line_height).imag.min() < line_height / 2
    rows = np.imag(list(user.labels.values()))
    assert len(rows) == 3 and (np.abs(rows - HEIGHT / 2) <= (HEIGHT - line_height) / 2).all()
    user.viewer.reset_view()


def test_marks_follow_a_transposed_view_and_leave_a_kymograph_alone(user, filmed):
    user.drop(filmed.results.folder)
    mover, dims, camera = MOVERS[1], user.viewer.dims, user.viewer.scene.camera
    dims.order = (0, 2, 1)
    edge = (mover.at(user.session.canvas.frame) - mover.ahead * MAJOR / 2) * PIXEL_SIZE
    middle = np.array([user.picture.width(), user.picture.height()]) / 2
    picture = user.screenshot()
    place = middle + (np.array([edge.imag, edge.real]) - camera.center[:0:-1]) * camera.zoom
    assert shows(picture, place, class_colour(mover.cluster))
    dims.order = (1, 0, 2)
    assert not (len(user.segments) or user.labels or user.time)
    dims.order, dims.ndisplay = (0, 1, 2), 3
    assert user.screenshot().any() and not len(user.segments)
    dims.ndisplay = 2
    assert len(user.labels) == 3


def test_closing_asks_even_without_layers_and_can_save(user, folder):
    from qtpy.QtCore import QEvent, QObject, QTimer
    from qtpy.QtWidgets import QApplication, QMessageBox

    class Keeper(QObject):
        """Notes a closing that has passed the plugin, and keeps the window for the other tests."""

        has_closed = False

        def eventFilter(self, watched, event):
            if is_closing := event.type() == QEvent.Type.Close:
                self.has_closed = True
                event.ignore()
            return is_closing

    def answer():
        QApplication.activeModalWidget().button(QMessageBox.StandardButton.Save).click()

    user.drop(folder)
    user.click_row(0)
    user.press("Exclude")
    edits, keeper = user.session.review.edits, Keeper()
    user.viewer.layers.clear()
    user.window.installEventFilter(keeper)
    user.window.installEventFilter(user.panel)  # This puts the plugin ahead of the keeper.
    user.session.ask_to_save = user.real_question
    QTimer.singleShot(0, answer)
    user.window.close()
    assert not keeper.has_closed
    user.wait()
    user.window.removeEventFilter(keeper)
    assert Results(folder).edits == edits and keeper.has_closed
