"""Making the reference of the age plot."""

from pathlib import Path

import numpy as np

from napari_hippo.errors import HippoError
from napari_hippo.export.summary import reports_in
from napari_hippo.measure.reference import KIND
from napari_hippo.storage.versioned import save_arrays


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
    save_arrays(path, KIND, {"age_years": table[:, 0], "adjusted_mm3": table[:, 1:]})
    return len(rows)
