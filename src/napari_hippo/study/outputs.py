"""Writing everything that one scan gives, whole or not at all."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from napari_hippo.errors import HippoError
from napari_hippo.export import summary, views
from napari_hippo.export.mask import write_mask
from napari_hippo.pipeline.assess import Assessment
from napari_hippo.records.report import Report, Source
from napari_hippo.records.steps import RunStep
from napari_hippo.scan.discover import free_name
from napari_hippo.scan.scan import Scan
from napari_hippo.storage.files import atomic_group
from napari_hippo.storage.text import plain_key

#: Files beside the mask. When a scan is written anew, any that are not would show an outdated mask.
_EXTRAS = ("_report.pdf", "_seg.dcm", "_left.stl", "_right.stl")


@dataclass(frozen=True)
class Extras:
    pdf: bool = False
    mesh: bool = False
    patient_name: bool = False
    thumbnail: bool = False


def digest_of(path: Path) -> str | None:
    """Of a file's bytes, or of those of every file in a folder. None if they cannot be read."""
    files = [path]
    if path.is_dir():
        files = sorted(p for p in path.rglob("*") if p.is_file() and "derivatives" not in p.relative_to(path).parts)
    elif path.suffix.lower() in (".hdr", ".mhd", ".nhdr"):
        files = sorted(p for p in path.parent.iterdir() if p.name.startswith(f"{path.stem}."))
    digest = hashlib.sha256()
    try:
        for file in files:
            with file.open("rb") as stream:
                digest.update(hashlib.file_digest(stream, "sha256").digest())
    except OSError:
        return None
    return digest.hexdigest()[:32]


def _belongs_to_another(report: Report, source: Source) -> bool:
    theirs = report.source
    if theirs.path == source.path:
        return theirs.series != source.series
    moved = theirs.path is not None and not Path(theirs.path).exists() and source.path is not None
    return not (moved and theirs.digest == digest_of(Path(source.path or "")))


def output_names(folder: Path, wanted: list[tuple[str, Source]]) -> list[str]:
    """The wanted names, numbered where the folder already holds another scan's results under one."""
    reports = summary.reports_in(folder)
    existing = {name.casefold(): report for name, report in reports.items()}
    owned = {(report.source.path, report.source.series): name for name, report in reports.items()}
    names: list[str] = []
    used: set[str] = set()
    for name, source in wanted:
        if source.path is not None:
            name = owned.get((source.path, source.series), name)
        while (name := free_name(name, used)).casefold() in existing:
            if not _belongs_to_another(existing[name.casefold()], source):
                break
        names.append(name)
    return names


def _title(scan: Scan, name: str, with_patient: bool) -> str:
    if with_patient and scan.patient_name:
        return f"{scan.patient_name} ({name})"
    # Archives often name a study's folder after the patient.
    words = (scan.patient_name or "").replace("_", " ").split()
    revealing = any(len(key := plain_key(word)) > 2 and key in plain_key(name) for word in words)
    return "Name withheld" if revealing else name


def _write_extras(base: Path, assessment: Assessment, extras: Extras) -> None:
    segmentation = assessment.segmentation
    scan, labels, report = segmentation.scan, segmentation.labels, assessment.report
    if scan.dicom is not None:
        from napari_hippo.export.dicom_seg import write_dicom_seg

        automatic = all(isinstance(step, RunStep) and step.start is None for step in segmentation.steps)
        try:
            write_dicom_seg(Path(f"{base}_seg.dcm"), scan, labels, automatic)
        except HippoError as error:
            report.qc.status, report.qc.reasons = "review", [*report.qc.reasons, str(error)]
    if extras.mesh:
        from napari_hippo.export.mesh import surface, write_stl

        for side in segmentation.sides:
            vertices, triangles = surface(segmentation.mask(side))
            write_stl(Path(f"{base}_{side}.stl"), scan.ras.to_world(vertices), triangles)
    if extras.pdf:
        from napari_hippo.export.pdf import write_pdf

        title = _title(scan, base.name, extras.patient_name)
        write_pdf(
            Path(f"{base}_report.pdf"),
            report,
            title,
            views.overview(scan.ras, labels),
            rating_view(assessment),
        )


def rating_view(assessment: Assessment) -> views.View | None:
    segmentation = assessment.segmentation
    if not assessment.ratings:
        return None
    planes, calipers = zip(*assessment.ratings.values(), strict=True)
    # Without a head's pose each side has a plane of its own, and only the first can be shown.
    shown = list(calipers) if all((p.affine == planes[0].affine).all() for p in planes) else [calipers[0]]
    return views.rating_view(segmentation.scan.ras, segmentation.labels, planes[0], shown)


def _write_report(base: Path, report: Report) -> None:
    Path(f"{base}{summary.REPORT}").write_bytes((report.model_dump_json(indent=1) + "\n").encode())


def write_outputs(folder: Path, name: str, assessment: Assessment, extras: Extras) -> None:
    segmentation = assessment.segmentation
    target = folder / name
    if assessment.report.qc.status == "failed":
        raise HippoError("There is no mask to export. Segment the scan first.")
    if segmentation.scan.path == Path(f"{target.absolute()}{summary.MASK}"):
        raise HippoError(f"The mask would replace the scan {segmentation.scan.path}. Choose another folder.")
    assessment.report.scan = target.name
    with atomic_group(target.parent) as staging:
        write_mask(Path(f"{staging / target.name}{summary.MASK}"), segmentation.scan, segmentation.labels)
        _write_extras(staging / target.name, assessment, extras)
        _write_report(staging / target.name, assessment.report)
        outdated = [suffix for suffix in _EXTRAS if not Path(f"{staging / target.name}{suffix}").exists()]
        if extras.thumbnail:
            overview = views.overview(segmentation.scan.ras, segmentation.labels)
            summary.write_thumbnail(summary.thumbnail_path(folder, name), overview)
    _set_aside(target, outdated)


def _set_aside(target: Path, suffixes: list[str]) -> None:
    """Move an earlier run's files into `previous`, where they are neither lost nor mistaken for current."""
    for path in (Path(f"{target}{suffix}") for suffix in suffixes):
        if path.exists():
            with suppress(OSError):
                (path.parent / "previous").mkdir(exist_ok=True)
                path.replace(path.parent / "previous" / path.name)


def write_failure(folder: Path, name: str, report: Report) -> None:
    target = folder / name
    with atomic_group(target.parent) as staging:
        _write_report(staging / target.name, report)
        if Path(f"{target}{summary.MASK}").exists():
            _set_aside(target, [summary.MASK, summary.REPORT, *_EXTRAS])
