"""Correct the dates of a run's rows when the system clock is set."""

import logging
import math
import sqlite3
from collections import defaultdict
from dataclasses import dataclass

from wibreath.gateway.messages import ClockStep
from wibreath.nights.events import Apnea
from wibreath.nights.history.days import NightKey
from wibreath.nights.history.schema import stored_name
from wibreath.nights.history.selection import OVERLAPPING, Selection
from wibreath.nights.history.summing import NightBuilder
from wibreath.nights.reviews import Review
from wibreath.nights.sleeps import night_of, night_span
from wibreath.update import Update

log = logging.getLogger(__name__)

# A clock that has run this long without being set was right, so its rows are not moved.
_TRUSTED_AFTER_S = 7 * 86_400


@dataclass
class _Run:
    """One sensor's rows since the gateway started. A pause is its start and its person."""

    first_id: float = math.inf
    first_span_id: float = math.inf
    first_unix_s: float = math.inf
    last_unix_s: float = -math.inf
    pauses: frozenset[tuple[float, int]] = frozenset()

    def reach(self, *times_unix_s: float) -> None:
        self.first_unix_s = min(self.first_unix_s, *times_unix_s)
        self.last_unix_s = max(self.last_unix_s, *times_unix_s)

    @property
    def is_trusted(self) -> bool:
        return self.last_unix_s - self.first_unix_s > _TRUSTED_AFTER_S


class DateCorrector:
    """Remembers which rows this run has written, so that a step of the clock can move them."""

    def __init__(self) -> None:
        self._runs = defaultdict[str, _Run](_Run)

    def copy(self) -> "DateCorrector":
        other = DateCorrector()
        other._runs.update({source: _Run(**vars(run)) for source, run in self._runs.items()})
        return other

    def add_reading(self, update: Update, row_id: int) -> None:
        run = self._runs[update.reading.source]
        run.first_id = min(run.first_id, row_id)
        run.reach(update.unix_time_s)

    def add_review(self, review: Review, first_row_id: int) -> None:
        run = self._runs[review.source]
        run.first_span_id = min(run.first_span_id, first_row_id)
        for span in review.spans:
            run.reach(review.zero_unix_s + span.start_s, review.zero_unix_s + span.end_s)

    def add_pause(self, event: Apnea) -> None:
        run = self._runs[event.source]
        if event.phase == "start" and not run.is_trusted:
            run.pauses |= {(event.start_unix_s, event.person)}
            run.reach(event.start_unix_s)

    def drop(self, source: str) -> None:
        self._runs.pop(source, None)

    def correct(self, db: sqlite3.Connection, step: ClockStep) -> None:
        source, step_s = stored_name(step.source), step.step_s
        if not (run := self._runs.get(step.source)) or run.first_unix_s > run.last_unix_s:
            return
        if run.is_trusted:
            # A pause in progress is about to be stored again, with its new start.
            db.execute("DELETE FROM events WHERE source = ? AND ended_by IS NULL", (source,))
            self.drop(step.source)
            return
        db.execute(
            "UPDATE readings SET unix_time_s = unix_time_s + ? WHERE id >= ? AND source = ?",
            (step_s, run.first_id, source),
        )
        db.execute(
            """UPDATE spans SET unix_time_s = unix_time_s + ?, summed = 0
            WHERE id >= ? AND source = ?""",
            (step_s, run.first_span_id, source),
        )
        db.executemany(
            """UPDATE OR IGNORE events SET unix_time_s = unix_time_s + ?
            WHERE source = ? AND unix_time_s = ? AND person = ?""",
            [(step_s, source, *pause) for pause in sorted(run.pauses, reverse=step_s > 0)],
        )
        _sum_up_again(db, source, run.first_unix_s, run.last_unix_s, step_s)
        run.first_unix_s += step_s
        run.last_unix_s += step_s
        run.pauses = frozenset((start_s + step_s, person) for start_s, person in run.pauses)
        log.info("history: corrected the dates of %s since the gateway started", source)


def _sum_up_again(
    db: sqlite3.Connection, source: str, first_s: float, last_s: float, step_s: float
) -> None:
    """Rebuild the nights that rows have left, and those that they have moved to."""
    first_night, last_night = night_of(first_s), night_of(last_s)
    # A night that has lost readings to the retention could not be summed up again.
    rows = "FROM nights WHERE source = ? AND night BETWEEN ? AND ? AND NOT expired"
    bounds = source, first_night, last_night
    emptied = db.execute(f"SELECT night, source, person {rows}", bounds).fetchall()
    db.execute(f"DELETE {rows}", bounds)
    left = Selection(night_span(first_night)[0], night_span(last_night)[1], source)
    db.execute(f"UPDATE spans SET summed = 0 WHERE {OVERLAPPING}", vars(left))
    builder = NightBuilder(db)
    builder.add(left)
    builder.add(Selection(first_s + step_s, last_s + step_s + 1, source))
    builder.add_spans(Selection(source=source))
    for key in emptied:  # The night before may have reached into one.
        builder.record(NightKey(*key))
    builder.store()
