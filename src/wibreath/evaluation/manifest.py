"""The list of recordings and their labels."""

import logging
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from wibreath.errors import WibreathError
from wibreath.evaluation.table import TableRow, read_table
from wibreath.type_checks import check_fields, check_range, check_type

TRUTHS = ("breathing", "empty", "motion", "still")
ALL = "all"

_log = logging.getLogger(__name__)
_UNLABELLED = "unknown"
_MAX_BPM = 120
_FILE = re.compile(r"\.\w|[/\\]")
_TOTAL = re.compile(r"(?i)\b(totals?|sum|mean|average)\b")
# Those in which Windows and macOS save CSV, by the language that they are set to.
_CODE_PAGES = (*(f"cp{n}" for n in (*range(1250, 1259), 874, 932, 936, 949, 950)), "mac-roman")
_LIKELY_WORDS = {  # in the commonest of them
    "cp1251": r"[\u0401\u0410-\u042f]?[\u0430-\u0457]+",
    "cp1252": r"(?=.*[a-zA-Z])(?!.*[^a-zA-Z]{3})[a-zA-Z\xc0-\xff]+",
    "gb2312": r"[a-zA-Z\u4e00-\u9fff]+",
}
_FILES, _NAMES = ("path", "reference", "pauses"), ("group", "link")


@dataclass(frozen=True)
class Entry:
    """One labelled recording.

    Attributes:
        path, group: The recording, and the name under which it is scored with others.
        truth: `breathing`, `empty`, `motion`, or `still` for breathing at an unknown rate.
        rate_bpm: The true rate. Without one, the reference gives it.
        reference: A belt's waveform, as CSV with columns `t,value`.
        link, packet_rate_hz: As for `wibreath.read`.
        pauses: The true pauses, as CSV with columns `start_s,end_s` and perhaps `clear`.
    """

    path: Path
    truth: str = "breathing"
    rate_bpm: float | None = None
    group: str = ALL
    reference: Path | None = None
    link: str | None = None
    packet_rate_hz: float | None = None
    pauses: Path | None = None

    def __post_init__(self) -> None:
        if isinstance(self.rate_bpm, float) and math.isnan(self.rate_bpm):  # pandas' empty cell
            object.__setattr__(self, "rate_bpm", None)
        check_fields(self)
        if self.truth not in TRUTHS:
            choices = ", ".join(TRUTHS)
            raise WibreathError(f"truth must be {choices} or {_UNLABELLED}, not {self.truth!r}")
        if self.truth != "breathing":
            return
        if self.rate_bpm is None and self.reference is None:
            raise WibreathError("a breathing recording needs a rate_bpm or a reference")
        check_range("rate_bpm", self.rate_bpm, 1, _MAX_BPM)


def read_manifest(path: str | PathLike[str]) -> list[Entry]:
    """The labelled rows of a CSV file. Its paths are relative to its own folder.

    >>> with open("manifest.csv", "w") as file:
    ...     print("path,truth,rate_bpm", "bed.npz,breathing,12", sep="\\n", file=file)
    >>> [(entry.path.name, entry.rate_bpm) for entry in read_manifest("manifest.csv")]
    [('bed.npz', 12.0)]
    """
    path = Path(check_type("the manifest's path", path, Path))
    rows = list(read_table(path, ["path"]))
    if len(rows) > 1 and _is_total(rows[-1], rows[:-1], path.parent):
        rows.pop()
    rows = _decoded([row for row in rows if row.text("truth").lower() != _UNLABELLED], path)
    if not rows:
        raise WibreathError(f"{path}: no recording is labelled {', '.join(TRUTHS)}")
    return [_entry(row, path.absolute().parent) for row in rows]


def _decoded(rows: list[TableRow], path: Path) -> list[TableRow]:
    """Nothing in a file names its legacy code page, but the files that it lists can.

    Otherwise only names are at stake, so a guess will do. Failing that, their bytes are spelled
    out, as a log's names are, so that different names stay different.
    """
    if files := _legacy_cells(rows, _FILES):
        for code_page in _CODE_PAGES:
            with suppress(UnicodeError, OSError):
                names = (own.decode(code_page).replace("\\", "/") for own in files)
                if all((path.parent / name).exists() for name in names):
                    return [_recoded(row, _FILES + _NAMES, code_page) for row in rows]
        return rows  # Each such path is then refused with its line.
    if not (text := b" ".join(_legacy_cells(rows, _NAMES))):
        return rows
    guess, reading = "utf-8", "shown as bytes"
    for code_page, likely in reversed(_LIKELY_WORDS.items()):
        words = re.split(r"[^A-Za-z\x80-\uffff]+", text.decode(code_page, "replace"))
        if all(word.isascii() or re.fullmatch(likely, word) for word in words):
            guess, reading = code_page, f"taken to be in {code_page}"
    _log.warning("%s is not in UTF-8, so its names are %s: save it as CSV UTF-8", path, reading)
    return [_recoded(row, _NAMES, guess) for row in rows]


def _legacy_cells(rows: list[TableRow], columns: tuple[str, ...]) -> list[bytes]:
    cells = (row.cells.get(column, "") for row in rows for column in columns)
    return [c.encode(errors="surrogateescape") for c in cells if re.search("[\udc80-\udcff]", c)]


def _recoded(row: TableRow, columns: tuple[str, ...], code_page: str) -> TableRow:
    raw = {name: row.cells.get(name, "").encode(errors="surrogateescape") for name in columns}
    cells = {name: data.decode(code_page, "backslashreplace") for name, data in raw.items()}
    return TableRow(row.place, row.cells | cells)


def _is_total(row: TableRow, above: list[TableRow], folder: Path) -> bool:
    """Whether a row is a spreadsheet's total, in any language: no truth, and a word for a path."""
    name, truth = row.cells.get("path", ""), row.cells.get("truth", "").lower()
    if truth in (*TRUTHS, _UNLABELLED) or (name and (folder / name[:60]).exists()):
        return False
    if _TOTAL.search(" ".join(row.cells.values())) and not _FILE.search(name):
        return True
    return (
        bool(name) and not _FILE.search(name) and all(_FILE.search(r.text("path")) for r in above)
    )


def _entry(row: TableRow, folder: Path) -> Entry:
    def file(column: str) -> Path | None:
        return folder / row.text(column).replace("\\", "/") if row.text(column) else None

    if (path := file("path")) is None:
        raise row.error("the path is missing")
    rate_bpm, packet_rate_hz = row.number("rate_bpm"), row.number("packet_rate_hz")
    try:
        return Entry(
            path,
            row.text("truth").lower() or "breathing",
            rate_bpm,
            row.text("group") or ALL,
            file("reference"),
            row.text("link") or None,
            packet_rate_hz,
            file("pauses"),
        )
    except WibreathError as error:
        raise row.error(str(error)) from error
