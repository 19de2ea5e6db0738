"""Read the history database, even while a gateway writes to it."""

import json
import math
import os
import sqlite3
import time
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from wibreath.errors import WibreathError
from wibreath.gateway.events import ApneaTracker
from wibreath.gateway.history import schema
from wibreath.gateway.history.nights import NightBuilder, NightKey, unsummed_ids
from wibreath.gateway.history.selection import CALENDAR_UNIX_S, SELECTED, Selection
from wibreath.gateway.reviews import reviews
from wibreath.reading import Reading, Waveform
from wibreath.update import Update
from wibreath.vitals.nights import Night, last_night_of, night_of, night_span, summarize
from wibreath.vitals.sleep_record import Disturbance, SleepRecord
from wibreath.vitals.spans import is_closing
from wibreath.vitals.waveforms import join_waveforms

_NIGHTS = "night BETWEEN :first AND :last AND (:source IS NULL OR source = :source)"
_EVERYTHING = Selection()
_QUICK_ROWS = 200_000  # This many can be summed up while someone waits.
_SEARCHED_ROWS = 1_000_000
_PROBES, _PROBE_ROWS = 4000, 64
_NEAR_FUTURE_S = 2 * 86_400  # A quick replay runs ahead of the clock.
_SHORTEST_NIGHT_S = 600


class History:
    """The queries on an open history. `open_history` and `history_of` make one."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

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
        for update in self.updates(selection):
            if (piece := update.reading.waveform) is not None:
                time_s = piece.t + (update.unix_time_s - update.reading.t)
                new = time_s > latest_s  # Two runs may overlap.
                pieces.append(Waveform(time_s[new], piece.value[new]))
                latest_s = max(latest_s, time_s[-1])
        return join_waveforms(pieces)

    def nights(self, selection: Selection, stored_only: bool = False) -> list[Night]:
        """Every night that the selection touches, whole, by date and sensor."""
        bounds = _night_bounds(selection)
        query = f"SELECT night, source, person, summary FROM nights WHERE {_NIGHTS}"
        found = {
            NightKey(*key): Night(**json.loads(summary))
            for *key, summary in self._db.execute(query, bounds)
        }
        if not stored_only:
            for key, record in self._unsummed(_whole_nights(selection)).records.items():
                if bounds["first"] <= key.night <= bounds["last"]:
                    found[key] = summarize(record, key.source, key.night, key.person)
        nights = [found[key] for key in sorted(found)]
        return [night for night in nights if _is_worth_listing(night)] or nights

    def last_night(self, source: str, now_unix_s: float) -> tuple[Night, ...]:
        """Each sleeper's last night, or tonight so far if that is missing. Never an older one."""
        now_unix_s = np.clip(now_unix_s, *CALENDAR_UNIX_S)
        selection = Selection(night_span(last_night_of(now_unix_s))[0], now_unix_s + 1, source)
        nights = self.nights(selection, stored_only=True)
        return tuple(night for night in nights if night.night == nights[0].night)

    def records(self, selection: Selection) -> dict[tuple[str, int], SleepRecord]:
        """A record of just the selected time, for each sensor and person."""
        merged: dict[tuple[str, int], SleepRecord] = defaultdict(SleepRecord)
        for key, record in self._records_by_night(selection).items():
            merged[key[1:]].merge(record, selection.since_unix_s, selection.until_unix_s)
        return {key: merged[key] for key in sorted(merged) if len(merged[key].covered)}

    def reviewed_events(self, selection: Selection) -> list[tuple[NightKey, Disturbance]]:
        """Those that begin in the selected time, in its order. They outlive the readings."""
        found = [
            (key, event)
            for key, record in self._records_by_night(selection).items()
            for start_s, event in record.events.items()
            if selection.since_unix_s <= start_s < selection.until_unix_s
        ]
        return sorted(found, key=lambda pair: (pair[1].start_unix_s, pair[0]))

    def _records_by_night(self, selection: Selection) -> dict[NightKey, SleepRecord]:
        builder = self._unsummed(selection)
        query = f"SELECT night, source, person FROM nights WHERE {_NIGHTS}"
        for key in self._db.execute(query, _night_bounds(selection)).fetchall():
            builder.record(NightKey(*key))
        builder.add_pauses(selection)
        return builder.records

    def _unsummed(self, selection: Selection) -> NightBuilder:
        builder, ids = NightBuilder(self._db), unsummed_ids(self._db)
        if ids:
            by_time = self.has_backlog and selection != Selection(source=selection.source)
            builder.add(selection, None if by_time else ids)
        builder.add_spans(selection)
        return builder


def _is_worth_listing(night: Night) -> bool:
    """A passing link, or a few seconds of warming up, makes no night."""
    measured = night.occupied_s or night.vacant_s or night.pauses
    return bool(measured) or night.unknown_s > _SHORTEST_NIGHT_S


def _night_bounds(selection: Selection) -> dict[str, str]:
    """The parameters of `_NIGHTS`."""
    ends_s = np.clip([selection.since_unix_s, selection.until_unix_s - 1e-3], *CALENDAR_UNIX_S)
    first, last = map(night_of, ends_s)
    return vars(selection) | {"first": first, "last": last}


def _whole_nights(selection: Selection) -> Selection:
    bounds = _night_bounds(selection)
    if math.isfinite(selection.since_unix_s):
        selection = replace(selection, since_unix_s=night_span(bounds["first"])[0])
    if math.isfinite(selection.until_unix_s):
        selection = replace(selection, until_unix_s=night_span(bounds["last"])[1])
    return selection


def is_database(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(schema.MAGIC)) == schema.MAGIC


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
            yield History(db)
    except (sqlite3.Error, json.JSONDecodeError, zlib.error) as error:
        if schema.error_code(error) == sqlite3.SQLITE_NOTADB:
            raise WibreathError(f"{path}: not a wibreath history database") from error
        raise WibreathError(f"{path}: the history cannot be read ({error})") from error


@contextmanager
def history_of(updates: Iterable[Update]) -> Iterator[History]:
    """A temporary history, so that a recording is summed up just as a gateway's night is."""
    with closing(sqlite3.connect("")) as db:
        db.row_factory = sqlite3.Row
        schema.migrate(db, Path())
        tracker = ApneaTracker()
        for update in updates:
            for review in reviews(update):
                schema.store_review(db, review)
            if is_closing(update.reading):
                continue
            schema.store_reading(db, update)
            for event in tracker.update(update):
                schema.store_event(db, event)
        for event in tracker.close():
            schema.store_event(db, event)
        yield History(db)
