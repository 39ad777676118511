"""NRRD and MetaImage files, through SimpleITK."""

import re
from pathlib import Path

import numpy as np
import SimpleITK

from napari_hippo.errors import HippoError
from napari_hippo.scan.limits import LPS_TO_RAS, check_shape, checked_volume, no_orientation
from napari_hippo.scan.volume import Volume

# Where these fields are missing, ITK quietly assumes an orientation.
_ORIENTED = {
    "NrrdImageIO": re.compile(rb"^space: *(left|right|[LR][AP]S)", re.I | re.M),
    "MetaImageIO": re.compile(rb"^(TransformMatrix|Rotation|Orientation) *=", re.M),
}


def read_itk(path: Path) -> Volume:
    with path.open("rb") as file:
        start = file.read(1 << 16)
    kind = "NrrdImageIO" if start.startswith(b"NRRD") else "MetaImageIO"
    if kind == "MetaImageIO" and b"DimSize" not in start:
        raise HippoError(f"{path.name} is not an NRRD or MetaImage file, whatever its name says.")
    reader = SimpleITK.ImageFileReader()
    reader.SetImageIO(kind)
    reader.SetFileName(str(path))
    try:
        reader.ReadImageInformation()
        check_shape(
            (*reader.GetSize(), *(1,) * (3 - reader.GetDimension()), reader.GetNumberOfComponents()),
            path.name,
        )
        if reader.GetDimension() < 3 or not _ORIENTED[kind].search(start):
            raise no_orientation(path.name)
        image = reader.Execute()
    except RuntimeError as error:
        raise HippoError(f"{path.name} is truncated or damaged, or its data file is missing.") from error
    size = image.GetDimension()
    affine = np.eye(4)
    affine[:3, :3] = (np.reshape(image.GetDirection(), (size, size)) * image.GetSpacing())[:3, :3]
    affine[:3, 3] = image.GetOrigin()[:3]
    return checked_volume(SimpleITK.GetArrayFromImage(image).T, LPS_TO_RAS @ affine, path.name)
