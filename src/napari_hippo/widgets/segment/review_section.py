"""Step 3 of the panel: the figures, and the user's verdict."""

from collections.abc import Callable
from functools import partial

import numpy as np
from qtpy.QtWidgets import QGridLayout, QLabel, QWidget

from napari_hippo.anatomy import LABELS, Side
from napari_hippo.errors import HippoError
from napari_hippo.export import wording
from napari_hippo.export.plots import plot_age
from napari_hippo.export.views import LABEL_COLOURS
from napari_hippo.measure.reference import LIMITS
from napari_hippo.records.report import Report, SideReport
from napari_hippo.study.case import Case
from napari_hippo.widgets.view.pictures import PictureBox, render_plot
from napari_hippo.widgets.workspace.controls import Fold, Message, column, heading, number_box, quietly, row, text_label
from napari_hippo.widgets.workspace.dock import Dock

_HUNG: tuple[Side, Side] = ("right", "left")
_Rows = dict[str, Callable[[SideReport], str]]
_MAIN: _Rows = {
    "Size": wording.size_text,
    "Grade (estimate)": wording.estimate_text,
    "Your grade": wording.reviewed_text,
}


class _Table(QWidget):
    def __init__(self, rows: _Rows, title: str) -> None:
        super().__init__()
        self.rows, grid = rows, QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(1)
        self.cells = {(name, side): QLabel() for name in rows for side in _HUNG}
        for line, name in enumerate(rows, 1):
            grid.addWidget(QLabel(name.strip()), line, 0)
            for place, side in enumerate(_HUNG, 1):
                grid.addWidget(self.cells[name, side], line, place)
        grid.addWidget(heading(title), 0, 0)
        for place, side in enumerate(_HUNG, 1):
            label = QLabel(side.capitalize())
            label.setStyleSheet(
                f"background: {LABEL_COLOURS[LABELS[side]['hippocampus']]}; color: black; padding-left: 3px;"
            )
            grid.addWidget(label, 0, place)

    def fill(self, report: Report | None) -> None:
        for (name, side), cell in self.cells.items():
            found = report and report.side(side)
            cell.setText(self.rows[name](found) if found else wording.NOTHING)


class ReviewSection(QWidget):
    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self.session, ui = dock.session, dock.ui
        self.table, self.details = _Table(_MAIN, "3  Review"), _Table(wording.DETAILS, "")
        self.table.setToolTip(wording.ESTIMATE)
        self.confirm = ui.button("Confirm", self._confirm, "Take the estimates as your grades. Key: G")
        self.grades = [
            ui.button(str(n), partial(self._override, n), f"Grade the picked side {n}. Key: {n}") for n in range(5)
        ]
        self.age = number_box(0, 120, 0, tip="Age in years.")
        self.age.setSpecialValueText("?")
        self.age.valueChanged.connect(self.session.guarded(self._set_age))
        self.verdict, self.quality = text_label(), Message()
        self.plot = PictureBox(300, 190)
        self.more = Fold(
            "Measurements and age plot", self.details, self.plot, text_label(f"{wording.ESTIMATE} {LIMITS}")
        )
        self.more.button.toggled.connect(self._fill)
        self.setLayout(
            column(
                self.table,
                row(self.confirm, *self.grades, "Age", self.age),
                self.verdict,
                self.quality,
                self.more,
            )
        )
        dock.workspace.bind("G", self._confirm)
        for grade in range(5):
            dock.workspace.bind(str(grade), partial(self._override, grade))
        self.session.assessed.connect(self._fill)
        self._fill()

    def _confirm(self) -> None:
        self.session.change(Case.confirm_grades, redraw=False)

    def _override(self, grade: int) -> None:
        side = self.session.side
        if side is None or side not in self.session.need_case().segmentation.sides:
            raise HippoError("Pick a side that has a mask first (key R or L).")
        self.session.say(f"You graded the {side} side {grade}.")
        self.session.change(lambda case: case.revise(grades=case.review.grades | {side: grade}), redraw=False)

    def _set_age(self, years: float) -> None:
        self.session.change(lambda case: case.revise(age_years=years or None), redraw=False)

    def _fill(self, *_: object) -> None:
        case = self.session.case
        assessment = case.assessment if case else None
        report = assessment.report if assessment else None
        self.table.fill(report)
        self.details.fill(report)
        self.plot.set_picture(None)
        if report is not None:
            quietly(self.age, "setValue", int(report.age_years or 0))
        if report is None or report.qc.status == "failed":
            self.verdict.setText("")
            self.quality.show_text("")
            return
        self.verdict.setText(" ".join([wording.asymmetry_text(report), *wording.age_lines(report)]).strip())
        self.quality.show_text(f"Quality: {report.qc.status}. {' '.join(report.qc.reasons)}", report.qc.status != "ok")
        if self.more.button.isChecked():

            def show(rgb: np.ndarray) -> None:
                if self.session.case is case and case and case.assessment is assessment:
                    self.plot.set_picture(rgb)

            self.session.figures.submit(lambda: render_plot(lambda axes: plot_age(axes, report), (3.5, 1.9)), show)
