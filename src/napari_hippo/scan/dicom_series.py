"""Finding the DICOM series in a folder, an archive or beside a file, from their headers alone."""

import os
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pydicom

from napari_hippo.errors import HippoError
from napari_hippo.scan.limits import LARGEST_ARCHIVE_BYTES

_T1_NAME = re.compile(r"t1|mp.?2?rage|spgr|bravo|tfl|tfe", re.I)
_OTHER_NAME = re.compile(r"t2|flair|dwi|dti|diff|adc|swi|bold|fmri|tof|(?<![a-z])pd(?![a-z])", re.I)
_SCOUT_NAME = re.compile(r"locali[sz]er|scout|survey", re.I)
_CONTRAST_NAME = re.compile(r"post|gad|\+c|(?<![a-z])(gd|km)(?![a-z])", re.I)


@dataclass(frozen=True, eq=False)
class Instance:
    """One file, or with `member` one entry of a zip."""

    path: Path
    member: str | None
    header: Any

    @property
    def name(self) -> str:
        return self.member or self.path.name

    @property
    def frames(self) -> int:
        return int(self.header.get("NumberOfFrames") or 1)

    def frame_value(self, frame: int, group: str, keyword: str) -> Any:
        """An attribute of a classic image, or from the functional groups of an enhanced one."""
        for sequence, index in (
            ("PerFrameFunctionalGroupsSequence", frame),
            ("SharedFunctionalGroupsSequence", 0),
        ):
            items = self.header.get(sequence) or []
            if index < len(items) and (found := items[index].get(group)) and keyword in found[0]:
                return found[0].get(keyword)
        return self.header.get(keyword)


@dataclass(frozen=True, eq=False)
class Series:
    uid: str
    instances: tuple[Instance, ...]

    @property
    def header(self) -> Any:
        return self.instances[0].header

    @property
    def number(self) -> str:
        return str(self.header.get("SeriesNumber") or "")

    @property
    def slices(self) -> int:
        return sum(instance.frames for instance in self.instances)

    @property
    def title(self) -> str:
        return (
            f"{self.number or '?'}: {self.header.get('SeriesDescription') or 'no description'} ({self.slices} slices)"
        )

    @property
    def t1_likeness(self) -> float:
        """Higher for a series that looks more like an unenhanced 3D T1."""
        header, first = self.header, self.instances[0]
        words = " ".join(str(header.get(key) or "") for key in ("SeriesDescription", "ProtocolName", "SequenceName"))
        echo_ms = header.get("EchoTime") or first.frame_value(0, "MREchoSequence", "EffectiveEchoTime") or 0
        votes = (
            (4, _T1_NAME.search(words) or header.get("AcquisitionContrast") == "T1"),
            (-5, _OTHER_NAME.search(words) or float(echo_ms) > 40),
            (-8, _SCOUT_NAME.search(words) or "LOCALIZER" in (header.get("ImageType") or ())),
            (-1.5, _CONTRAST_NAME.search(words) or header.get("ContrastBolusAgent")),
            (2, header.get("MRAcquisitionType") == "3D"),
            (-0.5, "DERIVED" in (header.get("ImageType") or ())),
            (-8, header.get("Modality", "MR") != "MR"),
            (-6, self.slices < 10),
        )
        return sum(weight for weight, holds in votes if holds) + min(self.slices, 200) / 100


