"""The open case: a scan with the user's work on it, saved as it changes."""

import hashlib
import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, model_validator

from napari_hippo.anatomy import Side
from napari_hippo.errors import HippoError
from napari_hippo.levelset.start import StartKind
from napari_hippo.pipeline.assess import Assessment, assess
from napari_hippo.pipeline.methods import DEFAULT_METHOD
from napari_hippo.pipeline.segmentation import Segmentation
from napari_hippo.records.report import Report, Source
from napari_hippo.records.review import Review
from napari_hippo.records.steps import PackedArray, Step
from napari_hippo.scan.scan import Scan
from napari_hippo.storage.versioned import Record, Stored, load_record, save_record

_UNDO_DEPTH = 100


class Settings(Record):
    """The method that the user chose, and the parameters that they moved from its defaults."""

    method: str = DEFAULT_METHOD
    one_slice: bool = False
    #: Whether a run sets out from the mask rather than from a drawn start.
    from_mask: bool = False
    #: What the drawn start is taken for.
    drawn: StartKind = "none"
    parameters: dict[str, float] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _as_first_released(cls, stored: Any) -> Any:
        """Parameters that were tuned before there was a tissue term go without one."""
        if isinstance(stored, dict) and "drawn" not in stored and isinstance(tuned := stored.get("parameters"), dict):
            return stored | {"parameters": {"tissue": 0.0, **tuned} if tuned else {}}
        return stored

    @property
    def start(self) -> StartKind:
        return "mask" if self.from_mask else self.drawn

    @property
    def mode(self) -> tuple[str, bool, StartKind]:
        """All that decides the defaults."""
        return self.method, self.one_slice, self.start


class Work(Record):
    """A segmentation without its scan."""

    labels: PackedArray
    steps: list[Step]
    doubts: dict[Side, list[str]]

    @classmethod
    def of(cls, segmentation: Segmentation) -> "Work":
        return cls(
            labels=PackedArray.of(segmentation.labels),
            steps=list(segmentation.steps),
            doubts=segmentation.doubts,
        )

    def on(self, segmentation: Segmentation) -> Segmentation:
        labels = self.labels.unpacked(segmentation.labels.shape)
        return replace(segmentation, labels=labels, steps=tuple(self.steps), doubts=self.doubts)


class CaseFile(Stored):
    #: Recognises the scan by its voxels, wherever it has been moved to.
    fingerprint: str
    work: Work
    review: Review
    settings: Settings
    #: The latest figures, so that a worklist can show them without opening the scan.
    report: Report | None = None


def load_case_file(path: Path) -> CaseFile:
    return load_record(path, CaseFile, "a saved case")


def _fingerprint(scan: Scan) -> str:
    sample = np.ascontiguousarray(scan.ras.data[::3, ::3, ::3], dtype="<f4")
    return hashlib.sha256(repr(scan.ras.shape).encode() + sample.tobytes()).hexdigest()[:32]


class Case:
    """Change it from one thread at a time. Its attributes are values, safe to read from any."""

    def __init__(self, scan: Scan, source: Source, path: Path) -> None:
        self.scan, self.source, self.path = scan, source, path
        self.segmentation, self.review, self.settings = Segmentation.empty(scan), Review(), Settings()
        self._fingerprint = _fingerprint(scan)
        self._undo: list[Work] = []
        self._redo: list[Work] = []
        self._assessed: tuple[Review, Assessment] | None = None
        self._saving = threading.Lock()
        self.resumed = path.exists()
        if self.resumed:
            try:
                saved = load_case_file(path)
                if saved.fingerprint != self._fingerprint:
                    raise HippoError(f"{path.name} was saved for another scan of this name.")
                self.segmentation = saved.work.on(self.segmentation)
            except HippoError as error:
                raise HippoError(f"{error} It is left untouched; to start afresh, move {path} away.") from None
            self.review, self.settings = saved.review, saved.settings
        self._work = Work.of(self.segmentation)

    @property
    def assessment(self) -> Assessment | None:
        """The figures, if they are up to date."""
        known = self._assessed
        return known[1] if known and known[0] is self.review and known[1].segmentation is self.segmentation else None

    def assess(self) -> Assessment:
        segmentation, review = self.segmentation, self.review
        if (assessment := self.assessment) is None:
            assessment = assess(segmentation, review, self.source)
            self._assessed = review, assessment
            if segmentation.steps:
                self.save()
        return assessment

    def save(self) -> None:
        with self._saving:
            assessment = self.assessment
            report = assessment.report.model_copy(update={"steps": []}) if assessment else None
            saved = CaseFile(
                fingerprint=self._fingerprint,
                work=self._work,
                review=self.review,
                settings=self.settings,
                report=report,
            )
            save_record(self.path, saved)

    def _become(self, segmentation: Segmentation) -> None:
        self.segmentation, self._work = segmentation, Work.of(segmentation)
        self.review = self.review.model_copy(update={"accepted": False})
        self.save()

    def apply(self, segmentation: Segmentation, *, amending: bool = False) -> None:
        """Make a change that can be undone. With `amending`, it takes the place of the last one."""
        if not amending:
            self._undo = [*self._undo[1 - _UNDO_DEPTH :], self._work]
        self._redo.clear()
        self._become(segmentation)

    def _travel(self, source: list[Work], target: list[Work], word: str) -> None:
        if not source:
            raise HippoError(f"There is nothing to {word}.")
        target.append(self._work)
        self._become(source.pop().on(self.segmentation))

    def undo(self) -> None:
        self._travel(self._undo, self._redo, "undo")

    def redo(self) -> None:
        self._travel(self._redo, self._undo, "redo")

    def revise(self, **changes: object) -> None:
        """Change fields of the review. Any change but acceptance itself withdraws acceptance."""
        self.review = self.review.model_copy(update={"accepted": False, **changes})
        self.save()

    def confirm_grades(self) -> None:
        """Take the estimate for each side that the user has not graded."""
        report = self.assess().report
        estimates = {
            name: side.scheltens.grade
            for name in self.segmentation.sides
            if (side := report.side(name)) and side.scheltens
        }
        self.revise(grades=estimates | self.review.grades)
