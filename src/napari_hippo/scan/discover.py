"""Listing the scans in a folder, a BIDS dataset or an archive of DICOM studies, each under its own name."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from napari_hippo.errors import HippoError
from napari_hippo.scan.read import ITK, NIFTI, has_extension, is_dicom_source, stem_of

_SCAN_FILES = (*(extension for extension in NIFTI if ".img" not in extension), *ITK, ".zip")
_NOT_SCANS = re.compile(r"_(dseg|mask|probseg)$", re.I)
_SKIPPED_FOLDERS = {"derivatives", "sourcedata", "labels", "__MACOSX"}


@dataclass(frozen=True)
class Entry:
    path: Path
    #: Unique in its list. Outputs are named after it; with BIDS it includes folders.
    name: str


def _dicom_identity(folder: Path, names: list[str]) -> tuple[str, str] | None:
    """The patient and study of the first DICOM image directly in a folder."""
    for name in names[:20]:
        path = folder / name
        if is_dicom_source(path) and path.is_file() and not name.lower().endswith((".json", ".csv", ".tsv", ".zip")):
            from napari_hippo.scan.dicom_series import study_of

            if identity := study_of(path):
                return identity
    return None


def _walk(root: Path) -> Iterator[Path]:
    """Image files, and for each DICOM study the highest folder that holds no other study."""
    studies: dict[Path, tuple[str, str]] = {}
    files = []
    for folder, folders, names in os.walk(root):
        folders[:] = sorted(name for name in folders if not name.startswith(".") and name not in _SKIPPED_FOLDERS)
        names = sorted(name for name in names if not name.startswith("."))
        paths = [Path(folder, name) for name in names]
        files += [path for path in paths if has_extension(path, _SCAN_FILES) and not _NOT_SCANS.search(stem_of(path))]
        if identity := _dicom_identity(Path(folder), names):
            studies[Path(folder)] = identity
    yield from files
    tops = set()
    for top, identity in studies.items():
        others = [folder for folder, theirs in studies.items() if theirs != identity] + files
        while top != root and not any(other.is_relative_to(top.parent) for other in others):
            top = top.parent
        tops.add(top)
    yield from sorted(tops)


def holds_scans(folder: Path) -> bool:
    return next(_walk(folder), None) is not None


def is_bids(folder: Path) -> bool:
    return (folder / "dataset_description.json").is_file() and any(folder.glob("sub-*"))


def _bids_entries(root: Path) -> Iterator[Entry]:
    for path in sorted([*root.glob("sub-*/anat/*_T1w.nii*"), *root.glob("sub-*/ses-*/anat/*_T1w.nii*")]):
        if not path.name.startswith("."):
            stem = re.sub(r"_desc-[a-zA-Z0-9]+", "", stem_of(path).removesuffix("_T1w"))
            yield Entry(path, f"{path.parent.relative_to(root).as_posix()}/{stem}_desc-hippo")


def _distinct(entries: list[Entry]) -> list[Entry]:
    """Put folder names before names that clash, even in letter case alone, then numbers after them."""
    for depth in range(4):
        counts = Counter(entry.name.casefold() for entry in entries)
        for index, entry in enumerate(entries):
            if counts[entry.name.casefold()] > 1:
                rivals = {
                    e.path.parent for e in entries if stem_of(e.path).casefold() == stem_of(entry.path).casefold()
                }
                if len(rivals) > 1 and "/" not in entry.name and depth < len(entry.path.parents) - 1:
                    entries[index] = Entry(entry.path, f"{entry.path.parents[depth].name}_{entry.name}")
    taken: set[str] = set()
    return [Entry(entry.path, free_name(entry.name, taken)) for entry in entries]


def free_name(name: str, taken: set[str]) -> str:
    """`name`, numbered if need be. It is added to `taken`, which holds case-folded names."""
    candidate, number = name, 1
    while candidate.casefold() in taken:
        number += 1
        candidate = f"{name}-{number}"
    taken.add(candidate.casefold())
    return candidate


def find_scans(paths: Iterable[Path]) -> list[Entry]:
    """A path that is no folder of scans is listed as it is, so that opening it gives the reason."""
    entries: dict[Path, Entry] = {}
    for path in (Path(os.path.abspath(path)) for path in paths):
        if path.is_dir() and is_bids(path):
            found = list(_bids_entries(path))
            if not found:
                raise HippoError(f"The BIDS dataset {path} has no sub-*/anat/*_T1w.nii files.")
        else:
            found = [Entry(scan, stem_of(scan)) for scan in (list(_walk(path)) if path.is_dir() else []) or [path]]
        entries |= {entry.path: entry for entry in found}
    return _distinct(list(entries.values()))


def file_for(scan: Path, source: Path) -> Path:
    """`source` itself, or if it is a folder, the file in it that has the scan's name."""
    if not source.is_dir():
        return source
    if (source / scan.name).is_file():
        return source / scan.name
    stem = stem_of(scan)
    for path in sorted(source.iterdir()):
        if not is_dicom_source(path) and stem_of(path) in (stem, f"{stem}_dseg"):
            return path
    raise HippoError(f"{source} has no file named like {scan.name}.")
