"""Opening whatever path the user gives, and asking only what the files leave open."""

import os
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QInputDialog, QWidget

from napari_hippo.anatomy import PLANES
from napari_hippo.records.report import Source
from napari_hippo.scan.read import PICTURES, has_extension, is_dicom_source
from napari_hippo.study.worklist import Worklist
from napari_hippo.widgets.workspace.session import Session


def _look_into(path: Path) -> Worklist | list[Any]:
    """A worklist, or the DICOM series to choose from."""
    if path.is_dir() and (worklist := Worklist.of_folder(path)):
        return worklist
    if path.exists() and is_dicom_source(path):
        from napari_hippo.scan.dicom_series import find_series

        try:
            return find_series(path)
        except Exception:  # Reading the scan meets the same fault, and words it.
            return []
    return []


def _ask_picture(parent: QWidget, path: Path) -> Source | None:
    pixel_mm, given = QInputDialog.getDouble(parent, path.name, "Pixel size in mm:", 1.0, 0.02, 10.0, 3)
    if given:
        plane, given = QInputDialog.getItem(parent, path.name, "Plane, hung as radiologists do:", PLANES, 1, False)
    return Source(path=str(path), pixel_mm=pixel_mm, plane=plane) if given else None


def open_path(session: Session, parent: QWidget, path: Path) -> None:
    path = Path(os.path.abspath(path))
    if has_extension(path, PICTURES):
        if source := _ask_picture(parent, path):
            session.open_scan(source)
        return

    def found(content: Worklist | list[Any]) -> None:
        if isinstance(content, Worklist):
            session.open_worklist(content)
        elif len(content) < 2:
            session.open_scan(Source(path=str(path)))
        else:
            titles = [f"{series.title} [{number}]" for number, series in enumerate(content, 1)]
            title, chosen = QInputDialog.getItem(parent, path.name, "Series (likeliest 3D T1 first):", titles, 0, False)
            if chosen:
                session.open_scan(Source(path=str(path), series=content[titles.index(title)].uid))
            else:
                session.say("Nothing was opened.")

    session.say(f"Looking into {path.name}...")
    session.work.submit(lambda: _look_into(path), found)
