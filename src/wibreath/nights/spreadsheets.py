"""The history as CSV."""

import csv
import json
import re
import sqlite3
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from wibreath.nights.payloads import iso_time

# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TAKEN_AS_TEXT = re.compile(
    r"""[\s=+\-@'\#] | [\d$€£(.][\d\s.,:/%)+\-e]*([ap]m)?$ | (true|false)$
    | \d*[\s/\-]?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\s/\-]?\d+$
    | \d+[\s/\-]?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*$""",
    re.IGNORECASE | re.VERBOSE,
)
_NEWER_COLUMNS = (
    *("disturbances", "disturbances_per_hour", "disturbances_visible_share", "waking_share"),
    *("since_unix_s", "until_unix_s", "stopped_in_bed", "in_progress"),
    *("summary", "advice", "usual", "is_nap", "naps"),
)


def write_csv(rows: sqlite3.Cursor, file: TextIO) -> int:
    """Write a table's rows, each led by its time in ISO 8601, and return how many there were."""
    columns = [name for name, *_ in rows.description if name != "id"]
    writer = csv.writer(file)
    writer.writerow(["time", *columns])
    count = 0
    for row in rows:
        cells = [as_text(row[name]) if name == "source" else row[name] for name in columns]
        writer.writerow([iso_time(row["unix_time_s"]), *cells])
        count += 1
    return count


def write_nights_csv(nights: Sequence[dict[str, Any]], file: TextIO) -> None:
    # Newer columns go last, so that the others keep their places in a spreadsheet.
    columns = [name for name in nights[0] if name not in _NEWER_COLUMNS] + list(_NEWER_COLUMNS)
    writer = csv.DictWriter(file, columns)
    writer.writeheader()
    for night in nights:
        nested = {
            name: json.dumps(night[name], ensure_ascii=False) if night[name] else None
            for name in ("links", "usual", "naps")
        }
        writer.writerow(night | nested | {"source": as_text(night["source"])})


def write_events_csv(events: Iterable[dict[str, Any]], file: TextIO) -> None:
    """`start_s` stays empty for a history."""
    columns = ("source", "person", "kind", "start", "start_unix_s", "duration_s", "start_s")
    writer = csv.DictWriter(file, columns)
    writer.writeheader()
    writer.writerows(event | {"source": as_text(event["source"])} for event in events)


def as_text(name: str) -> str:
    """A leading apostrophe is the spreadsheets' own mark for text. Drop one to get the name."""
    return f"'{name}" if _NOT_TAKEN_AS_TEXT.match(name) else name
