"""Stacking a DICOM series into a volume."""

import io
import re
import tempfile
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pydicom

from napari_hippo.errors import HippoError
from napari_hippo.scan.dicom_series import Instance, Series, find_series, opened, quiet_pydicom
from napari_hippo.scan.limits import LPS_TO_RAS, check_shape, checked_volume, no_orientation
from napari_hippo.scan.scan import Scan

_YEARS_PER_UNIT = {"Y": 1.0, "": 1.0, "M": 1 / 12, "W": 7 / 365.25, "D": 1 / 365.25}


def _choose(found: list[Series], wanted: str | None, name: str) -> tuple[Series, tuple[str, ...]]:
    if not found:
        raise HippoError(f"{name} holds no DICOM images.")
    titles = "; ".join(series.title for series in found[:12])
    if wanted is not None:
        for series in found:
            if wanted in (series.uid, series.number):
                return series, ()
        raise HippoError(f"{name} has no series {wanted}. It holds {titles}.")
    if len({str(series.header.get("PatientID")) for series in found}) > 1:
        raise HippoError(f"{name} holds scans of several patients. Open one patient's folder, or choose a series.")
    if len(found) > 1 and found[0].t1_likeness - found[1].t1_likeness < 1:
        return found[0], (f"Several series could be the T1. Used {found[0].title}; the study holds {titles}.",)
    return found[0], ()


def stack_geometry(series: Series, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The affine of (column, row, slice), and each frame's place in the stack."""
    frames = [(instance, frame) for instance in series.instances for frame in range(instance.frames)]

    def values(group: str, keyword: str, count: int) -> np.ndarray:
        found = [instance.frame_value(frame, group, keyword) for instance, frame in frames]
        if any(value is None or np.size(value) != count for value in found):
            raise no_orientation(name)
        return np.array(found, dtype=float)

    directions = values("PlaneOrientationSequence", "ImageOrientationPatient", 6)
    positions = values("PlanePositionSequence", "ImagePositionPatient", 3)
    spacings = values("PixelMeasuresSequence", "PixelSpacing", 2)
    sizes = {(instance.header.Rows, instance.header.Columns) for instance in series.instances}
    if np.ptp(directions, axis=0).max() > 0.01 or np.ptp(spacings, axis=0).max() > 0.01 or len(sizes) > 1:
        raise HippoError(f"The slices of {name} differ in plane or size, as a localiser's do. Choose the 3D T1 series.")
    across, down = directions[0, :3], directions[0, 3:]
    normal = np.cross(across, down)
    order = np.argsort(positions @ normal, kind="stable")
    positions = positions[order]
    if len(frames) == 1:
        step = normal * float(frames[0][0].frame_value(0, "PixelMeasuresSequence", "SliceThickness") or 1)
    else:
        _check_spacing(np.diff(positions @ normal), name)
        step = (positions[-1] - positions[0]) / (len(frames) - 1)
    affine = np.eye(4)
    # PixelSpacing gives the distance between rows first.
    affine[:3] = np.transpose([across * spacings[0, 1], down * spacings[0, 0], step, positions[0]])
    return LPS_TO_RAS @ affine, np.argsort(order)


def _check_spacing(gaps: np.ndarray, name: str) -> None:
    if doubled := int((gaps < 0.01).sum()):
        raise HippoError(
            f"{name} has {doubled} doubled slice position(s): duplicate slices, or several volumes or echoes in "
            "one series. Keep one image for each position."
        )
    usual = np.median(gaps)
    multiples = gaps / usual
    if np.abs(multiples - np.rint(multiples)).max() < 0.1 and (missing := int((np.rint(multiples) - 1).sum())) > 0:
        raise HippoError(f"{name} has {missing} missing or unreadable slice(s). Export the series again.")
    if np.abs(np.cumsum(gaps - gaps.mean())).max() > 0.15 * usual:
        raise HippoError(f"The slices of {name} are unevenly spaced, from {gaps.min():.2f} to {gaps.max():.2f} mm.")


def _decoded_by_itk(content: bytes) -> np.ndarray:
    import SimpleITK

    # ITK reads only from a path, and the source may be inside an archive.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "slice.dcm")
        path.write_bytes(content)
        return SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(str(path), imageIO="GDCMImageIO"))


def _pixels(instance: Instance, content: bytes) -> np.ndarray:
    """(frame, row, column), rescaled."""
    dataset = pydicom.dcmread(io.BytesIO(content), force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        implicit, _ = dataset.original_encoding
        dataset.file_meta.TransferSyntaxUID = (
            pydicom.uid.ImplicitVRLittleEndian if implicit else pydicom.uid.ExplicitVRLittleEndian
        )
    shape = (instance.frames, dataset.Rows, dataset.Columns)
    syntax = dataset.file_meta.TransferSyntaxUID
    if syntax.is_compressed and "PixelData" in dataset and not pydicom.pixels.get_decoder(syntax).is_available:
        return _decoded_by_itk(content).reshape(shape).astype(np.float32)
    pixels = dataset.pixel_array.reshape(shape).astype(np.float32)
    for frame, plane in enumerate(pixels):
        plane *= float(instance.frame_value(frame, "PixelValueTransformationSequence", "RescaleSlope") or 1)
        plane += float(instance.frame_value(frame, "PixelValueTransformationSequence", "RescaleIntercept") or 0)
    return -pixels if dataset.get("PhotometricInterpretation") == "MONOCHROME1" else pixels


def _age_years(header: Any) -> float | None:
    age = None
    if match := re.fullmatch(r"(\d+)([YMWD]?)", str(header.get("PatientAge") or "").strip().upper()):
        age = int(match[1]) * _YEARS_PER_UNIT[match[2]]
    if not age:
        with suppress(ValueError):
            born, seen = (
                datetime.strptime(str(header.get(key)), "%Y%m%d") for key in ("PatientBirthDate", "StudyDate")
            )
            age = round((seen - born).days / 365.25, 1)
    return age if age and 0 < age <= 120 else None


def read_dicom(path: Path, stem: str, wanted: str | None = None) -> Scan:
    name = path.name
    series, doubts = _choose(find_series(path), wanted, name)
    header = series.header
    with quiet_pydicom(), opened(series) as files:
        check_shape((header.Columns, header.Rows, series.slices), name)
        if header.get("SamplesPerPixel", 1) != 1:
            raise HippoError(f"{name} holds colour images. A greyscale T1 series is needed.")
        affine, places = stack_geometry(series, name)
        data = np.empty((series.slices, header.Rows, header.Columns), np.float32)
        done = 0
        for instance, file in zip(series.instances, files, strict=True):
            try:
                data[places[done : done + instance.frames]] = _pixels(instance, file.read())
            except Exception as error:
                raise HippoError(f"The pixels of {instance.name} are truncated or damaged. Export it again.") from error
            done += instance.frames
        patient = str(header.get("PatientName") or "").replace("^", " ").strip() or None
        return Scan(
            checked_volume(data.T, affine, name),
            stem,
            path,
            doubts,
            True,
            _age_years(header),
            patient,
            series,
        )
