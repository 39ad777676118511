"""The main dock widget, in the order of the work: scan, segment, review, export."""

from contextlib import suppress
from typing import TYPE_CHECKING

from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QMainWindow

from napari_hippo.records.report import NOTICE
from napari_hippo.widgets.segment.export_section import ExportSection
from napari_hippo.widgets.segment.planes import Planes
from napari_hippo.widgets.segment.review_section import ReviewSection
from napari_hippo.widgets.segment.scan_section import ScanSection
from napari_hippo.widgets.segment.segment_section import SegmentSection
from napari_hippo.widgets.workspace.controls import heading, row
from napari_hippo.widgets.workspace.dock import Dock

if TYPE_CHECKING:
    import napari


class Panel(Dock):
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__(napari_viewer)
        self.scan, self.segment = ScanSection(self), SegmentSection(self)
        self.review, self.export = ReviewSection(self), ExportSection(self)
        self.planes = Planes(self.session)
        self.column.addLayout(row(heading("1  Scan"), NOTICE))
        self.column.addWidget(self.scan)
        self.column.addWidget(heading("2  Segment"))
        for section in (self.segment, self.review, self.export):
            self.column.addWidget(section)
        self.column.addStretch(1)
        self.session.case_opened.connect(self._unlock)
        self._unlock()

    def _unlock(self) -> None:
        for section in (self.segment, self.review, self.export):
            section.setEnabled(self.session.case is not None)
        if self.session.item is None:
            self.message.show_text("Open a T1 scan, or drop one on the window.")

    def docked(self) -> None:
        QTimer.singleShot(0, self._add_planes)

    def _add_planes(self) -> None:
        if self in self.workspace.docks:
            self.session.viewer.window.add_dock_widget(self.planes, name="Planes", area="bottom")
            if isinstance(window := self.window(), QMainWindow):  # On a laptop the panel needs the full height.
                window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
                window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)

    def leaving(self) -> None:
        self.workspace.keys.unbind("F I O G 0 1 2 3 4 Return Enter")
        self.planes.leave()
        with suppress(LookupError, RuntimeError):  # It may have been closed by itself.
            self.session.viewer.window.remove_dock_widget(self.planes)
