"""From the history's rows to each night's record.

The `nights` table holds all readings up to `progress.summed_id`. The gateway moves that mark on,
and a reader adds what lies beyond it in memory. So a migration, a kill and a night in progress are
all the same case.
"""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Floats
from wibreath.gateway.history.selection import CALENDAR_UNIX_S, SELECTED, Selection
from wibreath.reading import link_states, people
from wibreath.vitals.nights import night_of, night_span, summarize
from wibreath.vitals.sleep_record import LINK, Pause, ReadingColumns, SleepRecord, hops_s

_DATES = "unix_time_s BETWEEN {} AND {}".format(*CALENDAR_UNIX_S)
_COLUMNS = """source, unix_time_s, t, method, state, rate_bpm, occupied,
    CASE WHEN instr(details, 'pauses_visible') AND json_valid(details)
        THEN json_extract(details, '$.pauses_visible') END,
    CASE WHEN (instr(details, '"people"') OR instr(details, '"links"')
        OR instr(details, '"second_person":true')) AND json_valid(details) THEN details END"""
_ROWS_AT_ONCE = 50_000
_FEW_READINGS = 4
_LOOK_BACK_S = 2 * 3600  # The longest hop, and a long pause before it.


class NightKey(NamedTuple):
    night: str
    source: str
    person: int


def unsummed_ids(db: sqlite3.Connection) -> range:
    query = "SELECT summed_id, (SELECT ifnull(max(id), 0) FROM readings) FROM progress"
    summed_id, last_id = db.execute(query).fetchone()
    return range(summed_id + 1, last_id + 1)


def sum_up(db: sqlite3.Connection) -> bool:
    """Take the next readings into the stored nights, and say whether there may be more."""
    with db:
        db.execute("BEGIN IMMEDIATE")
        if ids := unsummed_ids(db)[:_ROWS_AT_ONCE]:
            builder = NightBuilder(db)
            builder.add(Selection(), ids)
            builder.store()
            db.execute("UPDATE progress SET summed_id = ?", (ids[-1],))
    return len(ids) == _ROWS_AT_ONCE


def after_deleting(db: sqlite3.Connection) -> None:
    """SQLite uses the highest IDs again once their rows have gone."""
    db.execute("UPDATE progress SET summed_id = min(summed_id, ?)", (unsummed_ids(db).stop - 1,))


