"""A list of cases with one output folder: a folder of scans, a cohort's results, or a single scan."""

import hashlib
import os
import threading
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from platformdirs import user_data_path

from napari_hippo.anatomy import SIDES
from napari_hippo.errors import HippoError
from napari_hippo.export import summary
from napari_hippo.pipeline.assess import Assessment
from napari_hippo.pipeline.run import run_to_end
from napari_hippo.pipeline.segmentation import Segmentation
from napari_hippo.records.report import Report, Source
from napari_hippo.records.review import Review
from napari_hippo.records.steps import RunStep
from napari_hippo.scan.ages import age_of, ages_beside
from napari_hippo.scan.discover import find_scans, is_bids
from napari_hippo.scan.read import load_mask, stem_of
from napari_hippo.scan.sample import sample_path
from napari_hippo.scan.scan import Scan
from napari_hippo.storage.versioned import Stored, load_record, save_record
from napari_hippo.study.case import Case, load_case_file
from napari_hippo.study.job import open_source
from napari_hippo.study.outputs import Extras, digest_of, output_names, write_outputs

_DERIVATIVES = Path("derivatives", "napari-hippo")


class Position(Stored):
    current: str | None = None
    review_first: bool = False


@dataclass(eq=False)
class Item:
    name: str
    source: Source
    #: Names the item's saved case and landmarks.
    key: str
    age_years: float | None = None
    report: Report | None = None
    problem: str = ""

    @property
    def state(self) -> str:
        if self.report is None or self.report.qc.status == "failed":
            return "failed" if self.problem else "new"
        return "accepted" if self.report.accepted else "open"


def own_folder() -> Path:
    return user_data_path("napari-hippo", appauthor=False)


def _key(path: object) -> str:
    return hashlib.sha256(os.fsencode(str(path))).hexdigest()[:8]


def _writable(folder: Path) -> bool:
    return os.access(next(path for path in (folder, *folder.parents) if path.exists()), os.W_OK)


