"""Text and tables as editors and spreadsheets save them."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from napari_hippo.errors import HippoError
from napari_hippo.storage.files import write_text

_LARGEST_TEXT_BYTES = 1 << 26
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    try:
        if path.stat().st_size > _LARGEST_TEXT_BYTES:
            raise HippoError(f"{path.name} is too large to be a table or a settings file.")
        raw = path.read_bytes()
    except OSError as error:
        raise HippoError(f"Cannot read {path}: {error.strerror}.") from error
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding:
            raise HippoError(f"{path.name} is not valid {encoding.upper()} text. Save it as UTF-8.") from None
        return raw.decode("cp1252", errors="replace")  # What a Western spreadsheet calls plain CSV.


def plain_key(text: str) -> str:
    """Text without regard to case, spaces or punctuation, for matching names."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).casefold())


def parse_number(text: str) -> float:
    """A finite number, with a decimal point or comma. Raises ValueError otherwise."""
    text = unicodedata.normalize("NFKC", text).strip().lstrip("'").replace("\N{MINUS SIGN}", "-")
    if "_" in text or not math.isfinite(value := float(text.replace(",", "."))):
        raise ValueError(text)
    return value


@dataclass(frozen=True)
class Row:
    path: Path
    line: int
    cells: dict[str, str]

    def error(self, problem: str) -> HippoError:
        return HippoError(f"{self.path.name}, line {self.line}: {problem}.")

    def number(self, column: str) -> float:
        try:
            return parse_number(self.cells[column])
        except ValueError:
            raise self.error(f"{column} is '{self.cells[column]}', which is not a number") from None


def _split(text: str, delimiter: str, path: Path) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise HippoError(f"{path.name} is not a table: {error}.") from None


def _find_header(
    path: Path, required: Mapping[str, Sequence[str]], optional: Sequence[str] = ()
) -> tuple[list[str | None], list[tuple[int, list[str]]]] | None:
    """Each column's meaning, and the lines from the header on. The delimiter is whichever reveals a header."""
    text = read_text(path)
    known = {plain_key(alias): name for name, aliases in required.items() for alias in (name, *aliases)}
    known |= {plain_key(name): name for name in optional}
    for delimiter in ",;\t|":
        lines = _split(text, delimiter, path)
        for first, (_, header) in enumerate(lines[:50]):
            names = [known.get(plain_key(cell)) for cell in header]
            if set(required) <= set(names):
                return names, lines[first:]
    return None


def has_columns(path: Path, required: Mapping[str, Sequence[str]]) -> bool:
    return _find_header(path, required) is not None


def read_table(path: Path, required: Mapping[str, Sequence[str]], optional: Sequence[str] = ()) -> list[Row]:
    """The rows under the first line that names every required column, by any of its other names too.

    Empty rows, comments and repeated headers are skipped.
    """
    found = _find_header(path, required, optional)
    if found is None:
        raise HippoError(f"{path.name} needs a header row with the columns {', '.join(required)}.")
    names, ((_, header), *lines) = found
    rows = []
    for line, cells in lines:
        if not any(cells) or cells == header or cells[0].startswith("#"):
            continue
        padded = cells + [""] * len(header)
        row = Row(path, line, {name: padded[names.index(name)] for name in names if name})
        if any(cells[len(header) :]):
            raise row.error("it has more cells than the header. Put quotes around decimal commas")
        rows.append(row)
    return rows


def _cell(value: object) -> object:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    risky = isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@")
    return f"'{value}" if risky else value


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    write_text(path, text.getvalue())
