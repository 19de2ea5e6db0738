"""Read the history database, even while a gateway writes to it."""

import json
import math
import os
import sqlite3
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from wibreath.errors import WibreathError
from wibreath.nights.counted import counted
from wibreath.nights.events import ApneaTracker
from wibreath.nights.history import schema
from wibreath.nights.history.damage import READ_ERRORS, DamagedHistory, is_damage, rescue
from wibreath.nights.history.days import NightKey, from_summary
from wibreath.nights.history.locks import is_being_written
from wibreath.nights.history.readings import store_readings
from wibreath.nights.history.selection import CALENDAR_UNIX_S, SELECTED, Selection
from wibreath.nights.history.summing import NightBuilder, unsummed_ids
from wibreath.nights.night import Night, add_up
from wibreath.nights.reviews import reviews
from wibreath.nights.sleep_record import Disturbance, SleepRecord
from wibreath.nights.sleeps import (
    LONG_SLEEP_S,
    Window,
    days_after,
    is_near,
    last_night_of,
    night_of,
    night_span,
    with_strays,
)
from wibreath.nights.usual import LOOK_BACK_DAYS, usual_before
from wibreath.reading import Reading, Waveform
from wibreath.update import Update
from wibreath.vitals.spans import is_closing
from wibreath.vitals.waveforms import join_waveforms

_EVERYTHING = Selection()
_QUICK_ROWS = 200_000  # This many can be summed up while someone waits.
_SEARCHED_ROWS = 1_000_000
_PROBES, _PROBE_ROWS = 4000, 64
_NEAR_FUTURE_S = 2 * 86_400  # The reader's clock may be a little wrong too.
_SHORTEST_NIGHT_S = 600
_LONGEST_HOP_S = 3600
_FRESH_S = 300  # A running gateway's stored night is no older than this.

Records = dict[tuple[str, int], SleepRecord]  # By sensor and person.


