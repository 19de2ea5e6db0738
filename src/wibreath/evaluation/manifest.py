"""The list of recordings and their labels."""

import re
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from wibreath.errors import ArgumentTypeError, WibreathError, check_range
from wibreath.evaluation.table import TableRow, read_table

TRUTHS = ("breathing", "empty", "motion", "still")
ALL = "all"

_UNLABELLED = "unknown"
_MAX_BPM = 120
_FILE = re.compile(r"\.\w|[/\\]")
_TOTAL = re.compile(r"(?i)\b(totals?|sum|mean|average)\b")


@dataclass(frozen=True)
class Entry:
    """One labelled recording.

    Attributes:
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
        if self.truth not in TRUTHS:
            choices = ", ".join(TRUTHS)
            raise WibreathError(f"truth must be {choices} or {_UNLABELLED}, not {self.truth!r}")
        if self.truth != "breathing":
            return
        if self.rate_bpm is None and self.reference is None:
            raise WibreathError("a breathing recording needs a rate_bpm or a reference")
        check_range("rate_bpm", self.rate_bpm, 1, _MAX_BPM)


def read_manifest(path: str | PathLike[str]) -> list[Entry]:
    """The labelled rows of a CSV file. Its paths are relative to its own folder."""
    if not isinstance(path, str | PathLike):
        raise ArgumentTypeError(f"expected the path of a manifest, not {path!r}")
    path = Path(path)
    rows = list(read_table(path, ["path"]))
    if len(rows) > 1 and _is_total(rows[-1], rows[:-1], path.parent):
        rows.pop()
    rows = [row for row in rows if row.text("truth").lower() != _UNLABELLED]
    if not rows:
        raise WibreathError(f"{path}: no recording is labelled {', '.join(TRUTHS)}")
    return [_entry(row, path.absolute().parent) for row in rows]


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
