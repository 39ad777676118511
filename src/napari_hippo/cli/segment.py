"""`segment`, `grade` and `repeat`."""

import json
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Argument, Option

from napari_hippo._version import __version__
from napari_hippo.anatomy import Plane, Side
from napari_hippo.cli.common import FAILED, checking_the_call, progress_bar
from napari_hippo.errors import HippoError
from napari_hippo.pipeline.methods import DEFAULT_METHOD, METHODS, method_named

if TYPE_CHECKING:
    from napari_hippo.records.steps import RunStep
    from napari_hippo.study.job import Job

MethodName = Literal[METHODS]  # type: ignore[valid-type]
Scans = Annotated[
    list[Path], Argument(metavar="SCAN...", help="Files, DICOM folders, folders of scans or BIDS datasets.")
]
Out = Annotated[Path, Option(metavar="DIR", file_okay=False, help="Where results go.")]
Age = Annotated[float | None, Option(min=0, max=120, metavar="YEARS", help="Overrides any other source of ages.")]
Ages = Annotated[Path | None, Option(metavar="FILE", help="A table with the columns id and age.")]
Pdf = Annotated[bool, Option("--pdf", help="Also write a one-page PDF.")]
Mesh = Annotated[bool, Option("--mesh", help="Also write each hippocampus as STL.")]
PatientName = Annotated[bool, Option("--patient-name", help="Print the DICOM patient name in the PDF.")]
Series = Annotated[str | None, Option(help="A DICOM series' number or UID. Default: the likeliest 3D T1.")]
PixelMm = Annotated[float | None, Option(help="The pixel size of a PNG, JPEG or TIFF.")]
PicturePlane = Annotated[Plane, Option(help="The plane of a PNG, JPEG or TIFF.")]
Jobs = Annotated[int, Option(min=1, metavar="N", help="Scans at a time.")]
Force = Annotated[bool, Option("--force", help="Redo scans that are already done.")]


def _step(
    method: MethodName | None, side: Side | None, settings: list[str], params: Path | None, model: Path | None
) -> "RunStep":
    from napari_hippo.pipeline.presets import Preset, load_preset, parse_setting
    from napari_hippo.records.steps import RunStep

    preset = load_preset(params) if params else Preset(parameters={})
    for setting in settings:
        name, equals, value = setting.partition("=")
        if not equals:
            raise HippoError(f"--set takes NAME=VALUE, as in alpha=-1, not '{setting}'.")
        preset.parameters.update([parse_setting(name, value)])
    values = dict(sorted(preset.parameters.items()))
    return RunStep(
        method=method or preset.method or DEFAULT_METHOD,
        side=side,
        parameters=values,
        model=str(model.absolute()) if model else None,
    )


def _plan(
    scans: list[Path],
    out: Path,
    age: float | None,
    ages: Path | None,
    reading: dict[str, Any],
    extras: dict[str, bool],
    **shared: Any,
) -> list["Job"]:
    from napari_hippo.export.summary import MASK
    from napari_hippo.records.report import Source
    from napari_hippo.scan.ages import age_of, ages_beside, read_ages
    from napari_hippo.scan.discover import find_scans
    from napari_hippo.study.job import Job
    from napari_hippo.study.outputs import Extras, output_names

    if age is not None and math.isnan(age):
        raise HippoError("--age must be a number of years.")
    out, entries = Path(os.path.abspath(out)), find_scans(scans)
    known = read_ages(ages) if ages else {k: v for scan in scans if scan.is_dir() for k, v in ages_beside(scan).items()}
    for entry in entries if known and age is None else ():
        if age_of(entry.path, known) is None:
            hint = "" if entry.name.isascii() else " If it does, save the table as UTF-8."
            typer.echo(f"Note: the table of ages has none for {entry.name}.{hint}", err=True)
    sources = [Source(path=str(entry.path), **reading) for entry in entries]
    names = output_names(out, [(entry.name, source) for entry, source in zip(entries, sources, strict=True)])
    if mask := shared["mask"]:
        shared["mask"] = mask = Path(os.path.abspath(mask))
        if any(mask in (out, out / f"{name}{MASK}") and (out / f"{name}{MASK}").exists() for name in names):
            raise HippoError(f"The results would replace the masks in {mask}. Choose another --out folder.")
    wanted = Extras(**extras, thumbnail=len(entries) > 1)
    return [
        Job(
            source,
            out,
            name,
            age_years=age_of(entry.path, known) if age is None else age,
            extras=wanted,
            **shared,
        )
        for entry, source, name in zip(entries, sources, names, strict=True)
    ]


