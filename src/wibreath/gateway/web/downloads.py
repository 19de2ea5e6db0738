"""A night as a file, just as `export` and `report` write it."""

import io
from collections.abc import Callable, Sequence
from typing import NamedTuple

from wibreath.nights.edf import edf_bytes
from wibreath.nights.export import write_csv
from wibreath.nights.history.reader import History
from wibreath.nights.history.selection import Selection
from wibreath.nights.html import report
from wibreath.nights.night import Night


class Format(NamedTuple):
    """`write` takes the nights of one sensor's sleepers."""

    label: str
    media_type: str
    write: Callable[[History, Sequence[Night]], bytes]


def _report(history: History, nights: Sequence[Night]) -> bytes:
    return report.render(nights[0].source, history, nights).encode(errors="replace")


def _csv(history: History, nights: Sequence[Night]) -> bytes:
    data = io.BytesIO()
    with io.TextIOWrapper(data, "utf-8", "replace", newline="", write_through=True) as file:
        write_csv(history.rows("readings", _time(nights)), file)
        return data.getvalue()


def _edf(history: History, nights: Sequence[Night]) -> bytes:
    records = {person: own for (_, person), own in history.records(_time(nights)).items()}
    return edf_bytes(history, nights[0].source, records, dated=True)


def _time(nights: Sequence[Night]) -> Selection:
    since_s, until_s = zip(*(night.window for night in nights), strict=True)
    return Selection(min(since_s), max(until_s), nights[0].source)


FORMATS = {
    "html": Format("Report", "text/html", _report),
    "csv": Format("CSV", "text/csv", _csv),
    "edf": Format("EDF+", "application/octet-stream", _edf),
}
