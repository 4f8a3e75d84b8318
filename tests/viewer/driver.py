"""A user's hands: real mouse and key events, sent to a real napari window."""

import time
import warnings

import napari
import numpy as np
from qtpy.QtCore import QMimeData, QPoint, Qt, QUrl
from qtpy.QtGui import QDragEnterEvent, QDropEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractButton, QApplication

from napari_plugin.launch import dock_panel

LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier


class Driver:
    def __init__(self):
        self.viewer = napari.Viewer()
        self.attach()
        self.window = self.panel.window()
        self.window.setGeometry(0, 0, 1366, 768)
        self.picture = self.viewer.window._qt_viewer.canvas.native
        self.wait()

    def attach(self):
        self.panel = dock_panel(self.viewer)
        self.session = self.panel.session

    def forget(self, settings):
        """Start afresh, with a user who answers yes to every question."""
        self.session.may_discard = lambda question: True
        self.session._settings_are_inherited = False
        self.session.settings.load(settings)
        self.session._typing.stop()

    @property
    def message(self):
        return self.panel.status.message.toPlainText()

    def wait(self, until=None):
        """Until all work is done, or until something is true."""
        until = until or (lambda: not self.session.is_busy)
        deadline = time.monotonic() + 600
        QApplication.processEvents()
        while not until():
            assert time.monotonic() < deadline, self.message
            time.sleep(0.1)  # unlike QTest.qWait, this lets other threads run
            QApplication.processEvents()
        QApplication.processEvents()

    def button(self, text):
        (found,) = [button for button in self.panel.findChildren(QAbstractButton) if button.text() == text]
        return found

    def press(self, text, wait=True):
        button = self.button(text)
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
        """Where a pixel of the video is on the canvas, worked out from the camera alone."""
        camera, scale = self.viewer.scene.camera, self.viewer.layers[0].scale[-1]
        middle = np.array([self.picture.width(), self.picture.height()]) / 2
        return middle + (np.array([x, y]) * scale - camera.center[:0:-1]) * camera.zoom

    def drag(self, *pixels):
        """With one pixel, a click."""
        first, *rest = points = [QPoint(*self.on_screen(*pixel).round().astype(int)) for pixel in pixels]
        QTest.mousePress(self.picture, LEFT, pos=first)
        for point in rest:
            time.sleep(0.05)  # napari drops moves that come too fast
            QTest.mouseMove(self.picture, point)
            time.sleep(0.05)
            QApplication.processEvents()
        QTest.mouseRelease(self.picture, LEFT, pos=points[-1])
        self.wait()

    def click_row(self, row):
        table = self.panel.cells.table
        index = table.model().index(row, 1)
        table.scrollTo(index)
        QTest.mouseClick(table.viewport(), LEFT, pos=table.visualRect(index).center())
        self.wait()

    def click_point(self, across, up):
        plots = self.panel.cells.plots
        plots.canvas.draw()
        x, y = plots.figure.scatter.transData.transform((across, up)) / plots.canvas.device_pixel_ratio
        QTest.mouseClick(plots.canvas, LEFT, pos=QPoint(round(x), round(plots.canvas.height() - y)))
        self.wait()

    def screenshot(self):
        """The canvas as RGB, a value for each of the pixels that `on_screen` counts."""
        step = round(self.picture.devicePixelRatio())
        return self.viewer.screenshot(canvas_only=True, flash=False)[::step, ::step, :3].astype(int)
