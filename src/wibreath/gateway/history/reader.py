"""Read the history database, even while a gateway writes to it."""

import json
import math
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wibreath.errors import WibreathError
from wibreath.gateway.history.schema import WAVEFORM_DTYPE, prepare_to_read
from wibreath.reading import Reading, Waveform
from wibreath.update import Update

_SELECTED = (
    "unix_time_s >= :since_unix_s AND unix_time_s < :until_unix_s "
    "AND (:source IS NULL OR source = :source)"
)


@dataclass(frozen=True)
class Selection:
    """A span of wall-clock time, and one sensor or all."""

    since_unix_s: float = -math.inf
    until_unix_s: float = math.inf
    source: str | None = None


class History:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def sources(self) -> list[str]:
        return [row[0] for row in self._db.execute("SELECT DISTINCT source FROM readings")]

    def newest_unix_s(self, selection: Selection) -> float | None:
        query = f"SELECT max(unix_time_s) FROM readings WHERE {_SELECTED}"
        return self._db.execute(query, vars(selection)).fetchone()[0]

    def rows(self, table: str, selection: Selection) -> sqlite3.Cursor:
        query = f"SELECT * FROM {table} WHERE {_SELECTED} ORDER BY unix_time_s"
        return self._db.execute(query, vars(selection))

    def updates(self, selection: Selection) -> Iterator[Update]:
        """The readings as they were published, without their links' health."""
        for row in self.rows("readings LEFT JOIN waveforms ON id = reading_id", selection):
            waveform = None
            if row["samples"]:
                value = np.frombuffer(row["samples"], WAVEFORM_DTYPE)
                waveform = Waveform(np.linspace(row["first_t"], row["last_t"], len(value)), value)
            fields = {
                k: row[k] for k in ("t", "source", "method", "state", "rate_bpm", "confidence")
            }
            occupied = None if row["occupied"] is None else bool(row["occupied"])
            details = json.loads(row["details"])
            reading = Reading(**fields, details=details, waveform=waveform, occupied=occupied)
            yield Update(reading, row["unix_time_s"])


def is_database(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(16) == b"SQLite format 3\0"


@contextmanager
def open_history(path: Path) -> Iterator[History]:
    if not is_database(path):
        raise WibreathError(f"{path}: not a wibreath history database")
    real = path.resolve()
    # WAL mode wants a side file even for reading, which a read-only folder cannot take.
    frozen = not os.access(real.parent, os.W_OK) and not Path(f"{real}-wal").exists()
    uri = f"{real.as_uri()}?{'immutable=1' if frozen else 'mode=ro'}"
    try:
        with closing(sqlite3.connect(uri, uri=True)) as db:
            db.row_factory = sqlite3.Row
            prepare_to_read(db, path)
            yield History(db)
    except (sqlite3.Error, json.JSONDecodeError) as error:
        raise WibreathError(f"{path}: the history cannot be read ({error})") from error
