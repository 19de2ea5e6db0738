"""The output that writes the history."""

import logging
import math
import sqlite3
import time
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from wibreath.errors import WibreathError
from wibreath.gateway.config import HistoryConfig
from wibreath.gateway.history.dates import DateCorrector
from wibreath.gateway.messages import ClockStep, LastNight, Message, Notify, Retired
from wibreath.gateway.worker import OutputError, left_out
from wibreath.nights.events import Apnea
from wibreath.nights.history import retention
from wibreath.nights.history.file import HistoryFile
from wibreath.nights.history.locks import SensorLocks
from wibreath.nights.history.reader import History
from wibreath.nights.history.readings import store_readings
from wibreath.nights.history.schema import error_code, store_event, store_review, stored_name
from wibreath.nights.history.summing import sum_up
from wibreath.nights.reviews import Review
from wibreath.update import Update

log = logging.getLogger(__name__)

_FILE_ERRORS = (sqlite3.Error, OSError, zlib.error)
_TRANSIENT_CODES = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_BUSY)
_MAINTENANCE_EVERY_S = 60.0  # Of the readings' time, so that a quick replay is kept up with.
_MAINTENANCE_AT_ONCE_S = 1.5
_KEPT_IN_MEMORY_S = 600.0


class HistoryWriter:
    """Commits every few seconds: that spares an SD card, and bounds what a kill can lose.

    Args:
        config: With None the database is in memory, and serves only to sum up last night.
        notify: Gets each sensor's last night, and the sensors that `forget` asks to retire.
        sensors: Names to lock at once, so that a second gateway is refused when it starts.
    """

    name = "history"
    batch_s = 3.0

    def __init__(
        self,
        config: HistoryConfig | None,
        sensors: Collection[str] = (),
        notify: Notify = lambda message: None,
    ) -> None:
        self.file = HistoryFile(Path(config.path).absolute() if config else None)
        self._retention_s = config.retention_days * 86_400 if config else _KEPT_IN_MEMORY_S
        self._notify = notify
        self._locks = SensorLocks(self.file.path)
        self._refused: set[str] = set()
        self._dates = DateCorrector()
        self._latest: dict[str, Update] = {}  # The newest comes last.
        self._maintenance_unix_s = math.inf
        self._maintenance: Iterator[None] = iter(())
        self._may_rewrite = self._is_running = True
        if config:
            try:
                self._start(config, sensors)
            except BaseException:
                self.file.close()
                self._locks.close()
                raise

    def write(self, messages: Sequence[Message], second_try: bool = False) -> str | None:
        try:
            problem = self._store(self._connection(), messages)
            for source in self._locks.releases_requested():
                self._notify(Retired(source))
        except (sqlite3.IntegrityError, sqlite3.ProgrammingError):
            raise  # The messages are at fault, not the file.
        except (*_FILE_ERRORS, WibreathError) as error:
            if self.file.recover(error) and not second_try:
                return self.write(messages, second_try=True)
            raise OutputError(self._explain(error)) from error
        try:
            self._continue_maintenance()
        except _FILE_ERRORS as error:
            return None if self.file.recover(error) else self._explain(error)
        return self._refusal() or problem

    def close(self) -> None:
        self._is_running = False
        if self.file.db:
            self._maintenance = self._maintenance_steps(self.file.db)
            with suppress(*_FILE_ERRORS):  # The next start takes it up again.
                self._continue_maintenance()
        self.file.close()
        self._locks.close()

    def _start(self, config: HistoryConfig, sensors: Collection[str]) -> None:
        if not Path(config.path).absolute().parent.is_dir():
            raise WibreathError(f"{config.path}: the folder does not exist")
        try:
            self._connection()
        except sqlite3.Error as error:
            # A disk that is full at boot must not keep the other outputs from starting.
            if not self.file.recover(error) and error_code(error) not in _TRANSIENT_CODES:
                raise WibreathError(f"{config.path}: {error}") from error
        with suppress(OSError):  # It will be met again, and reported, at the first reading.
            for sensor in sensors:
                self._may_write(sensor)
        if refusal := self._refusal():
            raise WibreathError(refusal)
        keeping = f"{config.retention_days:g} days" if self._retention_s else "everything"
        log.info("history: keeping %s in %s", keeping, self.file.path)

    def _connection(self) -> sqlite3.Connection:
        if self.file.db and self.file.is_open:
            return self.file.db
        identity, db = self.file.identity, self.file.open()
        if identity != self.file.identity:
            self._dates = DateCorrector()
        self._maintenance = self._maintenance_steps(db)
        with db:
            left_open = "ended_by IS NULL"
            for (source,) in db.execute(f"SELECT source FROM events WHERE {left_open}").fetchall():
                if not self._locks.is_held_elsewhere(source):
                    query = f"UPDATE events SET ended_by = 'interrupted' WHERE {left_open}"
                    db.execute(f"{query} AND source = ?", (source,))
        return db

    def _store(self, db: sqlite3.Connection, messages: Sequence[Message]) -> str | None:
        """One transaction. A reading that cannot be stored does not take the others with it."""
        problem, updates = None, list[Update]()
        dates = self._dates.copy()  # The transaction may fail, and be tried again.
        with db:
            for message in messages:
                if isinstance(message, Update):
                    updates.append(message)
                elif isinstance(message, Apnea) and self._may_write(message.source):
                    store_event(db, message)
                    dates.add_pause(message)
                elif isinstance(message, Review) and self._may_write(message.source):
                    dates.add_review(message, store_review(db, message))
                elif isinstance(message, ClockStep):
                    problem, updates = self._store_readings(db, updates, dates) or problem, []
                    dates.correct(db, message)
            problem = self._store_readings(db, updates, dates) or problem
        self._dates = dates
        for message in messages:
            if isinstance(message, Retired):
                self._dates.drop(message.source)
                self._latest.pop(message.source, None)
                self._refused.discard(stored_name(message.source))
                self._locks.release(stored_name(message.source))
        return problem

    def _store_readings(
        self, db: sqlite3.Connection, updates: list[Update], dates: DateCorrector
    ) -> str | None:
        problem = None
        allowed = [own for own in updates if self._may_write(own.reading.source)]
        for update, result in store_readings(db, allowed):
            if isinstance(result, Exception):
                problem = left_out(update, result)
            else:
                dates.add_reading(update, result)
                self._latest.pop(update.reading.source, None)
                self._latest[update.reading.source] = update
        return problem

    def _may_write(self, source: str) -> bool:
        allowed = self._locks.acquire(source := stored_name(source))
        (self._refused.discard if allowed else self._refused.add)(source)
        return allowed

    def _refusal(self) -> str | None:
        if not self._refused:
            return None
        return (
            f"{self.file.path}: another gateway is already writing the sensor "
            f"{min(self._refused)!r} here; stop it, or use another sensor name or database"
        )

    def _explain(self, error: Exception) -> str:
        return f"cannot write {self.file.path}: {str(error).removeprefix(f'{self.file.path}: ')}"

    def _now_unix_s(self) -> float | None:
        return next(map(_present_unix_s, reversed(self._latest.values())), None)

    def _continue_maintenance(self) -> None:
        """Sum up nights and expire rows, briefly enough that new readings do not wait long."""
        now_s = self._now_unix_s()
        due = now_s is not None and abs(now_s - self._maintenance_unix_s) >= _MAINTENANCE_EVERY_S
        if due and self.file.db:
            self._maintenance = self._maintenance_steps(self.file.db)
        deadline = time.monotonic() + _MAINTENANCE_AT_ONCE_S
        for _ in self._maintenance:
            if time.monotonic() > deadline:
                break

    def _maintenance_steps(self, db: sqlite3.Connection) -> Iterator[None]:
        now_s = self._now_unix_s()
        self._maintenance_unix_s = math.inf if now_s is None else now_s
        while sum_up(db):
            yield
        history = History(db, lambda source: self._is_running)
        for source, update in self._latest.items():
            nights = history.last_night(stored_name(source), _present_unix_s(update))
            self._notify(LastNight(source, nights))
        if now_s is not None and self._retention_s:
            before_s = retention.expiry_unix_s(db, now_s, self._retention_s)
            while retention.expire(db, before_s):
                yield
        if (
            self._may_rewrite
            and self.file.path
            and retention.is_worth_rewriting(db, self.file.path)
        ):
            self._may_rewrite = False  # Too costly to try every minute, should it fail.
            retention.rewrite(db)
        while retention.shrink(db):
            yield


def _present_unix_s(latest: Update) -> float:
    """Now, on a sensor's own dates. It advances even after the sensor's readings have stopped."""
    return latest.unix_time_s + latest.age_s
