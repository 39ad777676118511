"""The base of the plugin's dock widgets, and the workspace that those of one viewer share."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtWidgets import QFrame, QMainWindow, QScrollArea, QVBoxLayout, QWidget

from napari_hippo.anatomy import PLANES, SIDES
from napari_hippo.records.report import Source
from napari_hippo.widgets.view.layers import SCAN_KEY
from napari_hippo.widgets.workspace.controls import Builder, Message
from napari_hippo.widgets.workspace.keys import Keys
from napari_hippo.widgets.workspace.live import LiveRun
from napari_hippo.widgets.workspace.opening import open_path
from napari_hippo.widgets.workspace.session import Session
from napari_hippo.widgets.workspace.tools import Tools

PLUGIN = "napari-hippocampus"
_workspaces: dict[int, "Workspace"] = {}


class Workspace:
    """Lives from the first of a viewer's widgets being opened to the last being closed."""

    def __init__(self, viewer: Any) -> None:
        self.viewer, self.docks = viewer, list[QWidget]()
        self.session = session = Session(viewer)
        self.live = LiveRun(session)
        self.tools, self.keys = Tools(session, self.live), Keys()
        #: Takes the place of undoing a mask edit while its tool is chosen.
        self.undo_for: dict[str, Callable[[], object]] = {}
        for plane in PLANES:
            self.bind(plane[0].upper(), partial(self.show_plane, plane))
        for side in SIDES:
            self.bind(side[0].upper(), partial(session.jump_to, side))
        self.bind("N PgDown", partial(session.step_item, 1))
        self.bind("B PgUp", partial(session.step_item, -1))
        self.bind(".", partial(self.step_slice, 1))
        self.bind(",", partial(self.step_slice, -1))
        self.bind("Ctrl+Z", self.undo)
        self.bind("Ctrl+Shift+Z", self.redo)
        self.bind("Escape", partial(self.tools.choose, "look"))
        self._adopted: object = None
        self.adopt()

    @classmethod
    def of(cls, viewer: Any) -> "Workspace":
        key = id(getattr(viewer, "__wrapped__", viewer))  # napari gives each widget its own proxy.
        if key not in _workspaces:
            _workspaces[key] = cls(viewer)
        return _workspaces[key]

    def bind(self, keys: str, action: Callable[[], object]) -> None:
        self.keys.bind(keys, self.session.guarded(lambda: action()))

    def adopt(self) -> None:
        """Open the newest scan that the reader or the sample menu put into the viewer."""
        scans = [scan for layer in self.viewer.layers if (scan := layer.metadata.get(SCAN_KEY)) is not None]
        if scans and scans[-1] not in (self._adopted, self.session.case and self.session.case.scan):
            self._adopted = scans[-1]
            self.session.open_scan(Source(path=str(scans[-1].path)), scans[-1])

    def open(self, path: Path) -> None:
        open_path(self.session, self.docks[0], path)

    def show_plane(self, plane: Any) -> None:
        self.session.need_case()
        self.session.display.set_plane(plane)

    def step_slice(self, offset: int) -> None:
        self.session.need_case()
        display = self.session.display
        voxel = display.voxel
        voxel[display.axis] += offset
        display.go_to(voxel)

    def undo(self) -> None:
        self.undo_for.get(self.tools.tool, lambda: self.session.change(lambda case: case.undo()))()

    def redo(self) -> None:
        self.session.change(lambda case: case.redo())

    def leave(self, dock: QWidget) -> None:
        self.docks.remove(dock)
        if not self.docks:
            self.end(window_gone=False)

    def end(self, window_gone: bool) -> None:
        for key in [key for key, value in _workspaces.items() if value is self]:
            del _workspaces[key]
            self.docks.clear()
            if window_gone:
                self.session.display.let_go()
            for part in (self.keys, self.tools, self.session):
                part.close()


class Dock(QWidget):
    """A scrolling column of controls, over a line for messages."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.workspace = Workspace.of(napari_viewer)
        self.workspace.docks.append(self)
        self.session, self.live, self.tools = (
            self.workspace.session,
            self.workspace.live,
            self.workspace.tools,
        )
        self.ui = Builder(self.session.guarded)
        self.body, self.message = QWidget(), Message()
        self.column = QVBoxLayout(self.body)
        self.column.setContentsMargins(2, 0, 4, 0)
        self.column.setSpacing(3)
        self.scroller = QScrollArea()
        self.scroller.setWidgetResizable(True)
        self.scroller.setFrameShape(QFrame.Shape.NoFrame)
        self.scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.scroller.setWidget(self.body)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 0, 2, 2)
        layout.addWidget(self.scroller, 1)
        layout.addWidget(self.message)
        self.setMinimumWidth(380)
        self.session.said.connect(self.message.show_text)
        self._window: QWidget | None = None

    def sizeHint(self) -> QSize:
        return QSize(self.minimumWidth(), 600)

    def event(self, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Show and self._window is None:
            window = self.parentWidget()
            while window is not None and not isinstance(window, QMainWindow):
                window = window.parentWidget()
            self._window = window or self
            self.workspace.keys.attach(self._window)
            self._window.installEventFilter(self)
            self.docked()
        # napari takes a closed widget out of its dock, and sends it no close event.
        if event.type() == QEvent.Type.Close or (event.type() == QEvent.Type.ParentChange and self.parent() is None):
            self.shut()
        return super().event(event)

    def eventFilter(self, watched: QWidget, event: QEvent) -> bool:
        if event.type() == QEvent.Type.DeferredDelete:
            self.workspace.end(window_gone=True)
        return False

    def docked(self) -> None:
        """Called once the widget is in a window."""

    def leaving(self) -> None:
        """Called once, to undo whatever the widget hooked into the viewer."""

    def shut(self) -> None:
        if self in self.workspace.docks:
            self.leaving()
            self.workspace.leave(self)
