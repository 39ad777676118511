"""Fitting the percentiles' level and spread to healthy people's results."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_hippo.errors import HippoError
from napari_hippo.export.summary import reports_in
from napari_hippo.measure.norms import REFERENCE_KIND, Control, Norms, Person, covers, fit_norms
from napari_hippo.records.report import Report
from napari_hippo.storage.versioned import save_arrays


def _control(report: Report) -> Control | None:
    left, right = (side and side.volume_mm3 for side in (report.left, report.right))
    if not (left and right and report.age_years and covers(report.age_years) and report.relative_head_size):
        return None
    return Person(report.age_years, report.sex, report.relative_head_size), left, right


def make_norms(sites: Sequence[Path], between_sites: float = 0.0) -> Norms:
    """Each folder holds one site's results. Those that await review are left out, and a person counts once."""
    controls, models = [], set()
    for folder in sites:
        sound = {name: one for name, one in reports_in(folder).items() if one.qc.status == "ok" or one.accepted}
        people = {one.person or name: control for name, one in reversed(sound.items()) if (control := _control(one))}
        controls.append(list(people.values()))
        models |= {one.model for one in sound.values()}
    if len(models) > 1:
        raise HippoError("These results come from different models, whose volumes differ. Segment them again.")
    return fit_norms(controls, between_sites).model_copy(update={"model": next(iter(models), None)})


def make_reference(results: Path, path: Path) -> int:
    """Keeps whole years and adjusted volumes only. Returns the number of people."""
    rows = sorted(
        (round(report.age_years), report.left.adjusted_volume_mm3, report.right.adjusted_volume_mm3)
        for report in reports_in(results).values()
        if report.age_years and report.left and report.right
        if report.left.adjusted_volume_mm3 and report.right.adjusted_volume_mm3
    )
    if len({row[0] for row in rows}) < 3:
        raise HippoError(f"{results} needs reports of whole heads of at least three different ages.")
    table = np.array(rows, np.float32)
    save_arrays(path, REFERENCE_KIND, {"age_years": table[:, 0], "adjusted_mm3": table[:, 1:]})
    return len(rows)
