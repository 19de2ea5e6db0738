"""From the history's rows to each day's `SleepRecord`.

The `nights` table holds all readings up to `progress.summed_id`. The gateway moves that mark on,
and a reader adds what lies beyond it in memory. So readings that are not summed up yet need no
special case, whether they come from a migration, a killed gateway or a night in progress.
The review's spans go the same way, each with a mark of its own, since they grow.
"""

import functools
import json
import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Floats, Mask
from wibreath.nights.history.days import Days, NightKey, stored_record, to_summary
from wibreath.nights.history.selection import CALENDAR_UNIX_S, OVERLAPPING, SELECTED, Selection
from wibreath.nights.intervals import union
from wibreath.nights.night import Night
from wibreath.nights.sleep_record import LINK, Disturbance, ReadingColumns, SleepRecord, hops_s
from wibreath.nights.sleeps import night_of, night_span
from wibreath.reading import link_states, people
from wibreath.vitals.spans import EVENT_KINDS

_HAS_A_DATE = "unix_time_s BETWEEN {} AND {}".format(*CALENDAR_UNIX_S)
_ROW = np.dtype(
    [
        *((name, object) for name in ("source", "method", "state")),
        *((name, float) for name in ("unix_time_s", "t", "rate_bpm", "occupied")),
        ("pauses_visible", bool),
        ("details", object),
    ]
)
# Parsing every row's JSON would take most of the time. Details that hold no further object can be
# searched as text, so only those of rooms and of couples are fetched.
_COLUMNS = """source, method, state, unix_time_s, t, rate_bpm, occupied,
    instr(details, '"pauses_visible":true'),
    CASE WHEN details GLOB '?*{*' OR instr(details, '"second_person":true') THEN details END"""
_ROWS_AT_ONCE = 100_000  # A minute of many sensors, since each step adds up all their nights.
_FEW_READINGS = 4
_LOOK_BACK_S = 2 * 3600  # The longest hop, and a long pause before it.

_Entries = dict[int, dict[str, Any]]  # One sleeper's entries in `details.people`, by row.


def unsummed_ids(db: sqlite3.Connection) -> range:
    query = "SELECT summed_id, (SELECT ifnull(max(id), 0) FROM readings) FROM progress"
    summed_id, last_id = db.execute(query).fetchone()
    return range(summed_id + 1, last_id + 1)


def sum_up(db: sqlite3.Connection) -> bool:
    """Take the next rows into the stored nights, and say whether there may be more."""
    with db:
        db.execute("BEGIN IMMEDIATE")
        builder = NightBuilder(db)
        if ids := unsummed_ids(db)[:_ROWS_AT_ONCE]:
            builder.add(Selection(), ids)
            db.execute("UPDATE progress SET summed_id = ?", (ids[-1],))
        builder.add_spans(Selection())
        db.execute("UPDATE spans SET summed = 1 WHERE NOT summed")
        builder.store()
    return len(ids) == _ROWS_AT_ONCE


def after_deleting(db: sqlite3.Connection) -> None:
    """Move the mark back, since SQLite uses the highest IDs again once their rows have gone."""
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
            f"SELECT {_COLUMNS} FROM readings WHERE {where} AND +{_HAS_A_DATE}", vars(selection)
        )
        while len(rows := np.fromiter(islice(cursor, _ROWS_AT_ONCE), _ROW)):
            in_order = np.argsort(rows["unix_time_s"], kind="stable")
            by_source = defaultdict[str, list[int]](list)
            for row, source in zip(in_order.tolist(), rows["source"][in_order], strict=True):
                by_source[source].append(row)
            for source, own in by_source.items():
                self._add_rows(source, rows[own])

    def add_pauses(self, selection: Selection) -> None:
        """Add the selected pauses. They come from the events table, not from the readings."""
        query = f"""SELECT source, person, unix_time_s, duration_s, ended_by FROM events
            WHERE {SELECTED} AND {_HAS_A_DATE}"""
        stored = functools.cache(lambda key: stored_record(self._db, key).pauses)
        for source, person, *fields in self._db.execute(query, vars(selection)).fetchall():
            pause = Disturbance(*fields)
            start_s, end_s = pause.span
            key = NightKey(night_of(start_s), source, person)
            record, beside = self.record(key), map(key.after, (-1, 1))
            if start_s not in record.pauses and any(start_s in stored(it) for it in beside):
                continue  # Another time zone has counted it to another date.
            record.pauses[start_s] = pause
            if not len(record.intervals["recorded"]):  # The first reading after it is past noon.
                record.intervals["recorded"] = np.array([[start_s, end_s + 0.1]]).round(1)

    def add_spans(self, selection: Selection) -> None:
        """Add the selected spans of the review that the stored nights lack."""
        query = f"""SELECT source, person, kind, unix_time_s, duration_s FROM spans
            INDEXED BY spans_to_sum WHERE NOT summed AND {OVERLAPPING} AND {_HAS_A_DATE}"""
        rows, touched = self._db.execute(query, vars(selection)).fetchall(), set()
        for source, person, kind, unix_time_s, duration_s in rows:
            start_s, end_s = round(unix_time_s, 1), round(unix_time_s + duration_s, 1)
            for night, first_s, last_s in _split_at_noon(start_s, end_s):
                record = self.record(NightKey(night, source, person))
                record.add_reviewed(kind, first_s, last_s)
                if kind in EVENT_KINDS and first_s == start_s:
                    record.events[start_s] = Disturbance(start_s, duration_s, kind=kind)
                touched.add((night, source))
        for night, source in touched:
            self._note_partners(night, source)

    def nights(self) -> dict[NightKey, Night | None]:
        """Those that the added rows have changed."""
        return Days(self._db, self.records).changed_nights()

    def store(self) -> None:
        for key, night in sorted(self.nights().items()):
            summary, record = to_summary(night), self.records.get(key)
            if not record or not len(record.covered):
                query = "UPDATE nights SET summary = ? WHERE (night, source, person) = (?, ?, ?)"
                self._db.execute(query, (summary, *key))
                continue
            self._db.execute(
                """INSERT INTO nights (night, source, person, first_unix_s, last_unix_s, summary,
                    tally) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)
                ON CONFLICT (night, source, person) DO UPDATE SET
                    first_unix_s = ?4, last_unix_s = ?5, summary = ?6, tally = ?7""",
                (*key, *record.span, summary, record.to_bytes()),
            )

    def record(self, key: NightKey) -> SleepRecord:
        if key not in self.records:
            self.records[key] = stored_record(self._db, key)
        return self.records[key]

    def _add_rows(self, source: str, rows: NDArray[np.void]) -> None:
        """`rows` are one sensor's, in time order."""
        unix_time_s = rows["unix_time_s"]
        hop_s = self._hops_s(source, unix_time_s, rows["t"])
        for night, part in _by_night(unix_time_s):
            further = self._persons(night, source) - {1}
            for person, readings in _by_person(rows[part], hop_s[part], further):
                record = self.record(NightKey(night, source, person))
                record.methods.update(rows["method"][part])
                record.add(readings)
        # From the start of the night, since a full disk can lose the readings around a pause.
        since_unix_s, _ = night_span(night_of(unix_time_s[0] - _LOOK_BACK_S))
        self.add_pauses(Selection(since_unix_s, unix_time_s[-1] + 1, source))

    def _note_partners(self, night: str, source: str) -> None:
        records = [self.record(NightKey(night, source, n)) for n in self._persons(night, source)]
        for record in records:
            others = (other.reviewed("in_bed") for other in records if other is not record)
            record.intervals["partner"] = union(*others)

    def _persons(self, night: str, source: str) -> set[int]:
        query = "SELECT night, source, person FROM nights WHERE night = ? AND source = ?"
        keys = [*self._db.execute(query, (night, source)), *self.records]
        return {key[2] for key in keys if key[:2] == (night, source)}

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


