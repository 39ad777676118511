"""An output folder as a whole: its reports, summary.csv and the contact sheet."""

import base64
import html
from contextlib import suppress
from pathlib import Path

import numpy as np

from napari_hippo.anatomy import SIDES
from napari_hippo.errors import HippoError
from napari_hippo.export.views import View
from napari_hippo.export.wording import one_line
from napari_hippo.records.report import NOTICE, Report
from napari_hippo.storage.files import atomic_path, write_text
from napari_hippo.storage.text import write_table
from napari_hippo.storage.versioned import FORMAT, load_record

REPORT, MASK = "_report.json", "_dseg.nii.gz"
_SIDE_COLUMNS = (
    "volume_mm3",
    "area_mm2",
    "adjusted_volume_mm3",
    "amygdala_mm3",
    "reviewed_grade",
    "table4_grade",
)
COLUMNS = (
    "scan",
    "status",
    *(f"{side}_{name}" for name in (*_SIDE_COLUMNS, "grade", "score") for side in SIDES),
    *("asymmetry_percent", "age_years", "accepted", "method", "reasons", "version", "format"),
)


def load_report(path: Path) -> Report:
    return load_record(path, Report, "a report")


def reports_in(folder: Path) -> dict[str, Report]:
    """Under the names of their outputs, in order. A file that is no report of this program is passed over."""
    reports = {}
    for path in sorted([*folder.glob(f"*{REPORT}"), *folder.glob(f"sub-*/**/*{REPORT}")]):
        if not any(part.startswith(".") or part == "previous" for part in path.relative_to(folder).parts[:-1]):
            with suppress(HippoError):
                reports[path.relative_to(folder).as_posix().removesuffix(REPORT)] = load_report(path)
    return reports


def _row(name: str, report: Report) -> dict[str, object]:
    row: dict[str, object] = {column: getattr(report, column, None) for column in COLUMNS}
    row |= {
        "scan": name.split("/")[-1],
        "status": report.qc.status,
        "reasons": " ".join(report.qc.reasons),
        "format": FORMAT,
    }
    for side in SIDES:
        found = report.side(side)
        row |= {f"{side}_{column}": getattr(found, column, None) for column in _SIDE_COLUMNS}
        row |= {f"{side}_{column}": getattr(found and found.scheltens, column, None) for column in ("grade", "score")}
    return row


def write_summary(folder: Path) -> dict[str, Report]:
    """Rebuild summary.csv from the reports, so that it never depends on the order or number of runs."""
    reports = reports_in(folder)
    write_table(folder / "summary.csv", COLUMNS, [_row(name, report) for name, report in reports.items()])
    return reports


def thumbnail_path(folder: Path, name: str) -> Path:
    return folder / "thumbnails" / f"{name.split('/')[-1]}.jpg"


def write_thumbnail(path: Path, views: dict[str, View]) -> None:
    from PIL import Image, ImageDraw

    pictures = []
    for view in views.values():
        picture = Image.fromarray(view.rgb(round(160 * view.size_mm[0] / view.size_mm[1])))
        for x, letter in zip((4, picture.width - 12), view.letters, strict=True):
            ImageDraw.Draw(picture).text((x, 3), letter, "white", stroke_width=1, stroke_fill="black")
        pictures.append(np.asarray(picture.resize((picture.width, 160))))
    if pictures:
        with atomic_path(path) as partial:
            Image.fromarray(np.hstack(pictures)).save(partial, quality=88, subsampling=0)


def urgency(report: Report) -> tuple[int, int, float]:
    """Sorts the worst quality first."""
    rank = ("failed", "review", "ok").index(report.qc.status)
    return rank, -len(report.qc.reasons), -abs(report.asymmetry_percent or 0)


def write_contact_sheet(folder: Path, reports: dict[str, Report]) -> None:
    parts = ['<!doctype html><meta charset="utf-8"><title>Contact sheet</title><body style="font-family:sans-serif">']
    parts.append(f"<h1>Contact sheet</h1><p>Worst quality first. {NOTICE}</p>")
    for name, report in sorted(reports.items(), key=lambda item: urgency(item[1])):
        parts.append(f"<p><b>{report.qc.status.upper()}</b> {html.escape(one_line(report))}<br>")
        if report.qc.status != "failed" and (thumbnail := thumbnail_path(folder, name)).exists():
            parts.append(
                f'<img alt="overlays" src="data:image/jpeg;base64,{base64.b64encode(thumbnail.read_bytes()).decode()}">'
            )
    write_text(folder / "contact_sheet.html", "\n".join(parts))