def _carry_out(jobs: list["Job"], count: int, scheduler: str | None) -> None:
    from napari_hippo.export.summary import write_contact_sheet, write_summary
    from napari_hippo.export.wording import one_line
    from napari_hippo.storage.files import clear_leftovers, write_text
    from napari_hippo.study.cohort import run_jobs

    out, failures = jobs[0].out, 0
    clear_leftovers(out)
    if any("/" in job.name for job in jobs) and not (out / "dataset_description.json").exists():
        made_by = [{"Name": "napari-hippo", "Version": __version__}]
        description = {
            "Name": "napari-hippo",
            "BIDSVersion": "1.9.0",
            "DatasetType": "derivative",
            "GeneratedBy": made_by,
        }
        write_text(out / "dataset_description.json", json.dumps(description, indent=1))
    with progress_bar("Scans") as advance:
        advance(0, len(jobs))
        for done, (report, skipped) in enumerate(run_jobs(jobs, count, scheduler), 1):
            failed = report.qc.status == "failed"
            failures += failed
            typer.echo(one_line(report) + " (already done)" * skipped, err=failed)
            advance(done, len(jobs))
    reports = write_summary(out)
    if len(jobs) > 1:
        write_contact_sheet(out, reports)
    typer.echo(f"{len(jobs) - failures} of {len(jobs)} scan(s) gave a result, in {out}. Research use only.")
    if failures:
        raise typer.Exit(FAILED)


def segment(
    scans: Scans,
    out: Out,
    method: Annotated[MethodName | None, Option(help="Default: auto, or the one that --params names.")] = None,
    init: Annotated[
        Path | None, Option(metavar="MASK|DIR", exists=True, help="The start: its non-zero voxels.")
    ] = None,
    side: Annotated[Side | None, Option(help="The one hippocampus that a crop or slice holds.")] = None,
    settings: Annotated[list[str] | None, Option("--set", metavar="NAME=VALUE", help="One parameter.")] = None,
    params: Annotated[Path | None, Option(metavar="FILE", help="A preset, or a report.")] = None,
    model: Annotated[Path | None, Option(exists=True, dir_okay=False, help="Your own model for the method.")] = None,
    age: Age = None,
    ages: Ages = None,
    pdf: Pdf = False,
    mesh: Mesh = False,
    patient_name: PatientName = False,
    series: Series = None,
    pixel_mm: PixelMm = None,
    plane: PicturePlane = "coronal",
    jobs: Jobs = 1,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")] = None,
    force: Force = False,
) -> None:
    """Segment scans, and write each one's mask and report."""
    with checking_the_call():
        step = _step(method, side, settings or [], params, model)
        if method_named(step.method).needs_start and init is None:
            raise HippoError(f"--method {step.method} needs a start. Give one with --init.")
        reading = {"series": series, "pixel_mm": pixel_mm, "plane": plane}
        extras = {"pdf": pdf, "mesh": mesh, "patient_name": patient_name}
        planned = _plan(scans, out, age, ages, reading, extras, step=step, mask=init, force=force)
    _carry_out(planned, jobs, scheduler)


def grade(
    scans: Scans,
    mask: Annotated[Path, Option(metavar="MASK|DIR", exists=True, help="Hippocampi labelled 17 and 53.")],
    out: Out,
    age: Age = None,
    ages: Ages = None,
    pdf: Pdf = False,
    patient_name: PatientName = False,
    series: Series = None,
    pixel_mm: PixelMm = None,
    jobs: Jobs = 1,
    force: Force = False,
) -> None:
    """Estimate the Scheltens grade from a mask made elsewhere, on a volume or one coronal slice."""
    with checking_the_call():
        reading, extras = {"series": series, "pixel_mm": pixel_mm}, {"pdf": pdf, "patient_name": patient_name}
        planned = _plan(scans, out, age, ages, reading, extras, step=None, mask=mask, force=force)
    _carry_out(planned, jobs, None)


def repeat(
    report: Annotated[Path, Argument(exists=True, dir_okay=False)],
    out: Out,
    scan: Annotated[Path | None, Option(exists=True, help="The scan, if it has moved.")] = None,
) -> None:
    """Carry out the steps that a report records again."""
    from napari_hippo import api

    typer.echo(f"Wrote {api.repeat(report, scan).save(out)}")
