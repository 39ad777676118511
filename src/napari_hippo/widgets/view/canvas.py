"""The mouse as in a PACS: the wheel pages, Ctrl+wheel zooms, and a drag with the right button sets window and level."""

from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QOpenGLWidget, QWidget

from napari_hippo.widgets.view.layers import SCAN, Display

_NOTCH, _ZOOM_A_NOTCH = 120, 1.15
#: A drag of this many pixels moves the level by one window, or widens the window e times.
_DRAG_PIXELS = 300


def canvas_of(window: QWidget) -> QWidget | None:
    return max(window.findChildren(QOpenGLWidget), key=lambda widget: widget.width(), default=None)


class PacsMouse(QObject):
    """An event filter for the canvas. In 3D, and on other people's layers, napari's own ways hold."""

    def __init__(self, display: Display) -> None:
        super().__init__()
        self._display, self._turned = display, 0
        self._grip: tuple[Any, tuple[float, float]] | None = None

    def eventFilter(self, canvas: QWidget, event: Any) -> bool:
        handle = self._HANDLERS.get(event.type())
        if handle is None or self._display.get(SCAN) is None or self._display.viewer.dims.ndisplay != 2:
            return False
        return self._display.covering is None and handle(self, canvas, event)

    def _wheel(self, canvas: QWidget, event: Any) -> bool:
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self._zoom(canvas, event)
        else:
            self._turned += event.angleDelta().y()  # A touchpad sends parts of a notch.
            notches = int(self._turned / _NOTCH)
            self._turned -= notches * _NOTCH
            self._display.step_slice(notches)
        return True

    def _zoom(self, canvas: QWidget, event: Any) -> None:
        """The point under the mouse stays there."""
        camera = self._display.viewer.scene.camera
        factor = _ZOOM_A_NOTCH ** (event.angleDelta().y() / _NOTCH)
        pixels = event.position().y() - canvas.height() / 2, event.position().x() - canvas.width() / 2
        signs = [1 if str(way) in ("down", "right") else -1 for way in camera.orientation2d]
        shift = np.multiply(pixels, signs) / camera.zoom * (1 - 1 / factor)
        camera.center, camera.zoom = tuple(camera.center[-2:] + shift), camera.zoom * factor

    def _press(self, _: QWidget, event: Any) -> bool:
        if event.button() == Qt.MouseButton.RightButton:
            self._grip = event.position(), self._display.limits
        return self._grip is not None

    def _move(self, _: QWidget, event: Any) -> bool:
        if self._grip is not None:
            moved, (low, high) = (event.position() - self._grip[0]) / _DRAG_PIXELS, self._grip[1]
            level, half = (low + high) / 2 + moved.y() * (high - low), (high - low) / 2 * np.exp(moved.x())
            self._display.set_limits(level - half, level + half)
        return self._grip is not None

    def _release(self, *_: Any) -> bool:
        gripped, self._grip = self._grip is not None, None
        return gripped

    _HANDLERS = {  # noqa: RUF012
        QEvent.Type.Wheel: _wheel,
        QEvent.Type.MouseButtonPress: _press,
        QEvent.Type.MouseButtonDblClick: _press,
        QEvent.Type.MouseMove: _move,
        QEvent.Type.MouseButtonRelease: _release,
    }
