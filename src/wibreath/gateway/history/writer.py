"""The output that writes the history."""

import logging
import sqlite3
from collections.abc import Sequence
from pathlib import Path

from wibreath.errors import WibreathError
from wibreath.gateway.config import HistoryConfig
from wibreath.gateway.events import Apnea, Message
from wibreath.gateway.history.schema import prepare_to_write, store_event, store_reading
from wibreath.gateway.worker import OutputError
from wibreath.update import Update

log = logging.getLogger(__name__)

_PASSING_FAULTS = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_BUSY)
# More than a batch adds, yet few enough that shortening the retention delays no commit.
_MAX_EXPIRED_ROWS = 2000


class HistoryWriter:
    """Commits every few seconds: that spares an SD card, and bounds what a kill can lose."""

    name = "history"
    batch_s = 3.0

    def __init__(self, config: HistoryConfig) -> None:
        self._path = Path(config.path).absolute()
        self._retention_s = config.retention_days * 86_400
        self._db: sqlite3.Connection | None = None
        if not self._path.parent.is_dir():
            raise WibreathError(f"{config.path}: the folder does not exist")
        try:
            self._db = self._open()
        except sqlite3.Error as error:
            # A disk that is full at boot must not keep the other outputs from starting.
            if error.sqlite_errorcode & 0xFF not in _PASSING_FAULTS:
                raise WibreathError(f"{config.path}: {error}") from error
        keeping = f"{config.retention_days:g} days" if self._retention_s else "everything"
        log.info("history: keeping %s in %s", keeping, self._path)

    def write(self, messages: Sequence[Message]) -> None:
        try:
            if self._db and not self._path.exists():
                self.close()  # Else the rows would go on into a deleted file.
            self._db = self._db or self._open()
            with self._db:
                for message in messages:
                    if isinstance(message, Apnea):
                        store_event(self._db, message)
                    else:
                        store_reading(self._db, message)
                times = [m.unix_time_s for m in messages if isinstance(m, Update)]
                if times and self._retention_s:
                    _expire(self._db, min(times) - self._retention_s)
        except (sqlite3.IntegrityError, sqlite3.ProgrammingError):
            raise  # The messages are at fault, not the file.
        except (sqlite3.Error, WibreathError) as error:
            # A log that cannot grow is reused from its start once closing has emptied it.
            self.close()
            cause = str(error).removeprefix(f"{self._path}: ")
            raise OutputError(f"cannot write {self._path}: {cause}") from error

    def close(self) -> None:
        if self._db:
            self._db.close()
            self._db = None

    def _open(self) -> sqlite3.Connection:
        db = sqlite3.connect(self._path, timeout=1.0, check_same_thread=False)
        try:
            prepare_to_write(db, self._path)
            with db:
                db.execute("UPDATE events SET ended_by = 'interrupted' WHERE ended_by IS NULL")
        except BaseException:
            db.close()
            raise
        return db


def _expire(db: sqlite3.Connection, before_unix_s: float) -> None:
    db.execute(
        "DELETE FROM readings WHERE id IN (SELECT id FROM readings WHERE unix_time_s < ? LIMIT ?)",
        (before_unix_s, _MAX_EXPIRED_ROWS),
    )
    db.execute("DELETE FROM events WHERE unix_time_s < ?", (before_unix_s,))
