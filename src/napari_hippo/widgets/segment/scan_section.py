"""Step 1 of the panel: opening scans, the worklist, and the view."""

from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem, QWidget

from napari_hippo.anatomy import PLANES
from napari_hippo.export.wording import NOTHING, number_text
from napari_hippo.study.worklist import Item
from napari_hippo.widgets.workspace.controls import boxed, column, quietly, row
from napari_hippo.widgets.workspace.dock import Dock

_COLUMNS = ("Scan", "State", "R / L mm³", "Grades", "Quality")


def _cells(item: Item) -> list[str]:
    name, report = item.name.split("/")[-1], item.report
    if report is None or report.qc.status == "failed":
        return [name, item.state, "", "", "failed" if item.problem else ""]
    sides = (report.right, report.left)
    volumes = " / ".join(number_text(side.volume_mm3 if side else None) for side in sides)
    grades = " / ".join(number_text(side.final_grade) if side else NOTHING for side in sides)
    return [name, item.state, volumes, grades, report.qc.status]


class ScanSection(QWidget):
    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self.session, ui, workspace = dock.session, dock.ui, dock.workspace
        self.open_file = ui.file_button(
            "Open scan...", workspace.open, "All files (*)", "NIfTI, MGZ, NRRD, MHA, DICOM, zip or a picture."
        )
        self.open_folder = ui.file_button(
            "Open folder...", workspace.open, None, "One DICOM study, or many scans as a worklist."
        )
        self.planes = {
            plane: ui.button(plane.capitalize(), partial(workspace.show_plane, plane), f"Key: {plane[0].upper()}")
            for plane in PLANES
        }
        self.surface = ui.button(
            "3D", self.session.show_in_3d, "The hippocampi as surfaces. Choose a plane to go back."
        )
        self.table = QTableWidget(0, len(_COLUMNS))
        self.table.setHorizontalHeaderLabels(_COLUMNS)
        self.table.verticalHeader().hide()
        self.table.verticalHeader().setMinimumSectionSize(18)
        self.table.verticalHeader().setDefaultSectionSize(18)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.table.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.table.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.table.setStyleSheet(
            "QHeaderView::section { padding: 1px; } ::item:selected { background: #0072B2; color: white; }"
        )
        self.table.setFixedHeight(96)
        self.table.cellClicked.connect(self.session.guarded(lambda index, _: self.session.open_item(self._rows[index])))
        self._rows: list[Item] = []
        self.review_first = ui.check("Review first", self._order, "List the scans marked for review first.")
        back, forward = (
            ui.button(text, partial(self.session.step_item, offset), f"Key: {key}")
            for text, offset, key in (("Previous", -1, "B or Page Up"), ("Next", 1, "N or Page Down"))
        )
        self.list = boxed(self.table, row(back, forward, self.review_first))
        self.setLayout(
            column(row(self.open_file, self.open_folder), self.list, row(*self.planes.values(), self.surface))
        )
        self.session.list_changed.connect(self._fill)
        self._fill()

    def _order(self, review_first: bool) -> None:
        if self.session.worklist is not None:
            self.session.worklist.remember(review_first=review_first)
            self._fill()

    def _fill(self) -> None:
        worklist = self.session.worklist
        self.list.setVisible(worklist is not None and worklist.automatic)
        if worklist is None:
            return
        self._rows = worklist.ordered
        quietly(self.review_first, "setChecked", worklist.position.review_first)
        self.table.setRowCount(len(self._rows))
        for index, item in enumerate(self._rows):
            for place, text in enumerate(_cells(item)):
                if (cell := self.table.item(index, place)) is None or cell.text() != text:
                    self.table.setItem(index, place, QTableWidgetItem(text))
            if item is self.session.item:
                self.table.selectRow(index)
