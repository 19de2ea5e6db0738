"""The database file of a running gateway, which may be deleted, moved or damaged meanwhile."""

import logging
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path

from wibreath.errors import WibreathError
from wibreath.gateway.history.schema import APPLICATION_ID, MAGIC, error_code, prepare_to_write
from wibreath.vitals.sleep_record import SleepRecord

log = logging.getLogger(__name__)

_SIDE_FILES = ("-wal", "-shm")
_SMALLEST_PAGE_BYTES = 512


class HistoryFile:
    """With no path, the database is in memory.

    Attributes:
        db: The connection, while there is one.
        identity: Changes when another file takes this one's place.
        notice: Tells of a damaged file that was set aside.
    """

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.db: sqlite3.Connection | None = None
        self.identity = 0
        self.notice: str | None = None
        self._damaged: Path | None = None

    @property
    def is_open(self) -> bool:
        return self.db is not None and self.identity == self._inode()

    def open(self, timeout_s: float = 1.0) -> sqlite3.Connection:
        self.close()
        db = sqlite3.connect(self.path or ":memory:", timeout=timeout_s, check_same_thread=False)
        self.identity = self._inode()
        try:
            prepare_to_write(db, self.path or Path())
            if self._damaged:
                _rescue_nights(self._damaged, db)
        except BaseException:
            db.close()
            raise
        self.db, self._damaged = db, None
        return db

    def close(self) -> None:
        if self.db:
            self.db.close()
            self.db = None

    def recover(self, error: Exception) -> bool:
        """Prepare for a fresh start after an error, and say whether the file was set aside."""
        if not self.path:
            return False
        # A log that cannot grow is reused from its start once closing has emptied it.
        self.close()
        try:
            if self.identity != self._inode() or not _is_damage(error, self.path):
                return False
            self._damaged = _set_aside(self.path)
        except OSError:
            return False
        self.notice = f"the file was damaged ({error}), and is kept as {self._damaged}"
        log.error("history: %s; a new one starts", self.notice)
        return True

    def _inode(self) -> int:
        return self.path.stat().st_ino if self.path and self.path.exists() else 0


@contextmanager
def editing(path: Path) -> Iterator[sqlite3.Connection]:
    """A connection for a command, which waits its turn beside a gateway."""
    try:
        with closing(HistoryFile(path)) as file:
            yield file.open(timeout_s=60)
    except (sqlite3.Error, zlib.error) as error:
        raise WibreathError(f"{path}: {error}") from error


def _is_damage(error: Exception, path: Path) -> bool:
    """Whether a history is damaged. A file that never was one is a mistake in the setup."""
    unreadable = error_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    if not unreadable and not isinstance(error, zlib.error):
        return False
    with path.open("rb") as file:
        header = file.read(100)
    if int.from_bytes(header[68:72]) == APPLICATION_ID or Path(f"{path}-lock").exists():
        return True
    if error_code(error) == sqlite3.SQLITE_CORRUPT:
        return False  # The header is whole, and names another program.
    return header.startswith(MAGIC) or path.stat().st_size % _SMALLEST_PAGE_BYTES == 0


def _set_aside(path: Path) -> Path:
    path = path.resolve()
    names = (f"{path}.corrupt-{time.strftime('%Y%m%d')}-{number}" for number in count(1))
    kept = next(Path(name) for name in names if not Path(name).exists())
    for ending in _SIDE_FILES:
        with suppress(FileNotFoundError):
            Path(f"{path}{ending}").rename(f"{kept}{ending}")
    return path.rename(kept)


def _rescue_nights(damaged: Path, db: sqlite3.Connection) -> None:
    """Copy the nights that can still be read from a damaged file, without their readings."""
    query = """SELECT source, night, person, first_unix_s, last_unix_s, 1, summary, tally
        FROM nights ORDER BY rowid"""
    with db, closing(sqlite3.connect(f"{damaged.as_uri()}?mode=ro", uri=True)) as old:
        for order in ("ASC", "DESC"):  # From both ends, up to the damage.
            with suppress(sqlite3.DatabaseError):
                for row in old.execute(f"{query} {order}"):
                    with suppress(zlib.error, TypeError):
                        SleepRecord.from_bytes(row[-1])
                        db.execute("INSERT OR IGNORE INTO nights VALUES (?,?,?,?,?,?,?,?)", row)
