"""Ages from participants.tsv or a spreadsheet."""

import re
from pathlib import Path

from napari_hippo.scan.read import stem_of
from napari_hippo.storage.text import has_columns, read_table

OLDEST_YEARS = 120
_COLUMNS = {
    "id": ("participant_id", "participant", "subject", "subject_id", "scan", "name", "file", "filename"),
    "age": ("age_years", "age (years)", "age in years", "years"),
}
_UNKNOWN = {"", "n/a", "na", "nan", "none", "null", "unknown", "-", "?", "#n/a"}


def _key(name: str) -> str:
    """Spreadsheets drop leading zeros, and people drop the sub- of BIDS."""
    name = name.strip().lstrip("'").casefold().removeprefix("sub-")
    return re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", name)


def read_ages(path: Path) -> dict[str, float]:
    ages: dict[str, float] = {}
    for row in read_table(path, _COLUMNS):
        text = row.cells["age"].casefold()
        if text in _UNKNOWN or not row.cells["id"]:
            continue
        row.cells["age"] = re.sub(r"\s*(\+|y|years?|yrs?)$", "", text)  # BIDS writes the oldest as 89+.
        age = row.number("age")
        if not 0 <= age <= OLDEST_YEARS:
            raise row.error(f"an age of {age:g} is outside 0 to {OLDEST_YEARS} years")
        if ages.setdefault(_key(stem_of(Path(row.cells["id"]))), age) != age:
            raise row.error(f"{row.cells['id']} is listed twice, with different ages")
    return ages


def age_of(scan: Path, ages: dict[str, float]) -> float | None:
    stem = stem_of(scan)
    return ages.get(_key(stem), ages.get(_key(stem.split("_")[0])))


def ages_beside(folder: Path) -> dict[str, float]:
    """From a participants file in `folder`, or beside it if `folder` is a set's images folder."""
    for place in (folder, folder.parent) if folder.name == "images" else (folder,):
        for path in (place / "participants.tsv", place / "participants.csv"):
            if path.is_file() and has_columns(path, _COLUMNS):
                return read_ages(path)
    return {}