def _split_at_noon(start_s: float, end_s: float) -> Iterator[tuple[str, float, float]]:
    while start_s < end_s:
        night = night_of(start_s)
        noon_s = night_span(night)[1]
        yield night, start_s, min(end_s, noon_s)
        start_s = noon_s


def _by_person(
    rows: NDArray[np.void], hop_s: Floats, further: set[int]
) -> Iterator[tuple[int, ReadingColumns]]:
    """Each sleeper's readings. `further` are those after the first that the night already has."""
    flags = defaultdict[str, Mask](lambda: np.zeros(len(rows), bool))
    entries = defaultdict[int, _Entries](dict, {person: {} for person in (1, *further)})
    for row in np.flatnonzero(rows["details"]).tolist():
        details = _parsed(rows["details"][row])
        rows["pauses_visible"][row] = details.get("pauses_visible") is True
        if details.get("second_person"):
            flags["second_person"][row] = True
        for link, link_state in link_states(details).items():
            flags[LINK + link][row] = link_state in ("breathing", "apnea")
        for person, entry in enumerate(people(details), 1):
            entries[person][row] = entry
    for person, own in entries.items():
        first = 0 if person == 1 or person in further else min(own)
        mine = _of_person(rows, person, own)[first:]
        own_flags = {"pauses_visible": mine["pauses_visible"], **(flags if person == 1 else {})}
        if (unseen := (mine["state"] == "no_data") & (rows["state"][first:] != "no_data")).any():
            own_flags["unseen"] = unseen
        columns = mine["state"], mine["rate_bpm"], mine["occupied"], own_flags
        yield person, ReadingColumns(mine["unix_time_s"], hop_s[first:], *columns)


def _parsed(details: str) -> dict[str, Any]:
    """One damaged row must not keep all later nights from being summed up."""
    try:
        return dict(json.loads(details))
    except (TypeError, ValueError):
        return {}


def _of_person(rows: NDArray[np.void], person: int, entries: _Entries) -> NDArray[np.void]:
    """The rows as one sleeper's.

    A row's own columns describe whichever sleeper the monitor follows, so an entry in `people`
    takes their place. Someone who cannot be seen has left only if the room is empty. Otherwise
    their time counts as unknown, so that losing them does not give a short, calm night.
    """
    if person == 1 and not entries:
        return rows
    unseen = np.where((rows["state"] == "absent") & (rows["occupied"] != 1), "absent", "no_data")
    own = rows.copy()
    states, rates_bpm, occupied, visible = (
        own[name] for name in ("state", "rate_bpm", "occupied", "pauses_visible")
    )
    if person > 1:
        states[:], rates_bpm[:], occupied[:], visible[:] = unseen, np.nan, np.nan, False
    for row, entry in entries.items():
        rates_bpm[row], visible[row] = entry.get("rate_bpm"), entry.get("pauses_visible") is True
        if entry["state"] != states[row]:
            states[row] = unseen[row] if entry["state"] == "absent" else entry["state"]
            occupied[row] = np.nan
    return own
