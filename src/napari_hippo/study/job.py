"""The work for one scan of a command, in a form that can be sent to another process or machine."""

import hashlib
import logging
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from napari_hippo._version import __version__
from napari_hippo.anatomy import HIPPOCAMPI, LABELS, SIDES
from napari_hippo.errors import HippoError
from napari_hippo.export import summary
from napari_hippo.pipeline.assess import assess
from napari_hippo.pipeline.correct import apply_steps
from napari_hippo.pipeline.methods import method_named
from napari_hippo.pipeline.segmentation import Segmentation
from napari_hippo.records.report import Quality, Report, Source
from napari_hippo.records.review import Review
from napari_hippo.records.steps import EditStep, PackedArray, RunStep
from napari_hippo.scan.discover import file_for
from napari_hippo.scan.read import load_mask, load_scan
from napari_hippo.scan.scan import Scan
from napari_hippo.study.outputs import Extras, digest_of, write_failure, write_outputs


def open_source(source: Source) -> Scan:
    return load_scan(source.path or "", series=source.series, pixel_mm=source.pixel_mm, plane=source.plane)


def packed_start(values: np.ndarray) -> PackedArray:
    """A start's non-zero voxels. The hippocampus's own label values are kept, since they name a side."""
    return PackedArray.of(np.where(np.isin(values, HIPPOCAMPI), values, values != 0).astype(np.uint8))


def foreign_labels(values: np.ndarray, name: str) -> EditStep:
    """A mask made elsewhere, less the structures that this program does not know."""
    known = np.isin(values, [value for side in SIDES for value in LABELS[side].values()])
    labels = np.where(known, values, 0).astype(np.uint8)
    if not np.isin(labels[known], HIPPOCAMPI).any():
        found = ", ".join(f"{value:g}" for value in np.unique(values)[:8])
        raise HippoError(f"{name} has no hippocampus: label 17 (left) or 53 (right) is needed, and it holds {found}.")
    return EditStep(labels=PackedArray.of(labels))


@dataclass(frozen=True)
class Job:
    source: Source
    out: Path
    name: str
    #: The run to make, with the start in `mask`. If None, `mask` is graded as it is.
    step: RunStep | None
    mask: Path | None = None
    age_years: float | None = None
    extras: Extras = field(default_factory=Extras)
    force: bool = False

    def failed(self, reason: str) -> Report:
        method = self.step.method if self.step else None
        quality = Quality(status="failed", reasons=[reason])
        report = Report(
            scan=Path(self.name).name, qc=quality, method=method, source=self.source, age_years=self.age_years
        )
        try:
            write_failure(self.out, self.name, report)
        except HippoError as error:
            if "Cannot write" not in reason:
                report.qc.reasons.append(str(error))
        return report

    def _settings_digest(self, mask: Path | None) -> str:
        model = digest_of(Path(self.step.model)) if self.step and self.step.model else None
        settings = (
            __version__,
            self.step,
            mask and digest_of(mask),
            model,
            self.age_years,
            self.extras.patient_name,
        )
        return hashlib.sha256(repr(settings).encode()).hexdigest()[:32]

    def _already_done(self, source: Source, settings: str) -> Report | None:
        target = self.out / self.name
        needed = [summary.MASK, *["_report.pdf"] * self.extras.pdf]
        with suppress(HippoError):
            report = summary.load_report(Path(f"{target}{summary.REPORT}"))
            needed += [f"_{side}.stl" for side in SIDES if self.extras.mesh and report.side(side)]
            same = (report.source, report.settings_digest) == (source, settings)
            if same and all(Path(f"{target}{suffix}").exists() for suffix in needed):
                return report
        return None

    def _work(self) -> tuple[Report, bool]:
        path = Path(self.source.path or "")
        mask = file_for(path, self.mask) if self.mask else None
        source, settings = (
            self.source.model_copy(update={"digest": digest_of(path)}),
            self._settings_digest(mask),
        )
        if not self.force and (report := self._already_done(source, settings)):
            return report, True
        if self.step is not None and (warm_up := method_named(self.step.method).warm_up):
            # numba takes as long to start as a head takes to read and find, which leaves a core free.
            threading.Thread(target=warm_up).start()
        scan = open_source(source)
        step: RunStep | EditStep
        if self.step is None:
            assert mask is not None
            step = foreign_labels(load_mask(mask, scan), mask.name)
        else:
            start = packed_start(load_mask(mask, scan, rounded=False)) if mask else None
            step = self.step.model_copy(update={"start": start})
        segmentation = apply_steps(Segmentation.empty(scan), [step])
        assessment = assess(segmentation, Review(age_years=self.age_years), source)
        assessment.report.settings_digest = settings
        write_outputs(self.out, self.name, assessment, self.extras)
        return assessment.report, False

    def run(self) -> tuple[Report, bool]:
        """The report, and whether it was already there. A failure is a report too."""
        try:
            return self._work()
        except HippoError as error:
            return self.failed(str(error)), False
        except MemoryError:
            return self.failed("There is not enough memory for this scan."), False
        except Exception as error:  # One scan must never take a cohort down.
            logging.getLogger(__name__).debug("Unexpected failure", exc_info=True)
            return self.failed(f"An unexpected error occurred ({type(error).__name__}: {error})."), False
