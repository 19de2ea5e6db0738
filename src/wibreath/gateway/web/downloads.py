"""A night as a file, just as `export` and `report` write it."""

import io
from collections.abc import Callable, Sequence
from typing import NamedTuple

from wibreath.nights.edf import edf_bytes
from wibreath.nights.history.reader import History
from wibreath.nights.history.selection import Selection
from wibreath.nights.html import report
from wibreath.nights.night import Night, window_of
from wibreath.nights.spreadsheets import write_csv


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
    return edf_bytes(history, history.records(_time(nights)), dated=True)


def _time(nights: Sequence[Night]) -> Selection:
    return Selection(*window_of(nights), nights[0].source)


FORMATS = {
    "html": Format("Report", "text/html", _report),
    "csv": Format("CSV", "text/csv", _csv),
    "edf": Format("EDF+", "application/octet-stream", _edf),
}
