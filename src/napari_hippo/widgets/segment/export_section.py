"""Step 4 of the panel: accepting and exporting."""

from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QLineEdit, QWidget

from napari_hippo.errors import HippoError
from napari_hippo.pipeline.assess import Assessment
from napari_hippo.study.case import Case
from napari_hippo.study.outputs import Extras
from napari_hippo.study.worklist import export_item
from napari_hippo.widgets.workspace.controls import column, heading, row
from napari_hippo.widgets.workspace.dock import Dock
from napari_hippo.widgets.workspace.lanes import message_of


class ExportSection(QWidget):
    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self.session, self.live, ui = dock.session, dock.live, dock.ui
        self.folder = QLineEdit()
        self.folder.setToolTip("Where the mask, the report and summary.csv go.")
        self.folder.editingFinished.connect(self.folder.clearFocus)
        choose = ui.file_button("Folder...", lambda path: self.folder.setText(str(path)), None)
        self.pdf, self.mesh = ui.check("PDF", on=True), ui.check("Mesh")
        self.name = ui.check("Patient's name", tip="Print the name from the DICOM header in the PDF.")
        self.export = ui.button("Export", partial(self._export, False))
        self.accept = ui.button(
            "Accept and next",
            partial(self._export, True),
            "Confirm the grades, export, and go on. Key: Enter",
        )
        self.setLayout(
            column(
                row(heading("4  Export"), self.pdf, self.mesh, self.name),
                row(self.folder, choose),
                row(self.export, self.accept),
            )
        )
        dock.workspace.bind("Return Enter", partial(self._export, True))
        self._suggested = ""
        self.session.case_opened.connect(self._suggest)
        self._suggest()

    def _suggest(self) -> None:
        """A folder that the user chose is kept from scan to scan."""
        if self.session.worklist is not None and self.folder.text() in ("", self._suggested):
            self._suggested = str(self.session.worklist.out)
            self.folder.setText(self._suggested)

    def _export(self, accepting: bool) -> None:
        session = self.session
        case, worklist, item = session.need_case(), session.worklist, session.item
        assert worklist is not None and item is not None
        if not self.folder.text().strip():
            raise HippoError("Choose a folder to export to.")
        if not case.segmentation.sides:
            raise HippoError("There is no mask to export. Segment the scan first.")
        folder = Path(self.folder.text()).expanduser().absolute()
        extras = Extras(self.pdf.isChecked(), self.mesh.isChecked(), self.name.isChecked())

        def accept(case: Case) -> Assessment:
            if accepting:
                case.confirm_grades()
                case.revise(accepted=True)
            assessment = case.assess()
            item.report = assessment.report
            return assessment

        def write(assessment: Assessment) -> None:
            session.files.submit(partial(export_item, item, assessment, folder, extras), written, refused)
            if accepting and worklist.neighbour(item, 1) is not None and session.item is item:
                session.step_item(1)

        def written(path: Path) -> None:
            if session.item is item:
                session.say(f"Exported {path.name} and its report to {path.parent}.")

        def refused(error: Exception) -> None:
            session.say(f"{item.name} was not exported. {message_of(error)}", True)

        session.change(accept, write, redraw=False)