@contextmanager
def quiet_pydicom() -> Iterator[None]:
    """Scanners break the standard in many harmless ways, and pydicom warns of each."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def looks_like_dicom(start: bytes) -> bool:
    """With the standard preamble, or a bare data set as older archives hold."""
    return start[128:132] == b"DICM" or start[:2] in (b"\x08\x00", b"\x02\x00")


def _image_header(file: IO[bytes]) -> Any:
    if not looks_like_dicom(file.read(132)):
        return None
    file.seek(0)
    try:
        header = pydicom.dcmread(file, stop_before_pixels=True, force=True)
        return header if header.get("Rows") and header.get("Modality") not in ("SEG", "RTDOSE") else None
    except Exception:  # A gap among the slices reports the loss of a file that mattered.
        return None


def _instances(path: Path) -> Iterator[Instance]:
    if path.is_dir():
        for folder, folders, names in os.walk(path):
            folders[:] = sorted(name for name in folders if not name.startswith("."))
            for name in sorted(names):
                if (file_path := Path(folder, name)).is_file():
                    with file_path.open("rb") as file:
                        if (header := _image_header(file)) is not None:
                            yield Instance(file_path, None, header)
        return
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > LARGEST_ARCHIVE_BYTES:
            raise HippoError(
                f"{path.name} claims to unpack to more than the limit of {LARGEST_ARCHIVE_BYTES // 10**9} GB."
            )
        for entry in archive.infolist():
            if entry.flag_bits & 1:
                raise HippoError(f"{path.name} is protected by a password. Unpack it first.")
            if not entry.is_dir():
                with archive.open(entry) as member:
                    if (header := _image_header(member)) is not None:
                        yield Instance(path, entry.filename, header)


def _beside(path: Path) -> list[Instance]:
    """One file stands for its whole series."""
    with path.open("rb") as file:
        header = _image_header(file)
    if header is None:
        raise HippoError(f"{path.name} is not a scan that can be read: use NIfTI, MGZ, NRRD, MHA or DICOM.")
    own = Instance(path, None, header)
    if own.frames > 1:
        return [own]
    found = []
    for other in sorted(path.parent.iterdir()):
        if other.is_file():
            with other.open("rb") as file:
                theirs = _image_header(file)
            if theirs is not None and theirs.get("SeriesInstanceUID") == header.get("SeriesInstanceUID"):
                found.append(Instance(other, None, theirs))
    return found


def _main_stack(instances: list[Instance]) -> list[Instance]:
    """Drop the odd reference image that some scanners put into a series, in another plane."""
    stacks = defaultdict(list)
    for instance in instances:
        direction = np.round(np.array(instance.header.get("ImageOrientationPatient") or (), float), 2) + 0.0
        stacks[direction.tobytes(), instance.header.Rows, instance.header.get("Columns")].append(instance)
    largest = max(stacks.values(), key=len)
    return largest if len(largest) >= max(10, len(instances) - 3) else instances


def find_series(path: Path) -> list[Series]:
    """The image series at `path`, the likeliest 3D T1 first."""
    if path.name.upper() == "DICOMDIR":
        path = path.parent
    with quiet_pydicom():
        instances = _instances(path) if path.is_dir() or path.suffix.lower() == ".zip" else _beside(path)
        groups: dict[str, dict[str, Instance]] = defaultdict(dict)
        for instance in instances:
            header = instance.header
            # The same image stored twice counts once. Anonymisers may give every slice the same UID.
            identity = f"{header.get('SOPInstanceUID', instance.name)} {header.get('ImagePositionPatient')}"
            groups[str(header.get("SeriesInstanceUID", ""))].setdefault(identity, instance)
        series = [Series(uid, tuple(_main_stack(list(group.values())))) for uid, group in groups.items()]
        return sorted(series, key=lambda one: -one.t1_likeness)


@contextmanager
def opened(series: Series) -> Iterator[Iterator[IO[bytes]]]:
    """The series' files, opened one after the other."""
    with ExitStack() as stack:
        first = series.instances[0]
        archive = stack.enter_context(zipfile.ZipFile(first.path)) if first.member else None

        def files() -> Iterator[IO[bytes]]:
            for instance in series.instances:
                with archive.open(instance.member or "") if archive else instance.path.open("rb") as file:
                    yield file

        yield files()


def study_of(path: Path) -> tuple[str, str] | None:
    """The patient and study that a file belongs to, or None if it is no DICOM image."""
    with quiet_pydicom(), suppress(OSError), path.open("rb") as file:
        if (header := _image_header(file)) is not None:
            return str(header.get("PatientID")), str(header.get("StudyInstanceUID"))
    return None