class NightBuilder:
    """Adds rows to the stored records, in memory. `records` are those that it has touched."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self.records: dict[NightKey, SleepRecord] = {}

    def add(self, selection: Selection, ids: range | None = None) -> None:
        """Add the selected readings, of those IDs if given, and the pauses among them."""
        # The plus sign keeps SQLite from using the index of times.
        where = SELECTED.replace("unix_time_s", "+unix_time_s") if ids else SELECTED
        where += f" AND id BETWEEN {ids[0]} AND {ids[-1]}" if ids else ""
        cursor = self._db.cursor()
        cursor.row_factory = None
        cursor.execute(
            f"SELECT {_COLUMNS} FROM readings WHERE {where} AND +{_DATES}", vars(selection)
        )
        while rows := cursor.fetchmany(_ROWS_AT_ONCE):
            by_source = defaultdict(list)
            for row in rows:
                by_source[row[0]].append(row)
            for source, own in by_source.items():
                self._add_rows(source, own)

    def add_pauses(self, selection: Selection) -> None:
        """Pauses come from the events table alone."""
        query = f"""SELECT source, person, unix_time_s, duration_s, ended_by FROM events
            WHERE {SELECTED} AND {_DATES}"""
        for source, person, *fields in self._db.execute(query, vars(selection)).fetchall():
            pause = Pause(*fields)
            start_s, end_s = pause.span
            record = self.record(NightKey(night_of(start_s), source, person))
            record.pauses[start_s] = pause
            if not len(record.intervals["recorded"]):  # The first reading after it is past noon.
                record.intervals["recorded"] = np.array([[start_s, end_s + 0.1]]).round(1)

    def store(self) -> None:
        for key, record in self.records.items():
            summary = json.dumps(vars(summarize(record, key.source, key.night, key.person)))
            self._db.execute(
                """INSERT INTO nights (night, source, person, first_unix_s, last_unix_s, summary,
                    tally) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)
                ON CONFLICT (night, source, person) DO UPDATE SET
                    first_unix_s = ?4, last_unix_s = ?5, summary = ?6, tally = ?7""",
                (*key, *record.span, summary, record.to_bytes()),
            )

    def record(self, key: NightKey) -> SleepRecord:
        if key not in self.records:
            query = "SELECT tally FROM nights WHERE (night, source, person) = (?, ?, ?)"
            row = self._db.execute(query, key).fetchone()
            self.records[key] = SleepRecord.from_bytes(row[0]) if row else SleepRecord()
        return self.records[key]

    def _add_rows(self, source: str, rows: list[Any]) -> None:
        table = np.array(rows, dtype=object)
        table = table[np.argsort(table[:, 1].astype(float), kind="stable")]
        unix_time_s = table[:, 1].astype(float)
        hop_s = self._hops_s(source, unix_time_s, table[:, 2].astype(float))
        for night, part in _by_night(unix_time_s):
            method, columns = table[part, 3], (unix_time_s[part], hop_s[part], table[part, 4:])
            for person, readings in _by_person(*columns, self._further_persons(night, source)):
                record = self.record(NightKey(night, source, person))
                record.methods.update(method)
                record.add(readings)
        # From the start of the night, since a full disk can lose the readings around a pause.
        since_unix_s, _ = night_span(night_of(unix_time_s[0] - _LOOK_BACK_S))
        self.add_pauses(Selection(since_unix_s, unix_time_s[-1] + 1, source))

    def _further_persons(self, night: str, source: str) -> set[int]:
        query = "SELECT night, source, person FROM nights WHERE night = ? AND source = ?"
        keys = [*self._db.execute(query, (night, source)), *self.records]
        return {key[2] for key in keys if key[:2] == (night, source)} - {1}

    def _hops_s(self, source: str, unix_time_s: Floats, t: Floats) -> Floats:
        earlier: Sequence[Any] = []
        if len(t) < _FEW_READINGS:  # Too few to tell a hop from a gap.
            query = f"""SELECT t, unix_time_s FROM readings WHERE {SELECTED}
                ORDER BY unix_time_s DESC LIMIT {_FEW_READINGS}"""
            before = Selection(unix_time_s[0] - _LOOK_BACK_S, unix_time_s[0], source)
            earlier = [tuple(row) for row in self._db.execute(query, vars(before))]
        return hops_s(*np.vstack([np.column_stack([t, unix_time_s]), *earlier]).T)[: len(t)]


def _by_night(unix_time_s: Floats) -> Iterator[tuple[str, slice]]:
    first = 0
    while first < len(unix_time_s):
        night = night_of(unix_time_s[first])
        stop = max(int(np.searchsorted(unix_time_s, night_span(night)[1])), first + 1)
        yield night, slice(first, stop)
        first = stop


def _by_person(
    unix_time_s: Floats,
    hop_s: Floats,
    table: NDArray[np.object_],
    known: set[int],
) -> Iterator[tuple[int, ReadingColumns]]:
    """Once a further sleeper has been seen, they are lost, not gone, unless the room is empty."""
    state, rate_bpm, occupied, visible, details = table.T
    flags = defaultdict(lambda: np.zeros(len(table), bool), pauses_visible=visible == 1)
    others: dict[int, dict[int, dict[str, Any]]] = {person: {} for person in known}
    for row in np.flatnonzero(details).tolist():
        found = json.loads(details[row])
        if found.get("second_person"):
            flags["second_person"][row] = True
        for link, link_state in link_states(found).items():
            flags[LINK + link][row] = link_state in ("breathing", "apnea")
        for person, entry in enumerate(people(found)[1:], 2):
            others.setdefault(person, {})[row] = entry
    rate_bpm, occupied = rate_bpm.astype(float), occupied.astype(float)
    yield 1, ReadingColumns(unix_time_s, hop_s, state, rate_bpm, occupied, flags)

    unlisted = np.where((state == "absent") & (occupied != 1), "absent", "no_data")
    for person, listed in others.items():
        first = 0 if person in known else min(listed)
        entries = [listed.get(row) or {"state": unlisted[row]} for row in range(first, len(table))]
        state, rate_bpm, visible = (
            np.array([entry.get(key) for entry in entries], dtype=object)
            for key in ("state", "rate_bpm", "pauses_visible")
        )
        times, untold = (unix_time_s[first:], hop_s[first:]), np.full(len(entries), np.nan)
        own_flags = {"pauses_visible": visible == 1}
        yield person, ReadingColumns(*times, state, rate_bpm.astype(float), untold, own_flags)