class History:
    """The queries on an open history. `open_history` and `history_of` make one.

    Args:
        is_running: Says whether a gateway is recording a sensor now.
    """

    def __init__(
        self, db: sqlite3.Connection, is_running: Callable[[str], bool] = lambda source: False
    ) -> None:
        self._db, self._is_running = db, is_running

    @property
    def has_backlog(self) -> bool:
        """Whether many readings are yet to be summed up, as just after a migration."""
        return len(unsummed_ids(self._db)) > _QUICK_ROWS

    def sources(self, near: Selection = _EVERYTHING) -> list[str]:
        """Every sensor's name.

        A very long history that is not summed up yet is only sampled. That can miss a sensor that
        was heard for minutes, unless this was in the day at the start of `near`.
        """
        names = {row[0] for row in self._db.execute("SELECT DISTINCT source FROM nights")}
        ids = unsummed_ids(self._db)
        spans = [(ids.start, ids.stop)]
        if len(ids) > _SEARCHED_ROWS:
            spans = [(first, first + _PROBE_ROWS) for first in ids[:: len(ids) // _PROBES]]
            spans.append((ids.stop - _QUICK_ROWS, ids.stop))
            if near.source and math.isfinite(near.since_unix_s):
                day = Selection(near.since_unix_s, near.since_unix_s + 86_400, near.source)
                names.update(row["source"] for row in self.rows("readings", day).fetchmany())
        query = "SELECT DISTINCT source FROM readings WHERE id >= ? AND id < ?"
        names.update(row[0] for span in spans for row in self._db.execute(query, span))
        return sorted(names)

    def newest_unix_s(self, selection: Selection) -> float | None:
        """When the selection's last reading was made, even if it has expired.

        Readings that a wrong clock has put far into the future count only if there are no others.
        """
        until_unix_s = min(selection.until_unix_s, time.time() + _NEAR_FUTURE_S)
        plausible = replace(selection, until_unix_s=until_unix_s)
        return self._newest_unix_s(plausible) or self._newest_unix_s(selection)

    def _newest_unix_s(self, selection: Selection) -> float | None:
        query = """SELECT min(max(last_unix_s), :until_unix_s) FROM nights
            WHERE last_unix_s >= :since_unix_s AND first_unix_s < :until_unix_s
            AND (:source IS NULL OR source = :source)"""
        (summed_s,) = self._db.execute(query, vars(selection)).fetchone()
        ids = unsummed_ids(self._db)
        # Among few rows, it is quicker to look at each than to walk back through the index.
        rows = (
            "readings" if self.has_backlog else "(SELECT * FROM readings WHERE id >= :id LIMIT -1)"
        )
        query = f"SELECT max(unix_time_s) FROM {rows} WHERE {SELECTED}"
        (later_s,) = self._db.execute(query, vars(selection) | {"id": ids.start}).fetchone()
        return max((time_s for time_s in (summed_s, later_s) if time_s is not None), default=None)

    def rows(self, table: str, selection: Selection) -> sqlite3.Cursor:
        query = f"SELECT * FROM {table} WHERE {SELECTED} ORDER BY unix_time_s"
        return self._db.execute(query, vars(selection))

    def updates(self, selection: Selection) -> Iterator[Update]:
        """The readings as they were published, without their links' health."""
        for row in self.rows("readings LEFT JOIN waveforms ON id = reading_id", selection):
            fields = {
                k: row[k] for k in ("t", "source", "method", "state", "rate_bpm", "confidence")
            }
            waveform = None
            if row["samples"]:
                value = np.frombuffer(row["samples"], schema.WAVEFORM_DTYPE)
                waveform = Waveform(np.linspace(row["first_t"], row["last_t"], len(value)), value)
            occupied = None if row["occupied"] is None else bool(row["occupied"])
            details = json.loads(row["details"])
            reading = Reading(**fields, details=details, waveform=waveform, occupied=occupied)
            yield Update(reading, row["unix_time_s"])

    def waveform(self, selection: Selection) -> Waveform:
        """One sensor's chest movement by Unix time, with gaps where there was none."""
        pieces = []
        latest_s = -math.inf
        # The last samples come with the first reading after them.
        until_unix_s = selection.until_unix_s
        for update in self.updates(replace(selection, until_unix_s=until_unix_s + _LONGEST_HOP_S)):
            if (piece := update.reading.waveform) is not None:
                time_s = piece.t + (update.unix_time_s - update.reading.t)
                new = time_s > latest_s  # Two runs may overlap.
                pieces.append(Waveform(time_s[new], piece.value[new]))
                latest_s = max(latest_s, time_s[-1])
            if update.unix_time_s >= until_unix_s:
                break
        return join_waveforms(pieces)

    def nights(
        self, selection: Selection, stored_only: bool = False, now_unix_s: float | None = None
    ) -> list[Night]:
        """Every night that the selection touches, whole, by date and sensor."""
        rows = self._stored(selection, days_before=LOOK_BACK_DAYS)
        found = {key: _stored_night(summary, recorded) for key, summary, recorded in rows}
        if not stored_only:
            found |= self._unsummed_days(selection).nights()
        earlier, nights = defaultdict[tuple[str, int], list[Night]](list), []
        for key, night in sorted(found.items()):
            if night and _is_selected(night, selection):
                usual = usual_before(key.night, earlier[key[1:]][-LOOK_BACK_DAYS:])
                nights.append(replace(self._as_of(night, now_unix_s or time.time()), usual=usual))
            earlier[key[1:]] += [night] if night else []
        return [night for night in nights if _is_worth_listing(night)] or nights

    def last_night(self, source: str, now_unix_s: float) -> tuple[Night, ...]:
        """Each sleeper's last night, or tonight so far if that is missing. Never an older one."""
        return tuple(self._last_nights(source, now_unix_s, now_unix_s, stored_only=True))

    def latest_nights(self, source: str | None = None, stored_only: bool = False) -> list[Night]:
        """Those of the last date that was slept, however long ago the history ends."""
        if (newest_unix_s := self.newest_unix_s(Selection(source=source))) is None:
            return []
        return self._last_nights(source, newest_unix_s, time.time(), stored_only)

    def _last_nights(
        self, source: str | None, newest_unix_s: float, now_unix_s: float, stored_only: bool
    ) -> list[Night]:
        newest_unix_s, now_unix_s = np.clip([newest_unix_s, now_unix_s], *CALENDAR_UNIX_S)
        first = last_night_of(newest_unix_s)
        selection = Selection(night_span(first)[0], newest_unix_s + 1, source)
        nights = self.nights(selection, stored_only, now_unix_s)
        nights = [night for night in nights if (night.night or "") >= first]
        slept = [night for night in nights if _was_slept(night, now_unix_s)]
        return [night for night in nights if night.night == (slept or nights[:1])[-1].night]

    def whole_nights(self, selection: Selection, dated: bool = True) -> list[Night]:
        """The selected time summed up as one night for each sleeper, however long it is."""
        nights = []
        for (source, person), record in self.records(selection).items():
            date = night_of(record.span[0]) if dated else None
            night = add_up(record, source, date, person, _finite_window(selection, record))
            nights.append(self._as_of(night, time.time()))
        return nights

    def record_of(self, night: Night) -> SleepRecord:
        return self.records(Selection(*night.window, night.source))[night.source, night.person]

    def records(self, selection: Selection) -> Records:
        """A record of just the selected time, for each sensor and person."""
        merged: Records = defaultdict(SleepRecord)
        for key, record in self._records_by_night(selection).items():
            merged[key[1:]].merge(record, selection.since_unix_s, selection.until_unix_s)
        records = {key: merged[key] for key in sorted(merged) if len(merged[key].covered)}
        # A whole log also holds stray packets of other transmitters, too few to be measured.
        measured = {key: record for key, record in records.items() if record.was_measured}
        return measured if measured and selection == _EVERYTHING else records

    def reviewed_events(self, selection: Selection) -> list[tuple[NightKey, Disturbance]]:
        """Those that begin in the selected time, in its order. They outlive the readings."""
        found = [
            (key, event)
            for key, record in self._records_by_night(selection).items()
            for start_s, event in record.events.items()
            if selection.since_unix_s <= start_s < selection.until_unix_s
        ]
        return sorted(found, key=lambda pair: (pair[1].start_unix_s, pair[0]))

    def _as_of(self, night: Night, now_unix_s: float) -> Night:
        """Data that ends with the sleeper in bed has not stopped, if more is on its way."""
        is_fresh = now_unix_s - (night.end_unix_s or 0) < _FRESH_S
        if night.stopped_in_bed and is_fresh and self._is_running(night.source):
            return replace(night, stopped_in_bed=False, in_progress=True)
        return replace(night, naps=tuple(self._as_of(nap, now_unix_s) for nap in night.naps))

    def _stored(
        self, selection: Selection, days_before: int = 0
    ) -> list[tuple[NightKey, str, Window]]:
        """Each summary, with its record's span. Another time zone may have dated it a day apart."""
        query = """SELECT night, source, person, summary, first_unix_s, last_unix_s FROM nights
            WHERE night BETWEEN ?1 AND ?2 AND (?3 IS NULL OR source = ?3)"""
        first, last = _first_and_last_date(selection)
        bounds = days_after(first, -1 - days_before), days_after(last, 1), selection.source
        return [(NightKey(*row[:3]), row[3], row[4:]) for row in self._db.execute(query, bounds)]

    def _records_by_night(self, selection: Selection) -> dict[NightKey, SleepRecord]:
        builder = self._unsummed(selection)
        for key, _, recorded in self._stored(selection):
            if selection.overlaps(with_strays(night_span(key.night), key.night, recorded)):
                builder.record(key)
        builder.add_pauses(selection)
        return builder.records

    def _unsummed_days(self, selection: Selection) -> NightBuilder:
        """The selection's whole days, and those beside them if a sleep may run over noon."""
        days = _whole_days(selection)
        builder = self._unsummed(days)
        noons_s = [s for s in (days.since_unix_s, days.until_unix_s) if math.isfinite(s)]
        occupied = (counted(record).occupied for record in builder.records.values())
        if self.has_backlog and not any(is_near(own, s) for own in occupied for s in noons_s):
            return builder
        wider = Selection(days.since_unix_s - 1, days.until_unix_s + 1, days.source)
        return self._unsummed(_whole_days(wider)) if noons_s else builder

    def _unsummed(self, selection: Selection) -> NightBuilder:
        builder, ids = NightBuilder(self._db), unsummed_ids(self._db)
        if ids:
            by_time = self.has_backlog and selection != Selection(source=selection.source)
            builder.add(selection, None if by_time else ids)
        builder.add_spans(selection)
        return builder


def _stored_night(summary: str, recorded: Window) -> Night | None:
    """Schema 2 stored no window, and in this time zone the date may stand for other hours."""
    night = from_summary(summary)
    if not night or night.since_unix_s is not None:
        return night
    since_s, until_s = window = with_strays(night.window, night.night or "", recorded)
    is_whole = window == night.window
    return night if is_whole else replace(night, since_unix_s=since_s, until_unix_s=until_s)


def _is_worth_listing(night: Night) -> bool:
    """A passing link, or a few seconds of warming up, makes no night."""
    measured = night.occupied_s or night.vacant_s or night.pauses
    return bool(measured) or night.unknown_s > _SHORTEST_NIGHT_S


def _is_selected(night: Night, selection: Selection) -> bool:
    if selection.night:
        return night.night == selection.night
    return selection.overlaps(night.whole_window)


def _was_slept(night: Night, now_unix_s: float) -> bool:
    """Whether its morning has come, or someone who sleeps by day has got up."""
    if (night.night or "") <= last_night_of(now_unix_s):
        return not night.is_short
    return night.occupied_s >= LONG_SLEEP_S and not night.in_progress


def _finite_window(selection: Selection, record: SleepRecord) -> Window:
    """JSON has no infinity. An open end lies well past the data, which thus was not cut there."""
    first_s, last_s = record.span
    since_s = max(selection.since_unix_s, first_s - _LONGEST_HOP_S)
    return since_s, min(selection.until_unix_s, last_s + _LONGEST_HOP_S)


def _first_and_last_date(selection: Selection) -> list[str]:
    ends_s = np.clip([selection.since_unix_s, selection.until_unix_s - 1e-3], *CALENDAR_UNIX_S)
    return [night_of(end_s) for end_s in ends_s]


def _whole_days(selection: Selection) -> Selection:
    first, last = _first_and_last_date(selection)
    if math.isfinite(selection.since_unix_s):
        selection = replace(selection, since_unix_s=night_span(first)[0])
    if math.isfinite(selection.until_unix_s):
        selection = replace(selection, until_unix_s=night_span(last)[1])
    return selection


@contextmanager
def open_history(path: Path) -> Iterator[History]:
    """The file is not changed, and reading sees it as it was at one moment."""
    real = path.resolve()
    # WAL mode wants a side file even for reading, which a read-only folder cannot take.
    frozen = not os.access(real.parent, os.W_OK) and not Path(f"{real}-wal").exists()
    uri = f"{real.as_uri()}?{'immutable=1' if frozen else 'mode=ro'}"
    path.stat()  # For its error. Opening and closing the file would drop this process's locks.
    try:
        with closing(sqlite3.connect(uri, uri=True)) as db:
            db.row_factory = sqlite3.Row
            db.execute("BEGIN")
            schema.prepare_to_read(db, path)
            yield History(db, partial(is_being_written, path))
    except READ_ERRORS as error:
        if is_damage(error, path):
            raise DamagedHistory(f"{path}: the history is damaged ({error})") from error
        if schema.error_code(error) == sqlite3.SQLITE_NOTADB:
            raise WibreathError(f"{path}: not a wibreath history database") from error
        raise WibreathError(f"{path}: the history cannot be read ({error})") from error


@contextmanager
def rescued_history(path: Path) -> Iterator[History]:
    """A temporary copy of all that can be read of a damaged history."""
    with _temporary() as db:
        if not rescue(path, db):
            raise DamagedHistory(f"{path}: the history is damaged, and nothing of it can be read")
        yield History(db)


@contextmanager
def _temporary() -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect("")) as db:
        db.row_factory = sqlite3.Row
        schema.migrate(db, Path())
        yield db


@contextmanager
def history_of(updates: Iterable[Update]) -> Iterator[History]:
    """A temporary history, so that a recording is summed up just as a gateway's night is."""
    with _temporary() as db:
        tracker = ApneaTracker()
        for update in updates:
            for review in reviews(update):
                schema.store_review(db, review)
            if is_closing(update.reading):
                continue
            for _, result in store_readings(db, [update]):
                if isinstance(result, Exception):
                    raise result
            for event in tracker.update(update):
                schema.store_event(db, event)
        for event in tracker.close():
            schema.store_event(db, event)
        yield History(db)
