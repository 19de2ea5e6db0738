"""Readings as rows, stored many at a time.

Each statement lets go of the GIL, and may wait milliseconds to get it back from a thread that is
busy sensing. So do the rows of `executemany`. One statement therefore carries many rows.
"""

import json
import math
import sqlite3
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from wibreath.nights.history.schema import WAVEFORM_DTYPE, stored_name
from wibreath.reading import Waveform
from wibreath.update import Update

_READINGS = """INSERT INTO readings (unix_time_s, t, source, method, state, rate_bpm, confidence,
    details, occupied, packet_rate_hz, loss, rssi_dbm, link_quality)"""
_WAVEFORMS = "INSERT OR REPLACE INTO waveforms"
# Few sizes make few statements to keep compiled. An old SQLite takes 999 values in one.
_ROWS_AT_ONCE = (64, 16, 4, 1)
_JSON = json.JSONEncoder(separators=(",", ":"))
_BAD_VALUES = (TypeError, ValueError, sqlite3.IntegrityError, sqlite3.ProgrammingError)

_Item = TypeVar("_Item")


def store_readings(
    db: sqlite3.Connection, updates: Sequence[Update]
) -> Iterator[tuple[Update, int | Exception]]:
    """Yield each with its row's ID, or with the reason why it cannot be stored."""
    for group in _groups(updates):
        try:
            yield from zip(group, _store(db, group), strict=True)
        except _BAD_VALUES as error:
            if len(group) == 1:
                yield group[0], error
            else:
                yield from (own for update in group for own in store_readings(db, [update]))


def _store(db: sqlite3.Connection, updates: Sequence[Update]) -> range:
    """All of them or none."""
    waveforms = [_waveform(update.reading.waveform) for update in updates]
    last_id = _insert(db, _READINGS, [_row(update) for update in updates])
    ids = range(last_id + 1 - len(updates), last_id + 1)
    rows = [(row_id, *own) for row_id, own in zip(ids, waveforms, strict=True) if own]
    for group in _groups(rows):
        _insert(db, _WAVEFORMS, group)
    return ids


def _row(update: Update) -> tuple[Any, ...]:
    reading, health = update.reading, update.health
    return (
        *(update.unix_time_s, reading.t, stored_name(reading.source), reading.method),
        *(reading.state, reading.rate_bpm, reading.confidence, _JSON.encode(reading.details)),
        *(reading.occupied, health.packet_rate_hz, health.loss, health.rssi_dbm, health.quality),
    )


def _waveform(waveform: Waveform | None) -> tuple[float, float, bytes] | None:
    if waveform is None or not len(waveform.t):
        return None
    first_t, last_t = float(waveform.t[0]), float(waveform.t[-1])
    if math.isnan(first_t + last_t):  # SQLite would refuse it only after the readings are in.
        raise ValueError("its waveform has no time")
    return first_t, last_t, waveform.value.astype(WAVEFORM_DTYPE).tobytes()


def _groups(items: Sequence[_Item]) -> Iterator[Sequence[_Item]]:
    done = 0
    for size in _ROWS_AT_ONCE:
        while len(items) - done >= size:
            yield items[done : done + size]
            done += size


def _insert(db: sqlite3.Connection, statement: str, rows: Sequence[Sequence[Any]]) -> int:
    places = ",".join([f"({','.join('?' * len(rows[0]))})"] * len(rows))
    values = list(chain.from_iterable(rows))
    if any(issubclass(kind, np.generic) for kind in set(map(type, values))):
        # SQLite would store a NumPy float32 as a blob.
        values = [value.item() if isinstance(value, np.generic) else value for value in values]
    return db.execute(f"{statement} VALUES {places}", values).lastrowid or 0
