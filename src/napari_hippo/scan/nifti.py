"""NIfTI-1 and -2, as single files or pairs, and MGH."""

import gzip
import io
import math
import struct
import warnings
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from napari_hippo.errors import HippoError
from napari_hippo.scan.limits import BEST_COMPRESSION, check_shape, checked_volume, no_orientation
from napari_hippo.scan.scan import Scan
from napari_hippo.scan.volume import transform

_MM_PER_UNIT = {1: 1000.0, 3: 0.001}
_MGH_START = struct.pack(">i", 1)


def _open(path: Path) -> Any:
    """By content, since files are often compressed or not whatever their names say."""
    with path.open("rb") as file:
        compressed = file.read(2) == b"\x1f\x8b"
    return gzip.open(path, "rb") if compressed else path.open("rb")


def _partner(path: Path, extension: str) -> Path:
    name = path.name.lower().removesuffix(".gz")[:-4] + extension
    for other in sorted(path.parent.iterdir()):
        if other.name.lower().removesuffix(".gz") == name:
            return other
    raise HippoError(f"{path.name} is half of a pair, and its {extension} file is missing.")


def _header(start: bytes, name: str) -> Any:
    if start.startswith(_MGH_START) and len(start) >= 284:
        if start[28:30] == b"\0\0":
            raise no_orientation(name)
        return nibabel.freesurfer.mghformat.MGHHeader(start[:90], check=False)
    for kind, size in ((nibabel.Nifti2Header, 540), (nibabel.Nifti1Header, 348)):
        if start[:4] in (struct.pack("<i", size), struct.pack(">i", size)):
            if len(start) < size:
                raise HippoError(f"{name} is truncated: it ends inside its header.")
            header = kind(start[:size], check=False)
            if header["magic"].item()[:1] != b"n":  # Analyze 7.5, which NIfTI replaced for this very reason.
                raise no_orientation(name)
            return header
    raise HippoError(f"{name} is not a NIfTI or MGH image, whatever its name says.")


def _mm_per_unit(header: Any) -> float:
    return _MM_PER_UNIT.get(int(header["xyzt_units"]) & 7, 1.0)


def _affine(header: Any, name: str) -> tuple[np.ndarray, tuple[str, ...]]:
    if not isinstance(header, nibabel.Nifti1Header):
        return header.get_affine(), ()
    sform, qform, doubts = None, None, []
    if header["sform_code"] > 0:
        sform = header.get_sform()
    if header["qform_code"] > 0:
        header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1  # The standard reads 0 as 1.
        header["pixdim"][1:4] = np.where(header["pixdim"][1:4] == 0, 1, np.abs(header["pixdim"][1:4]))
        try:
            qform = header.get_qform()
        except ValueError:
            if sform is None:
                raise
    if sform is not None and qform is not None:
        if np.linalg.det(sform) * np.linalg.det(qform) < 0 or sform[0, :3] @ qform[0, :3] < 0:
            raise HippoError(
                f"The qform and sform of {name} disagree about left and right. "
                "Find out which is correct, and set the other's code to 0."
            )
        corners = list(product(*[(0, n) for n in (*header.get_data_shape(), 1, 1)[:3]]))
        gap = np.linalg.norm(transform(sform, corners) - transform(qform, corners), axis=1).max()
        # A qform cannot hold a shear, so a few percent of difference is expected.
        if gap > 0.05 * np.linalg.norm(sform[:3, :3] @ corners[-1]):
            doubts.append("The file's qform and sform disagree about the head's position; the sform was used.")
    affine = sform if sform is not None else qform
    if affine is None:
        raise no_orientation(name)
    affine[:3] *= _mm_per_unit(header)
    return affine, tuple(doubts)


def _voxels(file: Any, header: Any, offset: int, path: Path) -> np.ndarray:
    shape, dtype = header.get_data_shape(), header.get_data_dtype()
    needed = math.prod(map(int, shape)) * dtype.itemsize
    truncated = HippoError(f"{path.name} is truncated: it holds fewer voxels than its header says. Copy it again.")
    if offset + needed > path.stat().st_size * (1 if isinstance(file, io.BufferedReader) else BEST_COMPRESSION):
        raise truncated
    raw = np.empty(needed, np.uint8)
    try:
        file.seek(offset)
        for first in range(0, needed, 1 << 22):
            part = raw[first : first + (1 << 22)]
            if file.readinto(part) < len(part):
                raise truncated
        file.read(1 << 20)  # Reaching the end makes gzip verify its checksum.
    except EOFError:
        raise truncated from None
    data = raw.view(dtype).reshape(shape, order="F")
    slope, intercept = header.get_slope_inter()
    if slope is not None and (slope, intercept or 0) != (1, 0) and dtype.kind in "uif":
        data = data * np.float32(slope) + np.float32(intercept or 0)
    return data


def read_nifti(path: Path, stem: str) -> Scan:
    paired = path.name.lower().removesuffix(".gz").endswith((".hdr", ".img"))
    header_path, data_path = (_partner(path, ".hdr"), _partner(path, ".img")) if paired else (path, path)
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        header = _header(stack.enter_context(_open(header_path)).read(544), path.name)
        check_shape(header.get_data_shape(), path.name)
        affine, doubts = _affine(header, path.name)
        offset = int(header.get_data_offset())
        if not paired and isinstance(header, nibabel.Nifti1Header):
            offset = max(offset, header.single_vox_offset)
        raw_pair = paired and data_path.suffix.lower() != ".gz"
        file = stack.enter_context(data_path.open("rb") if raw_pair else _open(data_path))
        volume = checked_volume(_voxels(file, header, offset, data_path), affine, path.name)
    if not isinstance(header, nibabel.Nifti1Header):
        return Scan(volume, stem, path)
    code = int(header["sform_code"] if header["sform_code"] > 0 else header["qform_code"])
    return Scan(volume, stem, path, doubts, mm_per_unit=_mm_per_unit(header), space_code=code if code <= 5 else 2)
