"""The mask as NIfTI, on the source's own grid."""

from pathlib import Path

import nibabel
import numpy as np

from napari_hippo.scan.scan import Scan
from napari_hippo.scan.volume import bounding_box

_GEOMETRY = (
    *("pixdim", "xyzt_units", "qform_code", "sform_code", "srow_x", "srow_y", "srow_z"),
    *("quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
)


def write_mask(path: Path, scan: Scan, labels: np.ndarray) -> None:
    """`labels` lies on the grid of `scan.ras`. The mask states its geometry as its source does, in both forms."""
    stored = np.zeros(scan.source.shape, np.uint8, order="F")  # The file's order, into which a whole head turns slowly.
    if labels.any():
        box = bounding_box(labels)
        scan.to_ras(stored)[box] = labels[box]
    image = nibabel.Nifti1Image(stored, None)
    if scan.nifti is not None:
        for name in _GEOMETRY:
            image.header[name] = scan.nifti[name]
    else:
        # A qform cannot hold a shear, but ITK refuses a sheared sform that has none beside it.
        image.header.set_qform(scan.source.affine, "scanner")
        image.header.set_sform(scan.source.affine, "scanner")
        image.header.set_xyzt_units("mm")
    image.header.set_intent("label")
    image.header["descrip"] = b"napari-hippo; FreeSurfer label values; research use only"
    nibabel.save(image, path)
