"""Exporting a case from the window, and withdrawing an export whose sign-off no longer holds."""

from dataclasses import replace
from pathlib import Path

from napari_hippo.errors import HippoError
from napari_hippo.export import summary
from napari_hippo.pipeline.assess import Assessment
from napari_hippo.study.case import Case
from napari_hippo.study.outputs import Extras, output_names, report_at, with_digest, write_failure, write_outputs


class WouldReplaceError(HippoError):
    """The folder holds a reviewed result of this scan that did not come from this case."""


def export_name(case: Case, name: str, folder: Path, replace_reviewed: bool) -> str:
    (name,) = output_names(folder, [(name, case.source)])
    earlier = report_at(folder / name)
    if earlier and earlier.reviewed and case.exported != (folder, name) and not replace_reviewed:
        raise WouldReplaceError(f"{folder} holds another reviewed result of {Path(name).name}.")
    return name


def export_case(case: Case, assessment: Assessment, folder: Path, name: str, extras: Extras) -> Path:
    """Write a case's outputs under a name from `export_name`, and update summary.csv. Returns the mask's path."""
    report = assessment.report.model_copy(update={"source": with_digest(case.source)}, deep=True)
    if earlier := report_at(folder / name):  # So that running the cohort again skips this scan.
        report.settings_digest = earlier.settings_digest
    write_outputs(folder, name, replace(assessment, report=report), extras)
    case.note_export(folder, name)
    summary.write_summary(folder)
    return Path(f"{folder / name}{summary.MASK}")


def withdraw_export(case: Case) -> bool:
    """Put the reopened result in the place of a signed one, whose files go under `previous`. False if there is none."""
    if case.exported is None or case.review.accepted:
        return False
    folder, name = case.exported
    if not (signed := report_at(folder / name)) or not signed.accepted:
        return False
    assessment = case.assess()
    if assessment.report.qc.status == "failed":
        write_failure(folder, name, assessment.report)
        summary.write_summary(folder)
    else:
        export_case(case, assessment, folder, name, Extras(seg=False))
    return True