class Worklist:
    """Cases are saved under `store`, and exported to `out`. Source scans are only ever read."""

    def __init__(self, items: list[Item], store: Path, out: Path, automatic: bool) -> None:
        self.items, self.store, self.out, self.automatic = items, store, out, automatic
        self.position = Position()
        self._ready: dict[Item, Case] = {}
        self._locks = {item: threading.Lock() for item in items}
        if automatic and (path := store / "worklist.json").exists():
            with suppress(HippoError):  # It only holds a place in the list.
                self.position = load_record(path, Position, "a worklist")
        for item in items:
            if self.case_path(item).exists():
                try:
                    item.report = load_case_file(self.case_path(item)).report or item.report
                except HippoError as error:
                    item.problem = str(error)

    @classmethod
    def of_scan(cls, source: Source) -> "Worklist":
        """Work on a single scan is kept in the user's data folder, so that nothing appears beside it unasked."""
        path = Path(source.path or "")
        item = Item(
            stem_of(path),
            source,
            f"{stem_of(path)}-{_key((path, source.series, source.pixel_mm, source.plane))}",
        )
        beside = path != sample_path() and _writable(path.parent)
        return cls(
            [item],
            own_folder(),
            path.parent / _DERIVATIVES if beside else Path.home() / "napari-hippo",
            False,
        )

    @classmethod
    def of_folder(cls, folder: Path) -> "Worklist | None":
        """None if the folder is one scan, or holds none."""
        folder = Path(os.path.abspath(folder))
        if reports := summary.reports_in(folder):
            items = [
                Item(
                    name,
                    report.source,
                    name,
                    report.age_years,
                    report,
                    " ".join(report.qc.reasons) * (not report.steps),
                )
                for name, report in reports.items()
            ]
            known, out = {item.source.path for item in items}, folder
            entries = [
                entry
                for entry in ([] if is_bids(folder) else find_scans([folder]))
                if entry.path != folder and str(entry.path) not in known
            ]
        else:
            items, out, entries = [], folder / _DERIVATIVES, find_scans([folder])
            if entries[0].path == folder:
                return None
        ages = ages_beside(folder)
        items += [Item(e.name, Source(path=str(e.path)), e.name, age_of(e.path, ages)) for e in entries]
        store = out if _writable(out) else own_folder() / f"{folder.name}-{_key(folder)}"
        return cls(items, store, store, True)

    def case_path(self, item: Item) -> Path:
        return self.store / "cases" / f"{item.key}.case.json"

    @property
    def ordered(self) -> list[Item]:
        if not self.position.review_first:
            return self.items
        return sorted(
            self.items, key=lambda item: not (item.problem or (item.report and item.report.qc.status != "ok"))
        )

    @property
    def current(self) -> Item:
        return next((item for item in self.items if item.name == self.position.current), self.ordered[0])

    def neighbour(self, item: Item, offset: int) -> Item | None:
        index = self.ordered.index(item) + offset
        return self.ordered[index] if 0 <= index < len(self.items) else None

    def remember(self, **changes: object) -> None:
        self.position = self.position.model_copy(update=changes)
        if self.automatic:
            save_record(self.store / "worklist.json", self.position)

    def _exported(self, item: Item, case: Case) -> Segmentation | None:
        """What a command or an earlier export left in the output folder."""
        report, mask = item.report, Path(f"{self.out / item.name}{summary.MASK}")
        if report is None or not report.steps or not mask.exists():
            return None
        grades = {name: g for name in SIDES if (side := report.side(name)) and (g := side.reviewed_grade) is not None}
        case.review = Review(age_years=report.age_years, rating_offset_mm=report.rating_offset_mm, grades=grades)
        labels = np.ascontiguousarray(load_mask(mask, case.scan), dtype=np.uint8)
        return Segmentation(case.scan, case.segmentation.head, labels, tuple(report.steps), report.doubts)

    def _prepare(self, item: Item, scan: Scan | None) -> Case:
        case = Case(scan or open_source(item.source), item.source, self.case_path(item))
        item.problem = ""
        if not case.resumed:
            case.review = Review(age_years=item.age_years)
        if self.automatic and not case.resumed:
            try:
                first = self._exported(item, case)
                if first is None and case.segmentation.head.attempt is not None:
                    first = run_to_end(case.segmentation, RunStep())
                if first is not None:
                    case.apply(first)
            except HippoError as error:
                item.problem = str(error)
        if case.segmentation.steps:
            item.report = case.assess().report
        return case

    def case(self, item: Item, scan: Scan | None = None) -> Case:
        """Open an item, segmenting it if it is a new head in a folder. Safe to call ahead from another thread."""
        with self._locks[item]:
            if (case := self._ready.get(item)) is None:
                try:
                    case = self._ready[item] = self._prepare(item, scan)
                except HippoError as error:
                    item.problem = str(error)
                    raise
            return case

    def keep_only(self, items: list[Item | None]) -> None:
        """Let go of every other scan, so that memory stays flat."""
        for item in [item for item in list(self._ready) if item not in items]:
            self._ready.pop(item, None)


def export_item(item: Item, assessment: Assessment, folder: Path, extras: Extras) -> Path:
    """Write an item's outputs and update summary.csv. Returns the mask's path."""
    source = item.source.model_copy(update={"digest": digest_of(Path(item.source.path or ""))})
    report = assessment.report.model_copy(update={"source": source}, deep=True)
    (name,) = output_names(folder, [(item.name, source)])
    with suppress(HippoError):  # So that running the cohort again skips, and keeps, a reviewed result.
        report.settings_digest = summary.load_report(Path(f"{folder / name}{summary.REPORT}")).settings_digest
    write_outputs(folder, name, replace(assessment, report=report), extras)
    summary.write_summary(folder)
    return Path(f"{folder / name}{summary.MASK}")
