"""A user's hands: real mouse and key events, sent to a real napari window."""

import time
import warnings
from dataclasses import asdict

import napari
import numpy as np
from qtpy.QtCore import QEvent, QMimeData, QPoint, Qt, QUrl
from qtpy.QtGui import QDragEnterEvent, QDropEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractButton, QApplication

from cellclassify.viewer import Workspace
from napari_plugin.launch import dock_panel
from napari_plugin.own_layers import OURS

LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier


class Driver:
    def __init__(self):
        self.viewer = napari.Viewer()
        self.attach()
        self.window, self.real_question = self.panel.window(), self.session.ask_to_save
        self.window.setGeometry(0, 0, 1366, 768)
        self.picture = self.viewer.window._qt_viewer.canvas.native
        self.wait()
        # Without a graphics card, painting would take most of the time. So only `screenshot` paints.
        self.window.setUpdatesEnabled(False)
        # napari passes every event of the application through Python, only to reveal a hidden menu bar.
        QApplication.instance().removeEventFilter(self.window)

    def attach(self):
        self.panel = dock_panel(self.viewer)
        self.session = self.panel.session

    def forget(self, settings):
        """Start afresh, with a user who discards whatever is unsaved."""
        self.session.ask_to_save = lambda: "Discard"
        for layer in [layer for layer in self.viewer.layers if OURS not in layer.metadata]:
            self.viewer.layers.remove(layer)
        self.wait()
        # The canvas keeps its layers, which would take a second to make again.
        self.session.workspace, self.session.selection = Workspace(), ()
        self.session.change_settings(**asdict(settings))
        if self.button("Correct…").isChecked():
            self.button("Correct…").click()

    @property
    def message(self):
        return self.panel.status.message.toPlainText()

    @property
    def is_alarmed(self):
        return self.panel.status.message.is_alarming

    @property
    def is_busy(self):
        """Whether any work, or any delayed reaction to the user's input, is still pending."""
        session, preview = self.session, self.panel.track.found
        is_waiting = session.catch_up_timer.isActive() or preview.delay.isActive()
        return is_waiting or session.worker.is_busy or preview.worker.is_busy

    @property
    def painter(self):
        return self.session.canvas.painter

    @property
    def segments(self):
        """The two ends of each line that is drawn, as x + iy."""
        lines = self.painter.lines
        return (lines.pos @ [1, 1j]).reshape(-1, 2) if lines.visible else np.empty((0, 2))

    @property
    def labels(self):
        """Where each label on the screen is, as x + iy."""
        labels = self.painter.labels
        placed = zip(labels.text, labels.pos[:, :2] @ [1, 1j], strict=True) if labels.visible else ()
        return {text: place for text, place in placed if abs(place) < 1e6}

    @property
    def time(self):
        return self.painter.caption.text[0] if self.painter.corner.visible else ""

    @property
    def scale_bar(self):
        """The length that the bar stands for, its unit, and its length in pixels of the lowest layer."""
        length, unit = self.painter.caption.text[1].split()
        one_pixel = (self.on_screen(1, 0) - self.on_screen(0, 0))[0]
        return float(length), unit, np.ptp(self.painter.bar.pos[:, 0]) / one_pixel

    def toggle_mark(self, start):
        """Choose the entry of the menu “Marks” that starts with this text."""
        menu = self.panel.cells.marks
        menu.aboutToShow.emit()
        (action,) = [action for action in menu.actions() if action.text().startswith(start)]
        action.trigger()

    def close_all(self):
        self.session._arrive(Workspace())

    def wait(self, until=None):
        """Until all work is done, or until something is true."""
        until = until or (lambda: not self.is_busy)
        deadline = time.monotonic() + 600
        QApplication.processEvents()
        while not until():
            assert time.monotonic() < deadline, self.message
            time.sleep(0.03)  # unlike QTest.qWait, this lets other threads run
            QApplication.processEvents()
        # Only a running event loop deletes widgets. A slider that napari has discarded would still move time.
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        QApplication.processEvents()

    def button(self, text):
        (found,) = [button for button in self.panel.findChildren(QAbstractButton) if button.text() == text]
        return found

    def press(self, text, wait=True):
        button = self.button(text)
        if self.panel.cells.corrections.drawer.isAncestorOf(button) and not button.isVisible():
            self.press("Correct…")
        assert button.isVisible() and button.isEnabled(), text
        QTest.mouseClick(button, LEFT, pos=QPoint(8, button.height() // 2))
        if wait:
            self.wait()

    def type(self, box, text):
        box.selectAll()
        QTest.keyClick(box, Qt.Key.Key_Delete)
        QTest.keyClicks(box, text)
        QTest.keyClick(box, Qt.Key.Key_Return)
        self.wait()

    def key(self, key, modifiers=PLAIN):
        """With the pointer on the picture, which has keys of its own."""
        self.window.activateWindow()
        self.picture.setFocus()
        self.wait(until=self.window.isActiveWindow)
        QTest.keyClick(self.picture, key, modifiers)
        self.wait()

    def choose_input(self, text):
        menu = self.panel.opener.sources
        index = menu.findText(text)
        assert index >= 0, text
        menu.setCurrentIndex(index)
        menu.activated.emit(index)
        self.wait()

    def run_into(self, folder, button="Track and classify"):
        self.panel.track.runner.out.setText(str(folder))
        self.press(button)
        assert self.session.review is not None and not self.is_alarmed, self.message
        return self.session.review.saved

    def turn_to(self, page):
        self.panel.tabs.setCurrentWidget(page)
        self.wait()

    def drop(self, path):
        data = QMimeData()
        data.setUrls([QUrl.fromLocalFile(str(path))])
        for kind in (QDragEnterEvent, QDropEvent):
            with warnings.catch_warnings(action="ignore"):  # only the newest Qt has the form that it prefers
                event = kind(QPoint(50, 50), Qt.DropAction.CopyAction, data, LEFT, PLAIN)
            QApplication.sendEvent(self.picture, event)
        self.wait()

    def on_screen(self, x, y):
        """Where a pixel of the lowest layer is on the canvas, worked out from the camera alone."""
        camera, layer = self.viewer.scene.camera, self.viewer.layers[0]
        world = np.array(layer.data_to_world([0] * (layer.ndim - 2) + [y, x]))[:-3:-1]
        middle = np.array([self.picture.width(), self.picture.height()]) / 2
        return middle + (world - camera.center[:0:-1]) * camera.zoom

    def drag(self, *pixels, modifiers=PLAIN):
        """With one pixel, a click."""
        first, *rest = points = [QPoint(*self.on_screen(*pixel).round().astype(int)) for pixel in pixels]
        QTest.mousePress(self.picture, LEFT, modifiers, first)
        for point in rest:
            time.sleep(0.05)  # napari drops moves that come too fast
            QTest.mouseMove(self.picture, point)
            time.sleep(0.05)
            QApplication.processEvents()
        QTest.mouseRelease(self.picture, LEFT, modifiers, points[-1])
        self.wait()

    def click_row(self, row, modifiers=PLAIN):
        table = self.panel.cells.table
        index = table.model().index(row, 1)
        table.scrollTo(index)
        QTest.mouseClick(table.viewport(), LEFT, modifiers, table.visualRect(index).center())
        self.wait()

    def click_point(self, across, up):
        view = self.panel.cells.plots.view
        ((x, y),) = view.on_screen(np.array([[across, up]]))
        QTest.mouseClick(view, LEFT, pos=QPoint(round(x), round(y)))
        self.wait()

    def drawn(self, colour):
        """The start of each line of a colour, as x + iy."""
        matches = np.isclose(self.painter.lines.color[::2] * 255, list(bytes.fromhex(colour[1:])), atol=0.5)
        return self.segments[matches.all(axis=1), 0]

    def shows_trail(self, picture, point, colour):
        """By its hue, since OpenGL dims a smoothed line whose pieces are shorter than a pixel."""
        x, y = self.on_screen(point.real, point.imag).round().astype(int)
        patch, wanted = (
            picture[y - 2 : y + 3, x - 2 : x + 3].reshape(-1, 3),
            np.array(list(bytes.fromhex(colour[1:]))),
        )
        strengths = np.clip(patch.max(axis=1, keepdims=True) / wanted.max(), 0.5, 1)
        return bool((np.abs(patch - strengths * wanted).max(axis=1) < 30).any())

    def screenshot(self):
        """The canvas as RGB, a value for each of the pixels that `on_screen` counts."""
        step = round(self.picture.devicePixelRatio())
        self.window.setUpdatesEnabled(True)
        picture = self.viewer.screenshot(canvas_only=True, flash=False)
        self.window.setUpdatesEnabled(False)
        return picture[::step, ::step, :3].astype(int)
