"""Small tables, as people and spreadsheets save them."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from wibreath.errors import WibreathError, file_errors

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DELIMITERS = ",;\t|"
_MAX_TITLE_LINES = 20
_BLANKS = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}


@dataclass(frozen=True)
class TableRow:
    place: str
    cells: dict[str, str]

    def text(self, column: str) -> str:
        """Bytes of a legacy code page are refused, as nothing says which code page it is."""
        text = self.cells.get(column, "")
        if re.search("[\udc80-\udcff]", text):
            shown = text.encode(errors="replace").decode()
            raise self.error(f"{column} ({shown}) is not in UTF-8: save the file as CSV UTF-8")
        return text

    def number(self, column: str) -> float | None:
        text = self.text(column)
        if text.lower() in _BLANKS:
            return None
        try:
            number = float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise self.error(f"{column} must be a number, not {text!r}")
        return number

    def error(self, cause: str) -> WibreathError:
        return WibreathError(f"{self.place}: {cause}")


def read_table(path: Path, required: Sequence[str]) -> Iterator[TableRow]:
    """The rows under the first line that names the required columns."""
    with file_errors():
        lines = _lines(path.read_bytes())
    start, delimiter, columns = _find_header(path, lines, required)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if not any(cells) or cells[0].startswith("# ") or _names(cells) == columns:
                continue
            place = f"{path}, line {start + 1 + reader.line_num}"
            if any(cells[len(columns) :]):
                raise WibreathError(f"{place}: {len(cells)} values for {len(columns)} columns")
            yield TableRow(place, dict(zip(columns, cells, strict=False)))
    except csv.Error as error:
        raise WibreathError(f"{path}, line {start + 1 + reader.line_num}: {error}") from error


def _lines(data: bytes) -> Iterator[str]:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    text = io.TextIOWrapper(io.BytesIO(data), encoding, errors)
    return (line.rstrip("\x1a\0") for line in text)


def _names(cells: Sequence[str]) -> list[str]:
    return ["_".join(cell.lower().replace("-", " ").split()) for cell in cells]


def _find_header(
    path: Path, lines: Iterator[str], required: Sequence[str]
) -> tuple[int, str, list[str]]:
    for number, line in enumerate(islice(lines, _MAX_TITLE_LINES)):
        for delimiter in _DELIMITERS:
            columns = _names([cell.strip().strip('"') for cell in line.split(delimiter)])
            if set(required) <= set(columns):
                named = [name for name in columns if name]
                if len(set(named)) < len(named):
                    raise WibreathError(f"{path}, line {number + 1}: a column is named twice")
                return number, delimiter, columns
    raise WibreathError(f"{path}: expected CSV with a header that names {' and '.join(required)}")
