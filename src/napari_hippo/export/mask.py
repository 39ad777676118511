"""The mask as NIfTI, on the source's own grid."""

from pathlib import Path

import nibabel
import numpy as np

from napari_hippo.scan.scan import Scan

_UNIT_NAMES = {1.0: "mm", 1000.0: "meter", 0.001: "micron"}


def write_mask(path: Path, scan: Scan, labels: np.ndarray) -> None:
    """`labels` lies on the grid of `scan.ras`."""
    affine = scan.source.affine.copy()
    affine[:3] /= scan.mm_per_unit
    image = nibabel.Nifti1Image(scan.to_source(labels), affine)
    image.set_sform(affine, scan.space_code)
    axes = scan.source.affine[:3, :3] / scan.source.spacing_mm
    sheared = not np.allclose(axes.T @ axes, np.eye(3), atol=1e-4)
    # A qform cannot hold a shear, and one that disagreed with the sform would mislead other programs.
    image.set_qform(affine, 0 if sheared else scan.space_code, update_affine=False)
    image.header.set_xyzt_units(_UNIT_NAMES[scan.mm_per_unit])
    image.header.set_intent("label")
    image.header["descrip"] = b"napari-hippo; FreeSurfer label values; research use only"
    nibabel.save(image, path)
