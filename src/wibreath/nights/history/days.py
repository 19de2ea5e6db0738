"""From the records of days, which run from noon to noon, to nights, which follow the sleep.

A row of the table `nights` has a day's record, and the summary of the night of that date. A sleep
that runs over noon lies in two records, so a summary can depend on the days beside its own.
"""

import json
import sqlite3
from dataclasses import asdict, replace
from typing import NamedTuple

from wibreath.nights.counted import counted
from wibreath.nights.intervals import Intervals, intersection, union
from wibreath.nights.night import Night, add_up
from wibreath.nights.sleep_record import SleepRecord
from wibreath.nights.sleeps import (
    border_s,
    days_after,
    is_near,
    night_and_naps,
    night_span,
    with_strays,
)

_ROW = "(night, source, person) = (?, ?, ?)"


class NightKey(NamedTuple):
    night: str
    source: str
    person: int

    def after(self, days: int) -> "NightKey":
        return self._replace(night=days_after(self.night, days))


def stored_record(db: sqlite3.Connection, key: NightKey) -> SleepRecord:
    row = db.execute(f"SELECT tally FROM nights WHERE {_ROW}", key).fetchone()
    return SleepRecord.from_bytes(row[0]) if row else SleepRecord()


def to_summary(night: Night | None) -> str:
    return json.dumps(night and asdict(night))


def from_summary(summary: str) -> Night | None:
    """None for a date whose time all belongs to the night before."""
    if (fields := json.loads(summary)) is None:
        return None
    return Night(
        **fields | {"naps": tuple(Night(**nap | {"naps": ()}) for nap in fields.get("naps", ()))}
    )


class Days:
    """The stored records, with some that have changed in their place."""

    def __init__(self, db: sqlite3.Connection, changed: dict[NightKey, SleepRecord]) -> None:
        self._db, self._changed, self._records = db, list(changed), dict(changed)
        self._occupancy: dict[NightKey, Intervals] = {}

    def changed_nights(self) -> dict[NightKey, Night | None]:
        """Those of the changed days, and their neighbours if the border with them has moved."""
        keys = set(self._changed)
        for key in self._changed:
            for other, end, border in (key.after(-1), 1, key), (key.after(1), 0, key.after(1)):
                query = f"SELECT summary FROM nights WHERE {_ROW}"
                if other not in keys and (row := self._db.execute(query, other).fetchone()):
                    night = from_summary(row[0])
                    if not night or night.whole_window[end] != self._start_s(border, key):
                        keys.add(other)
        return {key: self._night(key) for key in keys}

    def _night(self, key: NightKey) -> Night | None:
        own = self._record(key)
        if not len(own.covered):
            return None
        borders_s = self._start_s(key, key), self._start_s(key.after(1), key)
        window = with_strays(borders_s, key.night, own.span)
        keys = [key, key.after(1)] if window[1] > night_span(key.night)[1] else [key]
        occupied = intersection(union(*map(self._occupied, keys)), union(window))
        night, naps = night_and_naps(occupied, window)
        parts = []
        for part in night, *naps:
            record = own
            if part != night_span(key.night):
                record = SleepRecord()
                for each in keys:
                    record.merge(self._record(each), *part)
            if not len(record.covered):
                return None
            parts.append(add_up(record, key.source, key.night, key.person, part))
        return replace(parts[0], naps=tuple(replace(nap, is_nap=True) for nap in parts[1:]))

    def _start_s(self, key: NightKey, at_hand: NightKey) -> float:
        """Where a date begins. Mostly, the one of the two days that is `at_hand` settles it."""
        noon_s = night_span(key.night)[0]
        if not is_near(self._occupied(at_hand), noon_s):
            return noon_s
        return border_s(union(self._occupied(key.after(-1)), self._occupied(key)), noon_s)

    def _record(self, key: NightKey) -> SleepRecord:
        if key not in self._records:
            self._records[key] = stored_record(self._db, key)
        return self._records[key]

    def _occupied(self, key: NightKey) -> Intervals:
        if key not in self._occupancy:
            record = self._record(key)
            self._occupancy[key] = counted(record).occupied if len(record.covered) else union()
        return self._occupancy[key]
